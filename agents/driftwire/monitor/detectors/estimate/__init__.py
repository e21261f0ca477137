"""Performance estimated without labels: a classifier's from its scores, a regression's from its features."""

from driftwire.monitor.contracts import PAIR, PREDICTION, SCORED
from driftwire.monitor.detectors.estimate import classifier, regression
from driftwire.monitor.detectors.estimate.shown import LABELS, NAMES, TRUSTED
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.sections import REGRESSION, RMSE_CHART, SCORES
from driftwire.monitor.metrics import Chart, Line
from driftwire_models.performance import MEASURES

_LINES = (
    Line("lower bound", classifier.LOWER, "lower"),
    Line("upper bound", classifier.UPPER, "upper"),
    Line("reference", classifier.REFERENCE, "reference"),
    Line("estimated without labels", classifier.ESTIMATE, "estimate"),
    Line("measured, as labels come", classifier.MEASURED),
)
_BAND = (
    Line("lower bound of the estimate", regression.LOWER, "lower"),
    Line("upper bound of the estimate", regression.UPPER, "upper"),
)
_SETTINGS = ("reference", "least_change", "calendar", "timezone")

OF_CLASSIFIER = Declaration(
    key="estimate",
    family="lfr",
    subjects=("estimate",),
    name="estimate",
    label="the estimate",
    title="the estimate of performance",
    stream=PREDICTION,
    also_reads=PAIR,
    task="classification",
    weight=0.04,
    severity="critical",
    metrics=(*(line.metric for line in _LINES), LABELS, TRUSTED),
    charts=tuple(
        Chart(SCORES, f"Estimated {NAMES[measure]}", _LINES, {"measure": measure}, is_ratio=True)
        for measure in MEASURES
    ),
    settings=(*_SETTINGS, "positive_class", "predictions.score"),
    is_enabled=lambda config: config.estimate.enabled,
    remarks=True,
    build=classifier.ClassifierEstimate,
)

OF_REGRESSION = Declaration(
    key="estimated_error",
    family="drifter",
    subjects=("estimate",),
    name="estimate",
    label="the estimate",
    title="the estimate of the error",
    stream=SCORED,
    also_reads=PAIR,
    task="regression",
    weight=0.04,
    severity="critical",
    metrics=(regression.LOWER, regression.UPPER, LABELS, TRUSTED),
    charts=(Chart(REGRESSION, RMSE_CHART, _BAND),),
    settings=(*_SETTINGS, "categorical", "ignore"),
    is_enabled=lambda config: config.estimate.enabled,
    in_segments=False,
    remarks=True,
    build=regression.RegressionEstimate,
)
