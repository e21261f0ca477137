"""Fetches committed records for cursors. Nothing is read ahead, so a cursor left out is paused."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Self

from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.structs import TopicPartition

from driftwire.workers.clock import wall_time
from driftwire.workers.runtime.bootstrap import retry_bootstrap
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.records import Batches
from driftwire.workers.trouble import Trouble

_READ_COMMITTED = 1
_CONSUMER = -1
_EARLIEST, _LATEST = -2, -1
_RESPONSE_BYTES = 32 << 20
_BACKOFF_SECONDS = 0.25
_SLOW_BROKER_SECONDS = 1.0
_FAILURES = (errors.KafkaError, OSError)


class Fetcher:
    """Has connections of its own, since a broker answers the requests on a connection in turn."""

    def __init__(self, settings: Mapping[str, Any], partition_bytes: int, wait_ms: int) -> None:
        self._client = AIOKafkaClient(client_id="driftwire", metadata_max_age_ms=60_000, **settings)
        retry_bootstrap(self._client)
        self._partition_bytes, self._wait_ms = partition_bytes, wait_ms
        self._requests: dict[int, asyncio.Task[None]] = {}
        self._trouble = Trouble()
        self.faults = 0
        """Counts failed fetches. After one, a topic may no longer be the one it was."""

    async def connect(self) -> None:
        await self._client.bootstrap()

    async def close(self) -> None:
        for request in self._requests.values():
            request.cancel()
        await self._client.close()

    async def poll(self, cursors: Iterable[Cursor]) -> None:
        """Ask once for each cursor that has nothing to read. A slow broker's answer is left to come later."""
        for node, request in list(self._requests.items()):
            if request.done():
                self._requests.pop(node).result()
        by_leader: dict[int, list[Cursor]] = defaultdict(list)
        has_work = False
        for cursor in cursors:
            if cursor.fetched or cursor.out_of_range:
                has_work = True
            elif (leader := self._leader(cursor)) is not None and leader not in self._requests:
                by_leader[leader].append(cursor)
        started = {node: asyncio.create_task(self._fetch(node, led)) for node, led in by_leader.items()}
        self._requests |= started
        if started:
            await asyncio.wait(started.values(), timeout=_SLOW_BROKER_SECONDS)
        elif not has_work:
            await asyncio.sleep(_BACKOFF_SECONDS / 5)

    def _leader(self, cursor: Cursor) -> int | None:
        leader = self._client.cluster.leader_for_partition(TopicPartition(cursor.topic, cursor.partition))
        if leader is None or leader < 0:
            self._client.add_topic(cursor.topic)
            self._client.force_metadata_update()
            return None
        return int(leader)

    async def _fetch(self, leader: int, cursors: list[Cursor]) -> None:
        # Only the first partition of a request is sure to get data when the response is full.
        random.shuffle(cursors)
        places = {(cursor.topic, cursor.partition): (cursor, cursor.offset) for cursor in cursors}
        topics = defaultdict(list)
        for cursor in cursors:
            topics[cursor.topic].append((cursor.partition, cursor.offset, self._partition_bytes))
        request = FetchRequest(self._wait_ms, 1, _RESPONSE_BYTES, _READ_COMMITTED, list(topics.items()))
        asked, faults = wall_time(), self.faults
        try:
            response = await self._client.send(leader, request)
        except _FAILURES:
            self.faults += 1
        else:
            for topic, answers in response.topics:
                for partition, *answer in answers:
                    cursor, offset = places[topic, partition]
                    if cursor.offset == offset and not cursor.fetched:
                        self._note(cursor, asked, answer, response.API_VERSION)
        if self.faults > faults:
            self._client.force_metadata_update()
            await asyncio.sleep(_BACKOFF_SECONDS)

    def _note(self, cursor: Cursor, asked: int, answer: list[Any], version: int) -> None:
        code, high_water, last_stable, *_, data = answer
        error = errors.for_code(code)
        if error is errors.NoError:
            cursor.end, cursor.asked = last_stable if last_stable >= 0 else high_water, asked
            aborted = answer[-3 if version >= 11 else -2]
            cursor.fetched = Batches(data or b"", aborted or ()) or None
            return
        self.faults += 1
        if error is errors.OffsetOutOfRangeError:
            cursor.out_of_range = True
        elif error is errors.TopicAuthorizationFailedError:
            self._trouble.warn(cursor.topic, f"Not allowed to read {cursor.topic}. Allow Read on it.")
        elif not error.retriable:
            self._trouble.warn(cursor.topic, f"Cannot read {cursor.topic}: {error.__name__}. Still trying.")

    async def bounds(self, cursor: Cursor) -> tuple[int, int]:
        """The first offset that the partition holds, and its end. Waits until the broker answers."""
        while True:
            start, end = await self._offset(cursor, _EARLIEST), await self._offset(cursor, _LATEST)
            if start is not None and end is not None:
                return start, end
            await asyncio.sleep(_BACKOFF_SECONDS)

    async def _offset(self, cursor: Cursor, which: int) -> int | None:
        if (leader := self._leader(cursor)) is None:
            return None
        request = OffsetRequest(_CONSUMER, 0, [(cursor.topic, [(cursor.partition, which)])])
        try:
            response = await self._client.send(leader, request)
        except _FAILURES:
            return None
        _, code, _, offset = response.topics[0][1][0]
        if code:
            self._client.force_metadata_update()
        return None if code else int(offset)


class Fetchers:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        # The embedded broker answers nothing unless it may wait a little, and then waits all of it.
        self.sources = Fetcher(settings, partition_bytes=1 << 20, wait_ms=20)
        self.log = Fetcher(settings, partition_bytes=4 << 20, wait_ms=150)
        self.changelog = Fetcher(settings, partition_bytes=8 << 20, wait_ms=20)

    async def __aenter__(self) -> Self:
        for fetcher in (self.sources, self.log, self.changelog):
            await fetcher.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        for fetcher in (self.sources, self.log, self.changelog):
            await fetcher.close()
