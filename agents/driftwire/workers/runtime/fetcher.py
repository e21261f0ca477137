"""Fetches committed records for cursors. Nothing is read ahead, so a cursor left out is paused.

Before it fetches, it makes sure that the partition still continues from the cursor:

| after                                    | it checks                      | and may find           |
|------------------------------------------|--------------------------------|------------------------|
| a failed fetch                           | the topic's id, in the catalog | a new topic            |
| a failure or pause, where there is no id | the partition's record 0       | `recreated`            |
| a change of leader                       | where the cursor's epoch ends  | `truncated`            |
| "offset out of range"                    | the partition's start and end  | `deleted`, `truncated` |
"""

import asyncio
import contextlib
import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from driftwire.log import NO_TOPIC_ID
from driftwire.values import SECOND
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.catalog import Catalog, may_be_same_topic
from driftwire.workers.runtime.clock import wall_time
from driftwire.workers.runtime.connection import throttle_seconds
from driftwire.workers.runtime.cursor import TAKE_BYTES, Cursor, Discontinuity, first_record_checksum
from driftwire.workers.runtime.fault_log import FaultLog
from driftwire.workers.runtime.protocol import (
    CONSUMER_REPLICA_ID,
    NO_EPOCH,
    EpochEndRequest,
    FencedFetchRequest,
    error_for,
)
from driftwire.workers.runtime.records import Batches, CorruptBatch, Records

EARLIEST, LATEST = -2, -1
"""In place of a timestamp."""
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_RESPONSE_BYTES = 32 << 20
_IDLE_SECONDS = 0.05
_SLOW_BROKER_SECONDS = 1.0
_LOOKUP_SECONDS = 5.0
# A fetch names a topic and not its id. These bound the time in which one could be replaced unnoticed.
_TRUST_ID_SECONDS, _TRUST_FIRST_RECORD_SECONDS = 5.0, 1.0
_STALE_END = 2 * SECOND


class _Read(NamedTuple):
    """A cursor, with its offset and its leader's epoch when the read began."""

    cursor: Cursor
    offset: int
    epoch: int

    @property
    def is_current(self) -> bool:
        """False if the reader has moved the cursor, or another broker has answered, in the meantime."""
        cursor = self.cursor
        return cursor.offset == self.offset and not cursor.fetched and not cursor.discontinuity


class _Part(NamedTuple):
    """One partition of a fetch response."""

    read: _Read
    end: int
    batches: Batches | None
    """None where record 0 was asked for, and retention has deleted it."""


