"""Each column's first values, held until there are enough to choose its bins or categories."""

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.values import Bools, Floats, Ints
from driftwire_models.arrays import MISSING, Codes

_VALUES = 256
_LEAST_VALUES = 30
_MOST_ROWS = 20_000
_MOST_PARTS = 64


class Samples:
    """A column is ready with a few hundred values, but not before the reference period is over."""

    def __init__(self, reference: int | None) -> None:
        self._wanted = max(min(reference or _VALUES, _VALUES), _LEAST_VALUES)
        self._rows = min(reference or 0, _MOST_ROWS)
        # The values held, in order of arrival, and the column of each.
        self._values = [np.zeros(0)]
        self._columns = [np.zeros(0, np.int32)]
        self._sizes = np.zeros(0, np.int64)
        """By column; -1 once it is ready."""
        self.waiting = np.zeros(0, np.int32)

    def widen(self, columns: int) -> None:
        if columns > len(self._sizes):
            self._sizes = np.concatenate([self._sizes, np.zeros(columns - len(self._sizes), np.int64)])
            self._list_waiting()

    def restart(self, column: int) -> None:
        """For a column that was ready."""
        self._sizes[column] = max(self._sizes[column], 0)
        self._list_waiting()

    def discard(self, column: int) -> None:
        """Drop the values so far of a column that is not ready."""
        if column in self.waiting:
            values, columns = np.concatenate(self._values), np.concatenate(self._columns)
            self._values, self._columns = [values[columns != column]], [columns[columns != column]]
            self._sizes[column] = 0

    def seed(self, column: int, values: Floats) -> None:
        """Begin a column's sample with earlier values. It still takes one of its own to be ready."""
        self.widen(column + 1)
        values = values[-(self._wanted - 1) :]
        self._values.append(values)
        self._columns.append(np.full(len(values), column, np.int32))
        self._sizes[column] += len(values)

    def sizes(self) -> dict[int, int]:
        """The values so far of each column that is not ready."""
        return dict(zip(self.waiting.tolist(), self._sizes[self.waiting].tolist(), strict=True))

    def take(self, values: Floats, position: int) -> list[tuple[int, int, Floats]]:
        """Take rows that start at `position` of the stream.

        Returns the columns that are ready, in order: each with the row that completes it, and its sample.
        """
        waiting, values = self.waiting, values[:, self.waiting]
        present = ~np.isnan(values)
        lasts = ((self._sizes[waiting] + present.cumsum(axis=0)) < self._wanted).sum(axis=0)
        lasts = np.maximum(lasts, self._rows - position - 1)
        rows, places = (present & (np.arange(len(values))[:, None] <= lasts)).nonzero()
        if len(rows):
            self._values.append(values[rows, places])
            self._columns.append(waiting[places])
            self._sizes[waiting] += present.sum(axis=0)
        is_ready = lasts < len(values)
        if len(self._values) > _MOST_PARTS or is_ready.any():
            self._values, self._columns = [np.concatenate(self._values)], [np.concatenate(self._columns)]
        if not is_ready.any():
            return []
        (held,), (columns,) = self._values, self._columns
        ready = sorted(zip(lasts[is_ready].tolist(), waiting[is_ready].tolist(), strict=True))
        self._sizes[waiting[is_ready]] = -1
        self._list_waiting()
        kept = self._sizes[columns] >= 0
        self._values, self._columns = [held[kept]], [columns[kept]]
        return [(last, column, held[columns == column]) for last, column in ready]

    def to_state(self) -> State:
        columns = np.concatenate(self._columns)
        order = np.argsort(columns, kind="stable")
        return {
            "ready": np.flatnonzero(self._sizes < 0),
            "values": np.concatenate(self._values)[order],
            "columns": columns[order],
        }

    def restore(self, state: State) -> None:
        self._values, self._columns = [state["values"]], [state["columns"]]
        self._sizes = np.bincount(state["columns"], minlength=state["ready"].max(initial=-1) + 1)
        self._sizes[state["ready"]] = -1
        self._list_waiting()

    def _list_waiting(self) -> None:
        self.waiting = np.flatnonzero(self._sizes >= 0).astype(np.int32)


class FirstRows:
    """The times of the rows that the first samples came from, so that the calendar learns those too."""

    def __init__(self) -> None:
        self._times: list[Ints] = []
        self._present: list[Bools] = []
        self._room = _MOST_ROWS

    def add(self, values: Floats, times: Ints) -> None:
        self._room -= len(times)
        if self._room < 0:
            self._times, self._present, self._room = [], [], -1
        elif len(times):
            self._times.append(times)
            self._present.append(~np.isnan(values))
            if len(self._times) > _MOST_PARTS:
                self._join()

    def release(self, samples: dict[int, Codes]) -> tuple[Codes, Ints] | None:
        """Put the codes of the first columns to be ready, given by source, back into their rows."""
        self._join()
        times, present, self._times, self._present, self._room = self._times, self._present, [], [], -1
        if not times:
            return None
        codes = np.full((len(times[0]), len(samples)), MISSING, np.int16)
        for column, (source, own) in enumerate(samples.items()):
            rows = np.flatnonzero(present[0][:, source])[-len(own) :]
            codes[rows, column] = own[len(own) - len(rows) :]
        return codes, times[0]

    def to_state(self) -> State | None:
        self._join()
        if not self._times:
            return None if self._room < 0 else {}
        width = np.flatnonzero(self._present[0].any(axis=0)).max(initial=-1) + 1
        return {"times": self._times[0], "present": self._present[0][:, :width]}

    def restore(self, state: State | None) -> None:
        if state:
            self._times, self._present = [state["times"]], [state["present"]]
        self._room = -1 if state is None else _MOST_ROWS - sum(map(len, self._times))

    def _join(self) -> None:
        if len(self._times) > 1:
            width = max(part.shape[1] for part in self._present)
            parts = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in self._present]
            self._times, self._present = [np.concatenate(self._times)], [np.concatenate(parts)]
