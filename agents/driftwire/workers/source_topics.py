"""Says when a source topic is missing, appears or changes."""

import logging
from collections.abc import Collection

from driftwire.workers import notices
from driftwire.workers.context import Context
from driftwire.workers.topics import TopicFacts

_log = logging.getLogger(__name__)


class SourceTopics:
    def __init__(self, context: Context, names: Collection[str], expected: Collection[str]) -> None:
        self._context, self._names, self._expected = context, names, expected
        self._seen: dict[str, TopicFacts | None] = {}
        self._ids: dict[str, str] = {}

    def review(self) -> bool:
        """Whether any has changed since the last review."""
        now = {name: self._context.catalog.existing.get(name) for name in self._names}
        changed = [name for name in now if name not in self._seen or self._seen[name] != now[name]]
        self._seen = now
        self._context.counts.missing_topics = [name for name in self._expected if now[name] is None]
        for name in changed:
            if facts := now[name]:
                _log.info("Reading the topic %s, which has %d partitions.", name, facts.partitions)
                if self._ids.get(name, facts.id) != facts.id:
                    self._context.report(notices.recreated(name, facts.id))
                self._ids[name] = facts.id
            else:
                _log.log(
                    logging.WARNING if name in self._expected or name in self._ids else logging.INFO,
                    "Waiting for the topic %s, which does not exist or is hidden by ACLs. It is read as "
                    "soon as it appears, and other topics are read meanwhile.",
                    name,
                )
        return bool(changed)
