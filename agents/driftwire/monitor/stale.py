"""Rows that were read under an earlier config. Detectors that start anew must not take them for a reference.

They may be in the log, held for ordering, or waiting for labels, and in a rolling restart other workers go
on writing them. Routers stamp what they write with `config_digest`, which tells the two apart.
"""

import zlib

from driftwire import plain
from driftwire.config.schema import Config, ModelConfig
from driftwire.events import ANY_MODEL
from driftwire.log import Chunk, Tick
from driftwire.monitor.contracts import State
from driftwire.monitor.watch.settings import feature_paths, reading_settings
from driftwire.values import SECOND

_OF_PREDICTIONS = ("threshold", "classes", "outputs", "prediction_paths")
_OVERLAP = 120 * SECOND
"""How long after the new config starts the old one is looked for. Any longer might pass for a silence."""


def _digests(config: ModelConfig) -> list[int]:
    """Of how a model's records are read, and of how its predictions are."""
    settings = reading_settings(config) | {"missing": sorted(map(repr, config.missing))}
    # The join applies this one, and not the router.
    del settings["default_label"]
    features = sorted(config.categorical), sorted(config.ignore), feature_paths(config)
    parts = [settings, features], [settings[name] for name in _OF_PREDICTIONS]
    return [zlib.crc32(plain.encode(part)) for part in parts]


def _by_model(config: Config) -> dict[str, list[int]]:
    return {
        name: _digests(own) for name, own in sorted({ANY_MODEL: config.defaults, **config.models}.items())
    }


def config_digest(config: Config) -> int:
    """Never 0, which is what a record without one has."""
    return zlib.crc32(plain.encode(_by_model(config))) | 1


class StaleRows:
    def __init__(self, config: Config) -> None:
        self._digests, self._digest = _by_model(config), config_digest(config)
        self._models: list[str] = []
        """Those that are read differently since the last restart."""
        self._until = 0

    def models_in(self, chunk: Chunk) -> list[str]:
        """The models whose rows in this chunk are stale."""
        return self._models if chunk.config_digest != self._digest else []

    def note(self, tick: Tick) -> None:
        if self._models and not self._until and tick.config_digest == self._digest:
            self._until = tick.wall + _OVERLAP
        elif 0 < self._until < tick.wall:
            self._models, self._until = [], 0

    def to_state(self) -> State:
        return {"digests": self._digests, "models": self._models, "until": self._until}

    def restore(self, state: State, models: list[str]) -> tuple[list[str], list[str]]:
        """Returns the models that are now read differently, and those of them whose predictions are."""
        old, new = (
            {m: own.get(m, own[ANY_MODEL]) for m in models} for own in (state["digests"], self._digests)
        )
        changed = [model for model in models if old[model] != new[model]]
        self._models = sorted({*state["models"], *changed})
        self._until = 0 if changed else state["until"]
        return changed, [model for model in changed if old[model][1] != new[model][1]]
