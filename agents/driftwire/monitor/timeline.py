"""From a position in a stream to its time, in bounded memory."""

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.values import Ints
from driftwire_models._compiled import compiled

_SLOTS = 64
_LEVELS = 32


@compiled
def _record(levels: Ints, start: int, times: Ints) -> None:
    for row in range(len(times)):
        index = start + row
        for level in range(_LEVELS):
            levels[level, index % _SLOTS] = times[row]
            if index & 1:
                break
            index >>= 1


class Timeline:
    """Level `k` keeps the time of every `2**k`th record, so the past is remembered ever more coarsely."""

    def __init__(self) -> None:
        self.count = 0
        self._levels = np.zeros((_LEVELS, _SLOTS), np.int64)

    def locate(self, change_index: int, index: int, times: Ints) -> tuple[int, int]:
        """A change seen at `index`, moved back by at most 1/31 of its age to a record whose time is kept.

        Returns that record's index and time. `times` is the batch that holds `index`, not yet added.
        """
        level = min(((index - change_index) // (_SLOTS - 2)).bit_length(), _LEVELS - 1)
        slot = change_index >> level
        kept = slot << level
        time = times[kept - self.count] if kept >= self.count else self._levels[level, slot % _SLOTS]
        return kept, int(time)

    def extend(self, times: Ints) -> None:
        _record(self._levels, self.count, times)
        self.count += len(times)

    def to_state(self) -> State:
        return {"count": self.count, "levels": self._levels[: self.count.bit_length() + 1]}

    @classmethod
    def from_state(cls, state: State) -> "Timeline":
        timeline = cls()
        timeline.count = state["count"]
        levels = state["levels"]
        timeline._levels[: len(levels)] = levels
        timeline._levels[len(levels) :, 0] = levels[-1, 0]
        return timeline
