"""A rise in a regression's measured error."""

from driftwire.monitor.contracts import PAIR
from driftwire.monitor.detectors.error.watcher import EXPECTED_RMSE, REFERENCE_RMSE, RMSE, ErrorWatcher
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.sections import REGRESSION, RMSE_CHART
from driftwire.monitor.metrics import Chart, Line

DECLARATION = Declaration(
    key="error",
    family="drifter",
    subjects=("error",),
    name="error",
    label="the error",
    title="the error's detector",
    stream=PAIR,
    task="regression",
    weight=0.25,
    severity="critical",
    metrics=(RMSE, REFERENCE_RMSE, EXPECTED_RMSE),
    charts=(
        Chart(
            REGRESSION,
            RMSE_CHART,
            (
                Line("reference", REFERENCE_RMSE, "reference"),
                Line("usual at this hour", EXPECTED_RMSE, "reference"),
                Line("true error", RMSE),
            ),
        ),
    ),
    settings=("reference", "least_change", "calendar"),
    build=ErrorWatcher,
)
