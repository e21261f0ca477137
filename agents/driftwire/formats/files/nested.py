"""Columns whose cells hold JSON, which become a column for each field."""

from collections.abc import Callable, Iterator

import pyarrow as pa

from driftwire.formats.embedded import opened
from driftwire.formats.files.records import columns_of
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import Batch, Table

_SAMPLE = 20
_DEEPEST = 3
"""Strings within strings."""


class NestedTable:
    """A column's first values settle whether it holds JSON."""

    def __init__(self, table: Table, stays_text: Callable[[str], bool]) -> None:
        self.format, self.typed = table.format, table.typed
        self._table, self._stays_text = table, stays_text
        self._holds_json: dict[str, bool] = {}

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        for batch in self._table.batches(remarks):
            for _ in range(_DEEPEST):
                names = [name for name, column in batch.columns.items() if self._is_nested(name, column)]
                if not names:
                    break
                batch = self._opened(batch, names, remarks)
            yield batch

    def _is_nested(self, name: str, column: pa.Array) -> bool:
        if column.type != pa.string():
            return False
        if name not in self._holds_json and column.null_count < len(column):
            sample = column.drop_null()[:_SAMPLE].to_pylist()
            is_json = 2 * sum(type(opened(text)) is not str for text in sample) > len(sample)
            self._holds_json[name] = is_json and not self._stays_text(name)
        return self._holds_json.get(name, False)

    def _opened(self, batch: Batch, names: list[str], remarks: Remarks) -> Batch:
        columns, lists = dict(batch.columns), dict(batch.lists)
        for name in names:
            values = list(map(opened, columns.pop(name).to_pylist()))
            if broken := [row for row, value in enumerate(values) if type(value) is str]:
                outcome = f"of {quoted(name)} read as missing: not JSON"
                remarks.tally("value", outcome, len(broken), batch.lines[broken[0]], values[broken[0]])
                values = [None if type(value) is str else value for value in values]
            inner, inner_lists = columns_of(values, name, remarks)
            columns, lists = columns | inner, lists | inner_lists
            remarks.note(f"{quoted(name)} holds JSON, whose fields were read as columns.")
        return Batch(columns, batch.lines, lists)
