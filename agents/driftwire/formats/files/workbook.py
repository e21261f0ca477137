"""Excel workbooks. A sheet is written out as CSV, whose reader knows what people type around a table."""

import csv
import warnings
import zipfile
from collections.abc import Iterable
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from driftwire.formats.files.limits import LONGEST_LINE, MOST_COLUMNS, too_long, too_wide
from driftwire.formats.files.remarks import FileError, Remarks, quoted

_MOST_SHARED_BYTES = 256 << 20
"""Of the parts that the library holds in memory, unpacked: all but the sheets."""
_PIECE_BYTES = 1 << 20


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def largest_sheet(path: Path, folder: Path, remarks: Remarks) -> Path:
    """Writes the visible sheet with the most rows to a CSV file in `folder`. A row is a line."""
    try:
        import openpyxl
    except ImportError:
        raise remarks.error(
            "this is an Excel workbook; pip install 'driftwire[excel]', or save the sheet as CSV"
        ) from None
    try:
        _check_sizes(path, remarks)
        # The library warns of styles and extensions that it passes over.
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            shapes = [_write(sheet, folder / str(place), remarks) for place, sheet in enumerate(sheets)]
    except FileError:
        raise
    except Exception as error:
        # A damaged part raises whatever its parser happens to.
        raise remarks.error(f"the workbook is damaged ({type(error).__name__}: {error})") from None
    if not any(rows for rows, _ in shapes):
        raise remarks.error("the workbook has no values")
    place = shapes.index(max(shapes))
    others = [quoted(sheet.title) for sheet, (rows, _) in zip(sheets, shapes, strict=True) if rows]
    if len(others) > 1:
        remarks.note(
            f"Of the sheets {', '.join(others)}, only the longest was read: {quoted(sheets[place].title)}."
        )
    return _padded(folder / str(place), shapes[place][1])


def _check_sizes(path: Path, remarks: Remarks) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if sum(p.file_size for p in parts if "worksheets/" not in p.filename) > _MOST_SHARED_BYTES:
            problem = f"its texts take over {_MOST_SHARED_BYTES >> 20} MB; save the sheet as CSV"
            raise remarks.error(problem)
        for part in (part for part in parts if part.file_size > LONGEST_LINE):
            with archive.open(part) as stream:
                untagged = 0
                while piece := stream.read(_PIECE_BYTES):
                    untagged = 0 if b"<" in piece else untagged + len(piece)
                    if untagged >= LONGEST_LINE:
                        raise too_long(remarks, "a cell")


def _write(sheet: Any, path: Path, remarks: Remarks) -> tuple[int, int]:
    """Returns the number of rows that have a value, and the most cells in one."""
    # Some programs state a sheet's size wrongly, and the library would stop there.
    sheet.reset_dimensions()
    rows = width = 0
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for values in sheet.iter_rows(values_only=True):
            cells = _cells(values)
            if len(cells) > MOST_COLUMNS:
                raise too_wide(remarks)
            writer.writerow(cells)
            rows, width = rows + bool(cells), max(width, len(cells))
    return rows, width


def _cells(values: Iterable[object]) -> list[str]:
    cells = ["" if value is None else _text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return " ".join(str(value).splitlines())


def _padded(path: Path, width: int) -> Path:
    """A sheet stores no empty cells at the end of a row."""
    padded = path.with_suffix(".csv")
    with path.open("rb") as lines, padded.open("wb") as file:
        for line in lines:
            separators = b"".join(line.split(b'"')[::2]).count(b",")
            file.write(line if line == b"\n" else line[:-1] + b"," * (width - 1 - separators) + b"\n")
    return padded
