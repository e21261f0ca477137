"""Turns columns of values into small codes: quantile bins for numbers, capped lists for categories.

A value is one float: a number stands for itself, NaN is missing, and a text is a hash from `TEXT_FLOOR` up.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Final, TypeVar

import numpy as np

from driftwire_models.arrays import MISSING, TEXT_FLOOR, Codes, Floats, Ints, State
from driftwire_models.compiled import compiled_in_place, compiled_step
from driftwire_models.signals import OTHER

_Level = TypeVar("_Level", bound=Hashable)
_NameOf = Callable[[float], str]

POOLED: Final = 0
"""The code of the categories that have none of their own."""

# Fields of a column's head.
_SOURCE: Final = 0
_SIZE: Final = 1
_ROOM: Final = 2
"""The most categories that the column may have; or `_BINNED`, or `_IDLE`."""
_FULL_AT: Final = 3
"""The row that first found the list full; or `_NOT_FULL`, or `_REPORTED`."""
_SEEN: Final = 4
"""The values that it took to fill the list."""
_BINNED: Final = -1
_IDLE: Final = -2
_NOT_FULL: Final = -1
_REPORTED: Final = -2

# Fields of a sketch. Each column whose list is full has one, to find the heavy hitters among pooled values:
# values are hashed to buckets, and each bucket holds a Boyer-Moore majority vote.
_BUCKETS: Final = 64
_WINDOW_ROWS: Final = 0
_HITTER: Final = 1
"""A value that has earned a code and has yet to get it, or NaN."""
_CANDIDATES: Final = 2
_VOTES: Final = _CANDIDATES + _BUCKETS
_USES: Final = _VOTES + _BUCKETS
"""By code, halved with each window."""
# A lead of 128 in 2,048 values takes a share of about 8%. A value that common is all but sure to be in the
# list from the start, so one that earns its code later has really risen.
_WINDOW: Final = 2048
_HEAVY: Final = 128

_MOST_CHOOSING = 1024


def commonest(values: Iterable[_Level], most: int, least_count: int) -> dict[_Level, int]:
    """The levels of a sample that deserve a code, with their counts. Ties go to the one that came first."""
    return {level: count for level, count in Counter(values).most_common(most) if count >= least_count}


def places_in(levels: Sequence[_Level], values: Iterable[_Level]) -> Ints:
    """Each value's place among the levels, or -1."""
    places = {level: place for place, level in enumerate(levels)}
    return np.array([places.get(value, -1) for value in values], np.int64)


