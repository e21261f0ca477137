"""Each column's first values, held until there are enough to choose its bins or categories."""

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.values import Floats

_VALUES = 256
_LEAST_VALUES = 30
_MOST_ROWS = 20_000


class Samples:
    """A column is ready with a few hundred values, but not before the reference period is over."""

    def __init__(self, reference: int | None) -> None:
        self._values = max(min(reference or _VALUES, _VALUES), _LEAST_VALUES)
        self._rows = min(reference or 0, _MOST_ROWS)
        self._parts: dict[int, list[Floats]] = {}
        self._sizes = np.zeros(0, np.int64)
        """By column; -1 once it is ready."""
        self.waiting = np.zeros(0, np.int64)

    def widen(self, columns: int) -> None:
        if columns > len(self._sizes):
            self._sizes = np.concatenate([self._sizes, np.zeros(columns - len(self._sizes), np.int64)])
            self.waiting = np.flatnonzero(self._sizes >= 0)

    def restart(self, column: int) -> None:
        self.widen(column + 1)
        self._parts.pop(column, None)
        self._sizes[column] = 0
        self.waiting = np.flatnonzero(self._sizes >= 0)

    def take(self, values: Floats, position: int) -> list[tuple[int, int, Floats]]:
        """Take rows that start at `position` of the stream.

        Returns the columns that are ready, in order: each with the row that completes it, and its sample.
        """
        ready = []
        present = ~np.isnan(values[:, self.waiting])
        if position < self._rows <= position + len(values):
            touched = np.flatnonzero(present.any(axis=0) | (self._sizes[self.waiting] > 0))
        else:
            touched = np.flatnonzero(present.any(axis=0))
        for place, column in zip(touched.tolist(), self.waiting[touched].tolist(), strict=True):
            rows, wanted = np.flatnonzero(present[:, place]), self._values - int(self._sizes[column])
            last = max(self._rows - position - 1, 0)
            if wanted > 0:
                last = max(last, int(rows[wanted - 1]) if wanted <= len(rows) else len(values))
            self._parts.setdefault(column, []).append(values[rows[rows <= last], column])
            self._sizes[column] += len(rows)
            if last < len(values):
                ready.append((last, column, np.concatenate(self._parts.pop(column))))
                self._sizes[column] = -1
        if ready:
            self.waiting = np.flatnonzero(self._sizes >= 0)
        return sorted(ready, key=lambda found: found[:2])

    def to_state(self) -> State:
        return {
            "ready": np.flatnonzero(self._sizes < 0),
            "parts": [[column, np.concatenate(self._parts[column])] for column in sorted(self._parts)],
        }

    def restore(self, state: State) -> None:
        self._parts = {column: [values] for column, values in state["parts"]}
        self.widen(max([*state["ready"].tolist(), *self._parts], default=-1) + 1)
        for column, (values,) in self._parts.items():
            self._sizes[column] = len(values)
        self._sizes[state["ready"]] = -1
        self.waiting = np.flatnonzero(self._sizes >= 0)
