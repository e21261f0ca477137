"""The route stage: from the users' topics to the internal log."""

import asyncio
import time
from collections.abc import Callable, Collection

from driftwire.formats.messages import RetryLater, Routed, Slice
from driftwire.formats.router import Router
from driftwire.log import Mark, Source, Tick
from driftwire.workers import notices
from driftwire.workers.alignment import Alignment
from driftwire.workers.clock import wall_time
from driftwire.workers.context import Context
from driftwire.workers.runtime.app import Delivery
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.fetcher import Fetcher
from driftwire.workers.runtime.group import Committed, Membership, Place
from driftwire.workers.runtime.outbox import Receipt
from driftwire.workers.runtime.records import CorruptBatch
from driftwire.workers.source_reader import SourceReader
from driftwire.workers.trouble import Trouble

_SLICE_MESSAGES = 8192
_VALUES_PER_ROW = 24
_UNSENT_BYTES = 16 << 20
# A row is freed once every source has caught up 0.15 s after it: two rounds, with room for their work.
_ROUND_SECONDS, _QUIET_ROUND_SECONDS = 0.1, 0.4
_PAUSED_SECONDS = 0.05
_TICK_SECONDS, _QUIET_TICK_SECONDS = 0.07, 2.0
_QUIET_AFTER_SECONDS = 5.0
_COMMIT_SECONDS = 1.0
_RETRY_SECONDS = 2.0
_TRUST_CATALOG_SECONDS = 5.0


