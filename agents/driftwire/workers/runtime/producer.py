"""Writes record batches to their leaders, with those for one broker sharing a request."""

import asyncio
import gzip
import struct
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import google_crc32c
from aiokafka import codec, errors
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from driftwire.workers.runtime.brokers import REQUEST_SECONDS, Brokers
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.protocol import error_for
from driftwire.workers.runtime.tasks import Tasks

Headers = Sequence[tuple[str, bytes | None]]
Record = tuple[bytes | None, bytes | None, Headers]

_BATCH_BYTES = 950_000
# Event Hubs refuses a request of 1,046,528 bytes or more, and a timeout of 20 s or less.
REQUEST_BYTES = 1_000_000
_BROKER_TIMEOUT_MS = round(1000 * (REQUEST_SECONDS - 10))
_PARTITION_OVERHEAD_BYTES = 16
_ALL_REPLICAS = -1
# Each with its number in a batch's attributes. gzip's usual level would take more CPU than all else together.
# On the internal log, zstd's level 2 is as small as its usual 3, in two thirds of the time.
_CODECS: dict[str, tuple[int, Callable[[bytes], bytes]]] = {
    "gzip": (1, partial(gzip.compress, compresslevel=1, mtime=0)),
    "snappy": (2, codec.snappy_encode),
    "lz4": (3, codec.lz4_encode),
    "zstd": (4, partial(codec.zstd_encode, level=2)),
}
# Places in a batch, from "Record Batch" in Kafka's documentation.
_LENGTH_AT, _AFTER_LENGTH, _CHECKSUM_AT, _ATTRIBUTES_AT, _RECORDS_AT = 8, 12, 17, 21, 61


def encode_batch(records: Iterable[Record], compression: str) -> tuple[bytes, int]:
    """A batch of as many of the first records as fit, and their number. It holds one at least."""
    builder, count = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, _BATCH_BYTES), 0
    for key, value, headers in records:
        if builder.append(count, None, key, value, list(headers)) is None:
            break
        count += 1
    batch = bytearray(builder.build())
    if compression in _CODECS:
        number, compress = _CODECS[compression]
        body = compress(bytes(memoryview(batch)[_RECORDS_AT:]))
        if _RECORDS_AT + len(body) < len(batch):
            batch[_RECORDS_AT:] = body
            struct.pack_into(">i", batch, _LENGTH_AT, len(batch) - _AFTER_LENGTH)
            struct.pack_into(">h", batch, _ATTRIBUTES_AT, number)
            checksum = google_crc32c.value(bytes(memoryview(batch)[_ATTRIBUTES_AT:]))
            struct.pack_into(">I", batch, _CHECKSUM_AT, checksum)
    return bytes(batch), count


class _Write(NamedTuple):
    topic: str
    partition: int
    batch: bytes
    outcome: asyncio.Future[Any]

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.batch) + _PARTITION_OVERHEAD_BYTES


class Producer:
    def __init__(self, brokers: Brokers, catalog: Catalog, tasks: Tasks) -> None:
        self._brokers, self._catalog, self._tasks = brokers, catalog, tasks
        self._waiting: dict[int, deque[_Write]] = {}

    async def send(self, topic: str, partition: int, batch: bytes) -> Any:
        """Tries once, and returns the error or None. A partition may have only one batch on its way."""
        if (leader := self._catalog.leader(topic, partition)) is None:
            exists = topic in self._catalog.existing
            return errors.LeaderNotAvailableError() if exists else errors.UnknownTopicOrPartitionError()
        if leader.node not in self._waiting:
            self._waiting[leader.node] = deque()
            self._tasks.start(self._flush(leader.node))
        write = _Write(topic, partition, batch, asyncio.get_running_loop().create_future())
        self._waiting[leader.node].append(write)
        return await asyncio.shield(write.outcome)

    async def _flush(self, node: int) -> None:
        waiting = self._waiting[node]
        while waiting:
            writes = [waiting.popleft()]
            room = REQUEST_BYTES - writes[0].size
            while waiting and (room := room - waiting[0].size) >= 0:
                writes.append(waiting.popleft())
            try:
                codes = await self._request(node, writes)
            except errors.KafkaError as error:
                # Those that wait fail too, so that they look for their leader again.
                for write in (*writes, *waiting):
                    write.outcome.set_result(error)
                break
            for write in writes:
                code = codes.get((write.topic, write.partition), errors.UnknownError.errno)
                write.outcome.set_result(error_for(code))
        del self._waiting[node]

    async def _request(self, node: int, writes: list[_Write]) -> dict[tuple[str, int], int]:
        topics = defaultdict(list)
        for write in writes:
            topics[write.topic].append((write.partition, write.batch))
        request = ProduceRequest(None, _ALL_REPLICAS, _BROKER_TIMEOUT_MS, list(topics.items()))
        response = await self._brokers.send(node, "produce", request)
        return {(topic, number): code for topic, answers in response.topics for number, code, *_ in answers}
