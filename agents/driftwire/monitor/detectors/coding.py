"""Turns columns of values into small codes: quantile bins for numbers, capped lists for categories."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from driftwire.config.ranges import MOST_CATEGORIES
from driftwire.monitor.contracts import State
from driftwire.values import TEXT_FLOOR, Floats, Ints, NameOf, is_text
from driftwire_models.compiled import compiled_in_place
from driftwire_models.signals import OTHER

Codes = NDArray[np.int16]

MISSING: Final = -1
POOLED: Final = 0
"""The code of the categories that have none of their own."""

# Fields of a column's head.
_SOURCE: Final = 0
_SIZE: Final = 1
_ROOM: Final = 2
"""The most categories that the column may have; or `_BINNED`, or `_IDLE`."""
_FULL_AT: Final = 3
_SEEN: Final = 4
"""The values that it took to fill the list."""
_BINNED: Final = -1
_IDLE: Final = -2
_NOT_FULL: Final = -1
_TOLD: Final = -2

_MOST_CHOOSING = 1024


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
                heads[column, _SEEN] += size < room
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
        self._heads = np.zeros((0, 5), np.int64)
        self._marks = np.zeros((0, max(self.cap, 2 * bins)))
        self._names: list[list[str]] = []

    def __len__(self) -> int:
        return len(self._heads)

    def add(self, source: int) -> int:
        """A column that reads this column of the values, once it has bins or categories."""
        self._heads = np.concatenate([self._heads, [[source, 0, _IDLE, _NOT_FULL, 0]]])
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

    def learn_categories(self, column: int, sample: Floats, name_of: NameOf) -> tuple[Codes, int]:
        """Returns the sample's own codes, and how many of the first are biased by having chosen the list."""
        is_over_cap = len(np.unique(sample)) > self.cap
        choosing = min(len(sample) // 2, _MOST_CHOOSING) if is_over_cap else len(sample)
        values, counts = np.unique(sample[:choosing], return_counts=True)
        order = np.argsort(-counts, kind="stable")[: self.cap]
        # Such a list is closed: rare values would fill it at once, and pass for a change while they did.
        kept = values[order[counts[order] >= (2 if is_over_cap else 1)]]
        self._set(column, kept, len(kept) if is_over_cap else self.cap)
        self._names[column] = [name_of(value) for value in kept.tolist()]
        self._heads[column, _SEEN] = 0 if is_over_cap else len(sample)
        places = {value: code for code, value in enumerate(kept.tolist(), 1)}
        codes = np.array([places.get(value, POOLED) for value in sample.tolist()], np.int16)
        return codes, choosing if is_over_cap else 0

    def is_only_full(self, column: int, before: Floats, after: Floats) -> bool:
        """Whether a jump is just the pool taking over the new values that had been filling the list.

        That can be so once, and only at about the rate at which they came.
        """
        seen = int(self._heads[column, _SEEN])
        if not seen or self.is_binned(column) or not after[POOLED]:
            return False
        self._heads[column, _SEEN] = 0
        gains = after - before
        return bool(after[POOLED] <= 3 * self.cap / seen and 2 * gains[POOLED] >= gains.max())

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
        self._heads[column, _SIZE:] = len(marks), room, _NOT_FULL, 0
        self._names[column] = []
