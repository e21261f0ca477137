"""One partition of the internal log, from its recovery until this worker loses it."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator

from driftwire import log
from driftwire.errors import DriftwireError
from driftwire.monitor.partition import Monitor, References
from driftwire.monitor.snapshot import Snapshot
from driftwire.workers import notices, saved_state
from driftwire.workers.context import Context
from driftwire.workers.runtime.catalog import may_be_same_topic
from driftwire.workers.runtime.cursor import Cursor, Discontinuity
from driftwire.workers.runtime.fetcher import Fetcher
from driftwire.workers.runtime.group import Committed, Membership
from driftwire.workers.runtime.table import SnapshotTable
from driftwire.workers.runtime.tasks import Tasks

_log = logging.getLogger(__name__)

_UNSENT_BYTES = 4 << 20
_RETRY_SECONDS = 0.5
# A model's detectors are saved whole, so hundreds of them are saved less often.
_MODELS_PER_INTERVAL, _MOST_INTERVALS = 60, 6
_REMEMBERED_WARNINGS = 10_000


class Ownership:
    def __init__(
        self, context: Context, table: SnapshotTable, partition: int, membership: Callable[[], Membership]
    ) -> None:
        self._context, self._table, self._membership = context, table, membership
        self.partition = partition
        topic = context.app.log_topic
        self._source = log.Source(topic, partition, context.catalog.last_known[topic].id)
        self.cursor = Cursor(topic, partition, 0, self._source.topic_id)
        self.monitor: Monitor | None = None
        """None until it is recovered, and once it is lost."""
        self.last_tick = 0
        self.warned: list[str] = []
        """The ids of the forecast warnings that were published, the oldest first."""
        self.saved_at = time.time()
        self._saved_offset: int | None = None
        self._head = saved_state.Head(0, 0, 0, context.config.topics.partitions, self._source.topic_id)
        self._saving = asyncio.Lock()
        self._tasks = Tasks(context.on_failure)

    def start(self, fetcher: Fetcher, lock: asyncio.Lock, references: References) -> None:
        self._tasks.start(self._run(fetcher, lock, references))

    def drop(self) -> None:
        self.monitor = None
        self._tasks.cancel()
        self._table.forget(self.partition)

    async def _run(self, fetcher: Fetcher, lock: asyncio.Lock, references: References) -> None:
        # The lock is shared by all partitions, so that only one snapshot is in memory beside the live state.
        async with lock:
            await self._recover(fetcher, references)
        while True:
            models = len(self.monitor.models()) if self.monitor else 0
            intervals = min(max(models / _MODELS_PER_INTERVAL, 1), _MOST_INTERVALS)
            await asyncio.sleep(intervals * self._context.config.checkpoint_every.total_seconds())
            async with lock:
                await self._checkpoint()

    async def _recover(self, fetcher: Fetcher, references: References) -> None:
        started = time.monotonic()
        stored = await self._table.recover(self.partition, fetcher)
        monitor, head = await asyncio.to_thread(saved_state.restore, self._context.config, stored, references)
        epoch = 1 + max((found.epoch for found in saved_state.heads_in(stored)), default=0)
        if head and not may_be_same_topic(head.log_id, self._source.topic_id):
            self._context.report(notices.recreated(self._source.topic, self._source.topic_id))
            monitor.offset = 0
        # A worker that stalled while reading may have been replaced, and its epoch would then outrank its
        # successor's. So it goes on only if it still owns the partition.
        while not await self._confirm_ownership(monitor.offset):
            await asyncio.sleep(_RETRY_SECONDS)
        self._head = self._head._replace(epoch=epoch, generation=self._membership().generation)
        for change in monitor.changes:
            _log.warning("The config changed. %s", change)
        if head:
            _log.info(
                "Restored partition %d at offset %d, with %d models, in %.1f s.",
                *(self.partition, monitor.offset, len(monitor.models()), time.monotonic() - started),
            )
        self.warned = saved_state.warnings_in(stored)
        self.cursor.seek(monitor.offset)
        self.monitor = monitor

    async def _confirm_ownership(self, offset: int) -> bool:
        """Whether this worker still owns the partition. The offset only serves tools that show lag."""
        offsets = {(self._source.topic, self.partition): Committed(offset, self._source.topic_id)}
        return await self._context.app.group.commit_as(self._membership(), offsets)

    def feed(self, data: bytes, offset: int) -> None:
        """Events are queued in the same step, so no snapshot can hold a record without them."""
        monitor, record = self.monitor, self._decode(data, offset)
        if monitor is None or record is None:
            return
        # If the core fails, its state is half changed and must not be saved.
        self.monitor = None
        for event in monitor.feed(record, offset):
            self._context.announce(event)
        self.monitor = monitor
        if isinstance(record, log.Tick):
            self.last_tick = record.wall
        elif isinstance(record, log.Reset) and record.model in monitor.models():
            _log.info("%s starts a new reference period.", record.model)
        elif isinstance(record, log.Reset):
            _log.warning("Cannot reset %s: no such model has been seen.", record.model)

    def _decode(self, data: bytes, offset: int) -> log.Record | None:
        try:
            return log.decode(data)
        except (ValueError, LookupError, TypeError):
            where = f"{offset} of {self._source.topic}, partition {self.partition},"
            _log.warning("Offset %s was not written by Driftwire, and is skipped.", where)
            return None

    def resume_after(self, gap: Discontinuity) -> None:
        """The log no longer continues from the offset that the state reflects."""
        offset, source = self.cursor.offset, self._source
        if gap.cause == "deleted":
            lost = notices.offsets_lost(source, offset, gap.resume_at) if offset else None
            self._context.report(lost or notices.state_lost(source, gap.resume_at))
            self.cursor.seek(gap.resume_at)
        elif source.topic_id == log.NO_TOPIC_ID and self.monitor:
            # With no id, a shorter log is the only sign that it was created again.
            self._context.report(notices.recreated(source.topic, source.topic_id))
            self.monitor.offset = 0
            self.cursor.seek(0)
        else:
            raise DriftwireError(
                f"Partition {self.partition} of {source.topic} was cut back to offset {gap.resume_at}, but "
                f"its state reflects {offset}: the cluster lost acknowledged records. Delete that topic and "
                "restart the workers, which keep their state."
            )

    def checkpoint(self) -> asyncio.Task[None]:
        """A task of its own, which must not be cancelled half way: later snapshots reuse its pieces."""
        return self._tasks.start(self._checkpoint())

    async def _checkpoint(self) -> None:
        """Capture, await the events, write the pieces, then the head; confirm ownership, then delete."""
        async with self._saving:
            if self.monitor is None:
                return
            started = time.time()
            if self.monitor.offset != self._saved_offset:
                self._head = self._head._replace(number=self._head.number + 1)
                await self._store(self.monitor.capture(self._head.piece_prefix))
                self._context.counts.checkpoints += 1
                self._context.counts.checkpoint_seconds += time.time() - started
            self.saved_at = started

    async def _store(self, snapshot: Snapshot) -> None:
        context, outbox, table = self._context, self._context.outbox, self._table
        self.warned = self.warned[-_REMEMBERED_WARNINGS:]
        warnings = [saved_state.warning_key(identity) for identity in self.warned]
        await outbox.delivery(*outbox.receipts(context.config.topics.events))
        stored = table.keys_of(self.partition)
        for key in warnings:
            if key not in stored:
                table.write(self.partition, key, b"sent")
        pieces = snapshot.new_pieces()
        while batch := await asyncio.to_thread(_next_pieces, pieces):
            for key, value in batch:
                table.write(self.partition, key, value)
                context.counts.checkpoint_bytes += len(value)
            await outbox.wait_for_room(_UNSENT_BYTES, table.changelog_topic_name)
        await outbox.delivery(table.write(self.partition, self._head.key, snapshot.head))
        self._saved_offset = snapshot.offset
        # Any later owner now starts after the head was written, so it needs nothing older.
        if await self._confirm_ownership(snapshot.offset):
            # In sorted order each head is deleted before its pieces, so no head is left without them.
            for key in sorted(table.keys_of(self.partition) - snapshot.keys - {self._head.key, *warnings}):
                table.write(self.partition, key, None)


def _next_pieces(pieces: Iterator[tuple[str, bytes]]) -> list[tuple[str, bytes]]:
    batch, size = [], 0
    while size < _UNSENT_BYTES and (piece := next(pieces, None)):
        batch.append(piece)
        size += len(piece[1])
    return batch
