"""Columns of lists. A vector stays one column; any other list becomes a column for each of its places."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftwire.extras import pack_vectors
from driftwire.formats.files.limits import MOST_COLUMNS, too_wide
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.table import Batch
from driftwire.values import Ints

_PLACE = re.compile(r"\[(\d{1,9})\]\.?(.*)", re.DOTALL)


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def holds_numbers(kind: pa.DataType) -> bool:
    """Whether a type is a list of numbers, or a list of such lists."""
    if not is_list(kind):
        return False
    inner = kind.value_type
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, holds_numbers)
    return any(test(inner) for test in tests)


def is_kept_whole(kind: pa.DataType) -> bool:
    """The lists that a table leaves to `Lists`."""
    return holds_numbers(kind) or (is_list(kind) and kind.value_type in (pa.string(), pa.null()))


def _lengths(column: pa.Array) -> Ints:
    lengths: Ints = pc.fill_null(pc.list_value_length(column), 0).to_numpy().astype(np.int64)
    return lengths


def places(column: pa.Array) -> Iterator[pa.Array]:
    """The first items of a column of lists, then the second items, and so on."""
    lengths = _lengths(column)
    starts, items = np.cumsum(lengths) - lengths, column.flatten()
    for place in range(lengths.max(initial=0)):
        yield items.take(pa.array(starts + place, mask=lengths <= place))


def _end_to_end(column: pa.Array) -> tuple[Ints, pa.Array]:
    """How many single values each row has at any depth, and all of them."""
    ends, items = np.cumsum(_lengths(column)), column.flatten()
    while is_list(items.type):
        ends, items = np.append(0, np.cumsum(_lengths(items)))[ends], items.flatten()
    return np.diff(ends, prepend=0), items


class Lists:
    """Whether a list is a vector is settled by the first batch that has values for it."""

    def __init__(self, shortest_vector: Callable[[str], float]) -> None:
        self._shortest_vector = shortest_vector
        self._is_whole: dict[str, bool] = {}

    def opened(self, batch: Batch, remarks: Remarks) -> Batch:
        """Without columns of lists. A list that stays whole is represented by a column of its lengths."""
        if not batch.lists:
            return batch
        columns = dict(batch.columns)
        for name, column in batch.lists.items():
            sizes = _end_to_end(column)[0]
            if name not in self._is_whole and sizes.any():
                is_long = sizes.max() >= self._shortest_vector(name)
                self._is_whole[name] = bool(is_long and holds_numbers(column.type))
            if self._is_whole.get(name) and holds_numbers(column.type):
                columns[name] = pa.array(sizes, mask=sizes == 0)
            elif not self._is_whole.get(name):
                if len(columns) + sizes.max() > MOST_COLUMNS:
                    raise too_wide(remarks)
                columns.update(
                    _expanded(name, column) if sizes.any() else {f"{name}[0]": pa.nulls(len(sizes))}
                )
        return Batch(columns, batch.lines, batch.lists)

    def is_whole(self, name: str) -> bool:
        return self._is_whole.get(name, False)


def _expanded(name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    if is_list(column.type):
        for place, items in enumerate(places(column)):
            yield from _expanded(f"{name}[{place}]", items)
    else:
        yield name, column


def packed_vectors(column: pa.Array) -> list[bytes | int | None]:
    sizes, items = _end_to_end(column)
    numbers = items if pa.types.is_floating(items.type) else items.cast(pa.float64(), safe=False)
    values, starts = numbers.to_numpy(zero_copy_only=False), np.cumsum(sizes) - sizes
    packed = np.full(len(sizes), None)
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero(sizes == size)
        is_all = len(rows) * size == len(values)
        matrix = values.reshape(-1, size) if is_all else values[starts[rows, None] + np.arange(size)]
        packed[rows] = np.array(pack_vectors(matrix), object)
    listed: list[bytes | int | None] = packed.tolist()
    return listed


def rebuilt(fields: Mapping[str, Any]) -> Any:
    """The list or the object that these flattened fields came from, as far as predictions need it."""
    found = [_PLACE.fullmatch(key) for key in fields]
    if not all(found):
        return dict(fields)
    items: dict[int, Any] = {}
    for match, value in zip(filter(None, found), fields.values(), strict=True):
        place, key = int(match[1]), match[2]
        if key:
            items[place] = {**(held if isinstance(held := items.get(place), dict) else {}), key: value}
        else:
            items[place] = value
    inner = [items[place] for place in sorted(items)]
    return [rebuilt(item) if isinstance(item, dict) else item for item in inner]
