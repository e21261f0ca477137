"""LFR on a classifier's recall and precision of each class."""

from driftwire.monitor.contracts import PAIR
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.rates.ranking import RatesAndRanking
from driftwire.monitor.detectors.rates.watcher import LOWER, RATE, REFERENCE, UPPER
from driftwire.monitor.detectors.sections import CLASSIFICATION
from driftwire.monitor.metrics import Chart, Line

_RATES = {"tpr": "Recall", "tnr": "Specificity", "ppv": "Precision", "npv": "Negative predictive value"}
_LINES = (
    Line("lower bound", LOWER, "lower"),
    Line("upper bound", UPPER, "upper"),
    Line("reference", REFERENCE, "reference"),
    Line("recent rate", RATE),
)
_OWN_SETTINGS = ("lfr.paper", "lfr.decay", "lfr.warn", "lfr.detect")
_SHARED_SETTINGS = ("reference", "least_change", "positive_class", "threshold", "default_label")

DECLARATION = Declaration(
    key="lfr",
    family="lfr",
    subjects=tuple(_RATES),
    name="lfr",
    label="LFR",
    title="LFR",
    stream=PAIR,
    task="classification",
    weight=0.5,
    severity="critical",
    metrics=(RATE, REFERENCE, LOWER, UPPER),
    charts=tuple(
        Chart(CLASSIFICATION, f"{title} ({rate})", _LINES, {"rate": rate}, by="class", is_ratio=True)
        for rate, title in _RATES.items()
    ),
    settings=(*_OWN_SETTINGS, *_SHARED_SETTINGS, "calendar", "limits.categories"),
    stored_names={path: path.removeprefix("lfr.") for path in _OWN_SETTINGS} | {"limits.categories": "cap"},
    is_enabled=lambda config: config.lfr.enabled,
    build=RatesAndRanking,
)
