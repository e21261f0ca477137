"""From a position in a stream to its time, in bounded memory."""

import numpy as np

from driftwire_models.arrays import Ints, State
from driftwire_models.compiled import compiled

_SLOTS = 64
_LEVELS = 32


@compiled
def _record(levels: Ints, start: int, times: Ints) -> None:
    for row in range(len(times)):
        index = start + row
        for level in range(len(levels)):
            levels[level, index % _SLOTS] = times[row]
            if index & 1:
                break
            index >>= 1


class Timeline:
    """Level `k` keeps the time of every `2**k`th record, so the past is remembered ever more coarsely."""

    def __init__(self) -> None:
        self.count = 0
        self._levels = np.zeros((1, _SLOTS), np.int64)

    def locate(self, change_index: int, index: int, times: Ints) -> tuple[int, int]:
        """A change seen at `index`, moved back by at most 1/31 of its age to a record whose time is kept.

        Returns that record's index and time. `times` is the batch that holds `index`, not yet added.
        """
        level = min(((index - change_index) // (_SLOTS - 2)).bit_length(), _LEVELS - 1)
        slot = change_index >> level
        kept = slot << level
        if kept >= self.count:
            return kept, int(times[kept - self.count])
        return kept, int(self._levels[min(level, len(self._levels) - 1), slot % _SLOTS])

    def extend(self, times: Ints) -> None:
        if (more := min((self.count + len(times)).bit_length() + 1, _LEVELS) - len(self._levels)) > 0:
            # So far a coarser level would hold only the first record.
            added = np.zeros((more, _SLOTS), np.int64)
            added[:, 0] = self._levels[-1, 0]
            self._levels = np.concatenate([self._levels, added])
        _record(self._levels, self.count, times)
        self.count += len(times)

    def to_state(self) -> State:
        return {"count": self.count, "levels": self._levels}

    @classmethod
    def from_state(cls, state: State) -> "Timeline":
        timeline = cls()
        timeline.count, timeline._levels = state["count"], state["levels"]
        return timeline