class Fetcher:
    def __init__(
        self, brokers: Brokers, catalog: Catalog, purpose: str, partition_bytes: int, wait_ms: int
    ) -> None:
        """It asks for `partition_bytes` of each partition, or more where there are few."""
        self._brokers, self._catalog, self._purpose = brokers, catalog, purpose
        self._least_bytes = self._partition_bytes = partition_bytes
        self._wait_ms = wait_ms
        self._requests: dict[int, asyncio.Task[None]] = {}
        self._fault_log = FaultLog()

    def close(self) -> None:
        for request in self._requests.values():
            request.cancel()

    async def poll(self, cursors: Iterable[Cursor]) -> None:
        """Ask once for each cursor that has nothing to read. A slow broker's answer is left to come later."""
        for node, request in list(self._requests.items()):
            if request.done():
                self._requests.pop(node).result()
        by_leader: dict[int, list[_Read]] = defaultdict(list)
        cursors, has_work = list(cursors), False
        # A slice has a fixed cost, which a megabyte of large messages is too few to carry.
        share = min(_RESPONSE_BYTES // max(len(cursors), 1), TAKE_BYTES)
        self._partition_bytes = max(self._least_bytes, share)
        for cursor in cursors:
            if cursor.fetched or cursor.discontinuity:
                has_work = True
            elif not (leader := self._catalog.leader(cursor.topic, cursor.partition)):
                self._catalog.refresh_soon()
            elif self._is_same_topic(cursor) and leader.node not in self._requests:
                by_leader[leader.node].append(_Read(cursor, cursor.offset, leader.epoch))
        started = {node: asyncio.create_task(self._read(node, reads)) for node, reads in by_leader.items()}
        self._requests |= started
        if started:
            await asyncio.wait(started.values(), timeout=_SLOW_BROKER_SECONDS)
        elif not has_work:
            await asyncio.sleep(_IDLE_SECONDS)

    def _is_same_topic(self, cursor: Cursor) -> bool:
        """Waiting for the catalog after a failure is also what spaces the retries."""
        confirmed_at = self._catalog.confirmed_at(cursor.topic)
        return confirmed_at > max(cursor.failed_at, time.monotonic() - _TRUST_ID_SECONDS) and (
            may_be_same_topic(cursor.topic_id, self._catalog.existing[cursor.topic].id)
        )

    async def _read(self, node: int, reads: list[_Read]) -> None:
        """Each step returns the reads that may go on to the next."""
        try:
            for step in (self._check_first_records, self._check_epochs, self._check_ranges):
                reads = await step(node, reads)
            asked = wall_time()
            for read, end, batches in await self._fetch(node, reads, lambda read: read.offset):
                cursor = read.cursor
                cursor.end, cursor.asked, cursor.checked_epoch = end, asked, read.epoch
                cursor.fetched = batches or None
        except errors.KafkaError as error:
            for read in reads:
                self._failed(read.cursor, error)

    async def _check_first_records(self, node: int, reads: list[_Read]) -> list[_Read]:
        recently = time.monotonic() - _TRUST_FIRST_RECORD_SECONDS
        doubtful = {
            read
            for read in reads
            if read.offset
            and self._catalog.last_known[read.cursor.topic].id == NO_TOPIC_ID
            and read.cursor.answered_at <= max(read.cursor.failed_at, recently)
        }
        passed = [read for read in reads if read not in doubtful]
        for read, end, batches in await self._fetch(node, list(doubtful), lambda _: 0):
            # A full response leaves partitions empty, and those are asked about again.
            cursor, found, is_answered = read.cursor, 0, batches is None or bool(batches)
            with contextlib.suppress(CorruptBatch):
                found = first_record_checksum(Records.of([batches.next()], 0)) if batches else 0
            known = cursor.incarnation or cursor.first_record
            if end == 0 or (found and known not in (None, found)):
                cursor.discontinuity = Discontinuity("recreated", 0)
            elif is_answered:
                cursor.first_record = found
                passed.append(read)
        return passed

    async def _check_epochs(self, node: int, reads: list[_Read]) -> list[_Read]:
        doubtful = {
            read
            for read in reads
            if NO_EPOCH < read.cursor.leader_epoch < read.epoch != read.cursor.checked_epoch
        }
        if not doubtful:
            return reads
        request = EpochEndRequest(_by_topic(doubtful, lambda read: (read.epoch, read.cursor.leader_epoch)))
        try:
            response = await self._brokers.send(node, self._purpose, request)
        except (errors.IncompatibleBrokerVersion, NotImplementedError):
            # Some services that speak Kafka's protocol leave this request out.
            return reads
        passed = [read for read in reads if read not in doubtful]
        for read, (code, _, epoch, end) in _answers(doubtful, response, partition_field=1):
            cursor = read.cursor
            if error := error_for(code):
                self._failed(cursor, error)
            elif epoch != NO_EPOCH and (end < read.offset or epoch < cursor.leader_epoch):
                cursor.discontinuity = Discontinuity("truncated", min(end, read.offset))
            else:
                cursor.checked_epoch = read.epoch
                passed.append(read)
        return passed

    async def _check_ranges(self, node: int, reads: list[_Read]) -> list[_Read]:
        doubtful = [read for read in reads if read.cursor.out_of_range]
        passed = [read for read in reads if not read.cursor.out_of_range]
        starts = await self._list_offsets(node, doubtful, EARLIEST, _READ_UNCOMMITTED)
        ends = await self._list_offsets(node, doubtful, LATEST, _READ_UNCOMMITTED)
        for read in doubtful:
            cursor = read.cursor
            if read not in starts or read not in ends:
                self._failed(cursor, errors.LeaderNotAvailableError())
            elif read.is_current:
                cursor.out_of_range = False
                if read.offset < starts[read]:
                    cursor.discontinuity = Discontinuity("deleted", starts[read])
                elif read.offset > ends[read]:
                    cursor.discontinuity = Discontinuity("truncated", ends[read])
        return passed

    async def _fetch(self, node: int, reads: list[_Read], offset_of: Callable[[_Read], int]) -> list[_Part]:
        """A throttled response has no parts."""
        if not reads:
            return []
        # Only the first partition of a request is sure to get data when the response is full.
        random.shuffle(reads)
        topics = _by_topic(reads, lambda read: (offset_of(read), self._partition_bytes))
        request = FencedFetchRequest(
            FetchRequest(self._wait_ms, 1, _RESPONSE_BYTES, _READ_COMMITTED, topics),
            {(read.cursor.topic, read.cursor.partition): read.epoch for read in reads},
        )
        # Not the time of the answer, which may have lain unread while this process was paused.
        answered_at = time.monotonic()
        response = await self._brokers.send(node, self._purpose, request)
        if throttle := throttle_seconds(response):
            answered_at = time.monotonic() + throttle
        if error := error_for(getattr(response, "error_code", 0)):
            raise error
        parts = []
        for read, answer in _answers(reads, response):
            _, code, high_water, last_stable, *_, data = answer
            cursor, error = read.cursor, error_for(code)
            is_out_of_range = isinstance(error, errors.OffsetOutOfRangeError)
            if error is None:
                aborted = answer[-3 if response.API_VERSION >= 11 else -2]
                end = last_stable if last_stable >= 0 else high_water
                parts.append(_Part(read, end, Batches(data or b"", aborted or ())))
            elif is_out_of_range and offset_of(read) < read.offset:
                parts.append(_Part(read, read.offset, None))
            else:
                cursor.out_of_range |= is_out_of_range
                self._failed(cursor, error)
                continue
            if offset_of(read) == read.offset:
                cursor.answered_at = max(cursor.answered_at, answered_at)
        for read in () if response.topics else reads:
            # Being throttled is an answer too, except to a check of record 0, which is still to be made.
            if offset_of(read) == read.offset:
                read.cursor.answered_at = answered_at
        return parts

    def _failed(self, cursor: Cursor, error: Any) -> None:
        cursor.failed_at, topic = time.monotonic(), cursor.topic
        if error.retriable or isinstance(error, errors.OffsetOutOfRangeError):
            self._catalog.refresh_soon()
        elif isinstance(error, errors.TopicAuthorizationFailedError):
            self._fault_log.warn(topic, f"Not allowed to read {topic}. Allow Read on it.")
        else:
            self._fault_log.warn(topic, f"Cannot read {topic}: {type(error).__name__}. Still trying.")

    async def update_ends(self, cursors: Iterable[Cursor]) -> None:
        """Keep the lag true for cursors that are not being fetched: throttled, paused or failing."""
        before = wall_time() - _STALE_END
        stale = [cursor for cursor in cursors if cursor.asked < before]
        for cursor, end in (await self.offsets_at(stale, LATEST)).items():
            # Only a fetch lowers an end. The embedded broker's answer here can fall a batch short.
            cursor.end = max(end, cursor.end or 0)

    async def offsets_at(self, cursors: Iterable[Cursor], timestamp: int) -> dict[Cursor, int]:
        """Each partition's first offset at or after a time in milliseconds, or -1 if it has none.

        Leaves out those whose leader gave no answer.
        """
        by_leader: dict[int, list[_Read]] = defaultdict(list)
        for cursor in cursors:
            if leader := self._catalog.leader(cursor.topic, cursor.partition):
                by_leader[leader.node].append(_Read(cursor, cursor.offset, leader.epoch))
        answers = await asyncio.gather(
            *(
                self._list_offsets(node, reads, timestamp, _READ_COMMITTED)
                for node, reads in by_leader.items()
            )
        )
        return {read.cursor: offset for found in answers for read, offset in found.items()}

    async def _list_offsets(
        self, node: int, reads: Sequence[_Read], timestamp: int, isolation: int
    ) -> dict[_Read, int]:
        if not reads:
            return {}
        request = OffsetRequest(CONSUMER_REPLICA_ID, isolation, _by_topic(reads, lambda _: (timestamp,)))
        try:
            response = await self._brokers.send(node, "offset", request, _LOOKUP_SECONDS)
        except errors.KafkaError:
            return {}
        answers = _answers(reads, response, current_only=False)
        return {read: offset for read, (_, code, _, offset) in answers if not code}


def _by_topic(reads: Iterable[_Read], fields: Callable[[_Read], tuple[int, ...]]) -> list[Any]:
    """As requests list partitions: by topic, each as its number and then its fields."""
    topics = defaultdict(list)
    for read in reads:
        topics[read.cursor.topic].append((read.cursor.partition, *fields(read)))
    return list(topics.items())


def _answers(
    reads: Iterable[_Read], response: Any, partition_field: int = 0, current_only: bool = True
) -> Iterator[tuple[_Read, Any]]:
    by_place = {(read.cursor.topic, read.cursor.partition): read for read in reads}
    for topic, answers in response.topics:
        for answer in answers:
            read = by_place[topic, answer[partition_field]]
            if read.is_current or not current_only:
                yield read, answer


class Fetchers:
    def __init__(self, brokers: Brokers, catalog: Catalog) -> None:
        # The embedded broker answers nothing unless it may wait a little, and then waits all of it.
        self.sources = Fetcher(brokers, catalog, "source fetch", partition_bytes=1 << 20, wait_ms=20)
        self.log = Fetcher(brokers, catalog, "log fetch", partition_bytes=4 << 20, wait_ms=150)
        self.changelog = Fetcher(brokers, catalog, "changelog fetch", partition_bytes=8 << 20, wait_ms=20)

    def close(self) -> None:
        for fetcher in (self.sources, self.log, self.changelog):
            fetcher.close()
