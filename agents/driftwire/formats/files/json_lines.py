"""JSON lines: one record a line."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from driftwire.formats.files.records import batch_of
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Batch

_decode = msgspec.json.Decoder().decode


def parse_line(line: bytes) -> Any:
    """Raises ValueError."""
    try:
        try:
            return _decode(line)
        except msgspec.DecodeError:
            # Python's own encoder writes NaN and Infinity, which are not JSON.
            return json.loads(line.rstrip(b", \t"))
    except RecursionError:
        raise ValueError("nested too deeply") from None


class JsonLinesTable:
    format = "JSON lines"
    typed = True

    def __init__(self, file: InputFile) -> None:
        self._file = file

    def messages(self, remarks: Remarks) -> Iterator[tuple[list[bytes], list[int]]]:
        """The records as they are written, and their lines."""
        first = 1
        for piece in self._file.lines():
            lines = piece.split(b"\n")[:-1]
            kept = [place for place, line in enumerate(lines) if line.strip() and line[:3] != b"```"]
            yield [lines[place] for place in kept], [first + place for place in kept]
            first += len(lines)

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        for messages, lines in self.messages(remarks):
            records, kept = [], []
            for message, line in zip(messages, lines, strict=True):
                try:
                    records.append(parse_line(message))
                    kept.append(line)
                except ValueError:
                    remarks.refuse("not valid JSON", 1, line, message.decode())
            batch = batch_of(records, kept, remarks)
            if len(batch.lines):
                yield batch
