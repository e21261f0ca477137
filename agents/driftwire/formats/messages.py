"""What goes into the router and what comes out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from driftwire.errors import DriftwireError
from driftwire.log import Chunk, Mark, Source
from driftwire.values import Ints

Headers = Sequence[tuple[str, bytes | None]]
Cause = Literal["size", "nesting", "decode", "absent", "value", "model", "features", "rows"]
_Item = TypeVar("_Item", covariant=True)


class Lookup(Protocol[_Item]):
    """A column that is read only for the messages that need it."""

    def __getitem__(self, index: int, /) -> _Item: ...


@dataclass(frozen=True, slots=True)
class Packed(Sequence[bytes | None]):
    """Fields that lie in one buffer. One that ends before it starts is null."""

    buffer: bytes
    starts: Ints
    ends: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start, end = self.starts[index], self.ends[index]
        return self.buffer[start:end] if end >= start else None

    def __iter__(self) -> Iterator[bytes | None]:
        buffer, spans = self.buffer, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return iter([buffer[start:end] if end >= start else None for start, end in spans])


@dataclass(frozen=True, slots=True)
class PackedHeaders:
    """Headers as Kafka's records hold them: a count, then names and values, each after its length."""

    encoded: Packed

    def __getitem__(self, index: int) -> list[tuple[str, bytes | None]]:
        data = self.encoded[index] or b"\0"
        count, at = _varint(data, 0)
        fields: list[bytes | None] = []
        for _ in range(2 * count):
            size, at = _varint(data, at)
            fields.append(data[at : at + size] if size >= 0 else None)
            at += max(size, 0)
        names = ((name or b"").decode(errors="replace") for name in fields[::2])
        return list(zip(names, fields[1::2], strict=True))


def packed(fields: Lookup[bytes | None], count: int) -> Packed:
    if isinstance(fields, Packed):
        return fields
    listed = [fields[index] for index in range(count)]
    widths = np.array([-1 if field is None else len(field) for field in listed], np.int64)
    starts = np.cumsum(widths.clip(0)) - widths.clip(0)
    return Packed(b"".join(filter(None, listed)), starts, starts + widths)


def packed_headers(headers: Lookup[Headers], count: int) -> Packed:
    """Each message's headers as Kafka encodes them."""
    if isinstance(headers, PackedHeaders):
        return headers.encoded
    return packed([_encoded(headers[index] or ()) for index in range(count)], count)


def _encoded(headers: Headers) -> bytes:
    parts = [_as_varint(len(headers))]
    for name, value in headers:
        key = name.encode("utf-8", "replace")
        parts += _as_varint(len(key)), key, _as_varint(-1 if value is None else len(value)), value or b""
    return b"".join(parts)


@lru_cache(maxsize=1024)
def _as_varint(number: int) -> bytes:
    rest = number << 1 ^ number >> 63
    shifts = range(0, max(rest.bit_length(), 1), 7)
    return bytes(rest >> shift & 0x7F | (0x80 if rest >> shift > 0x7F else 0) for shift in shifts)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag number, and the place after it."""
    number = shift = 0
    while data[at] & 0x80:
        number, shift, at = number | (data[at] & 0x7F) << shift, shift + 7, at + 1
    number |= data[at] << shift
    return number >> 1 ^ -(number & 1), at + 1


@dataclass(frozen=True, slots=True)
class Slice:
    """Consecutive messages of one source partition."""

    source: Source
    offsets: Sequence[int] | Ints
    timestamps: Sequence[int] | Ints
    """Kafka's, in milliseconds; negative where a message has none."""
    values: Sequence[bytes | None]
    keys: Lookup[bytes | None]
    headers: Lookup[Headers]


@dataclass(frozen=True, slots=True)
class DeadLetter:
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]
    offset: int
    cause: Cause
    reason: str


@dataclass(frozen=True, slots=True)
class Routed:
    chunks: list[tuple[int, Chunk]]
    """Each with its partition of the internal log, in the order in which to send them."""
    dead_letters: list[DeadLetter]
    mark: Mark
    rows: int
    tombstones: int
    skipped: int
    """Sound messages that hold nothing to watch, such as a database's deletes."""


class RetryLater(DriftwireError):
    """Something that decoding depends on is out of reach. The messages are not at fault."""


class Refusal(Exception):
    """A message cannot be used, now or later."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause: Cause = cause
        self.model: str | None = None


def too_many_rows(count: int, most: int) -> Refusal:
    return Refusal("rows", f"The batch has {count:,} rows, over the limit of {most:,} (limits.batch_rows).")
