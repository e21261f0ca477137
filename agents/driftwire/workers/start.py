"""Where a new group begins to read: `kafka.start`."""

import asyncio
import logging
from collections.abc import Collection
from datetime import UTC, datetime

from driftwire.config.spelling import start_time
from driftwire.workers.context import Context
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.fault_log import FaultLog
from driftwire.workers.runtime.fetcher import LATEST, Fetcher
from driftwire.workers.runtime.group import Committed, Membership

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 0.5
_TRIES_BEFORE_WARNING = 10


async def set_first_offsets(
    context: Context, fetcher: Fetcher, membership: Membership, topics: Collection[str]
) -> None:
    """Commit an offset for every source partition, if the group is new.

    A group is new while its internal log is empty, and no router writes to the log before this returns.
    So partitions and topics that appear later, and offsets that expire, never skip a record.
    """
    fault_log, tries = FaultLog(), 0
    while context.config.kafka.start != "earliest" and not await _try(context, fetcher, membership, topics):
        if (tries := tries + 1) >= _TRIES_BEFORE_WARNING:
            fault_log.warn(
                None,
                "Cannot apply kafka.start yet: each source partition needs a leader, and the permission "
                "Read. Still trying.",
            )
        await asyncio.sleep(_RETRY_SECONDS)


async def _try(context: Context, fetcher: Fetcher, membership: Membership, topics: Collection[str]) -> bool:
    config, existing = context.config, context.catalog.existing
    log = [Cursor(context.app.log_topic, partition, 0) for partition in range(config.topics.partitions)]
    log_ends = await fetcher.offsets_at(log, LATEST)
    if any(log_ends.values()):
        return True
    sources = [
        Cursor(topic, partition, 0, existing[topic].id)
        for topic in topics
        if topic in existing
        for partition in range(existing[topic].partitions)
    ]
    ends = starts = await fetcher.offsets_at(sources, LATEST)
    if config.kafka.start != "latest":
        since = start_time(config.kafka.start, datetime.now(UTC))
        starts = await fetcher.offsets_at(sources, max(round(1000 * since.timestamp()), 0))
    if len(log_ends) < len(log) or min(len(starts), len(ends)) < len(sources):
        return False
    first = {
        (each.topic, each.partition): Committed(ends[each] if start < 0 else start, each.topic_id)
        for each, start in starts.items()
    }
    for place in await context.app.group.committed(first):
        del first[place]
    if first and not await context.app.group.commit_as(membership, first):
        return False
    _log.info("The group %s is new, and starts from %s.", config.group, config.kafka.start)
    return True
