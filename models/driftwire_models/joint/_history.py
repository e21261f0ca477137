"""The rows of a stream, ever more thinly with age."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import State

Rows = NDArray[Any]


class History:
    """Each level keeps so many of the latest rows whose numbers are multiples of its stride."""

    def __init__(self, levels: Sequence[tuple[int, int]], blank: Rows) -> None:
        """`levels` are strides and sizes, the finest first. `blank` is an array of no rows."""
        self._levels = levels
        self._rows = [blank] * len(levels)
        self.count = 0

    def extend(self, rows: Rows) -> None:
        for level, (stride, size) in enumerate(self._levels):
            if (first := -self.count % stride) < len(rows):
                new = rows[first::stride][-size:]
                old = self._rows[level]
                self._rows[level] = np.concatenate([old[max(len(old) + len(new) - size, 0) :], new])
        self.count += len(rows)

    def between(self, start: int, stop: int) -> Rows:
        """The kept rows with numbers from `start` to before `stop`, the oldest first."""
        parts = []
        for (stride, _), rows in zip(self._levels, self._rows, strict=True):
            numbers = ((self.count - 1) // stride - np.arange(len(rows))[::-1]) * stride
            parts.append(rows[(numbers >= start) & (numbers < stop)])
            stop = min(stop, int(numbers[0])) if len(rows) else stop
        return np.concatenate(parts[::-1])

    def to_state(self) -> State:
        return {"count": self.count, "rows": [rows.copy() for rows in self._rows]}

    def restore(self, state: State) -> None:
        self.count = state["count"]
        self._rows = [
            np.array(rows, blank.dtype) for rows, blank in zip(state["rows"], self._rows, strict=True)
        ]
