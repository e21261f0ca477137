"""The id, partitions and leaders of each topic that the worker uses, kept up to date in the background."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterable

from aiokafka import errors

from driftwire.log import NO_TOPIC_ID
from driftwire.workers.runtime.brokers import ROTATION, Brokers
from driftwire.workers.runtime.protocol import (
    Leader,
    MetadataRequest,
    TopicMetadata,
    basic_metadata_request,
    topics_in,
)

_REFRESH_SECONDS, _SHORTEST_GAP_SECONDS = 2.0, 0.2
_ABSENT = (
    errors.UnknownTopicOrPartitionError,
    errors.TopicAuthorizationFailedError,
    errors.InvalidTopicError,
)


def may_be_same_topic(one_id: str, other_id: str) -> bool:
    """A topic gains its id when its brokers are upgraded to Kafka 2.8, and stays the same topic."""
    return one_id == other_id or NO_TOPIC_ID in (one_id, other_id)


class Catalog:
    def __init__(self, brokers: Brokers, names: Iterable[str]) -> None:
        self._brokers, self._names = brokers, set(names)
        self.existing: dict[str, TopicMetadata] = {}
        self.last_known: dict[str, TopicMetadata] = {}
        """Also of topics that are gone."""
        self.reachable = True
        self._confirmed_at: dict[str, float] = {}
        self._former_ids: set[str] = set()
        self._older_answers: Counter[str] = Counter()
        self._refresh_wanted = asyncio.Event()
        self._refreshing = asyncio.Lock()

    def add(self, names: Iterable[str]) -> None:
        self._names.update(names)

    def leader(self, topic: str, partition: int) -> Leader | None:
        found = self.existing.get(topic)
        if found and partition < found.partitions and found.leaders[partition].node >= 0:
            return found.leaders[partition]
        return None

    def confirmed_at(self, topic: str) -> float:
        """The monotonic time at which a topic was last known to be as it is listed here."""
        return self._confirmed_at.get(topic, -math.inf)

    def refresh_soon(self) -> None:
        self._refresh_wanted.set()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_SHORTEST_GAP_SECONDS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH_SECONDS - _SHORTEST_GAP_SECONDS):
                    await self._refresh_wanted.wait()
            self._refresh_wanted.clear()
            await self.refresh()

    async def refresh(self) -> bool:
        """False if the cluster did not answer."""
        async with self._refreshing:
            started = time.monotonic()
            response = await self._brokers.metadata(MetadataRequest(sorted(self._names)))
            self.reachable = response is not None
            for name, answer in (topics_in(response) if self.reachable else {}).items():
                if isinstance(answer, TopicMetadata) and answer.partitions:
                    self._update(name, answer, started)
                elif isinstance(answer, _ABSENT):
                    self._update(name, None, started)
            return self.reachable

    def _update(self, name: str, answer: TopicMetadata | None, asked_at: float) -> None:
        """An answer that looks out of date counts only once every broker in the rotation gives one."""
        self._older_answers[name] = self._older_answers[name] + 1 if self._looks_older(name, answer) else 0
        if 0 < self._older_answers[name] < ROTATION:
            self.refresh_soon()
            return
        self._older_answers[name], self._confirmed_at[name] = 0, asked_at
        if answer is None:
            self.existing.pop(name, None)
            return
        if (known := self.last_known.get(name)) and known.id not in (answer.id, NO_TOPIC_ID):
            if answer.id == NO_TOPIC_ID:
                # From a broker that a rolling upgrade has not reached yet.
                answer = answer._replace(id=known.id)
            else:
                self._former_ids.add(known.id)
        self._former_ids.discard(answer.id)
        self.existing[name] = self.last_known[name] = answer

    def _looks_older(self, name: str, answer: TopicMetadata | None) -> bool:
        known = self.existing.get(name)
        if answer is None or known is None:
            return known is not None
        if not may_be_same_topic(answer.id, known.id):
            return answer.id in self._former_ids
        return answer.partitions < known.partitions or any(
            new.epoch < old.epoch for new, old in zip(answer.leaders, known.leaders, strict=False)
        )

    async def all_topics(self) -> dict[str, int]:
        """The partition count of every topic that this user may see. Empty if the cluster did not answer."""
        response = await self._brokers.metadata(basic_metadata_request(None))
        found = topics_in(response) if response else {}
        return {name: each.partitions for name, each in found.items() if isinstance(each, TopicMetadata)}
