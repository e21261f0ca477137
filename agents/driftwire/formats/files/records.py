"""From JSON objects to columns."""

from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from driftwire.formats.embedded import is_payload, payload
from driftwire.formats.files.limits import MOST_FIELDS
from driftwire.formats.files.lists import is_kept_whole, is_list
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.table import Batch

_DEEPEST = 32
_WHOLE = "\0[]"
"""Keeps a field's lists apart from its single values, if it has both."""


def batch_of(records: list[Any], lines: list[int], remarks: Remarks) -> Batch:
    for record, line in zip(records, lines, strict=True):
        if type(record) is not dict:
            remarks.refuse("not a JSON object", 1, line, record)
    kept = [place for place, record in enumerate(records) if type(record) is dict]
    columns, lists = columns_of([records[place] for place in kept], None, remarks)
    return Batch(columns, np.array(lines, np.int64)[kept], lists)


def columns_of(
    values: list[Any], outer: str | None, remarks: Remarks
) -> tuple[dict[str, pa.Array], dict[str, pa.Array]]:
    """The `columns` and the `lists` of a batch, for the values of the field `outer` or for whole records."""
    columns: dict[str, pa.Array] = {}
    _flatten(values, () if outer is None else (f".{outer}",), columns, remarks)
    lists = {
        name.removesuffix(_WHOLE): columns.pop(name) for name in list(columns) if is_list(columns[name].type)
    }
    return columns, lists


def check_width(fields: int, remarks: Remarks) -> None:
    if fields > MOST_FIELDS:
        raise remarks.error(f"the records have more than {MOST_FIELDS:,} different fields; keep fewer")


def _flatten(
    values: list[Any], path: tuple[str, ...], columns: dict[str, pa.Array], remarks: Remarks
) -> None:
    if len(path) > _DEEPEST:
        remarks.note(f"Fields nested more than {_DEEPEST} deep were left out.")
        return
    kinds = set(map(type, values))
    if dict in kinds:
        objects = values if len(kinds) == 1 else [value if type(value) is dict else {} for value in values]
        keys = dict.fromkeys(chain.from_iterable(objects))
        check_width(len(columns) + len(keys), remarks)
        for key in keys:
            inner = [item.get(key) for item in objects]
            if key == "data" and "encoding" in keys:
                inner = [payload(item) if is_payload(item) else item.get(key) for item in objects]
            _flatten(inner, (*path, f".{key.strip()}"), columns, remarks)
    if list in kinds and (whole := _whole_lists(values)) is not None:
        columns[_name(path) + _WHOLE] = whole
    elif list in kinds:
        lists = [value if type(value) is list else () for value in values]
        check_width(len(columns) + max(map(len, lists)), remarks)
        for place in range(max(map(len, lists))):
            items = [item[place] if place < len(item) else None for item in lists]
            _flatten(items, (*path, f"[{place}]"), columns, remarks)
    scalars = kinds - {dict, list, type(None)}
    if scalars or kinds == {type(None)}:
        if kinds & {dict, list}:
            values = [None if isinstance(value, dict | list) else value for value in values]
        name = _name(path)
        column = _column(values, scalars)
        columns[name] = _merged(columns[name], column) if name in columns else column


def _name(path: tuple[str, ...]) -> str:
    return "".join(path)[1:].encode("utf-8", "replace").decode()


def _whole_lists(values: list[Any]) -> pa.Array | None:
    """None unless they are lists of numbers, or of texts."""
    lists = [value if type(value) is list else None for value in values]
    try:
        column = pa.array(lists)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return None
    return column if is_kept_whole(column.type) else None


def _column(values: list[Any], kinds: set[type]) -> pa.Array:
    if kinds and (len(kinds) == 1 or kinds == {int, float}):
        try:
            return pa.array(values)
        except (pa.ArrowInvalid, OverflowError, UnicodeError):
            pass
    texts = [None if value is None else str(value).encode("utf-8", "replace") for value in values]
    return pa.array(texts, pa.binary()).cast(pa.string())


def _merged(first: pa.Array, second: pa.Array) -> pa.Array:
    """Two spellings of one field's name."""
    values = [b if a is None else a for a, b in zip(first.to_pylist(), second.to_pylist(), strict=True)]
    return _column(values, set(map(type, values)) - {type(None)})
