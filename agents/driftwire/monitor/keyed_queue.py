"""A first-in, first-out table with a hash index, saved in increments.

Entries are numbered for ever, and entry `n` is line `n % capacity`. Each bucket holds its newest entry,
which links to the next older one. A chain simply ends at the first number below `head`, so dropping the
oldest entry costs nothing.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Final

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.monitor.snapshot import PIECE_BYTES, SnapshotReader, SnapshotWriter
from driftwire.values import NO_ID, Bools, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

# The columns that every queue starts with. LINK is rebuilt on restore, and not stored.
LINK: Final = 0
KEY: Final = 1
SINCE: Final = 2
STATE: Final = 3
OWN_COLUMNS: Final = 4

# Elements of `KeyedQueue.ends`.
HEAD: Final = 0
TAIL: Final = 1
LIMIT: Final = 2
SAVED: Final = 3
"""Entries below this number are in a stored piece, so a change to one has to be noted."""
CHANGED: Final = 4

NONE: Final = -1
MISSING: Final = int(np.array(np.nan).view(np.int64))
_LEAST_CAPACITY = 64
_LARGE_CELLS = 1 << 22
_RESERVE = 16
_LINES_AT_ONCE = 65_536

Arrays = tuple[Ints, Ints, Ints, Ints]
"""A queue for compiled code: its table, buckets, ends, and the entries changed during the call."""


@compiled_step
def find(queue: Arrays, key: int, after: int) -> int:
    """The newest entry with this key; or, given one such entry as `after`, the next older."""
    table, buckets, ends, _ = queue
    if key == NO_ID:
        return NONE
    entry = buckets[(key >> 1) & (len(buckets) - 1)] if after == NONE else table[after % len(table), LINK]
    while entry >= ends[HEAD]:
        line = entry % len(table)
        if table[line, KEY] == key:
            return int(entry)
        entry = table[line, LINK]
    return NONE


@compiled_step
def append(queue: Arrays, key: int, since: int, state: int) -> int:
    table, buckets, ends, _ = queue
    entry = ends[TAIL]
    ends[TAIL] += 1
    line = entry % len(table)
    table[line, KEY], table[line, SINCE], table[line, STATE] = key, since, state
    if key != NO_ID:
        bucket = (key >> 1) & (len(buckets) - 1)
        table[line, LINK] = buckets[bucket]
        buckets[bucket] = entry
    return int(entry)


@compiled_step
def set_state(queue: Arrays, entry: int, state: int) -> None:
    """Add bits to an entry's state. Every change to an entry goes with a call of this."""
    table, _, ends, changed = queue
    table[entry % len(table), STATE] |= state
    if entry < ends[SAVED]:
        changed[ends[CHANGED]] = entry
        ends[CHANGED] += 1


@compiled_in_place
def _find_each(queue: Arrays, keys: Ints, entries: Ints) -> None:
    """`entries` gives each key's `after`, and takes the result."""
    for place in range(len(keys)):
        entries[place] = find(queue, keys[place], entries[place])


@compiled_in_place
def _index(table: Ints, buckets: Ints, head: int, tail: int) -> None:
    for entry in range(head, tail):
        line = entry % len(table)
        if table[line, KEY] != NO_ID:
            bucket = (table[line, KEY] >> 1) & (len(buckets) - 1)
            table[line, LINK] = buckets[bucket]
            buckets[bucket] = entry


@compiled_in_place
def _gather(table: Ints, entries: Ints, columns: Ints) -> None:
    for place in range(len(entries)):
        line = entries[place] % len(table)
        for column in range(len(columns)):
            columns[column, place] = table[line, KEY + column]


def _union(*entries: Ints) -> Ints:
    """`np.unique` hashes, which is twenty times slower here."""
    ordered = np.sort(np.concatenate(entries))
    distinct: Ints = ordered[np.diff(ordered, prepend=NONE) != 0]
    return distinct


@dataclass(frozen=True, slots=True)
class _Piece:
    """Stored entries: a range that was new, and older ones that had changed."""

    keys: list[str]
    start: int
    stop: int
    changed: int

    @property
    def size(self) -> int:
        return self.stop - self.start + self.changed


