"""Embeddings and other long lists of numbers, each watched as one subject."""

from driftwire.monitor.contracts import FEATURES
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.vectors.watcher import VectorsWatcher

DECLARATION = Declaration(
    key="vectors",
    family="slwe",
    subjects=(),
    name="vectors",
    label="vectors",
    title="the detector of vectors",
    stream=FEATURES,
    weight=0.04,
    severity="warning",
    settings=("reference", "least_change", "calendar", "vectors", "vector_length"),
    is_enabled=lambda config: config.slwe.enabled,
    in_segments=False,
    build=VectorsWatcher,
)
