"""SLWE with jumps on the shares of categories and bins: of the features, the predictions and the labels."""

from functools import partial

from driftwire.monitor.contracts import FEATURES, LABEL, PREDICTION
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.detectors.shares.remainder import SharesAndRemainders

_OWN_SETTINGS = ("slwe.paper", "slwe.decay", "slwe.threshold", "slwe.bins")


def _declare(key: str, stream: int, weight: float, title: str) -> Declaration:
    return Declaration(
        key=key,
        family="slwe",
        subjects=() if stream == FEATURES else (key,),
        name="slwe",
        label="SLWE",
        title=title,
        stream=stream,
        weight=weight,
        severity="warning",
        settings=(*_OWN_SETTINGS, "reference", "least_change", "calendar", "limits.categories"),
        stored_names={path: path.removeprefix("slwe.") for path in _OWN_SETTINGS}
        | {"limits.categories": "cap"},
        is_enabled=lambda config: config.slwe.enabled,
        build=partial(SharesAndRemainders, stream=stream),
    )


OF_FEATURES = _declare("features", FEATURES, 0.3, "SLWE on the features")
OF_PREDICTIONS = _declare("prediction", PREDICTION, 0.1, "SLWE on the predictions")
OF_LABELS = _declare("label", LABEL, 0.1, "SLWE on the labels")
