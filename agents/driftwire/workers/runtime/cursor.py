"""A place in one partition, with the record batches fetched from there.

Records stay aiokafka's compiled objects: wrapping each in a `ConsumerRecord` costs more than decoding it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from aiokafka.errors import KafkaError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords


class KafkaRecord(Protocol):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class CorruptBatch(Exception):
    pass


class Batches:
    """One partition's share of a fetch response, decompressed only as it is read."""

    def __init__(self, data: bytes, aborted: Iterable[tuple[int, int]]) -> None:
        self._batches = MemoryRecords(data)
        self._aborts_ahead = sorted(((first, producer) for producer, first in aborted), reverse=True)
        self._aborting: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._batches.has_next())

    def next(self) -> tuple[list[KafkaRecord], int]:
        """The committed records of the next batch, and the offset that follows it."""
        try:
            batch = self._batches.next_batch()
            if not batch.validate_crc():
                raise CorruptBatch("its checksum is wrong")
            return [] if self._is_hidden(batch) else list(batch), batch.next_offset
        except KafkaError as error:
            raise CorruptBatch(str(error)) from error

    def _is_hidden(self, batch: Any) -> bool:
        if batch.producer_id is None or not (batch.is_transactional or batch.is_control_batch):
            return False
        while self._aborts_ahead and self._aborts_ahead[-1][0] < batch.next_offset:
            self._aborting.add(self._aborts_ahead.pop()[1])
        if not batch.is_control_batch:
            return batch.producer_id in self._aborting
        # Compaction may leave a control batch empty.
        if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
            self._aborting.discard(batch.producer_id)
        return True


@dataclass(eq=False, slots=True)
class Cursor:
    topic: str
    partition: int
    offset: int
    """The next to process. Only its reader moves it, and only past work that is done."""
    end: int | None = None
    """Where the committed records ended, at the last answer."""
    asked: int = 0
    """The wall time just before that answer was asked for."""
    fetched: Batches | None = None
    out_of_range: bool = False

    @property
    def lag(self) -> int:
        return 0 if self.end is None else max(self.end - self.offset, 0)

    @property
    def at_end(self) -> bool:
        return self.end is not None and self.offset >= self.end

    def take(self, least: int) -> tuple[list[KafkaRecord], int]:
        """Whole batches until there are `least` records, and the offset to move to once they are done."""
        records: list[KafkaRecord] = []
        after = self.offset
        while self.fetched and len(records) < least:
            batch, batch_end = self.fetched.next()
            if batch and batch[0].offset < after:
                batch = [record for record in batch if record.offset >= after]
            records += batch
            after = max(after, batch_end)
        self.fetched = self.fetched or None
        return records, after

    def seek(self, offset: int) -> None:
        self.offset, self.fetched, self.out_of_range = offset, None, False
