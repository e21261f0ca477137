"""Finds the separator and the header of a delimited file, under whatever was typed above them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from driftwire.formats.files.limits import MOST_COLUMNS, too_wide
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import name_key
from driftwire.text import counted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_KNOWN_NAMES = {"model", "id", "time", "prediction", "label"}
_SAMPLE_LINES = 300
_DEEPEST_HEADER = 60
_NOT_A_NAME = re.compile(r"[-+−(]?\d[\d\s.,:/+TZ)-]*(e[-+]?\d+)?|[-+]?\.\d+", re.IGNORECASE)
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]
    """As written, without surrounding spaces; empty for a column that has none."""
    first_data_line: int
    """0-based."""


@dataclass(frozen=True)
class _Row:
    end: int
    """The number of lines up to and including this row."""
    cells: list[str]

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def has_values(self) -> bool:
        return any(map(_NOT_A_NAME.fullmatch, self.texts))


def find_header(head: str, expected: set[str], remarks: Remarks, separator: str = "") -> Header:
    """`expected` holds the keys of the names that flags and the config give. `separator` may be known."""
    lines = head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    declared = _SEPARATOR_LINE.fullmatch(lines[0])
    # Blanked rather than removed, so that line numbers hold.
    lines = ["" if line.startswith("```") or _SEPARATOR_LINE.fullmatch(line) else line for line in lines]
    candidates = [declared[1]] if declared and declared[1].isascii() else list(separator or SEPARATORS)
    readings = [(separator, _rows(lines, separator)) for separator in candidates]
    known = _KNOWN_NAMES | expected
    separator, rows = max(readings, key=lambda reading: _fit(reading[1], known))
    if not rows:
        raise remarks.error("the file is empty")
    if _usual_width(rows) == 1 and _is_spaced(spaced := _rows(lines, " ")):
        separator, rows = " ", spaced
    place = _header_place(rows, known)
    header = rows[place]
    if len(header.cells) > MOST_COLUMNS:
        raise too_wide(remarks, header.end)
    _check_names(header, known, remarks)
    if place:
        remarks.note(f"The header is on line {header.end}; {counted(place, 'row')} above it passed over.")
    names = ["", *header.cells] if _has_row_names(header, rows[place + 1 : place + 20]) else header.cells
    return Header(separator, names, _past_units(rows[place:], remarks))


def _rows(lines: list[str], separator: str) -> list[_Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            row = _Row(reader.line_num, [" ".join(cell.split()) for cell in cells[: MOST_COLUMNS + 1]])
            if row.texts:
                rows.append(row)
            if len(cells) > MOST_COLUMNS:
                break
    except csv.Error:
        pass
    return rows


def _usual_width(rows: list[_Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    # Weighted by width, so that a long preamble does not outvote a short table.
    return max(widths, key=lambda width: widths[width] * min(width, 5))


def _known(row: _Row, known: set[str]) -> int:
    return len({name_key(cell) for cell in row.cells} & known)


def _fit(rows: list[_Row], known: set[str]) -> tuple[bool, bool, float, int]:
    """How well a separator explains the sample. Decimal commas can split data rows evenly, but no header."""
    if not rows:
        return False, False, 0.0, 0
    width = _usual_width(rows)
    header = rows[_header_place(rows, known)]
    named = _known(header, known) > 0
    regular = sum(len(row.cells) == width for row in rows) / len(rows)
    is_split = len(header.cells) > 1 or not any(separator in header.cells[0] for separator in SEPARATORS)
    return named, is_split and not header.has_values, round(regular, 1) * (width > 1), width


def _header_place(rows: list[_Row], known: set[str]) -> int:
    width = _usual_width(rows)
    top = rows[:_DEEPEST_HEADER]
    used = max(len(row.texts) for row in top if len(row.cells) == width or row is top[0])
    wide = [place for place, row in enumerate(top) if 2 * len(row.texts) > used] or [0]
    best = max(wide, key=lambda place: _known(top[place], known))
    if _known(top[best], known) > 1 or (_known(top[best], known) and not _is_data(top, best, wide[0], used)):
        return best
    # With no name to go by: the fullest row of words before the values begin.
    first_values = next((place for place in wide if top[place].has_values), None)
    above = [place for place in wide if first_values is not None and place < first_values]
    return max(above, key=lambda place: len(set(top[place].texts)), default=wide[0])


def _is_data(rows: list[_Row], place: int, first: int, used: int) -> bool:
    """Whether a row that holds the word `label`, say, is a record below the real header at `first`."""
    is_full_header = len(set(rows[first].texts)) == used and not rows[first].has_values
    heads_values = not rows[place].has_values and any(row.has_values for row in rows[place + 1 : place + 3])
    return place > first and is_full_header and not heads_values


def _is_spaced(rows: list[_Row]) -> bool:
    """Whether what reads as one column is a table with spaces between its cells."""
    return len({len(row.cells) for row in rows}) == 1 and len(rows[0].cells) > 1 and rows[-1].has_values


def _has_row_names(header: _Row, data: list[_Row]) -> bool:
    """R numbers the rows, and gives that column no cell in the header."""
    numbered = all(row.cells[0] == str(number) for number, row in enumerate(data, 1))
    return len(data) > 1 and numbered and all(len(row.texts) > len(header.cells) for row in data[:2])


def _check_names(header: _Row, known: set[str], remarks: Remarks) -> None:
    numbers = [cell for cell in header.texts if _NOT_A_NAME.fullmatch(cell)]
    numbered = numbers == [str(number) for number in range(len(numbers))] and len(numbers) > 2
    if 2 * len(numbers) >= len(header.texts) and not _known(header, known) and not numbered:
        raise remarks.error(
            f"{quoted(numbers[0])} is a value, not a column's name; add a first line that names the columns",
            header.end,
        )
    for name, count in Counter(header.texts).items():
        if count > 1:
            raise remarks.error(f"{count} columns are named {quoted(name)}; rename all but one", header.end)


def _past_units(rows: list[_Row], remarks: Remarks) -> int:
    """Where the data starts: after the header, and after a row of words above columns of numbers."""
    header, *data = rows
    if len(data) < 3 or data[0].has_values or not all(row.has_values for row in data[1:20]):
        return header.end
    over_numbers = [
        word.casefold()
        for word, value in zip(data[0].cells, data[1].cells, strict=False)
        if word and _NOT_A_NAME.fullmatch(value)
    ]
    if set(over_numbers) <= {"na", "nan", "n/a", "null", "none", "?"}:
        return header.end
    remarks.note(f"Line {data[0].end} holds no values, and was passed over as a row of units.")
    return data[0].end
