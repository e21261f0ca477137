"""Faults of a topic that lose records or their place. Each is logged, and becomes one `input` event."""

import logging

from driftwire.log import NO_TOPIC_ID, Notice, Source
from driftwire.values import SECOND
from driftwire.workers.runtime.clock import wall_time

_log = logging.getLogger(__name__)


def _notice(cause: str, source: Source, offset: int, summary: str) -> Notice:
    _log.warning("%s.", summary)
    key = f"{cause}/{source.topic}/{source.topic_id}/{source.partition}/{offset}"
    return Notice(wall_time(), key, source.topic, cause, summary)


def offsets_lost(source: Source, offset: int, start: int) -> Notice:
    summary = (
        f"Offsets {offset} to {start - 1} of {source.topic}, partition {source.partition}, were deleted "
        "before they were read; raise the topic's retention, or keep workers running"
    )
    return _notice("offsets_lost", source, offset, summary)


def truncated(source: Source, offset: int, end: int) -> Notice:
    summary = (
        f"Partition {source.partition} of {source.topic} was cut back from offset {offset} to {end}, as "
        f"after an unclean leader election; it is read on from offset {end}"
    )
    return _notice("topic_truncated", source, offset, summary)


def recreated(topic: str, topic_id: str) -> Notice:
    summary = f"The topic {topic} was deleted and created again; it is read from its start"
    # With no id to tell one new topic from the next, the reports of the same minute are taken for one.
    minute = wall_time() // (60 * SECOND) if topic_id == NO_TOPIC_ID else 0
    return _notice("topic_recreated", Source(topic, 0, topic_id), minute, summary)


def state_lost(log: Source, start: int) -> Notice:
    summary = (
        f"No whole snapshot was found for partition {log.partition} of {log.topic}, which now begins at "
        f"offset {start}; its models start again from there"
    )
    return _notice("state_lost", log, start, summary)
