"""Sends records in order, and never gives one up.

Faust only logs a failed delivery, and aiokafka lets later records pass it. Here each partition has one
batch on its way at a time, sent again until it is acknowledged. That can repeat records but leave no gap,
and needs no idempotent producer, which the embedded broker lacks.
"""

import asyncio
import time
from collections import deque
from dataclasses import dataclass, field

from aiokafka.partitioner import murmur2

from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.fault_log import FaultLog
from driftwire.workers.runtime.producer import Headers, Producer, Record, encode_batch
from driftwire.workers.runtime.tasks import OnFailure, Tasks

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 1.0
# An election takes about this long with Kafka's defaults, and is no failure.
_ELECTION_SECONDS = 15.0
_OTHER_CODEC = "Set kafka.compression to gzip or none."
_REMEDIES = {
    "MessageSizeTooLargeError": "Set its max.message.bytes to 1048588 or more.",
    "TopicAuthorizationFailedError": "Allow Write on it.",
    "UnknownTopicOrPartitionError": "Create it again, or restart a worker to have it created.",
    "UnsupportedCompressionTypeError": _OTHER_CODEC,
    "UnsupportedForMessageFormatError": _OTHER_CODEC,
}


@dataclass(slots=True)
class _Queue:
    """What is still to be written to one partition."""

    records: deque[Record] = field(default_factory=deque)
    queued: int = 0
    delivered: int = 0
    size: int = 0


@dataclass(frozen=True, slots=True)
class Receipt:
    """Stands for a record and all that were put on its partition before it."""

    queue: _Queue
    count: int

    @property
    def delivered(self) -> bool:
        return self.queue.delivered >= self.count


def partition_for(key: bytes, partitions: int) -> int:
    """As Java's producer chooses."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


class Outbox:
    def __init__(self, brokers: Brokers, catalog: Catalog, compression: str, on_failure: OnFailure) -> None:
        self._catalog, self._compression = catalog, compression
        self._tasks = Tasks(on_failure)
        self._producer = Producer(brokers, catalog, self._tasks)
        self._queues: dict[tuple[str, int], _Queue] = {}
        self._progress = asyncio.Event()
        self._fault_log = FaultLog()
        self.failures = 0

    def close(self) -> None:
        """What is not yet delivered is dropped."""
        self._tasks.cancel()

    def put(
        self, topic: str, partition: int, key: bytes | None, value: bytes | None, headers: Headers = ()
    ) -> Receipt:
        queue = self._queues.setdefault((topic, partition), _Queue())
        if not queue.records:
            self._tasks.start(self._drain(topic, partition, queue))
        queue.records.append((key, value, headers))
        queue.queued += 1
        queue.size += len(value or b"")
        return Receipt(queue, queue.queued)

    def receipts(self, *topics: str) -> list[Receipt]:
        """For all that was put on these topics so far."""
        return [Receipt(queue, queue.queued) for (topic, _), queue in self._queues.items() if topic in topics]

    async def delivery(self, *receipts: Receipt) -> None:
        while not all(receipt.delivered for receipt in receipts):
            await self._progress.wait()

    def backlog(self, *topics: str) -> int:
        """Bytes that wait to be acknowledged."""
        return sum(queue.size for (topic, _), queue in self._queues.items() if topic in topics)

    async def wait_for_room(self, most_bytes: int, *topics: str) -> None:
        while self.backlog(*topics) > most_bytes:
            await self._progress.wait()

    async def _drain(self, topic: str, partition: int, queue: _Queue) -> None:
        while queue.records:
            batch, count = encode_batch(queue.records, self._compression)
            await self._deliver(topic, partition, batch)
            queue.size -= sum(len(queue.records.popleft()[1] or b"") for _ in range(count))
            queue.delivered += count
            self._progress.set()
            self._progress.clear()

    async def _deliver(self, topic: str, partition: int, batch: bytes) -> None:
        pause, started = _FIRST_PAUSE, time.monotonic()
        while error := await self._producer.send(topic, partition, batch):
            self._catalog.refresh_soon()
            if not error.retriable or time.monotonic() - started > _ELECTION_SECONDS:
                self.failures += 1
                name = type(error).__name__
                remedy = _REMEDIES.get(name, "Check the cluster's health.")
                self._fault_log.warn(
                    (topic, partition),
                    f"Cannot write to partition {partition} of {topic} ({name}). {remedy} "
                    "Nothing is lost; still trying.",
                )
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        self._fault_log.clear((topic, partition), f"Writing to partition {partition} of {topic} again.")
