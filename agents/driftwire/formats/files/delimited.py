"""CSV and TSV. Regular stretches are parsed by Arrow; one with an irregular row is parsed line by line."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from driftwire.formats.files.header import SEPARATORS, find_header
from driftwire.formats.files.limits import LONGEST_LINE, too_long
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Batch, filled, to_bools
from driftwire.values import Bools, Ints

_LONGEST_CELL = 1 << 17
_TOTAL = re.compile(
    r"(grand |sub)?totals?:?|sum:?|summe|gesamt|totale?|totaal|итого|合计|合計", re.IGNORECASE
)


class DelimitedTable:
    typed = False

    def __init__(self, file: InputFile, expected: set[str]) -> None:
        self._file = file
        self._header = find_header(
            next(file.lines(), b"").decode(), expected, file.remarks, "," * file.is_sheet
        )
        self._separator = self._header.separator
        self.format = f"separated by {(SEPARATORS | {' ': 'spaces'}).get(self._separator, self._separator)}"
        if file.is_sheet:
            self.format = "an Excel sheet"

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        is_quote_open, unread = False, 0
        for piece, line in self._stretches():
            columns, lines = self._parse_regular(piece, line) or self._parse_irregular(piece, line, remarks)
            # After a stray quote the rows go on, and inside a huge quoted cell there are none.
            is_quote_open ^= piece.count(b'"') % 2 == 1
            unread = unread + len(piece) if is_quote_open and not len(lines) else 0
            if unread > LONGEST_LINE:
                raise too_long(remarks, "the quoted cell that reaches this line", line)
            keep = self._data_rows(columns, lines, remarks)
            if not keep.all():
                columns, lines = [column.filter(keep) for column in columns], lines[keep]
            if len(lines):
                yield Batch(self._named(columns, remarks), lines)

    def _stretches(self) -> Iterator[tuple[bytes, int]]:
        """Whole rows below the header, with the number of their first line."""
        line = self._header.first_data_line + 1
        held = b""
        for number, piece in enumerate(self._file.lines()):
            if number == 0:
                piece = piece.split(b"\n", self._header.first_data_line)[-1]
            piece = held + piece
            end = self._end_of_whole_rows(piece)
            piece, held = piece[:end], piece[end:]
            if piece:
                yield piece, line
                line += piece.count(b"\n")
        if held:
            yield held, line

    def _end_of_whole_rows(self, piece: bytes) -> int:
        """The end of the piece, unless that is inside a quoted cell."""
        if b'"' not in piece or piece.count(b'"') % 2 == 0:
            return len(piece)
        end, odd = len(piece), True
        while odd and end and len(piece) - end < _LONGEST_CELL:
            start = piece.rfind(b"\n", 0, end - 1) + 1
            odd ^= piece.count(b'"', start, end) % 2 == 1
            end = start
        # A quote that stays open this long is a stray one.
        return len(piece) if odd else end

    def _parse_regular(self, piece: bytes, line: int) -> tuple[list[pa.Array], Ints] | None:
        if b'"' in piece and f'{self._separator} "'.encode() in piece:
            return None
        names = [str(number) for number in range(len(self._header.names))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(piece),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        # Fewer rows than lines means a line break in a cell, or a stray quote that swallowed rows.
        if b'"' in piece and table.num_rows != piece.count(b"\n"):
            return None
        return [column.combine_chunks() for column in table.columns], np.arange(line, line + table.num_rows)

    def _parse_irregular(self, piece: bytes, first: int, remarks: Remarks) -> tuple[list[pa.Array], Ints]:
        names = self._header.names
        needed = max(place for place, name in enumerate(names) if name) + 1
        rows, lines = [], []
        for place, cells, text in self._split(piece.decode().split("\n")[:-1]):
            if cells is None:
                remarks.refuse("a quote is not closed", 1, first + place, text)
            elif text.startswith("```") or not "".join(cells).strip():
                continue
            elif len(cells) < needed or "".join(cells[len(names) :]).strip():
                reason = f"the header has {needed} cells, and this row has another number"
                remarks.refuse(reason, 1, first + place, text)
            else:
                rows.append(cells[: len(names)] + [""] * (len(names) - len(cells)))
                lines.append(first + place)
        columns = [pa.array([row[place] or None for row in rows], pa.string()) for place in range(len(names))]
        return columns, np.array(lines, np.int64)

    def _split(self, lines: list[str]) -> Iterator[tuple[int, list[str] | None, str]]:
        """Each row's place, cells and first line. A broken row costs its first line only."""
        place = 0
        while place < len(lines):
            line, used = lines[place], 1
            cells: list[str] | None = line.split(self._separator)
            if '"' in line:
                cells, used = self._split_quoted(lines, place)
            yield place, cells, line
            place += used

    def _split_quoted(self, lines: list[str], place: int) -> tuple[list[str] | None, int]:
        # Only a line with an open quote may go on, and then only in strictly valid form.
        is_open = lines[place].count('"') % 2 == 1
        following = (f"{lines[at]}\n" for at in range(place, len(lines) if is_open else place + 1))
        reader = csv.reader(following, delimiter=self._separator, skipinitialspace=True, strict=is_open)
        try:
            cells = next(reader)
        except csv.Error:
            return None, 1
        if reader.line_num > 1 and len(cells) != len(self._header.names):
            return None, 1
        return cells, reader.line_num

    def _data_rows(self, columns: list[pa.Array], lines: Ints, remarks: Remarks) -> Bools:
        """All but empty rows, repeats of the header and a closing row of totals."""
        keep = np.ones(len(lines), bool)
        if all(column.null_count for column in columns):
            keep = np.logical_or.reduce([filled(column) for column in columns])
        named = [(name, column) for name, column in zip(self._header.names, columns, strict=True) if name]
        repeats = keep.copy()
        for name, column in named:
            repeats &= to_bools(pc.equal(column, name))
            if not repeats.any():
                break
        else:
            remarks.tally("repeat", "of the header passed over", repeats.sum(), lines[repeats][0], None)
            keep &= ~repeats
        if keep.any():
            last = len(keep) - 1 - int(keep[::-1].argmax())
            cell = (columns[0][last].as_py() or "").strip()
            if _TOTAL.fullmatch(cell) and pc.sum(pc.equal(columns[0], columns[0][last])).as_py() == 1:
                remarks.tally("row", "of totals passed over", 1, lines[last], cell)
                keep[last] = False
        return keep

    def _named(self, columns: list[pa.Array], remarks: Remarks) -> dict[str, pa.Array]:
        named = {}
        for number, (name, column) in enumerate(zip(self._header.names, columns, strict=True), 1):
            if name:
                named[name] = column
            elif column.null_count < len(column):
                remarks.note(f"Column {number} has no name, and was left out.")
        return named
