"""The route stage: from the users' topics to the internal log."""

import asyncio
import time
from collections.abc import Callable, Collection

from driftwire.formats.messages import RetryLater, Routed, Slice
from driftwire.formats.router import Router
from driftwire.log import Mark, Source, Tick
from driftwire.monitor.stale import config_digest
from driftwire.workers import notices
from driftwire.workers.alignment import Alignment
from driftwire.workers.context import Context
from driftwire.workers.runtime.app import Delivery
from driftwire.workers.runtime.catalog import may_be_same_topic
from driftwire.workers.runtime.clock import wall_time
from driftwire.workers.runtime.cursor import Cursor, Discontinuity
from driftwire.workers.runtime.fault_log import FaultLog
from driftwire.workers.runtime.fetcher import Fetcher
from driftwire.workers.runtime.group import Committed, Membership, Place
from driftwire.workers.runtime.outbox import Receipt
from driftwire.workers.runtime.records import CorruptBatch
from driftwire.workers.source_reader import SourceReader
from driftwire.workers.start import set_first_offsets

_SLICE_MESSAGES = 8192
_VALUES_PER_ROW = 24
_UNSENT_BYTES = 16 << 20
# A monitor releases a row once every source is known to be caught up 0.15 s after it. Rounds of 0.1 s show
# that within two rounds.
_ROUND_SECONDS, _QUIET_ROUND_SECONDS = 0.1, 0.4
_PAUSED_SECONDS = 0.05
_TICK_SECONDS, _QUIET_TICK_SECONDS = 0.07, 2.0
_QUIET_AFTER_SECONDS = 5.0
_COMMIT_SECONDS = 1.0
_RETRY_SECONDS = 2.0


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
        self._vanished: dict[Place, SourceReader] = {}
        """The readers of topics that are gone or hidden, which may yet come back as they were."""
        config = context.config
        self._config_digest = config_digest(config)
        self._outputs = (context.app.log_topic, config.topics.dead_letters)
        # A quarter of this router's share of the limit: monitors may hold twice the allowance, and also the
        # slices that were under way when a source was paused.
        sources = max(sum(count for _, count in self._roster().values()), len(places), 1)
        self._alignment = Alignment(config.limits.merge_rows * len(places) // (4 * sources))
        self._paused: set[Source] = set()
        self._ticks: dict[int, Receipt] = {}
        self._last_tick = -_QUIET_TICK_SECONDS
        self._last_traffic = time.monotonic()
        self._traffic = 0
        self._fault_log = FaultLog()

    async def run(self) -> None:
        await set_first_offsets(self._context, self._fetcher, self._membership, self._router.topics)
        self._committed = await self._context.app.group.committed(self._places)
        self._follow_catalog()
        self._tick()
        while True:
            started = time.monotonic()
            await self._context.outbox.wait_for_room(_UNSENT_BYTES, *self._outputs)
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
        wanted = [r for r in self.readers.values() if r.source not in self._paused and not r.backing_off]
        await self._fetcher.poll(reader.cursor for reader in wanted)
        self._follow_catalog()
        current = set(self.readers.values())
        active = [reader for reader in wanted if reader in current and reader.cursor.fetched]
        await asyncio.gather(*(self._context.app.deliver(reader.cursor) for reader in active))
        for reader in wanted:
            if reader in current and (gap := reader.cursor.discontinuity):
                self._resume_after(reader, gap)
        return active

    async def route(self, delivery: Delivery) -> None:
        """The route agent's work on one slice."""
        cursor = delivery.cursor
        reader = self.readers[cursor.topic, cursor.partition]
        try:
            taken = cursor.take(_SLICE_MESSAGES)
            if records := taken.records:
                columns = (records.offsets, records.timestamps, records.values, records.keys, records.headers)
                messages, wall = Slice(reader.source, *columns), wall_time()
                if self._router.blocks(cursor.topic):
                    routed = await asyncio.to_thread(self._router.route, messages, wall)
                    if delivery.withdrawn:
                        return
                else:
                    routed = self._router.route(messages, wall)
                for _, chunk in routed.chunks:
                    chunk.leader_epoch, chunk.incarnation = taken.leader_epoch, cursor.incarnation
                self._send(reader, routed, wall, len(records))
        except (RetryLater, CorruptBatch) as error:
            where = f"partition {cursor.partition} of {cursor.topic} at offset {cursor.offset}"
            self._fault_log.warn(cursor.topic, f"Cannot read {where} yet, and will try again: {error}")
            reader.back_off(_RETRY_SECONDS)
        else:
            cursor.advance(taken)
            reader.retry_at = 0.0

    def _send(self, reader: SourceReader, routed: Routed, wall: int, messages: int) -> None:
        context, topic = self._context, reader.source.topic
        for partition, chunk in routed.chunks:
            chunk.config_digest = self._config_digest
            context.append(partition, chunk)
        for letter in routed.dead_letters:
            context.publish(context.config.topics.dead_letters, letter.key, letter.value, letter.headers)
        if routed.dead_letters:
            self._fault_log.warn(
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
        """Keep a reader for each assigned partition that exists, and start anew in a topic with a new id."""
        for place in self._places:
            topic, partition = place
            found = self._context.catalog.existing.get(topic)
            if found is None or partition >= found.partitions:
                if place in self.readers:
                    self._vanished[place] = self.readers.pop(place)
                continue
            reader = self.readers.get(place) or self._vanished.pop(place, None)
            if reader is None or not may_be_same_topic(reader.cursor.topic_id, found.id):
                reader = self._new_reader(place, found.id)
            reader.cursor.topic_id = found.id
            self.readers[place] = reader

    def _new_reader(self, place: Place, topic_id: str) -> SourceReader:
        saved = self._committed.pop(place, None)
        if saved is None or not may_be_same_topic(saved.topic_id or topic_id, topic_id):
            return SourceReader(Cursor(*place, 0, topic_id), None)
        return SourceReader(
            Cursor(*place, saved.offset, topic_id, saved.leader_epoch, saved.incarnation), saved
        )

    def _resume_after(self, reader: SourceReader, gap: Discontinuity) -> None:
        source, offset = reader.source, reader.cursor.offset
        if gap.cause == "recreated":
            self._context.report(notices.recreated(source.topic, source.topic_id))
        elif gap.cause == "truncated":
            self._context.report(notices.truncated(source, offset, gap.resume_at))
        elif reader.started:
            self._context.report(notices.offsets_lost(source, offset, gap.resume_at))
        reader.cursor.seek(gap.resume_at)

    def _roster(self) -> dict[str, tuple[str, int]]:
        existing = self._context.catalog.existing
        return {t: (existing[t].id, existing[t].partitions) for t in self._router.topics if t in existing}

    def _marks(self) -> list[Mark]:
        """The mark of every source that the monitors wait for. Until their first tick, all are at zero."""
        known = self._all_marks()
        if known is None:
            known = [
                Mark(Source(t, p, id)) for t, (id, count) in self._roster().items() for p in range(count)
            ]
        own = {reader.source: reader.mark() for reader in self.readers.values()}
        return [own.get(mark.source, mark) for mark in known]

    def _is_quiet(self) -> bool:
        """Whether no router has had traffic lately. Others' rows wait for this router's ticks too."""
        traffic = sum(mark.arrival for mark in self._all_marks() or ())
        if traffic != self._traffic:
            self._traffic, self._last_traffic = traffic, time.monotonic()
        return time.monotonic() - self._last_traffic > _QUIET_AFTER_SECONDS

    def _tick(self) -> None:
        wall = wall_time()
        # A source that cannot be read goes unmarked, so that in time the monitors stop waiting for it.
        marks = [r.mark() for r in self.readers.values() if r.source in self._paused or r.is_readable]
        tick = Tick(wall, self._roster(), marks, self._config_digest)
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
        moved = {place: (r, r.position) for place, r in self.readers.items() if r.needs_commit}
        await self._context.outbox.delivery(*self._context.outbox.receipts(*self._outputs))
        offsets = {
            place: saved for place, (reader, saved) in moved.items() if self.readers.get(place) is reader
        }
        if offsets and await self._context.app.group.commit_as(self._membership, offsets):
            for reader, position in moved.values():
                reader.committed = position
