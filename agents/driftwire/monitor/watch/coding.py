"""Turns columns of values into small codes: quantile bins for numbers, capped lists for categories."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from driftwire.monitor.contracts import State
from driftwire.values import TEXT_FLOOR, Floats, Ints, NameOf, is_text
from driftwire_models._compiled import compiled_in_place
from driftwire_models.signals import OTHER

Codes = NDArray[np.int16]

MISSING: Final = -1
POOLED: Final = 0
"""The code of the categories that have none of their own."""
MOST_CATEGORIES = 250

# Fields of a column's head.
_SOURCE: Final = 0
_SIZE: Final = 1
_ROOM: Final = 2
"""The most categories that the column may have; or `_BINNED`, or `_IDLE`."""
_FULL_AT: Final = 3
_BINNED: Final = -1
_IDLE: Final = -2
_NOT_FULL: Final = -1
_TOLD: Final = -2

_LEAST_REPEATS = 3


@compiled_in_place
def _encode(heads: Ints, marks: Floats, values: Floats, codes: Codes) -> bool:
    """True if a column has gained a category, or has first met one that it has no room for."""
    grown = False
    for row in range(len(values)):
        for column in range(len(heads)):
            value, size, room = (
                values[row, heads[column, _SOURCE]],
                heads[column, _SIZE],
                heads[column, _ROOM],
            )
            code = 0
            if math.isnan(value) or room == _IDLE or (room == _BINNED and value >= TEXT_FLOOR):
                code = MISSING
            elif room == _BINNED:
                for mark in range(size):
                    code += value > marks[column, mark]
            else:
                while code < size and marks[column, code] != value:
                    code += 1
                if code < size:
                    code += 1
                elif size < room:
                    marks[column, size] = value
                    heads[column, _SIZE] = code = size + 1
                    grown = True
                else:
                    code = POOLED
                    if heads[column, _FULL_AT] == _NOT_FULL:
                        heads[column, _FULL_AT] = row
                        grown = True
            codes[row, column] = code
    return grown


def bin_edges(numbers: Floats, bins: int) -> Floats:
    """Each bin ends at its edge. A value that is common has a bin of its own, and so have the far sides."""
    ordered = np.sort(numbers)
    quantiles = ordered[np.arange(1, bins) * len(ordered) // bins]
    repeats = np.searchsorted(ordered, quantiles, "right") - np.searchsorted(ordered, quantiles)
    below_common = np.nextafter(quantiles[repeats * bins > len(ordered)], -np.inf)
    reach = (ordered[-1] - ordered[0]) / 2 or abs(ordered[0]) / 2 or 1.0
    return np.unique(np.concatenate([quantiles, below_common, [ordered[0] - reach, ordered[-1] + reach]]))


class Coder:
    def __init__(self, cap: int, bins: int = 0) -> None:
        self.cap = min(cap, MOST_CATEGORIES)
        self._heads = np.zeros((0, 4), np.int64)
        self._marks = np.zeros((0, max(self.cap, 2 * bins)))
        self._names: list[list[str]] = []

    def __len__(self) -> int:
        return len(self._heads)

    def add(self, source: int) -> int:
        """A column that reads this column of the values, once it has bins or categories."""
        self._heads = np.concatenate([self._heads, [[source, 0, _IDLE, _NOT_FULL]]])
        self._marks = np.concatenate([self._marks, np.zeros((1, self._marks.shape[1]))])
        self._names.append([])
        return len(self) - 1

    def stop(self, column: int) -> None:
        self._set(column, np.empty(0), _IDLE)

    def learn_bins(self, column: int, sample: Floats, bins: int) -> Codes:
        """Returns the sample's own codes."""
        edges = bin_edges(sample[~is_text(sample)], bins)
        self._set(column, edges, _BINNED)
        return np.where(is_text(sample), MISSING, np.searchsorted(edges, sample)).astype(np.int16)

    def learn_categories(self, column: int, sample: Floats, name_of: NameOf) -> Codes:
        """Returns the sample's own codes."""
        values, places, counts = np.unique(sample, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        codes = np.argsort(order) + 1
        if len(values) <= self.cap:
            self.set_categories(column, values[order], name_of)
        else:
            # The list is closed: new values would fill it at once, and pass for a change while they did.
            least = max(int(counts[order[self.cap]]) + 1, _LEAST_REPEATS)
            kept = values[order[: np.count_nonzero(counts >= least)]]
            self.set_categories(column, kept, name_of)
            self._heads[column, _ROOM] = len(kept)
            # Like later records, each counts as pooled unless the others alone earn its category a place.
            codes[counts <= least] = POOLED
        return codes[places].astype(np.int16)

    def set_categories(self, column: int, values: Floats, name_of: NameOf) -> None:
        self._set(column, values, self.cap)
        self._names[column] = [name_of(value) for value in values.tolist()]

    def encode(self, values: Floats, name_of: NameOf) -> tuple[Codes, dict[int, int | None]]:
        """Also gives the columns that have grown, each with the row at which it passed its cap, if it did."""
        codes = np.empty((len(values), len(self._heads)), np.int16)
        grown: dict[int, int | None] = {}
        if _encode(self._heads, self._marks, values, codes):
            for column in np.flatnonzero(self._heads[:, _ROOM] >= 0).tolist():
                names, full_at = self._names[column], int(self._heads[column, _FULL_AT])
                new = self.marks(column)[len(names) :].tolist()
                names += map(name_of, new)
                if full_at >= 0:
                    grown[column], self._heads[column, _FULL_AT] = full_at, _TOLD
                elif new:
                    grown[column] = None
        return codes, grown

    def source(self, column: int) -> int:
        return int(self._heads[column, _SOURCE])

    def is_binned(self, column: int) -> bool:
        return bool(self._heads[column, _ROOM] == _BINNED)

    def is_idle(self, column: int) -> bool:
        return bool(self._heads[column, _ROOM] == _IDLE)

    def marks(self, column: int) -> Floats:
        """A column's bin edges, or the values of its codes from 1 on."""
        return self._marks[column, : self._heads[column, _SIZE]]

    def width(self, column: int) -> int:
        """The number of codes that the column has now."""
        return int(self._heads[column, _SIZE]) + 1

    def most_codes(self, column: int) -> int:
        return self.width(column) if self.is_binned(column) else self.cap + 1

    def categories(self, column: int) -> list[str]:
        """By code."""
        return [OTHER, *self._names[column]]

    def to_state(self) -> State:
        used = np.arange(self._marks.shape[1]) < self._heads[:, _SIZE, None]
        return {"heads": self._heads, "marks": self._marks[used], "names": self._names}

    def restore(self, state: State) -> None:
        self._heads, self._names = state["heads"], state["names"]
        self._marks = np.zeros((len(self._heads), self._marks.shape[1]))
        self._marks[np.arange(self._marks.shape[1]) < self._heads[:, _SIZE, None]] = state["marks"]

    def _set(self, column: int, marks: Floats, room: int) -> None:
        self._marks[column, : len(marks)] = marks
        self._heads[column, _SIZE:] = len(marks), room, _NOT_FULL
        self._names[column] = []
