"""A change in how the features depend on each other, which none of them shows alone."""

from driftwire.monitor.contracts import FEATURES
from driftwire.monitor.detectors.joint.watcher import SUBJECT, JointWatcher
from driftwire.monitor.detectors.protocol import Declaration

DECLARATION = Declaration(
    key="joint",
    family="slwe",
    subjects=(SUBJECT,),
    name="joint",
    label="joint drift",
    title="the detector of joint drift",
    stream=FEATURES,
    weight=0.03,
    severity="warning",
    settings=("reference", "least_change", "calendar"),
    is_enabled=lambda config: config.joint and config.slwe.enabled and not config.slwe.paper,
    in_segments=False,
    build=JointWatcher,
)
