"""A regression leans further to one side."""

from driftwire.monitor.contracts import PAIR
from driftwire.monitor.detectors.bias.watcher import BIAS, REFERENCE_BIAS, BiasWatcher
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.sections import REGRESSION
from driftwire.monitor.metrics import Chart, Line

_LINES = (Line("reference", REFERENCE_BIAS, "reference"), Line("mean error", BIAS))

DECLARATION = Declaration(
    key="bias",
    family="drifter",
    subjects=("bias",),
    name="bias",
    label="the bias",
    title="the test of bias",
    stream=PAIR,
    task="regression",
    weight=0.06,
    severity="critical",
    metrics=(BIAS, REFERENCE_BIAS),
    charts=(Chart(REGRESSION, "Bias (prediction less label)", _LINES),),
    settings=("reference", "least_change", "calendar", "timezone"),
    is_enabled=lambda config: config.bias.enabled,
    build=BiasWatcher,
)
