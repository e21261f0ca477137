"""A file's bytes and text, however they are packed: standard input, gzip, any encoding, any line ends."""

import codecs
import gzip
import hashlib
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from driftwire.config.text import encoding_of
from driftwire.formats.files.limits import LONGEST_LINE, too_long
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.workbook import is_workbook, largest_sheet

STANDARD_INPUT = Path("-")
_PIECE_BYTES = 2 << 20
_HEAD_BYTES = 1 << 16
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_FOREIGN = {
    _ZIP: "a zip archive; unpack it, or if it is a spreadsheet other than xlsx, save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save the sheet as CSV or xlsx",
    b"BZh9": "compressed with bzip2; pipe it in: bzcat FILE | driftwire replay -",
    b"\xfd7zXZ": "compressed with xz; pipe it in: xzcat FILE | driftwire replay -",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in: zstdcat FILE | driftwire replay -",
    b"Obj\x01": "an Avro container; convert it to Parquet or JSON lines",
    b"ARROW1": "an Arrow file; convert it to Parquet",
    b"%PDF": "a PDF document, not a table",
}


class InputFile:
    """Can be read any number of times: a pipe is first copied to a temporary file."""

    def __init__(
        self, path: Path, encoding: str | None, cleanup: ExitStack, remarks: Remarks | None = None
    ) -> None:
        self.remarks = remarks or Remarks("standard input" if path == STANDARD_INPUT else str(path))
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        self._encoding = encoding
        self._legacy_encoding: str | None = None
        self._cleanup = cleanup
        try:
            self._path = self._settle(path)
            self.size = os.path.getsize(self._path)
        except OSError as error:
            raise self.remarks.error(f"cannot be read: {error.strerror}") from None
        self.bytes_read = 0
        self.head = self._head()
        self.is_sheet = self.head.startswith(_ZIP) and is_workbook(self._path)
        if self.is_sheet:
            self._path = largest_sheet(self._path, self._temporary_folder(), self.remarks)
            self.size, self.head = os.path.getsize(self._path), self._head()
            self._encoding, self.remarks.unit = "utf-8", "row"
        for mark, what in _FOREIGN.items():
            if self.head.startswith(mark):
                raise self.remarks.error(f"this is {what}")

    def _settle(self, path: Path) -> Path:
        if path == STANDARD_INPUT:
            return self._copy(sys.stdin.buffer)
        with path.open("rb") as stream:
            return path if path.is_file() else self._copy(stream)

    def _head(self) -> bytes:
        with self.binary() as stream:
            return stream.read(_HEAD_BYTES)

    def _temporary_folder(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="driftwire-")))

    def _copy(self, stream: IO[bytes]) -> Path:
        path = self._temporary_folder() / "input"
        with path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        return path

    def digest(self) -> str:
        with self.binary() as stream:
            return hashlib.file_digest(cast(Any, stream), "sha256").hexdigest()

    @contextmanager
    def binary(self) -> Iterator[BinaryIO]:
        with self._open() as (_, stream):
            yield stream

    @contextmanager
    def _open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """The file as it is stored, and its content."""
        with self._path.open("rb") as stored:
            try:
                packed = stored.peek(2).startswith(_GZIP)
                yield stored, cast(BinaryIO, gzip.GzipFile(fileobj=stored)) if packed else stored
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise self.remarks.error(f"the gzip data is damaged or cut short ({error})") from None

    def text(self) -> Iterator[bytes]:
        """Pieces of valid UTF-8 with `\\n` line ends. A piece may end inside a line."""
        held = b""
        for piece in self._decoded():
            piece = held + piece
            piece, held = (piece[:-1], b"\r") if piece.endswith(b"\r") else (piece, b"")
            yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece

    def lines(self) -> Iterator[bytes]:
        """Pieces that each hold whole lines, the last of them ended too."""
        held: list[bytes] = []
        line = 1
        for piece in self.text():
            end = piece.rfind(b"\n") + 1
            if sum(map(len, held)) + (piece.find(b"\n") if end else len(piece)) > LONGEST_LINE:
                raise too_long(self.remarks, "this line", line)
            line += piece.count(b"\n")
            if end:
                yield b"".join([*held, piece[:end]])
                held.clear()
            held.append(piece[end:])
        if any(held):
            yield b"".join([*held, b"\n"])

    def _pieces(self) -> Iterator[bytes]:
        with self._open() as (stored, stream):
            while piece := stream.read(_PIECE_BYTES):
                self.bytes_read = stored.tell()
                yield piece

    def _decoded(self) -> Iterator[bytes]:
        encoding = self._encoding or encoding_of(self.head)
        if self._encoding or codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
            pieces = self._decoded_as(encoding)
        elif b"\0\0" in self.head and b"\n" not in self.head[:4096]:
            raise self.remarks.error("this is neither text nor Parquet; give CSV, JSON or Parquet")
        else:
            pieces = self._decoded_bytewise()
        for piece in pieces:
            # Files that were joined end to end have a byte-order mark each.
            yield piece if piece.isascii() else piece.replace(codecs.BOM_UTF8, b"")

    def _decoded_as(self, encoding: str) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for piece in self._pieces():
                yield decoder.decode(piece).encode()
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise self.remarks.error(f"this is not {encoding} ({error}); name it with --encoding") from None

    def _decoded_bytewise(self) -> Iterator[bytes]:
        held = b""
        for piece in self._pieces():
            piece = held + piece
            # None of these bytes is ever part of a longer character.
            end = (piece.rfind(b"\n") + 1) or (max(piece.rfind(b","), piece.rfind(b"\r")) + 1)
            if len(piece) - end > LONGEST_LINE:
                # So long a line is refused by whoever reads it, so a character may as well be cut in two.
                end = len(piece)
            held = piece[end:]
            yield self._as_utf8(piece[:end])
        yield self._as_utf8(held)

    def _as_utf8(self, piece: bytes) -> bytes:
        """Lines that are UTF-8 stay so: a file that was edited on two systems can hold both kinds."""
        if _is_utf8(piece):
            return piece
        lines = piece.splitlines(keepends=True)
        foreign = [number for number, line in enumerate(lines) if not _is_utf8(line)]
        if self._legacy_encoding is None:
            self._legacy_encoding = encoding_of(b"".join(lines[number] for number in foreign[:500]))
            self.remarks.note(
                f"Text that is not UTF-8 was read as {self._legacy_encoding}. "
                "If names look wrong, give the encoding with --encoding."
            )
        for number in foreign:
            lines[number] = _decode_legacy(lines[number], self._legacy_encoding).encode()
        return b"".join(lines)


def _decode_legacy(line: bytes, encoding: str) -> str:
    """Undefined bytes stay apart as escapes, so that two categories never become one."""
    if encoding != "cp1252":
        return line.decode(encoding, "backslashreplace")
    # Western text is hardly ever valid UTF-8 by chance, so what is valid in the line was meant so.
    return _STRAY_BYTES.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode(encoding, "backslashreplace"),
        line.decode("utf-8", "surrogateescape"),
    )


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False
