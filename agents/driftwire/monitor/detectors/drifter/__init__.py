"""Drifter on a regression's features and predictions, with no labels."""

from driftwire.monitor.contracts import PAIR, SCORED
from driftwire.monitor.detectors.drifter.watcher import (
    INDICATOR,
    MEASURE,
    MEASURE_THRESHOLD,
    THRESHOLD,
    DrifterWatcher,
)
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.residuals import ESTIMATED_RMSE
from driftwire.monitor.detectors.sections import REGRESSION, RMSE_CHART
from driftwire.monitor.metrics import Chart, Line

_OWN_SETTINGS = ("drifter.k", "drifter.window", "drifter.c")
_LINES = (Line("recent level", MEASURE), Line("threshold", MEASURE_THRESHOLD, "threshold"))

DECLARATION = Declaration(
    key="drifter",
    family="drifter",
    subjects=("prediction",),
    name="drifter",
    label="Drifter",
    title="Drifter",
    stream=SCORED,
    also_reads=PAIR,
    task="regression",
    weight=0.25,
    # It sees inputs leave their range, which need not harm: the error may even fall.
    severity="warning",
    metrics=(INDICATOR, THRESHOLD, MEASURE, MEASURE_THRESHOLD, ESTIMATED_RMSE),
    charts=(
        *(
            Chart(REGRESSION, f"Drifter: {measure}", _LINES, {"measure": measure})
            for measure in ("disagreement", "extrapolation")
        ),
        Chart(REGRESSION, RMSE_CHART, (Line("estimated without labels", ESTIMATED_RMSE, "estimate"),)),
    ),
    settings=(*_OWN_SETTINGS, "reference", "least_change", "calendar", "categorical", "ignore"),
    stored_names={path: path.removeprefix("drifter.") for path in _OWN_SETTINGS},
    is_enabled=lambda config: config.drifter.enabled,
    build=DrifterWatcher,
)
