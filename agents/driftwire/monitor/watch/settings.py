"""Which stored state a change of config makes worthless."""

from collections.abc import Mapping

from driftwire import plain
from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import FEATURES, LABEL, PAIR, PREDICTION, SCORED, State

_OF_PREDICTIONS = PREDICTION | SCORED | PAIR
_OF_LABELS = LABEL | PAIR
_OF_FEATURES = FEATURES | SCORED

_STREAMS_OF = {
    "missing": _OF_PREDICTIONS | _OF_LABELS | _OF_FEATURES,
    "threshold": _OF_PREDICTIONS | _OF_LABELS,
    "classes": _OF_PREDICTIONS,
    "outputs": _OF_PREDICTIONS | _OF_LABELS,
    "default_label": _OF_LABELS,
    "label_map": _OF_LABELS,
    "feature_names": _OF_FEATURES,
    "prediction_paths": _OF_PREDICTIONS,
    "label_paths": _OF_LABELS,
}
"""The streams whose values each of `reading_settings` changes."""
_UNORDERED = ("categorical", "ignore", "missing")


def changed(stored: State, present: State) -> list[str]:
    """The settings that differ. One that is newer than the snapshot counts as unchanged."""

    def stored_form(name: str, value: object) -> object:
        form = plain.decode(plain.encode(value))
        return sorted(form, key=repr) if name in _UNORDERED else form

    return [
        name
        for name, value in present.items()
        if name in stored and stored_form(name, stored[name]) != stored_form(name, value)
    ]


def reading_settings(config: ModelConfig) -> State:
    """The settings that decide what value a record is read as."""
    sources = (config.predictions, config.labels, config.features)
    return {
        "missing": config.missing,
        "threshold": None if config.threshold is None else [config.threshold, config.positive_class],
        "classes": config.classes,
        "outputs": [config.outputs, config.output_names],
        "default_label": config.default_label,
        "label_map": dict(config.label_map),
        "feature_names": config.feature_names,
        "prediction_paths": config.predictions.prediction,
        "label_paths": [source.label for source in sources],
    }


def feature_paths(config: ModelConfig) -> dict[str, str]:
    """For features that the config names apart from their paths."""
    sources = (config.predictions, config.labels, config.features)
    named = (source.features for source in sources if isinstance(source.features, Mapping))
    return {name: path for paths in named for name, path in paths.items()}


def streams_read_differently(stored: State, config: ModelConfig) -> int:
    """As flags."""
    streams = 0
    for name in changed({"label_map": {}} | stored, reading_settings(config)):
        streams |= _STREAMS_OF[name]
    return streams