class KeyedQueue:
    def __init__(self, width: int, limit: int, first_entry: int = 0) -> None:
        self.ends = np.array([first_entry, first_entry, limit, 0, 0], np.int64)
        self.table = np.empty((1, width), np.int64)
        self._buckets = np.full(1, NONE)
        self._scratch = np.empty(0, np.int64)
        self._changed: list[Ints] = []
        self._pieces: list[_Piece] = []
        self._changed_in: dict[str, Ints] = {}
        """For the last few pieces, which may yet be merged."""

    def __len__(self) -> int:
        return int(self.ends[TAIL] - self.ends[HEAD])

    def oldest_since(self, first: int = 0) -> int | None:
        """Of the entries from `first` on."""
        entry = max(first, self.ends[HEAD])
        return int(self.table[entry % len(self.table), SINCE]) if entry < self.ends[TAIL] else None

    def open(self, additions: int, changes: int) -> Arrays:
        """Make room for one compiled call, to be followed by `close`."""
        size = len(self)
        if not (size or additions) and len(self.table) <= _LEAST_CAPACITY:
            return self.table, self._buckets, self.ends, self._scratch
        # The limit is enforced before each addition, so there is one entry more for a moment.
        most = max(int(self.ends[LIMIT]), size) + 1
        needed = min(size + additions + 1, most)
        if not needed <= len(self.table) <= 8 * needed + 2 * _LEAST_CAPACITY:
            # Halving from the limit keeps the old and the new table together under one and a half limits.
            while most // 2 >= max(needed, _LEAST_CAPACITY):
                most //= 2
            self._move(most, self.table.shape[1])
        if self.ends[SAVED] > self.ends[HEAD]:
            self._scratch = np.empty(changes, np.int64)
        return self.table, self._buckets, self.ends, self._scratch

    def close(self) -> None:
        if self.ends[CHANGED]:
            self._changed.append(self._scratch[: self.ends[CHANGED]].copy())
            self.ends[CHANGED] = 0
        if len(self._scratch):
            self._scratch = np.empty(0, np.int64)

    def shrink_if_empty(self) -> None:
        """Give back the room that `open` made for entries that never came, or that have gone."""
        if not len(self) and len(self.table) > 2 * _LEAST_CAPACITY:
            self._move(1, self.table.shape[1])

    def extend(self, lines: Ints) -> None:
        """Append entries, given from their `KEY` on. The limit is left to `trim`."""
        limit, tail = int(self.ends[LIMIT]), int(self.ends[TAIL])
        self.ends[LIMIT] += limit // 4 + len(lines)
        if len(self) + len(lines) >= len(self.table) or len(self.table) > 16 * (len(self) + len(lines) + 64):
            self.ends[LIMIT] = max(self.ends[LIMIT], len(self) + len(lines))
            self.open(len(lines), 0)
        self.table[np.arange(tail, tail + len(lines)) % len(self.table), KEY:] = lines
        self.ends[LIMIT], self.ends[TAIL] = limit, tail + len(lines)
        _index(self.table, self._buckets, tail, tail + len(lines))

    def trim(self, since: int) -> None:
        """Drop the oldest entries while they are over the limit or from before `since`."""
        first = max(int(self.ends[HEAD]), int(self.ends[TAIL] - self.ends[LIMIT]))
        entries = range(first, int(self.ends[TAIL]))
        # Times rise, but for the small differences between workers' clocks.
        self.ends[HEAD] = first + bisect_left(entries, since, key=lambda entry: self.oldest_since(entry) or 0)

    def keep(self, kept: Bools) -> None:
        """Drop the entries that are not `kept`. The others get new numbers, and have to be stored anew."""
        head = tail = int(self.ends[HEAD])
        for start in range(0, len(kept), _LINES_AT_ONCE):
            entries = head + start + np.flatnonzero(kept[start : start + _LINES_AT_ONCE])
            lines = np.arange(tail, tail + len(entries)) % len(self.table)
            self.table[lines] = self.table[entries % len(self.table)]
            tail += len(entries)
        self.ends[TAIL] = tail
        self._forget_pieces()
        self._reindex()

    def newest(self, keys: Ints) -> Ints:
        """The newest entry of each key, or `NONE`."""
        entries = np.full(len(keys), NONE)
        if len(self):
            _find_each((self.table, self._buckets, self.ends, self._scratch), keys, entries)
        return entries

    def find_all(self, keys: Ints) -> tuple[Ints, Ints]:
        """Every match: its place in `keys`, and its entry."""
        places, entries = np.arange(len(keys)), self.newest(keys)
        found = [np.empty((2, 0), np.int64)]
        while (matched := entries != NONE).any():
            places, entries = places[matched], entries[matched]
            found.append(np.stack([places, entries]))
            _find_each((self.table, self._buckets, self.ends, self._scratch), keys[places], entries)
        places, entries = np.hstack(found)
        return places, entries

    def column(self, column: int) -> Ints:
        """From the oldest entry to the newest."""
        first = int(self.ends[HEAD]) % len(self.table)
        wrapped = max(first + len(self) - len(self.table), 0)
        return np.concatenate([self.table[first : first + len(self), column], self.table[:wrapped, column]])

    def widen(self, width: int) -> None:
        """New columns are missing values in the entries already here."""
        self._move(len(self.table), width)

    def clear_columns(self, start: int, stop: int, count: int) -> None:
        """Replace a range of columns by `count` missing ones. Everything has to be stored anew."""
        blank = np.full((len(self.table), count), MISSING)
        self.table = np.hstack([self.table[:, :start], blank, self.table[:, stop:]])
        self._forget_pieces()

    def _forget_pieces(self) -> None:
        self.ends[SAVED] = 0
        self._pieces, self._changed, self._changed_in = [], [], {}

    def _move(self, capacity: int, width: int) -> None:
        old, entry, tail = self.table, int(self.ends[HEAD]), int(self.ends[TAIL])
        self._buckets = np.empty(0, np.int64)
        # Copying a large table would stall detection. So it reserves addresses, which take no memory, and
        # grows in place. That works until it has wrapped round, after which growth moves every entry.
        reserve = old.base
        if reserve is not None and tail <= len(old) < capacity <= len(reserve) and width == old.shape[1]:
            entry = tail
        else:
            most = min(_RESERVE * (capacity + 1), int(self.ends[LIMIT]) + 1)
            lines = max(capacity, most) if capacity * width >= _LARGE_CELLS else capacity
            reserve = np.empty((lines, width), np.int64)
        self.table = reserve[:capacity]
        while entry < tail:
            source, target = entry % len(old), entry % capacity
            count = min(tail - entry, len(old) - source, capacity - target)
            self.table[target : target + count, : old.shape[1]] = old[source : source + count]
            self.table[target : target + count, old.shape[1] :] = MISSING
            entry += count
        del old
        self._reindex()

    def _reindex(self) -> None:
        self._buckets = np.full(1 << (len(self.table).bit_length() - 1), NONE)
        _index(self.table, self._buckets, int(self.ends[HEAD]), int(self.ends[TAIL]))

    def lines(self, entries: Ints) -> Ints:
        """By column, which compresses better."""
        columns = np.empty((self.table.shape[1] - KEY, len(entries)), np.int64)
        _gather(self.table, entries, columns)
        return columns

    def entries(self, first: int = 0) -> Ints:
        return np.arange(max(first, self.ends[HEAD]), self.ends[TAIL])

    def save(self, writer: SnapshotWriter) -> State:
        head, tail = int(self.ends[HEAD]), int(self.ends[TAIL])
        self._pieces = [piece for piece in self._pieces if piece.stop > head]
        start = max(head, int(self.ends[SAVED]))
        changed = _union(np.empty(0, np.int64), *self._changed)
        changed = changed[changed >= head]
        most = max(PIECE_BYTES // (8 * self.table.shape[1]) - 16, 1)
        # Merging small pieces with their like keeps their number logarithmic under slow traffic.
        while self._pieces and self._pieces[-1].keys[0] in self._changed_in:
            size, last = tail - start + len(changed), self._pieces[-1]
            if last.size > 2 * size or last.size + size > most:
                break
            self._pieces.pop()
            start = max(head, last.start)
            changed = _union(changed, self._changed_in[last.keys[0]])
            changed = changed[(changed >= head) & (changed < start)]
        while start < tail or len(changed):
            stop = min(start + most, tail)
            now, changed = np.split(changed, [most - (stop - start)])
            entries = np.concatenate([np.arange(start, stop), now])
            keys = writer.put({"changed": now, "lines": self.lines(entries)})
            self._pieces.append(_Piece(keys, start, stop, len(now)))
            self._changed_in[keys[0]] = now.copy()
            start = stop
        recent = (piece.keys[0] for piece in self._pieces[-16:])
        self._changed_in = {key: self._changed_in[key] for key in recent if key in self._changed_in}
        self.ends[SAVED] = tail
        self._changed = []
        pieces = [(piece.keys, piece.start, piece.stop, piece.changed) for piece in self._pieces]
        return {"head": head, "tail": tail, "width": self.table.shape[1], "pieces": pieces}

    def keys(self) -> list[str]:
        """The pieces of the last `save`."""
        return [key for piece in self._pieces for key in piece.keys]

    @classmethod
    def load(cls, reader: SnapshotReader, state: State, limit: int) -> "KeyedQueue":
        queue = cls(state["width"], limit, state["head"])
        queue.open(state["tail"] - state["head"], 0)
        if len(queue.table) <= state["tail"] - state["head"]:
            queue.table = np.empty((state["tail"] - state["head"] + 1, state["width"]), np.int64)
        queue.ends[TAIL] = queue.ends[SAVED] = state["tail"]
        queue._pieces = [_Piece(*piece) for piece in state["pieces"]]
        for number, piece in enumerate(queue._pieces):
            stored = reader.get(piece.keys)
            entries = np.concatenate([np.arange(piece.start, piece.stop), stored["changed"]])
            live = entries >= state["head"]
            lines, columns = entries[live] % len(queue.table), KEY + len(stored["lines"])
            queue.table[lines, KEY:columns] = stored["lines"].T[live]
            queue.table[lines, columns:] = MISSING
            if number >= len(queue._pieces) - 16:
                queue._changed_in[piece.keys[0]] = stored["changed"]
        queue._reindex()
        return queue
