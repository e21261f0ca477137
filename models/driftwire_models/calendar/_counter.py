"""Counts records by their slot of the week, in steps: the only work that the calendar does for each record.

A step ends when the stream's clock enters a new slot, once it has enough records to be worth a test. It has a
line of counts for each slot that its records came from: one on a busy stream, and many for late labels.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Codes, Ints, State
from driftwire_models.calendar._tables import Layout, padded
from driftwire_models.calendar.clock import DAY_SLOTS, EARLIEST, SLOT, WEEK_SLOTS, LocalClock
from driftwire_models.compiled import compiled_in_place

# Why counting stopped.
DONE: Final = 0
STEP_ENDS: Final = 1
LOOK: Final = 2
"""The step has grown so large that it should be tested before it ends."""
_FULL: Final = 3

LEAST_ROWS: Final = 48
_MANY_LINES: Final = 16
"""A step that is to be larger ends with this many lines, each of which takes 1 KB for 20 features."""
_FIRST_LOOK: Final = 2048
"""Rows. A classifier's rates matter most, and get two looks more."""
_STRAY: Final = 2 * DAY_SLOTS
"""A record that is further ahead of the clock moves it only if the next one is too."""

# Fields of the head. After them comes each slot's line, counted from 1.
_NOW, _LAST, _NEWEST, _ROWS, _LINES, _LEAST, _LOOK_AT, _FIRST_TIME, _LAST_TIME, _LINE_OF = range(10)


@compiled_in_place
def _count(
    head: Ints,
    counts: NDArray[np.int32],
    spans: Ints,
    changes: Ints,
    offsets: Ints,
    codes: Codes,
    times: Ints,
    start: int,
) -> tuple[int, int]:
    """Returns the first row that was not counted, and why."""
    period, slot, begins, ends = 0, 0, 0, 0
    for row in range(start, len(times)):
        time = times[row]
        if time < EARLIEST:
            continue
        if not begins <= time < ends:
            while period + 1 < len(changes) and changes[period + 1] <= time:
                period += 1
            while changes[period] > time:
                period -= 1
            slot = (time + offsets[period]) // SLOT
            begins = slot * SLOT - offsets[period]
            ends = begins + SLOT
        if slot > head[_NOW] and (slot <= head[_NOW] + _STRAY or head[_LAST] > head[_NOW] or not head[_NOW]):
            if head[_ROWS] >= (LEAST_ROWS if head[_LINES] >= _MANY_LINES else head[_LEAST]):
                return row, STEP_ENDS
            head[_NOW] = slot if slot <= head[_NOW] + _STRAY or not head[_NOW] else min(slot, head[_LAST])
        place = _LINE_OF + slot % WEEK_SLOTS
        if not head[place]:
            if head[_LINES] == len(counts):
                return row, _FULL
            head[_LINES] += 1
            head[place] = head[_LINES]
        line = head[place] - 1
        for column in range(codes.shape[1]):
            if 0 <= codes[row, column] < spans[1, column]:
                counts[line, spans[0, column] + codes[row, column]] += 1
        if not head[_ROWS]:
            head[_FIRST_TIME] = time
        head[_ROWS] += 1
        head[_LAST], head[_LAST_TIME], head[_NEWEST] = slot, time, max(slot, head[_NEWEST])
        if head[_ROWS] == head[_LOOK_AT]:
            head[_LOOK_AT] *= 2 if head[_ROWS] < _FIRST_LOOK else 4
            return row + 1, LOOK
    return len(times), DONE


class StepCounter:
    """With `is_flat`, a code is the number of a cell, whatever column of the codes it is in."""

    def __init__(self, clock: LocalClock, is_flat: bool) -> None:
        self._clock, self._is_flat = clock, is_flat
        self._head = np.zeros(_LINE_OF + WEEK_SLOTS, np.int64)
        self._counts = np.zeros((1, 0), np.int32)
        self.layout = Layout(np.zeros(0, np.int64))
        self._spans = np.zeros((2, 0), np.int64)
        self.begin_step(LEAST_ROWS)

    @property
    def now(self) -> int:
        """The latest slot that the stream has reached, or 0."""
        return int(self._head[_NOW])

    @property
    def rows(self) -> int:
        return int(self._head[_ROWS])

    @property
    def first_time(self) -> int:
        return int(self._head[_FIRST_TIME])

    @property
    def is_one_moment(self) -> bool:
        """Whether the step is a batch with one timestamp."""
        return bool(self._head[_FIRST_TIME] == self._head[_LAST_TIME])

    def shift(self, slots: int) -> None:
        self._head[[_NOW, _LAST, _NEWEST]] += slots * (self._head[[_NOW, _LAST, _NEWEST]] > 0)
        self._head[_LINE_OF:] = np.roll(self._head[_LINE_OF:], slots)

    def rewind(self) -> int:
        """If a large step lies far behind the clock, the clock was wrong. Returns the slots put back."""
        behind = int(self._head[_NOW] - self._head[_NEWEST])
        if behind <= WEEK_SLOTS:
            return 0
        self._head[_NOW] = self._head[_NEWEST]
        return behind

    def widen(self, column: int, width: int) -> None:
        widths = padded(self.layout.widths, max(len(self.layout.widths), column + 1)).copy()
        if width > widths[column]:
            widths[column] = max(width, 2)
            layout = Layout(widths)
            counts = np.zeros((len(self._counts), len(layout.owners)), np.int32)
            counts[:, self.layout.places_in(layout)] = self._counts
            self._adopt(layout, counts)

    def clear(self, column: int) -> None:
        self._counts[:, self.layout.cells(column)] = 0

    def count(self, codes: Codes, times: Ints, start: int) -> tuple[int, int]:
        clock = self._clock
        if self._is_flat and self._spans.shape[1] != codes.shape[1]:
            self._spans = np.repeat([[0], [self._counts.shape[1]]], codes.shape[1], axis=1)
        while True:
            start, why = _count(
                self._head, self._counts, self._spans, clock.changes, clock.offsets, codes, times, start
            )
            if why != _FULL:
                return start, why
            self._counts = np.concatenate([self._counts, np.zeros_like(self._counts)])

    def lines(self) -> tuple[Ints, NDArray[np.int32]]:
        """The step's slots of the week, and the counts of each."""
        slots = self._head[_LINE_OF:].nonzero()[0]
        return slots, self._counts[self._head[_LINE_OF + slots] - 1]

    def begin_step(self, least_rows: int) -> None:
        self._counts = np.zeros((max(self._head[_LINES], 1), self._counts.shape[1]), np.int32)
        self._head[_NEWEST:] = 0
        self._head[_LEAST], self._head[_LOOK_AT] = least_rows, _FIRST_LOOK // (4 if self._is_flat else 1)

    def to_state(self) -> State:
        return {
            "head": self._head.copy(),
            "widths": self.layout.widths,
            "counts": self._counts[: max(self._head[_LINES], 1)].copy(),
        }

    def restore(self, state: State) -> None:
        self._head = state["head"].copy()
        self._adopt(Layout(state["widths"]), state["counts"].copy())

    def _adopt(self, layout: Layout, counts: NDArray[np.int32]) -> None:
        self.layout, self._counts = layout, counts
        self._spans = (
            np.zeros((2, 0), np.int64) if self._is_flat else np.array([layout.starts, layout.widths])
        )
