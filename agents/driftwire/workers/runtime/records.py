"""Kafka's record batches, read into columns with no Python object for a record.

The layout is that of "Record Batch" in Kafka's documentation of its message format.
"""

import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cramjam
import google_crc32c
import numpy as np
from aiokafka import codec
from aiokafka.errors import KafkaError
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatch
from numpy.typing import NDArray

from driftwire.formats.messages import Packed, PackedHeaders
from driftwire.values import Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

_START = struct.Struct(">qi4xb")
_EPOCH = struct.Struct(">12xib")
_HEADER = struct.Struct(">17xIhiqqq6xi")
_BEFORE_LENGTH, _CHECKED_FROM = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
_DECOMPRESS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_UNREADABLE = (KafkaError, cramjam.DecompressionError, zlib.error, struct.error, KeyError, OSError, EOFError)
_ABORT = b"\0\0"
_OFFSET, _TIMESTAMP, _KEY, _KEY_END, _VALUE, _VALUE_END, _HEADERS, _HEADERS_END = range(8)


class CorruptBatch(Exception):
    pass


class Batch(NamedTuple):
    body: bytes | memoryview
    records: int
    base_offset: int
    base_timestamp: int
    own_timestamps: bool
    """False where the broker's time stands for all."""
    next_offset: int


class Batches:
    """One partition's share of a fetch response, decompressed only as it is read."""

    def __init__(self, data: bytes, aborted: Iterable[tuple[int, int]]) -> None:
        self._data = memoryview(data)
        self._aborts_ahead = sorted(((first, producer) for producer, first in aborted), reverse=True)
        self._aborting: set[int] = set()

    def __bool__(self) -> bool:
        """A response may end in the middle of a batch."""
        data = self._data
        return len(data) >= _START.size and len(data) >= _BEFORE_LENGTH + _START.unpack_from(data)[1]

    def next_epoch(self) -> int:
        """The epoch of the leader that wrote the next batch, or -1 if the batch does not say."""
        epoch, version = _EPOCH.unpack_from(self._data)
        return int(max(epoch, -1)) if version >= 2 else -1

    def next(self) -> Batch:
        """Markers and aborted batches come with no records."""
        base_offset, length, version = _START.unpack_from(self._data)
        raw, self._data = self._data[: _BEFORE_LENGTH + length], self._data[_BEFORE_LENGTH + length :]
        try:
            return self._read(raw, base_offset) if version >= 2 else self._read(*_upgraded(raw, version))
        except _UNREADABLE as error:
            raise CorruptBatch(repr(error)) from error

    def _read(self, raw: memoryview, base_offset: int) -> Batch:
        crc, flags, last_delta, first_time, last_time, producer, count = _HEADER.unpack_from(raw)
        # Even with the copy, this is seven times as fast as aiokafka's checksum.
        if google_crc32c.value(bytes(raw[_CHECKED_FROM:])) != crc or count < 0:
            raise CorruptBatch("its checksum is wrong")
        time = last_time if flags & _APPEND_TIME else first_time
        body = raw[_HEADER.size :]
        if flags & _CODEC and count:
            body = _DECOMPRESS[flags & _CODEC](bytes(body))
        batch = Batch(body, count, base_offset, time, not flags & _APPEND_TIME, base_offset + last_delta + 1)
        if flags & (_TRANSACTIONAL | _CONTROL) and self._is_hidden(batch, producer, bool(flags & _CONTROL)):
            return batch._replace(body=b"", records=0)
        return batch

    def _is_hidden(self, batch: Batch, producer: int, is_marker: bool) -> bool:
        while self._aborts_ahead and self._aborts_ahead[-1][0] < batch.next_offset:
            self._aborting.add(self._aborts_ahead.pop()[1])
        if not is_marker:
            return producer in self._aborting
        # Compaction may leave a marker's batch empty.
        if producer in self._aborting and batch.records:
            key = Records.of([batch], 0).keys[0] or b""
            if key[2:4] == _ABORT:
                self._aborting.remove(producer)
        return True


def _upgraded(raw: memoryview, version: int) -> tuple[memoryview, int]:
    """A batch from before Kafka 0.11, in today's format, and its base offset."""
    old = LegacyRecordBatch(bytes(raw), version)
    if not old.validate_crc():
        raise CorruptBatch("its checksum is wrong")
    records = list(old)
    builder, base = DefaultRecordBatchBuilder(2, 0, False, -1, -1, 0, 1 << 30), records[0].offset
    for record in records:
        builder.append(record.offset - base, record.timestamp or -1, record.key, record.value, [])
    return memoryview(builder.build()), base


@dataclass(frozen=True, slots=True)
class Records:
    offsets: Ints
    timestamps: Ints
    keys: Packed
    values: Packed
    headers: PackedHeaders

    def __len__(self) -> int:
        return len(self.offsets)

    @classmethod
    def of(cls, batches: Sequence[Batch], first_offset: int) -> "Records":
        """A batch may begin before the offset that was asked for."""
        buffer = b"".join([batch.body for batch in batches])
        lines = np.array([(len(batch.body), *batch[1:]) for batch in batches], np.int64).reshape(-1, 6)
        columns = np.empty((_HEADERS_END + 1, lines[:, 1].sum()), np.int64)
        if not _walk(np.frombuffer(buffer, np.uint8), lines, columns):
            raise CorruptBatch("a record runs past its end")
        offsets, timestamps, *bounds = columns[:, np.searchsorted(columns[_OFFSET], first_offset) :]
        keys, values, headers = (Packed(buffer, *bounds[at : at + 2]) for at in (0, 2, 4))
        return cls(offsets, timestamps, keys, values, PackedHeaders(headers))


def warm_up() -> None:
    Records.of([], 0)


@compiled_step
def _varint(data: NDArray[np.uint8], at: int, end: int) -> tuple[int, int]:
    """A zigzag number and the place after it, which is past `end` if it is cut off."""
    value, shift = np.uint64(0), np.uint64(0)
    while 0 <= at < end and shift < 64:
        byte = np.uint64(data[at])
        value |= (byte & np.uint64(127)) << shift
        shift += np.uint64(7)
        at += 1
        if byte < 128:
            return np.int64(value >> np.uint64(1)) ^ -np.int64(value & np.uint64(1)), at  # type: ignore[return-value]
    return 0, end + 1


@compiled_in_place
def _walk(data: NDArray[np.uint8], batches: Ints, columns: Ints) -> bool:
    row = end = 0
    for batch in range(len(batches)):
        at = end
        end += batches[batch, 0]
        for _ in range(batches[batch, 1]):
            length, at = _varint(data, at, end)
            if not 0 < length <= end - at:
                return False
            last = at + length
            time_delta, at = _varint(data, at + 1, last)
            offset_delta, at = _varint(data, at, last)
            columns[_OFFSET, row] = batches[batch, 2] + offset_delta
            columns[_TIMESTAMP, row] = batches[batch, 3] + time_delta * batches[batch, 4]
            for field in (_KEY, _VALUE):
                size, at = _varint(data, at, last)
                if size > last - at or at > last:
                    return False
                columns[field, row], columns[field + 1, row] = at, at + max(size, -1)
                at += max(size, 0)
            columns[_HEADERS, row], columns[_HEADERS_END, row] = at, last
            at = last
            row += 1
    return True