def bin_edges(numbers: Floats, bins: int) -> Floats:
    """Each bin ends at its edge. A value that is common has a bin of its own, and so have the far sides."""
    ordered = np.sort(numbers)
    quantiles = ordered[np.arange(1, bins) * len(ordered) // bins]
    repeats = np.searchsorted(ordered, quantiles, "right") - np.searchsorted(ordered, quantiles)
    below_common = np.nextafter(quantiles[repeats * bins > len(ordered)], -np.inf)
    reach = (ordered[-1] - ordered[0]) / 2 or abs(ordered[0]) / 2 or 1.0
    return np.unique(np.concatenate([quantiles, below_common, [ordered[0] - reach, ordered[-1] + reach]]))


def dominant_values(edges: Floats, bins: int) -> Floats:
    """The values with a bin of their own, if they leave too few quantiles to show the other values move.

    >>> dominant_values(bin_edges(np.r_[np.zeros(95), 1:6], 10), 10)
    array([0.])
    """
    common = edges[1:][np.nextafter(edges[:-1], np.inf) == edges[1:]]
    other_quantiles = len(edges) - 2 - 2 * len(common)
    return np.array(common if other_quantiles <= bins // 5 else [], np.float64)


@compiled_step
def _vote(sketches: Floats, line: int, code: int, value: float) -> bool:
    """True once a pooled value is a heavy hitter."""
    sketches[line, _WINDOW_ROWS] += 1
    if sketches[line, _WINDOW_ROWS] > _WINDOW:
        sketches[line, _WINDOW_ROWS] = 0
        for field in range(_VOTES, sketches.shape[1]):
            sketches[line, field] *= 0.5 * (field >= _USES)
    if code != POOLED:
        sketches[line, _USES + code] += 1
        return False
    mantissa, exponent = math.frexp(value)
    bucket = (int(mantissa * 2.0**53) + exponent) % 1_000_003 % _BUCKETS
    if sketches[line, _VOTES + bucket] == 0:
        sketches[line, _CANDIDATES + bucket] = value
    sketches[line, _VOTES + bucket] += 1 if sketches[line, _CANDIDATES + bucket] == value else -1
    if sketches[line, _VOTES + bucket] < _HEAVY:
        return False
    sketches[line, _HITTER], sketches[line, _VOTES + bucket] = value, 0
    return True


@compiled_in_place
def _encode(heads: Ints, marks: Floats, lines: Ints, sketches: Floats, values: Floats, codes: Codes) -> int:
    """The rows done, negated if a list has changed. Stops after a row that overflows one or has a hitter."""
    sign = 1
    for row in range(len(values)):
        stops = False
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
                    sign = -1
                else:
                    code = POOLED
                    if heads[column, _FULL_AT] == _NOT_FULL:
                        heads[column, _FULL_AT] = row
                        stops = True
                if lines[column] >= 0:
                    stops |= _vote(sketches, lines[column], code, value)
            codes[row, column] = code
        if stops:
            return -(row + 1)
    return sign * len(values)


class Coder:
    """Codes for many columns at once, in bounded memory.

    A column of categories lists up to `cap` values, and pools the rest under the code 0. With
    `tracks_hitters`, a pooled value that becomes common gets a code, if need be that of the least used value.

    >>> coder = Coder(cap=2)
    >>> _ = coder.learn_categories(coder.add(0), np.array([5.0, 5.0, 7.0]), str)
    >>> coder.encode(np.array([[7.0], [5.0], [9.0]]), str)[0].ravel().tolist()
    [2, 1, 0]
    """

    def __init__(self, cap: int, bins: int = 0, tracks_hitters: bool = False) -> None:
        self.cap, self._tracks_hitters = cap, tracks_hitters
        self._heads = np.zeros((0, 5), np.int64)
        self._marks = np.zeros((0, max(cap, 2 * bins)))
        self._names: list[list[str]] = []
        self._lines = np.zeros(0, np.int64)
        """Each column's line of `_sketches`, or -1."""
        self._sketches = np.zeros((0, _USES + cap + 1))

    def __len__(self) -> int:
        return len(self._heads)

    def add(self, source: int) -> int:
        """A column that reads this column of the values, once it has bins or categories."""
        self._heads = np.concatenate([self._heads, [[source, 0, _IDLE, _NOT_FULL, 0]]])
        self._marks = np.concatenate([self._marks, np.zeros((1, self._marks.shape[1]))])
        self._lines = np.append(self._lines, -1)
        self._names.append([])
        return len(self) - 1

    def stop(self, column: int) -> None:
        self._set(column, np.empty(0), _IDLE)

    def learn_bins(self, column: int, sample: Floats, bins: int) -> Codes:
        """Returns the sample's own codes."""
        is_text = sample >= TEXT_FLOOR
        edges = bin_edges(sample[~is_text], bins)
        self._set(column, edges, _BINNED)
        return np.where(is_text, MISSING, np.searchsorted(edges, sample)).astype(np.int16)

    def learn_categories(self, column: int, sample: Floats, name_of: _NameOf) -> tuple[Codes, int]:
        """Returns the sample's own codes, and how many of the first are biased by having chosen the list."""
        is_over_cap = len(np.unique(sample)) > self.cap
        choosing = min(len(sample) // 2, _MOST_CHOOSING) if is_over_cap else len(sample)
        kept = list(commonest(np.sort(sample[:choosing]).tolist(), self.cap, 2 if is_over_cap else 1))
        # Such a list is closed: rare values would fill it at once, and pass for a change while they did.
        self._set(column, np.array(kept), len(kept) if is_over_cap else self.cap)
        self._names[column] = [name_of(value) for value in kept]
        self._heads[column, _SEEN] = 0 if is_over_cap else len(sample)
        return (places_in(kept, sample.tolist()) + 1).astype(np.int16), choosing if is_over_cap else 0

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

    def encode(self, values: Floats, name_of: _NameOf) -> tuple[Codes, dict[int, int | None]]:
        """Also gives the columns that have grown, each with the row at which it passed its cap, if it did.

        With `tracks_hitters` the codes may end early, where a code is about to change its meaning. Use them
        with the present `categories`, then call again with the remaining rows.
        """
        codes = np.empty((len(values), len(self._heads)), np.int16)
        grown: dict[int, int | None] = dict.fromkeys(self._admit_hitters(name_of))
        done = 0
        while done < len(values):
            rows = _encode(self._heads, self._marks, self._lines, self._sketches, values[done:], codes[done:])
            if rows < 0:
                self._note_growth(grown, done, name_of)
            done += abs(rows)
            if rows < 0 and not np.isnan(self._sketches[:, _HITTER]).all():
                break
        return codes[:done], grown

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
        state = {"heads": self._heads, "marks": self._marks[used], "names": self._names}
        if len(self._sketches):
            state["sketches"] = self._sketches[self._lines[self._lines >= 0]]
        return state

    def restore(self, state: State) -> None:
        self._heads, self._names = state["heads"], state["names"]
        self._marks = np.zeros((len(self._heads), self._marks.shape[1]))
        self._marks[np.arange(self._marks.shape[1]) < self._heads[:, _SIZE, None]] = state["marks"]
        self._lines = np.full(len(self._heads), -1)
        for column in np.flatnonzero(self._heads[:, _FULL_AT] == _REPORTED).tolist():
            self._start_sketch(column)
        self._sketches[:] = state.get("sketches", self._sketches)

    def _set(self, column: int, marks: Floats, room: int) -> None:
        self._marks[column, : len(marks)] = marks
        self._heads[column, _SIZE:] = len(marks), room, _NOT_FULL, 0
        self._names[column] = []
        if (line := self._lines[column]) >= 0:
            self._sketches = np.delete(self._sketches, line, axis=0)
            self._lines[self._lines > line] -= 1
            self._lines[column] = -1

    def _note_growth(self, grown: dict[int, int | None], first_row: int, name_of: _NameOf) -> None:
        for column in np.flatnonzero(self._heads[:, _ROOM] >= 0).tolist():
            names, full_at = self._names[column], int(self._heads[column, _FULL_AT])
            new = self.marks(column)[len(names) :].tolist()
            names += map(name_of, new)
            if full_at >= 0:
                grown[column], self._heads[column, _FULL_AT] = first_row + full_at, _REPORTED
                self._start_sketch(column)
            elif new:
                grown.setdefault(column, None)

    def _start_sketch(self, column: int) -> None:
        if self._tracks_hitters:
            self._lines[column] = len(self._sketches)
            self._sketches = np.concatenate([self._sketches, np.zeros((1, self._sketches.shape[1]))])
            self._sketches[-1, _HITTER] = np.nan

    def _admit_hitters(self, name_of: _NameOf) -> list[int]:
        """Returns the columns in which a value got a code."""
        if not len(self._sketches):
            return []
        lines = np.flatnonzero(~np.isnan(self._sketches[:, _HITTER])).tolist()
        columns = [self._lines.tolist().index(line) for line in lines]
        for line, column in zip(lines, columns, strict=True):
            sketch, place = self._sketches[line], int(self._heads[column, _SIZE])
            if place < self.cap:
                self._heads[column, _SIZE] = self._heads[column, _ROOM] = place + 1
            else:
                place = int(sketch[_USES + 1 :].argmin())
            self._marks[column, place] = hitter = float(sketch[_HITTER])
            self._names[column][place : place + 1] = [name_of(hitter)]
            sketch[_HITTER], sketch[_USES + 1 + place] = np.nan, _HEAVY
        return columns
