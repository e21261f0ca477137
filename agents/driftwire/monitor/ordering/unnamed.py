"""Labels that name no model. Every partition of the log gets them, and finds the models that hold their ids.

The prediction may be in a model's join, among the rows held for ordering, or still to come. So each label is
looked up when it comes, and is then kept for a while, so that new predictions can look it up in turn.
"""

from collections.abc import Callable
from typing import Final

import numpy as np

from driftwire.extras import Packed, column_of
from driftwire.log import NO_LAYOUT
from driftwire.monitor.contracts import State
from driftwire.monitor.keyed_queue import KEY, LIMIT, MISSING, TAIL, KeyedQueue
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering.times import LatestTimes
from driftwire.monitor.snapshot import SnapshotReader, SnapshotWriter
from driftwire.values import DAY, SECOND, Bools, Ints

Holds = Callable[[str, Ints], Bools]
"""Which of these ids a model's join holds."""

_COLUMNS: Final = [
    *(col.ID, col.WALL, col.FLAGS),
    *(col.ORDER, col.ARRIVAL, col.TIME, col.SOURCE_RANK, col.POSITION, col.SOURCE, col.LABEL),
]
"""The columns of an ordered row that the queue keeps. The first three are its `KEY`, `SINCE` and `STATE`."""

_WIDTH: Final = KEY + len(_COLUMNS)
"""Once a label has had items, more columns follow: the length of its extras, and then their bytes."""
_LONGEST_EXTRAS = 2048
_FULL_WIDTH = 24
"""A wider queue keeps fewer labels, in the same memory."""

_KEPT_FOR = DAY
_KEPT_WITHOUT_MODELS = 600 * SECOND
"""Where no model could take them, labels are kept only for one that is just starting."""


class UnnamedLabels:
    def __init__(self, limit: int) -> None:
        self.times = LatestTimes()
        """As if they were all of one model."""
        self.found = 0
        """How often a label has found a model."""
        self._queue = KeyedQueue(_WIDTH, limit)
        self._limit = limit
        self._looked_up = 0
        """Entries from this one on are new."""
        self._given = 0
        """Entries from this one on have not gone to the model `default`."""

    @property
    def count(self) -> int:
        """All that have come."""
        return int(self._queue.ends[TAIL])

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, lines: Ints, are_given: bool, extras: Packed | None = None) -> None:
        """`lines` have their sort keys. `are_given` says that the model `default` has them already."""
        kept = lines[:, _COLUMNS]
        if extras is not None or self._queue.table.shape[1] > _WIDTH:
            kept = np.hstack(
                [kept, self._as_columns([None] * len(lines) if extras is None else extras.tolist())]
            )
        self._queue.extend(kept)
        if are_given:
            self._given = self.count

    def extras_of(self, lines: Ints) -> Packed | None:
        """For lines that were just given out."""
        if self._queue.table.shape[1] == _WIDTH or not len(lines):
            return None
        rows = np.ascontiguousarray(self._queue.lines(lines[:, col.EXTRAS].copy())[len(_COLUMNS) :].T)
        packed = (row[1:].tobytes()[: row[0]] if 0 < row[0] <= _LONGEST_EXTRAS else None for row in rows)
        return column_of(packed, len(rows))

    def _as_columns(self, extras: list[bytes | None]) -> Ints:
        fitting = [packed if packed and len(packed) <= _LONGEST_EXTRAS else b"" for packed in extras]
        words = max(-(-max(map(len, fitting)) // 8), self._queue.table.shape[1] - _WIDTH - 1, 1)
        if self._queue.table.shape[1] <= _WIDTH + words:
            self._queue.widen(_WIDTH + 1 + words)
            self._fit_limit()
        data = np.frombuffer(b"".join(packed.ljust(8 * words, b"\0") for packed in fitting), np.int64)
        return np.column_stack([list(map(len, fitting)), data.reshape(-1, words)])

    def _fit_limit(self) -> None:
        self._queue.ends[LIMIT] = max(
            self._limit * _FULL_WIDTH // max(self._queue.table.shape[1], _FULL_WIDTH), 1
        )

    def oldest_not_given(self) -> int | None:
        """When it was routed."""
        return self._queue.oldest_since(self._given)

    def give_all(self) -> Ints:
        """The lines of those that the model `default` has not had."""
        entries, self._given = self._queue.entries(self._given), self.count
        return self._lines(entries)

    def match(self, table: Ints, new_rows: int, models: dict[int, str], holds: Holds) -> Ints:
        """A line for each label and each of the `models`, by number, that is newly found to hold its id.

        `table` has the held rows. Its last `new_rows` have not been seen here before.
        """
        first_new, self._looked_up = self._looked_up, self.count
        new_labels = self._queue.entries(first_new)
        if not models or not (len(new_labels) or (new_rows and len(self))):
            return self._lines(new_labels[:0])
        first_new_row = len(table) - new_rows
        rows = np.arange(0 if len(new_labels) else first_new_row, len(table))
        is_prediction = ~np.isnan(table[rows, col.PREDICTION].view(np.float64))
        rows = rows[is_prediction & np.isin(table[rows, col.MODEL], list(models), kind="table")]
        found = []
        for column in (col.ID, col.ALIAS):
            named = rows[table[rows, column] != MISSING]
            places, entries = self._queue.find_all(table[named, column])
            is_new = (entries >= first_new) | (named[places] >= first_new_row)
            own = named[places[is_new]]
            found.append(np.stack([table[own, col.MODEL], entries[is_new], table[own, col.ORDER]]))
        ids = self._queue.lines(new_labels)[0]
        for number, name in models.items() if len(ids) else ():
            if len(entries := new_labels[holds(name, ids)]):
                found.append(
                    np.stack([np.full_like(entries, number), entries, np.full_like(entries, col.NEVER)])
                )
        matches = np.hstack(found)
        matches = matches[:, np.lexsort(matches[::-1])]
        model, entries, order = matches[:, np.diff(matches[:2], prepend=-1).any(axis=0)]
        lines = self._lines(entries)
        # A label that came first goes right after its prediction, however the log was cut.
        lines[:, col.MODEL], lines[:, col.ORDER] = model, np.maximum(lines[:, col.ORDER], order)
        self.found += len(lines)
        return lines

    def expire(self, now: int, has_models: bool) -> None:
        """Call it after `match`. All that was produced up to the wall time `now` is in the log."""
        self._queue.trim(now - (_KEPT_FOR if has_models else _KEPT_WITHOUT_MODELS))

    def _lines(self, entries: Ints) -> Ints:
        lines = np.full((len(entries), col.WIDTH), MISSING)
        lines[:, _COLUMNS], lines[:, col.EXTRAS] = self._queue.lines(entries)[: len(_COLUMNS)].T, entries
        lines[:, col.LABEL_RANK], lines[:, col.LAYOUT], lines[:, col.FIRST_VALUE] = 1, NO_LAYOUT, 0
        return lines

    def _own_state(self) -> State:
        return self.times.to_state() | {"counts": [self.found, self._looked_up, self._given]}

    def contents(self) -> State:
        """The whole logical state, however it was saved."""
        return self._own_state() | {"queue": self._queue.lines(self._queue.entries())}

    def save(self, writer: SnapshotWriter) -> State:
        state = self._own_state() | {"queue": self._queue.save(writer)}
        writer.keep(self._queue.keys())
        return state

    def restore(self, reader: SnapshotReader, state: State, limit: int) -> None:
        self.times.restore(state)
        self.found, self._looked_up, self._given = state["counts"]
        self._queue = KeyedQueue.load(reader, state["queue"], limit)
        self._limit = limit
        self._fit_limit()
