"""The monitor stage: from the internal log to events and snapshots."""

import asyncio
import logging
import time
from collections.abc import Collection

from driftwire.errors import DriftwireError
from driftwire.log import Mark, partition_of
from driftwire.monitor.partition import Monitor, References
from driftwire.workers.context import Context
from driftwire.workers.ownership import Ownership
from driftwire.workers.runtime.app import Delivery
from driftwire.workers.runtime.fetcher import Fetchers
from driftwire.workers.runtime.group import Membership
from driftwire.workers.runtime.records import CorruptBatch
from driftwire.workers.runtime.table import SnapshotTable

_log = logging.getLogger(__name__)

_STEP_RECORDS = 4
_YIELD_AFTER_SECONDS = 0.03
_UNSENT_BYTES = 16 << 20


class Monitoring:
    def __init__(
        self,
        context: Context,
        table: SnapshotTable,
        references: References,
        fetchers: Fetchers,
    ) -> None:
        self._context, self._table, self._references = context, table, references
        self._log_fetcher, self._changelog_fetcher = fetchers.log, fetchers.changelog
        self._snapshot_lock = asyncio.Lock()
        self._membership = Membership("", -1)
        self.owned: dict[int, Ownership] = {}

    def assign(self, membership: Membership, partitions: Collection[int]) -> None:
        """Live state is kept only where no other worker can have owned the partition in between."""
        if self.owned and not membership.follows(self._membership):
            _log.warning("This worker lost touch with its group for a time. It restores its state anew.")
            self.drop()
        self.drop(keep=partitions)
        self._membership = membership
        for partition in sorted(set(partitions) - set(self.owned)):
            self.owned[partition] = Ownership(self._context, self._table, partition, lambda: self._membership)
            self.owned[partition].start(self._changelog_fetcher, self._snapshot_lock, self._references)
        for ownership in self.owned.values():
            ownership.cursor.seek(ownership.cursor.offset)

    def drop(self, keep: Collection[int] = ()) -> None:
        for partition in set(self.owned) - set(keep):
            self.owned.pop(partition).drop()

    async def run(self) -> None:
        context = self._context
        while True:
            await context.outbox.wait_for_room(_UNSENT_BYTES, context.config.topics.events)
            live = [ownership for ownership in self.owned.values() if ownership.monitor]
            await self._log_fetcher.poll(ownership.cursor for ownership in live)
            await asyncio.gather(*(context.app.deliver(each.cursor) for each in live if each.cursor.fetched))
            for ownership in live:
                if gap := ownership.cursor.discontinuity:
                    ownership.resume_after(gap)

    async def watch(self, delivery: Delivery) -> None:
        """The monitor agent's work on what was fetched of one partition."""
        cursor = delivery.cursor
        ownership, yielded_at = self.owned[cursor.partition], time.monotonic()
        while cursor.fetched and not delivery.withdrawn:
            try:
                taken = cursor.take(_STEP_RECORDS)
            except CorruptBatch as error:
                where = f"Offset {cursor.offset} of {cursor.topic}, partition {cursor.partition},"
                raise DriftwireError(f"{where} is corrupt: {error}. Check the broker's disk.") from None
            for index, offset in enumerate(taken.records.offsets.tolist()):
                ownership.feed(taken.records.values[index] or b"", offset)
            cursor.advance(taken)
            if time.monotonic() - yielded_at > _YIELD_AFTER_SECONDS:
                await asyncio.sleep(0)
                yielded_at = time.monotonic()

    def checkpoint(self) -> list[asyncio.Task[None]]:
        return [ownership.checkpoint() for ownership in self.owned.values()]

    def monitors(self) -> dict[int, Monitor]:
        return {partition: each.monitor for partition, each in self.owned.items() if each.monitor}

    def monitor_of(self, model: str) -> Monitor | None:
        ownership = self.owned.get(partition_of(model, self._context.config.topics.partitions))
        return ownership.monitor if ownership else None

    def marks(self) -> list[Mark] | None:
        """The sources' marks in the owned partition that is furthest along; None before its first tick."""
        newest = max(self.owned.values(), key=lambda ownership: ownership.last_tick, default=None)
        return newest.monitor.marks() if newest and newest.monitor and newest.last_tick else None
