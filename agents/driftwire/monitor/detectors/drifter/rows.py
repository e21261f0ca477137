"""Scored rows as one matrix: sequence, time, prediction, then the features."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from driftwire.monitor.contracts import Observations, State
from driftwire.values import TEXT_FLOOR, Floats, Ints, is_text
from driftwire_models.sampling import kept_in_runs

SEQUENCE, TIME, PREDICTION, FEATURES = range(4)

# A reference longer than this is thinned, in runs long enough to show its autocorrelation.
_KEPT_ROWS = 8192
_RUN_WINDOWS = 32
_LEAST_KEPT_WINDOWS = 64


def gather(held: Floats, batch: Observations, rows: Ints, features: Floats, columns: Ints) -> Floats:
    """`held`, then these rows with the given columns of their features; -1 is a column that is not there."""
    matrix = np.empty((len(held) + len(rows), FEATURES + len(columns)))
    matrix[: len(held)] = held
    new = matrix[len(held) :]
    new[:, SEQUENCE], new[:, TIME] = batch.sequence[rows], batch.predicted_at[rows]
    prediction = batch.prediction[rows]
    new[:, PREDICTION] = np.where(prediction < TEXT_FLOOR, prediction, np.nan)
    if not len(columns) or columns.min() >= 0:
        new[:, FEATURES:] = features[:, columns]
    else:
        new[:, FEATURES:] = np.nan
        new[:, FEATURES + np.flatnonzero(columns >= 0)] = features[:, columns[columns >= 0]]
    return matrix


def features_of(matrix: Floats, categorical: list[int]) -> Floats:
    """The rows' features, with text in a numeric one as missing."""
    features = matrix[:, FEATURES:]
    stray = is_text(features)
    stray[:, categorical] = False
    return np.where(stray, np.nan, features) if stray.any() else features


def categorical_columns(names: list[str], matrix: Floats, named: Collection[str]) -> list[int]:
    features = matrix[:, FEATURES:]
    mostly_text = 2 * is_text(features).sum(axis=0) > (~np.isnan(features)).sum(axis=0)
    return [column for column, name in enumerate(names) if mostly_text[column] or name in named]


@dataclass
class ReferenceRows:
    """The reference period so far. Its features are not known in advance, so each part has its own."""

    parts: list[tuple[list[str], Floats]] = field(default_factory=list)

    def add(
        self, batch: Observations, rows: Ints, features: Floats, position: int, length: int, window: int
    ) -> None:
        """Take rows from `position` on, of a reference of `length` rows."""
        most = max(_KEPT_ROWS, _LEAST_KEPT_WINDOWS * window)
        run = min(_RUN_WINDOWS, max(_KEPT_ROWS // (8 * window), 4)) * window
        kept = kept_in_runs(position, len(rows), length, most, run)
        if kept.any():
            columns = np.arange(features.shape[1])
            part = gather(np.empty((0, FEATURES + len(columns))), batch, rows[kept], features[kept], columns)
            self.parts.append((batch.feature_names[: len(columns)], part))
        if len(self.parts) > 64:
            self.parts = [self.joined()]

    def joined(self) -> tuple[list[str], Floats]:
        """The features that have had a value, in the order of their names, whatever the parts were."""
        present = [np.sum(~np.isnan(part[:, FEATURES:]), axis=0) for _, part in self.parts]
        found = [
            {name: FEATURES + column for column, name in enumerate(names) if seen[column]}
            for (names, _), seen in zip(self.parts, present, strict=True)
        ]
        names = sorted({name for columns in found for name in columns})
        places = {name: FEATURES + place for place, name in enumerate(names)}
        matrix = np.full((sum(len(part) for _, part in self.parts), FEATURES + len(names)), np.nan)
        start = 0
        for (_, part), columns in zip(self.parts, found, strict=True):
            lines = matrix[start : start + len(part)]
            lines[:, :FEATURES] = part[:, :FEATURES]
            lines[:, [places[name] for name in columns]] = part[:, list(columns.values())]
            start += len(part)
        return names, matrix

    def to_state(self) -> State:
        names, matrix = self.joined()
        return {"names": names, "matrix": matrix}
