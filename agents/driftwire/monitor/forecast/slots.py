"""The window's time axis: up to `SLOTS` stretches of the stream, which widen until they cover the window."""

from typing import Final

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled
from driftwire_models.tdx.distance import Counts

SLOTS: Final = 32
_LEAST_ROWS: Final = 40
_MOST_ROWS: Final = 2**31  # counts are 32 bits wide

# The entries of `Slots._clock`.
_SEEN, _NOW, _LAST, _BEFORE_LAST, _WIDTH, _OPEN = range(6)


@compiled
def _advance(clock: Ints, starts: Ints, sizes: Ints, elapsed: Floats, times: Ints, first: int) -> int:
    """Take rows into the open slot from `first` on; return the row that needs a new slot, or the end."""
    slot = clock[_OPEN]
    for row in range(first, len(times)):
        # The median of three times ignores a stray one, and the clock never runs backwards.
        time, last, before = times[row], clock[_LAST], clock[_BEFORE_LAST]
        median = max(min(time, last), min(max(time, last), before))
        if clock[_SEEN] <= 2:
            starts[0] = clock[_NOW] = median if clock[_SEEN] == 2 else time
        now = max(clock[_NOW], median) if clock[_SEEN] > 2 else clock[_NOW]
        is_due = now > clock[_NOW] and now - starts[slot] >= clock[_WIDTH] and sizes[slot] >= _LEAST_ROWS
        if is_due or sizes[slot] >= _MOST_ROWS:
            return row
        if sizes[slot] == 0:
            starts[slot] = now
        clock[_SEEN] += 1
        clock[_NOW], clock[_LAST], clock[_BEFORE_LAST] = now, time, last
        sizes[slot] += 1
        elapsed[slot] += now - starts[slot]
    return len(times)


class Slots:
    """Slots begin at a few rows each, so seconds and years of data both fill the window."""

    def __init__(self) -> None:
        self._clock = np.zeros(6, np.int64)
        self._starts = np.zeros(SLOTS, np.int64)
        self._sizes = np.zeros(SLOTS, np.int64)
        self._elapsed = np.zeros(SLOTS)  # summed over rows, since their slot's start

    @property
    def open(self) -> int:
        return int(self._clock[_OPEN])

    @property
    def open_rows(self) -> int:
        return int(self._sizes[self.open])

    @property
    def rows(self) -> int:
        return int(self._clock[_SEEN])

    @property
    def now(self) -> int:
        return int(self._clock[_NOW])

    @property
    def start(self) -> int:
        return int(self._starts[0])

    def mean_times(self) -> Ints:
        used = slice(0, self.open + 1)
        return self._starts[used] + (self._elapsed[used] / np.maximum(self._sizes[used], 1)).astype(np.int64)

    def beginning_of(self, time: int) -> tuple[int, int]:
        """The time and position of the first row of the slot that holds `time`."""
        slot = int(np.searchsorted(self._starts[: self.open + 1], time, side="right")) - 1
        return int(self._starts[slot]), self.rows - int(self._sizes[slot:].sum())

    def advance(self, times: Ints, first: int) -> int:
        return _advance(self._clock, self._starts, self._sizes, self._elapsed, times, first)

    def open_next(self, counts: Counts, window: int, least_rows: int) -> None:
        """Start a slot. With none free, merge pairs or forget the oldest, also in `counts[:, slot]`.

        Nothing is forgotten until the slots cover about `window` microseconds and hold `least_rows` rows.
        """
        self._clock[_OPEN] += 1
        if self.open < SLOTS:
            return
        typical = int(np.sort(np.diff(self._starts))[SLOTS // 2])
        widest = window // (SLOTS - 1)
        is_sparse = self._sizes.sum() < least_rows
        if (is_sparse or 1.4 * typical < widest) and self._sizes.max() < _MOST_ROWS // 2:
            self._clock[_WIDTH] = 2 * typical if is_sparse else min(2 * typical, widest)
            self._clock[_OPEN] = SLOTS // 2
            self._elapsed[1::2] += self._sizes[1::2] * (self._starts[1::2] - self._starts[::2]).astype(float)
            self._starts[1::2] = 0
            for array in self._by_slot(counts):
                array[: self.open] = array[::2] + array[1::2]
        else:
            self._clock[_WIDTH] = max(widest, self._clock[_WIDTH]) if least_rows else widest
            self._clock[_OPEN] = SLOTS - 1
            for array in self._by_slot(counts):
                array[:-1] = array[1:]
        for array in self._by_slot(counts):
            array[self.open :] = 0

    def _by_slot(self, counts: Counts) -> list[np.ndarray]:
        return [self._starts, self._sizes, self._elapsed, counts[:, :SLOTS].swapaxes(0, 1)]

    def to_state(self) -> State:
        arrays = {
            "clock": self._clock,
            "starts": self._starts,
            "sizes": self._sizes,
            "elapsed": self._elapsed,
        }
        return {name: array.copy() for name, array in arrays.items()}

    @classmethod
    def from_state(cls, state: State) -> "Slots":
        slots = cls()
        slots._clock[:], slots._starts[:] = state["clock"], state["starts"]
        slots._sizes[:], slots._elapsed[:] = state["sizes"], state["elapsed"]
        return slots
