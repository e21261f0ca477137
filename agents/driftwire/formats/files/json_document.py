"""JSON documents: an array of records, such an array inside an object, or objects one after another."""

import json
import re
from collections.abc import Iterator
from typing import Any

from driftwire.formats.files.records import batch_of, check_width
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Batch, name_key

_BATCH_RECORDS = 5000
_BATCH_CELLS = 500_000
_LARGEST_VALUE = 32 << 20
_GAP = re.compile(r"(?:[\s,]+|```\w*|//[^\n]*\n)*")
_ARRAY_OF_RECORDS = re.compile(r"\[\s*\{")
_decode = json.JSONDecoder().raw_decode


class _Scanner:
    """Reads one value at a time from a window on the text."""

    def __init__(self, file: InputFile) -> None:
        self._pieces = file.text()
        self.remarks = file.remarks
        self._text = ""
        self._at = self._counted_to = 0
        self._line = 1

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted_to, self._at)
        self._counted_to = self._at
        return self._line

    def _extend(self) -> bool:
        piece = next(self._pieces, None)
        if piece is not None:
            self._line = self.line
            self._text = self._text[self._at :] + piece.decode()
            self._at = self._counted_to = 0
        return piece is not None

    def peek(self) -> str:
        """The next character that matters; empty at the end."""
        while True:
            gap = _GAP.match(self._text, self._at)
            self._at = gap.end() if gap else self._at
            if len(self._text) - self._at > 4096 or not self._extend():
                return self._text[self._at : self._at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self._at += found
        return found

    def at_records(self) -> bool:
        return bool(self.peek() and _ARRAY_OF_RECORDS.match(self._text, self._at))

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, self._at = _decode(self._text, self._at)
                return value
            except json.JSONDecodeError as error:
                cut_short = len(self._text) - error.pos < 32 or error.msg.startswith("Unterminated")
                if cut_short and len(self._text) - self._at > _LARGEST_VALUE:
                    problem = "this value is too large to hold; save the table as JSON lines, CSV or Parquet"
                    raise self.remarks.error(problem, self.line) from None
                if not (cut_short and self._extend()):
                    line = self.line + self._text.count("\n", self._at, error.pos)
                    raise self.remarks.error(f"not valid JSON: {error.msg}", line) from None
            except (RecursionError, ValueError) as error:
                raise self.remarks.error(f"not usable JSON: {error}", self.line) from None


class JsonDocumentTable:
    format = "JSON"
    typed = True

    def __init__(self, file: InputFile) -> None:
        self._file = file

    def messages(self, remarks: Remarks) -> Iterator[tuple[list[bytes], list[int]]]:
        """The records, with nothing unwrapped, and their lines."""
        for records, lines in _grouped(_records(_Scanner(self._file), unwrap=False)):
            yield [json.dumps(record).encode() for record in records], lines

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        for records, lines in _grouped(_records(_Scanner(self._file), unwrap=True)):
            batch = batch_of(records, lines, remarks)
            if len(batch.lines):
                yield batch


def _grouped(records: Iterator[tuple[int, Any]]) -> Iterator[tuple[list[Any], list[int]]]:
    group: list[Any] = []
    lines: list[int] = []
    cells = 0
    for line, record in records:
        group.append(record)
        lines.append(line)
        cells += len(record) if type(record) is dict else 1
        if len(group) == _BATCH_RECORDS or cells > _BATCH_CELLS:
            yield group, lines
            group, lines, cells = [], [], 0
    if group:
        yield group, lines


def _records(scanner: _Scanner, unwrap: bool) -> Iterator[tuple[int, Any]]:
    while scanner.peek():
        if scanner.take("["):
            yield from _items(scanner)
        elif unwrap and scanner.take("{"):
            yield from _unwrapped(scanner)
        else:
            yield scanner.line, scanner.value()


def _items(scanner: _Scanner) -> Iterator[tuple[int, Any]]:
    while not scanner.take("]"):
        yield scanner.line, scanner.value()


def _unwrapped(scanner: _Scanner) -> Iterator[tuple[int, Any]]:
    """The records that an object holds; if it holds none, it is one."""
    line = scanner.line
    fields: dict[str, Any] = {}
    singles = 0
    wrapper = is_record = False
    while not scanner.take("}"):
        key = str(scanner.value())
        scanner.take(":")
        if scanner.at_records() and not is_record and scanner.take("["):
            wrapper = True
            shared = {"model": fields["model"]} if "model" in fields else {}
            for at, item in _items(scanner):
                yield at, shared | item if type(item) is dict else item
        else:
            fields[key] = scanner.value()
            is_record = is_record or name_key(key) in ("prediction", "label")
            # An object a row, as pandas saves a table, may have any number of keys.
            singles += type(fields[key]) is not dict
            check_width(singles, scanner.remarks)
    if not wrapper:
        yield from ((line, record) for record in _by_row(fields))


def _by_row(fields: dict[str, Any]) -> Iterator[Any]:
    """Tables as pandas saves them: names and rows apart, an object a row, or a list or object a column."""
    values = list(fields.values())
    if type(fields.get("columns")) is list and type(fields.get("data")) is list:
        names = [str(name) for name in fields["columns"]]
        for row in fields["data"]:
            yield dict(zip(names, row, strict=True)) if type(row) is list and len(row) == len(names) else row
    elif values and all(type(value) is list and len(value) == len(values[0]) for value in values):
        yield from (dict(zip(fields, row, strict=True)) for row in zip(*values, strict=True))
    elif len(values) > 1 and all(
        type(value) is dict and value.keys() == values[0].keys() for value in values
    ):
        if all(key.isdigit() for key in fields) or {"prediction", "label"} & set(map(name_key, values[0])):
            yield from values
        else:
            yield from ({name: column[row] for name, column in fields.items()} for row in values[0])
    else:
        yield fields
