"""The rows that wait for their turn, with their feature values."""

from collections.abc import Iterable

import numpy as np

from driftwire.extras import Packed, column_of, present, size_of
from driftwire.log import NO_LAYOUT, Rows
from driftwire.monitor.contracts import State
from driftwire.monitor.keyed_queue import MISSING
from driftwire.monitor.ordering import instants
from driftwire.monitor.ordering import table as col
from driftwire.values import NO_ID, Bools, Floats, Ints
from driftwire_models.compiled import compiled_in_place

_SPARE_VALUES = 1 << 16
_SPARE_LAYOUTS = 4096

Layout = tuple[str, ...]


@compiled_in_place
def _remove(table: Ints, leaving: Bools) -> int:
    kept = 0
    for row in range(len(table)):
        if not leaving[row]:
            for column in range(col.WIDTH):
                table[kept, column] = table[row, column]
            kept += 1
    return kept


@compiled_in_place
def _pack_values(table: Ints, widths: Ints, values: Floats, packed: Floats) -> None:
    at = 0
    for row in range(len(table)):
        first = table[row, col.FIRST_VALUE]
        table[row, col.FIRST_VALUE] = at
        for offset in range(widths[row]):
            packed[at] = values[first + offset]
            at += 1


class HeldRows:
    _layout_widths: Ints

    def __init__(self) -> None:
        self._table = np.empty((0, col.WIDTH), np.int64)
        self._count = 0
        self.values: Floats = np.empty(0)
        self._values_end = 0
        self.value_count = 0
        """Values of rows still held; those of released rows linger until the buffer is full."""
        self._set_layouts([])
        self._extras: dict[int, bytes] = {}
        self._next_extras = 0
        self.extras_bytes = 0

    def __len__(self) -> int:
        return self._count

    @property
    def table(self) -> Ints:
        return self._table[: self._count]

    def extend(self, rows: Rows, wanted: Bools) -> Ints:
        """Add the wanted rows, and return their lines for the caller to finish."""
        self._make_room(int(wanted.sum()), len(rows.values))
        pick = slice(None) if wanted.all() else wanted
        widths = rows.widths()
        layout_numbers = np.array([*map(self._number, rows.layouts), NO_LAYOUT], np.int64)
        position = rows.position[pick]
        lines = self._table[self._count : self._count + len(position)]
        floats = lines.view(np.float64)
        lines[:, col.POSITION] = position
        lines[:, col.ARRIVAL] = rows.arrival[pick]
        lines[:, col.TIME] = rows.time[pick]
        lines[:, col.FLAGS] = rows.flags[pick]
        lines[:, col.ID] = rows.id[pick]
        floats[:, col.PREDICTION] = rows.prediction[pick]
        floats[:, col.LABEL] = rows.label[pick]
        lines[:, col.LAYOUT] = layout_numbers[rows.layout[pick]]
        lines[:, col.FIRST_VALUE] = (self._values_end + widths.cumsum() - widths)[pick]
        floats[:, col.SEGMENTS :] = np.nan
        floats[:, col.SEGMENTS : col.SEGMENTS + rows.segments.shape[1]] = rows.segments[pick]
        floats[:, col.SCORE] = rows.score[pick]
        lines[:, col.ALIAS] = np.where(rows.alias[pick] == NO_ID, MISSING, rows.alias[pick])
        self._keep_extras(lines, None if rows.extras is None else rows.extras[pick])
        self.values[self._values_end : self._values_end + len(rows.values)] = rows.values
        self._values_end += len(rows.values)
        self.value_count += int(widths[pick].sum())
        self._count += len(lines)
        return lines

    def add_labels(self, lines: Ints, extras: Packed | None) -> None:
        """Add finished lines that have no features."""
        self._make_room(len(lines), 0)
        self._keep_extras(lines, extras)
        self._table[self._count : self._count + len(lines)] = lines
        self._count += len(lines)

    def drop_last(self, rows: int) -> Packed | None:
        """Take back lines that were just added and have no features. Returns their extras."""
        self._count -= rows
        return self.take_extras(self._table[self._count : self._count + rows])

    def take_extras(self, lines: Ints) -> Packed | None:
        """Hand over those of lines that have left."""
        if not self._extras or (lines[:, col.EXTRAS] == MISSING).all():
            return None
        extras = column_of((self._extras.pop(n, None) for n in lines[:, col.EXTRAS].tolist()), len(lines))
        self.extras_bytes -= size_of(extras)
        return extras

    def _keep_extras(self, lines: Ints, extras: Packed | None) -> None:
        lines[:, col.EXTRAS] = MISSING
        if extras is not None:
            rows = np.flatnonzero(present(extras))
            numbers = range(self._next_extras, self._next_extras + len(rows))
            lines[rows, col.EXTRAS], self._next_extras = numbers, numbers.stop
            self._extras.update(zip(numbers, extras[rows].tolist(), strict=True))
            self.extras_bytes += size_of(extras)

    def take(self, leaving: Bools) -> Ints:
        """Remove rows and return them sorted. Their layouts and values stay valid until the next `extend`."""
        index = np.flatnonzero(leaving)
        col.sort_rows(self._table, index, col.sort_scratch(len(index)))
        instants.shuffle(self._table, index)
        taken = self._table.take(index, axis=0)
        self._count = _remove(self.table, leaving)
        self.value_count -= int(self._widths(taken).sum())
        return taken

    def _widths(self, table: Ints) -> Ints:
        if len(self._layout_widths) <= len(self.layouts):
            self._layout_widths = np.array([*map(len, self.layouts), 0], np.int64)
        return self._layout_widths[table[:, col.LAYOUT]]

    def _number(self, names: Iterable[str]) -> int:
        layout = tuple(names)
        number = self._layout_numbers.setdefault(layout, len(self.layouts))
        if number == len(self.layouts):
            self.layouts.append(layout)
        return number

    def _set_layouts(self, layouts: list[Layout]) -> None:
        self.layouts = layouts
        self._layout_numbers = {layout: number for number, layout in enumerate(layouts)}
        self._layout_widths = np.empty(0, np.int64)
        self._most_layouts = 2 * len(layouts) + _SPARE_LAYOUTS

    def _make_room(self, rows: int, values: int) -> None:
        needed = self._count + rows
        if not needed <= len(self._table) <= 16 * needed + 65_536:
            table = np.empty((2 * needed, col.WIDTH), np.int64)
            table[: self._count] = self.table
            self._table = table
        if self._values_end + values > len(self.values) or len(self.layouts) > self._most_layouts:
            self.values, layouts = self._pack(self.table, 2 * (self.value_count + values) + _SPARE_VALUES)
            self._values_end = self.value_count
            self._set_layouts(layouts)

    def _pack(self, table: Ints, capacity: int) -> tuple[Floats, list[Layout]]:
        """Point `table` at new values and layouts that hold only what it uses, in order of first use."""
        values = np.empty(capacity)
        _pack_values(table, self._widths(table), self.values, values)
        used = layouts_in_use(table)
        renumbered = np.full(len(self.layouts) + 1, NO_LAYOUT, np.int64)
        renumbered[used] = np.arange(len(used))
        table[:, col.LAYOUT] = renumbered[table[:, col.LAYOUT]]
        return values, [self.layouts[number] for number in used]

    def to_state(self) -> State:
        table = self.table.copy()
        values, layouts = self._pack(table, self.value_count)
        extras = {"extras": self._extras, "next_extras": self._next_extras}
        return {"table": table, "values": values, "layouts": layouts, **extras}

    @classmethod
    def from_state(cls, state: State) -> "HeldRows":
        held = cls()
        stored, held.values = state["table"], state["values"]
        held._table = np.full((len(stored), col.WIDTH), np.nan).view(np.int64)
        held._table[:, : stored.shape[1]] = stored
        held._count = len(held._table)
        held._values_end = held.value_count = len(held.values)
        held._set_layouts([tuple(names) for names in state["layouts"]])
        held._extras, held._next_extras = state.get("extras", {}), state.get("next_extras", 0)
        held.extras_bytes = sum(map(len, held._extras.values()))
        return held


def layouts_in_use(table: Ints) -> list[int]:
    """In order of first use."""
    numbers = table[:, col.LAYOUT]
    numbers = numbers[numbers != NO_LAYOUT]
    if len(numbers) == 0 or (numbers == numbers[0]).all():
        return [int(number) for number in numbers[:1]]
    return list(dict.fromkeys(numbers.tolist()))