class Routing:
    """Routes the source partitions of one assignment. A rebalance starts anew from committed offsets."""

    def __init__(
        self,
        context: Context,
        router: Router,
        fetcher: Fetcher,
        membership: Membership,
        places: Collection[Place],
        all_marks: Callable[[], list[Mark] | None],
    ) -> None:
        self._context, self._router, self._fetcher = context, router, fetcher
        self._membership, self._places, self._all_marks = membership, sorted(places), all_marks
        self._committed: dict[Place, Committed] = {}
        self.readers: dict[Place, SourceReader] = {}
        config = context.config
        self._outputs = (context.app.log_topic, config.topics.dead_letters)
        # Up to twice the allowance is held, and the slices that are under way when a source is paused.
        sources = max(sum(count for _, count in self._roster().values()), len(places), 1)
        self._alignment = Alignment(config.limits.merge_rows * len(places) // (4 * sources))
        self._paused: set[Source] = set()
        self._ticks: dict[int, Receipt] = {}
        self._last_tick = -_QUIET_TICK_SECONDS
        self._last_traffic = time.monotonic()
        self._traffic = 0
        self._faults = fetcher.faults
        self._trouble = Trouble()

    async def run(self) -> None:
        self._committed = await self._context.app.group.committed(self._places)
        self._follow_catalog()
        self._tick()
        while True:
            started = time.monotonic()
            await self._context.outbox.room(_UNSENT_BYTES, *self._outputs)
            active = await self._round()
            quiet = self._is_quiet()
            if time.monotonic() - self._last_tick >= (_QUIET_TICK_SECONDS if quiet else _TICK_SECONDS):
                self._tick()
            # Waiting while there is no backlog gathers records into chunks worth their fixed cost.
            if not any(reader.cursor.lag for reader in active):
                period = _QUIET_ROUND_SECONDS if quiet else _ROUND_SECONDS
                await asyncio.sleep(
                    started + (_PAUSED_SECONDS if self._paused else period) - time.monotonic()
                )

    async def _round(self) -> list[SourceReader]:
        """Route a slice of each source that has one and may go on. Returns those sources."""
        self._paused = self._alignment.too_far_ahead(self._marks()) if self._alignment.exceeded else set()
        wanted = [r for r in self.readers.values() if r.source not in self._paused and not r.resting]
        await self._fetcher.poll(reader.cursor for reader in wanted)
        # A fetch names a topic, not its id. So nothing is routed while it could be another of that name.
        faults, catalog = self._fetcher.faults, self._context.catalog
        if (faults != self._faults or catalog.age > _TRUST_CATALOG_SECONDS) and not await catalog.refresh():
            return []
        self._faults = faults
        self._follow_catalog()
        current = set(self.readers.values())
        active = [reader for reader in wanted if reader in current and reader.cursor.fetched]
        await asyncio.gather(*(self._context.app.deliver(reader.cursor) for reader in active))
        for reader in wanted:
            if reader in current and reader.cursor.out_of_range:
                await self._find_place(reader)
        return active

    async def route(self, delivery: Delivery) -> None:
        """The route agent's work on one slice."""
        cursor = delivery.cursor
        reader = self.readers[cursor.topic, cursor.partition]
        try:
            records, after = cursor.take(_SLICE_MESSAGES)
            if records:
                columns = (records.offsets, records.timestamps, records.values, records.keys, records.headers)
                messages, wall = Slice(reader.source, *columns), wall_time()
                if self._router.blocks(cursor.topic):
                    routed = await asyncio.to_thread(self._router.route, messages, wall)
                    if delivery.withdrawn:
                        return
                else:
                    routed = self._router.route(messages, wall)
                self._send(reader, routed, wall, len(records))
        except (RetryLater, CorruptBatch) as error:
            where = f"partition {cursor.partition} of {cursor.topic} at offset {cursor.offset}"
            self._trouble.warn(cursor.topic, f"Cannot read {where} yet, and will try again: {error}")
            reader.rest(_RETRY_SECONDS)
        else:
            cursor.offset, reader.retry_at = after, 0.0

    def _send(self, reader: SourceReader, routed: Routed, wall: int, messages: int) -> None:
        context, topic = self._context, reader.source.topic
        for partition, chunk in routed.chunks:
            context.append(partition, chunk)
        for letter in routed.dead_letters:
            context.publish(context.config.topics.dead_letters, letter.key, letter.value, letter.headers)
        if routed.dead_letters:
            self._trouble.warn(
                (topic, "refused"),
                f"Records of {topic} are going to {context.config.topics.dead_letters}. "
                f"The latest: {routed.dead_letters[-1].reason}",
            )
        if routed.mark.time or routed.mark.arrival:
            reader.time, reader.arrival = routed.mark.time, routed.mark.arrival
            weight = sum(max(len(c.rows), len(c.rows.values) // _VALUES_PER_ROW) for _, c in routed.chunks)
            self._alignment.note(reader.source, reader.time, wall, weight)
        counts = context.counts
        for tally, more in (
            (counts.routed, messages),
            (counts.dead_letters, len(routed.dead_letters)),
            (counts.tombstones, routed.tombstones),
            (counts.irrelevant, routed.skipped),
        ):
            tally[topic] = tally.get(topic, 0) + more
        self._last_traffic = time.monotonic()

    def _follow_catalog(self) -> None:
        for place in self._places:
            topic, partition = place
            facts = self._context.catalog.existing.get(topic)
            if facts is None or partition >= facts.partitions:
                if gone := self.readers.pop(place, None):
                    self._committed[place] = (gone.cursor.offset, gone.source.topic_id)
            elif place not in self.readers or self.readers[place].source.topic_id != facts.id:
                offset, topic_id = self._committed.pop(place, (None, ""))
                # An offset with no id was set by hand.
                offset = offset if topic_id in ("", facts.id) else None
                cursor = Cursor(topic, partition, offset or 0)
                self.readers[place] = SourceReader(Source(topic, partition, facts.id), cursor, offset)

    async def _find_place(self, reader: SourceReader) -> None:
        try:
            start, end = await asyncio.wait_for(self._fetcher.bounds(reader.cursor), _RETRY_SECONDS)
        except TimeoutError:
            return
        offset = reader.cursor.offset
        if offset > end:
            self._context.report(notices.truncated(reader.source, offset, end))
        elif offset < start and reader.started:
            self._context.report(notices.offsets_lost(reader.source, offset, start))
        reader.cursor.seek(min(max(offset, start), end))

    def _roster(self) -> dict[str, tuple[str, int]]:
        existing = self._context.catalog.existing
        return {t: (existing[t].id, existing[t].partitions) for t in self._router.topics if t in existing}

    def _marks(self) -> list[Mark]:
        """Of every source that the monitors wait for. Before they can say, all count as not begun."""
        known = self._all_marks()
        if known is None:
            known = [
                Mark(Source(t, p, id)) for t, (id, count) in self._roster().items() for p in range(count)
            ]
        own = {reader.source: reader.mark() for reader in self.readers.values()}
        return [own.get(mark.source, mark) for mark in known]

    def _is_quiet(self) -> bool:
        """Others' rows wait for this router's ticks too, so their traffic counts."""
        traffic = sum(mark.arrival for mark in self._all_marks() or ())
        if traffic != self._traffic:
            self._traffic, self._last_traffic = traffic, time.monotonic()
        return time.monotonic() - self._last_traffic > _QUIET_AFTER_SECONDS

    def _tick(self) -> None:
        wall = wall_time()
        # A source that cannot be read goes unmarked, so that in time the monitors stop waiting for it.
        marks = [r.mark() for r in self.readers.values() if r.source in self._paused or r.is_readable(wall)]
        tick = Tick(wall, self._roster(), marks)
        for partition in range(self._context.config.topics.partitions):
            if partition not in self._ticks or self._ticks[partition].delivered:
                self._ticks[partition] = self._context.append(partition, tick)
        self._last_tick = time.monotonic()

    async def keep_committing(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_SECONDS)
            await self.commit()

    async def commit(self) -> None:
        """Note the offsets, await the chunks and dead letters before them, and only then commit."""
        moved = {r: r.cursor.offset for r in self.readers.values() if r.has_moved}
        await self._context.outbox.delivery(*self._context.outbox.receipts(*self._outputs))
        offsets = {
            place: (moved[reader], reader.source.topic_id)
            for place, reader in self.readers.items()
            if reader in moved
        }
        if offsets and await self._context.app.group.commit_as(self._membership, offsets):
            for reader, offset in moved.items():
                reader.committed = offset
