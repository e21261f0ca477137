"""Tells a file's format from its content."""

import re

from driftwire.formats.files import parquet
from driftwire.formats.files.delimited import DelimitedTable
from driftwire.formats.files.json_document import JsonDocumentTable
from driftwire.formats.files.json_lines import JsonLinesTable, parse_line
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Table

_JSON_START = re.compile(rb"(?:\s+|```\w*|//[^\n]*\n)*+(\{\s*[\"}]|\[\s*[\[{\]])")


def open_table(file: InputFile, expected: set[str]) -> Table:
    """`expected` holds the keys of the column names that flags and the config give."""
    if file.head.startswith(parquet.MAGIC):
        return parquet.ParquetTable(file)
    if file.is_sheet:
        return DelimitedTable(file, expected)
    head = next((piece for piece in file.text() if piece.strip()), b"")
    if not head:
        raise file.remarks.error("the file is empty")
    start = _JSON_START.match(head)
    if not start and file.suffix not in (".json", ".jsonl", ".ndjson"):
        return DelimitedTable(file, expected)
    lines = [line for line in head.split(b"\n", 40)[:40] if line.strip()]
    is_array = start is not None and start[1].startswith(b"[")
    records = sum(map(_is_record, lines))
    if not is_array and len(lines) > 1 and records and (_is_record(lines[0]) or _is_stray(lines[0])):
        return JsonLinesTable(file)
    return JsonDocumentTable(file)


def _is_record(line: bytes) -> bool:
    try:
        return type(parse_line(line)) is dict
    except ValueError:
        return False


def _is_stray(line: bytes) -> bool:
    """A broken first record or a title, rather than the opening of a document."""
    return not line.rstrip().endswith((b"{", b"[", b","))
