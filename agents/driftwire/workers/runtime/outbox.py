"""Sends records in order, and never gives one up.

Faust only logs a failed delivery, and aiokafka lets later records pass it. Here each partition has one
batch on its way at a time, sent again until it is acknowledged. That can repeat records but leave no gap,
and needs no idempotent producer, which the embedded broker lacks.
"""

import asyncio
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from aiokafka import AIOKafkaProducer, errors
from aiokafka.partitioner import murmur2
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import DefaultRecordBatch

from driftwire.workers.runtime.bootstrap import retry_bootstrap
from driftwire.workers.tasks import OnFailure, Tasks
from driftwire.workers.trouble import Trouble

Headers = Sequence[tuple[str, bytes | None]]

_BATCH_BYTES = 950_000
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_REMEDIES = {
    errors.MessageSizeTooLargeError: "Set its max.message.bytes to 1048588 or more.",
    errors.TopicAuthorizationFailedError: "Allow Write on it.",
    errors.UnknownTopicOrPartitionError: "Create it again, or restart a worker to have it created.",
}


@dataclass(slots=True)
class _Lane:
    queue: deque[tuple[bytes | None, bytes | None, Headers]] = field(default_factory=deque)
    queued: int = 0
    delivered: int = 0
    size: int = 0


@dataclass(frozen=True, slots=True)
class Receipt:
    """Stands for a record and all that were put on its partition before it."""

    lane: _Lane
    count: int

    @property
    def delivered(self) -> bool:
        return self.lane.delivered >= self.count


def partition_for(key: bytes, partitions: int) -> int:
    """As Java's producer chooses."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


class Outbox:
    def __init__(self, settings: Mapping[str, Any], on_failure: OnFailure) -> None:
        self._producer = AIOKafkaProducer(
            client_id="driftwire", acks="all", request_timeout_ms=15_000, **settings
        )
        retry_bootstrap(self._producer.client)
        self._lanes: dict[tuple[str, int], _Lane] = {}
        self._tasks = Tasks(on_failure)
        self._progress = asyncio.Event()
        self._trouble = Trouble()
        self.failures = 0

    async def __aenter__(self) -> Self:
        await self._producer.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._tasks.cancel()
        # `stop` would wait for a batch that may never be taken.
        if any(lane.queue for lane in self._lanes.values()):
            self._producer._closed = True
            await self._producer.client.close()
        await self._producer.stop()

    def put(
        self, topic: str, partition: int, key: bytes | None, value: bytes | None, headers: Headers = ()
    ) -> Receipt:
        lane = self._lanes.setdefault((topic, partition), _Lane())
        if not lane.queue:
            self._tasks.start(self._drain(topic, partition, lane))
        lane.queue.append((key, value, headers))
        lane.queued += 1
        lane.size += len(value or b"")
        return Receipt(lane, lane.queued)

    def receipts(self, *topics: str) -> list[Receipt]:
        """For all that was put on these topics so far."""
        return [Receipt(lane, lane.queued) for (topic, _), lane in self._lanes.items() if topic in topics]

    async def delivery(self, *receipts: Receipt) -> None:
        while not all(receipt.delivered for receipt in receipts):
            await self._progress.wait()

    def backlog(self, *topics: str) -> int:
        """Bytes that wait to be acknowledged."""
        return sum(lane.size for (topic, _), lane in self._lanes.items() if topic in topics)

    async def room(self, most_bytes: int, *topics: str) -> None:
        while self.backlog(*topics) > most_bytes:
            await self._progress.wait()

    async def _drain(self, topic: str, partition: int, lane: _Lane) -> None:
        pause = _FIRST_PAUSE
        while lane.queue:
            batch = BatchBuilder(_BATCH_BYTES, DefaultRecordBatch.CODEC_ZSTD)
            for key, value, headers in lane.queue:
                if batch.append(timestamp=None, key=key, value=value, headers=list(headers)) is None:
                    break
            count = batch.record_count()
            if not await self._send(topic, partition, batch):
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            pause = _FIRST_PAUSE
            lane.size -= sum(len(lane.queue.popleft()[1] or b"") for _ in range(count))
            lane.delivered += count
            self._progress.set()
            self._progress.clear()

    async def _send(self, topic: str, partition: int, batch: BatchBuilder) -> bool:
        try:
            if partition not in await self._producer.partitions_for(topic):
                await self._producer.client.force_metadata_update()
                raise errors.UnknownTopicOrPartitionError
            await (await self._producer.send_batch(batch, topic, partition=partition))
        except errors.KafkaError as error:
            self.failures += 1
            remedy = _REMEDIES.get(type(error), "Check the cluster's health.")
            self._trouble.warn(
                (topic, partition),
                f"Cannot write to partition {partition} of {topic} ({type(error).__name__}). {remedy} "
                "Nothing is lost; still trying.",
            )
            return False
        self._trouble.clear((topic, partition), f"Writing to partition {partition} of {topic} again.")
        return True
