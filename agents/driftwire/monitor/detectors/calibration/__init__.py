"""A classifier's scores no longer match its labels."""

from driftwire.monitor.contracts import PAIR
from driftwire.monitor.detectors.calibration.watcher import MEASURED, PROMISED, CalibrationWatcher
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.sections import SCORES
from driftwire.monitor.metrics import Chart, Line

_LINES = (Line("promised by the scores", PROMISED, "estimate"), Line("measured", MEASURED))

DECLARATION = Declaration(
    key="calibration",
    family="lfr",
    subjects=("calibration",),
    name="calibration",
    label="calibration",
    title="the test of calibration",
    stream=PAIR,
    task="classification",
    weight=0.06,
    severity="critical",
    metrics=(PROMISED, MEASURED),
    charts=(Chart(SCORES, "Calibration (log loss)", _LINES),),
    settings=("reference", "least_change", "calendar", "timezone", "positive_class", "predictions.score"),
    is_enabled=lambda config: config.calibration.enabled,
    build=CalibrationWatcher,
)
