"""Says when a source topic is missing, appears or changes."""

import logging
import math

from driftwire.formats.router import Router
from driftwire.workers import notices
from driftwire.workers.context import Context
from driftwire.workers.runtime.catalog import may_be_same_topic

_log = logging.getLogger(__name__)


class SourceTopics:
    def __init__(self, context: Context, router: Router) -> None:
        self._context, self._router = context, router
        self._seen: dict[str, tuple[str, int] | None] = {}
        """The id and partition count of each topic, or None while it is missing."""
        self._ids: dict[str, str] = {}

    def review(self) -> bool:
        """Whether any has changed since the last review."""
        catalog = self._context.catalog
        existing, expected = catalog.existing, self._router.expected_topics
        now = {
            name: (existing[name].id, existing[name].partitions) if name in existing else None
            for name in self._router.topics
            # One that has just matched a pattern is not missing merely because it was not yet asked about.
            if name in existing or name in expected or catalog.confirmed_at(name) > -math.inf
        }
        changed = [name for name in now if name not in self._seen or self._seen[name] != now[name]]
        self._seen = now
        self._context.counts.missing_topics = [name for name in expected if now[name] is None]
        for name in changed:
            if topic := existing.get(name):
                _log.info("Reading the topic %s, which has %d partitions.", name, topic.partitions)
                if not may_be_same_topic(self._ids.get(name, topic.id), topic.id):
                    self._context.report(notices.recreated(name, topic.id))
                self._ids[name] = topic.id
            else:
                _log.log(
                    logging.WARNING if name in expected or name in self._ids else logging.INFO,
                    "Waiting for the topic %s, which does not exist or is hidden by ACLs. It is read as "
                    "soon as it appears, and other topics are read meanwhile.",
                    name,
                )
        return bool(changed)
