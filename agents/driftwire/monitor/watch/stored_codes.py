"""Keeps the category and segment codes of a snapshot of version 1 in force.

That release read `007` as 7 and `1.10` as 1.1, where each now keeps its spelling. The detectors' references
hold the old codes, so a spelling that is in use at the upgrade goes on being read as it was, until a reset.
A spelling that first shows later is a new category.
"""

from dataclasses import replace

import numpy as np

from driftwire.config.scalars import exact_spelling
from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import FEATURES, SCORED, Observations, State
from driftwire.values import LARGEST_NUMBER, TEXT_FLOOR, Floats, NameOf, number_name, text_code

_LEARNING_ROWS = 100_000
_MOST_SPELLINGS = 10_000


class StoredCodes:
    def __init__(self, config: ModelConfig) -> None:
        self._categorical = set(config.categorical)
        self._rows_left = 0
        self._spellings: dict[float, str] = {}
        """By their own codes."""

    @classmethod
    def from_state(cls, config: ModelConfig, state: State | None) -> "StoredCodes":
        """A snapshot of version 1 has no such state."""
        codes = cls(config)
        if state is not None:
            codes._rows_left, codes._spellings = state["rows_left"], dict(state["spellings"])
        elif config.categorical or config.segments:
            codes._rows_left = _LEARNING_ROWS
        return codes

    def restored(self, batch: Observations) -> Observations:
        """The batch with the codes that the release would have given it."""
        if not (self._rows_left or self._spellings):
            return batch
        columns = [place for place, name in enumerate(batch.feature_names) if name in self._categorical]
        if self._rows_left:
            self._learn(batch, columns)
        if not self._spellings:
            return batch
        features, names = batch.features.copy(), dict[float, str]()
        features[:, columns] = self._as_stored(features[:, columns], names)
        return replace(
            batch,
            features=features,
            segments=self._as_stored(batch.segments, None),
            name_of=_with_names(batch.name_of, names),
        )

    def to_state(self) -> State:
        return {"rows_left": self._rows_left, "spellings": list(self._spellings.items())}

    def _learn(self, batch: Observations, columns: list[int]) -> None:
        flags = batch.flags[: self._rows_left]
        self._rows_left -= len(flags)
        rows = np.flatnonzero(flags & (FEATURES | SCORED))
        values = np.full((len(flags), len(columns)), np.nan)
        values[rows] = batch.features[: len(rows), columns]
        both = np.hstack([values, batch.segments[: len(flags)]])
        for code in dict.fromkeys(both[both >= TEXT_FLOOR].tolist()):
            if code not in self._spellings and len(self._spellings) < _MOST_SPELLINGS:
                name = batch.name_of(code)
                if exact_spelling(name) and abs(float(name)) <= LARGEST_NUMBER:
                    self._spellings[code] = name

    def _as_stored(self, values: Floats, names: dict[float, str] | None) -> Floats:
        """A category was the text of its number, whose name goes in `names`. A segment was the number."""
        distinct, places = np.unique(values, return_inverse=True)
        for place, code in enumerate(distinct.tolist()):
            if spelling := self._spellings.get(code):
                distinct[place] = number = float(spelling) + 0.0
                if names is not None:
                    distinct[place] = stored = text_code(number_name(number))
                    names[stored] = number_name(number)
        return distinct[places].reshape(values.shape)


def _with_names(name_of: NameOf, names: dict[float, str]) -> NameOf:
    return lambda value: names.get(value) or name_of(value)
