"""Snapshots as small immutable pieces, so that a checkpoint writes only what is new.

A head names the pieces of the root, which names those of each model. A snapshot counts only if every
piece that it names is there.

Version 2 only adds to version 1. Each `restore` gives what is absent its starting value, so a version-2 head
may name pieces that version 1 wrote.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cramjam
import msgspec

from driftwire import plain
from driftwire.errors import DriftwireError, FormatVersionError

SNAPSHOT_VERSION = 2
PIECE_BYTES = 880_000
"""Before compression, which can add a little: well under Kafka's default limit of a record."""


class IncompleteSnapshot(DriftwireError):
    """A piece that the head needs is absent."""


@dataclass(frozen=True)
class Snapshot:
    offset: int
    head: bytes
    """To be written after the pieces."""
    keys: frozenset[str]
    """Every piece that the head needs, old and new."""
    _new: dict[str, memoryview | bytes]
    """Those that are `bytes` are compressed already."""

    def new_pieces(self) -> Iterator[tuple[str, bytes]]:
        """Compresses as it goes, and touches no live state, so it can run in another thread."""
        for key, data in self._new.items():
            yield key, data if isinstance(data, bytes) else _compressed(data)


def _compressed(data: memoryview) -> bytes:
    return bytes(cramjam.zstd.compress(data, level=1))


class SnapshotWriter:
    def __init__(self, prefix: str, compress_now: bool = False) -> None:
        """With `compress_now` the capture takes longer, and the snapshot holds less memory."""
        self._prefix, self._compress_now = prefix, compress_now
        self._new: dict[str, memoryview | bytes] = {}
        self._kept: set[str] = set()

    def put(self, value: object) -> list[str]:
        """Copy plain data into as many pieces as it needs, and return their keys."""
        data = memoryview(plain.encode(value))
        keys = []
        for start in range(0, len(data), PIECE_BYTES):
            keys.append(f"{self._prefix}/{len(self._new)}")
            piece = data[start : start + PIECE_BYTES]
            self._new[keys[-1]] = _compressed(piece) if self._compress_now else piece
        return keys

    def keep(self, keys: Iterable[str]) -> None:
        """Name pieces of an earlier snapshot that this one still needs."""
        self._kept.update(keys)

    def finish(self, offset: int, root: object) -> Snapshot:
        head = msgspec.json.encode({"version": SNAPSHOT_VERSION, "offset": offset, "root": self.put(root)})
        return Snapshot(offset, head, frozenset(self._kept.union(self._new)), self._new)


class SnapshotReader:
    def __init__(self, head: bytes, pieces: Mapping[str, bytes]) -> None:
        fields = msgspec.json.decode(head)
        if fields["version"] > SNAPSHOT_VERSION:
            raise FormatVersionError("The saved state", fields["version"], SNAPSHOT_VERSION)
        self._pieces = pieces
        self.offset: int = fields["offset"]
        self.root = self.get(fields["root"])

    def get(self, keys: list[str]) -> Any:
        for key in keys:
            if key not in self._pieces:
                raise IncompleteSnapshot(f"The snapshot at offset {self.offset} lacks its piece {key}.")
        return plain.decode(b"".join(bytes(cramjam.zstd.decompress(self._pieces[key])) for key in keys))
