"""Folders of files, and the Hive partition keys in their paths: `scores/model=fraud/dt=2026-03-02/part-0`."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from driftwire.formats.files.columns import PARTITION_TIME
from driftwire.formats.files.detect import open_table
from driftwire.formats.files.json_document import JsonDocumentTable
from driftwire.formats.files.json_lines import JsonLinesTable
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Batch, Table, name_key
from driftwire.text import counted

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_NOT_DATA = re.compile(
    r"(readme|license|manifest).*|.*\.(crc|md|html?|ya?ml|toml|py|ipynb|sh|png|jpe?g|pdf|tmp|lock|metadata)",
    re.IGNORECASE,
)
_VARYING = re.compile(
    r"(?<==)[^/]*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]*\d[0-9a-f]*", re.IGNORECASE
)
_TIME_PARTS = ("year", "month", "day", "hour", "minute")
_DATE = re.compile(r"(\d{4})-?(0[1-9]|1[0-2])-?([0-3]\d)(?:[-T_ ]?([0-2]\d)(?:[-:]?([0-5]\d))?.*)?")
_DATE_KEY = re.compile(r"(.* )?(dt|ds|date|day|hour|time|datetime|timestamp|ts)")


class FileSet:
    """Files that are read as one table: a file by itself, or those of a folder whose names are alike."""

    def __init__(
        self,
        name: Path,
        paths: Sequence[Path],
        keys: Sequence[Mapping[str, str]],
        encoding: str | None,
        cleanup: ExitStack,
    ) -> None:
        self._paths, self._keys, self._encoding, self._cleanup = paths, keys, encoding, cleanup
        self._first = InputFile(paths[0], encoding, cleanup)
        self.remarks = self._first.remarks
        if len(paths) > 1:
            self.remarks.member, self.remarks.name = self.remarks.name, str(name)
        self._sizes = [self._first.size, *map(os.path.getsize, paths[1:])]
        self.size = sum(self._sizes)
        self._reading, self._bytes_before = self._first, 0

    @property
    def bytes_read(self) -> int:
        return min(self._bytes_before + self._reading.bytes_read, self.size)

    def digest(self) -> str:
        """Of a file by itself, that of its content alone."""
        if len(self._paths) == 1 and not self._keys[0]:
            return self._first.digest()
        return hashlib.sha256(
            repr([(file.digest(), keys) for file, keys in self.members()]).encode()
        ).hexdigest()

    def table(self, expected: set[str]) -> Table:
        """`expected` holds the keys of the column names that flags and the config give."""
        first = open_table(self._first, expected)
        if len(self._paths) == 1 and not self._keys[0]:
            return first
        return JoinedTable(self, first, len(self._paths), expected)

    def members(self) -> Iterator[tuple[InputFile, Mapping[str, str]]]:
        # A reader may go through the files again while it is in the middle of one.
        outer = self.remarks.member, self._reading, self._bytes_before
        self._bytes_before = 0
        try:
            for place, (path, keys) in enumerate(zip(self._paths, self._keys, strict=True)):
                self.remarks.member = str(path) if len(self._paths) > 1 else None
                with ExitStack() as cleanup:
                    self._reading = (
                        InputFile(path, self._encoding, cleanup, self.remarks) if place else self._first
                    )
                    yield self._reading, keys
                self._bytes_before += self._sizes[place]
        finally:
            self.remarks.member, self._reading, self._bytes_before = outer


class JoinedTable:
    """The tables of a `FileSet`, end to end, each with a column for each of its partition keys."""

    def __init__(self, files: FileSet, first: Table, count: int, expected: set[str]) -> None:
        self._files, self._expected = files, expected
        self.format = first.format if count == 1 else f"{counted(count, 'file')}, {first.format}"
        self.typed = first.typed
        self.first = first

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        for file, keys in self._files.members():
            constants = _columns_of(keys, self._expected, remarks)
            for batch in open_table(file, self._expected).batches(remarks):
                own = set(map(name_key, batch.columns))
                added = {
                    name: pa.repeat(pa.scalar(value, pa.string()), len(batch.lines))
                    for name, value in constants.items()
                    if name_key(name) not in own
                }
                yield replace(batch, columns=batch.columns | added)

    def messages(self, remarks: Remarks) -> Iterator[tuple[list[bytes], list[int]]]:
        for file, _ in self._files.members():
            table = open_table(file, self._expected)
            if not isinstance(table, JsonLinesTable | JsonDocumentTable):
                raise remarks.error("this is not JSON, as the files before it are; give it by itself")
            yield from table.messages(remarks)


def file_sets(paths: Sequence[Path], encoding: str | None, cleanup: ExitStack) -> list[FileSet]:
    named = {path: _keys_in(path) for path in paths if not path.is_dir()}
    sets = []
    for path in paths:
        if path in named:
            # A key that all the files share may belong to a folder far above the data.
            keys = {
                key: value
                for key, value in named[path].items()
                if name_key(key) == "model" or any(other.get(key) != value for other in named.values())
            }
            sets.append(FileSet(path, [path], [keys], encoding, cleanup))
        else:
            sets += _sets_in(path, encoding, cleanup)
    return sets


def _sets_in(folder: Path, encoding: str | None, cleanup: ExitStack) -> list[FileSet]:
    alike: dict[str, list[Path]] = {}
    files, others = _listed(folder)
    for path in files:
        alike.setdefault(_VARYING.sub("#", path.relative_to(folder).as_posix()), []).append(path)
    if not alike:
        raise Remarks(str(folder)).error("the folder has no data files")
    above = {key: value for key, value in _keys_in(folder / "file").items() if name_key(key) == "model"}
    sets = [
        FileSet(
            folder, paths, [above | _keys_in(path.relative_to(folder)) for path in paths], encoding, cleanup
        )
        for paths in alike.values()
    ]
    if others:
        names = ", ".join(quoted(path.name) for path in others[:5])
        sets[0].remarks.note(f"{counted(len(others), 'file')} in the folder passed over as no data: {names}.")
    if (folder / "_delta_log").is_dir():
        sets[0].remarks.note(
            "This is a Delta table. Its log was not read, so rows that were deleted may count."
        )
    return sets


def _listed(folder: Path) -> tuple[list[Path], list[Path]]:
    """The data files in the order in which people number them, and the other files that are worth naming."""

    def refuse(error: OSError) -> None:
        raise Remarks(str(error.filename)).error(f"cannot be read: {error.strerror}")

    files, others = [], []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        # Spark, Hive and editors keep their own files under such names.
        folders[:] = [name for name in folders if "=" in name or not name.startswith((".", "_"))]
        for path in (Path(parent, name) for name in names if not name.startswith((".", "_", "~$"))):
            if _NOT_DATA.fullmatch(path.name) or not path.is_file():
                others.append(path)
            elif path.stat().st_size:
                files.append(path)
    return sorted(files, key=_numbered), sorted(others)


def _numbered(path: Path) -> list[str]:
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", str(path))]


def _keys_in(path: Path) -> dict[str, str]:
    pairs = (name.partition("=") for name in path.parent.parts)
    return {unquote(key): unquote(value) for key, sign, value in pairs if key and sign}


def _columns_of(keys: Mapping[str, str], expected: set[str], remarks: Remarks) -> dict[str, str | None]:
    """Keys that tell the time are no features. Together they are the time of rows that have none."""
    parts: dict[str, str] = {}
    columns: dict[str, str | None] = {}
    for key, value in keys.items():
        name = name_key(key)
        if _DATE_KEY.fullmatch(name) and (date := _DATE.fullmatch(value)):
            parts |= {part: digits for part, digits in zip(_TIME_PARTS, date.groups(), strict=True) if digits}
        elif name in _TIME_PARTS and value.isdigit():
            parts[name] = value
        else:
            name = ""
        if not name or name in expected:
            columns[key] = None if value in (_NO_VALUE, "") else value
        else:
            remarks.note(f"The partition key {quoted(key)} tells the time, and is no feature.")
    if "year" in parts:
        year, month, day, hour, minute = (
            parts.get(p, "01" if p in _TIME_PARTS[:3] else "0") for p in _TIME_PARTS
        )
        columns[PARTITION_TIME] = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:00"
    return columns
