"""The route stage without its I/O: from source messages to chunks of the internal log and dead letters."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from driftwire.config.schema import Config
from driftwire.config.sources import Feed, feeds_matching, feeds_of, is_pattern
from driftwire.events import ANY_MODEL
from driftwire.formats.columns import by_partition, flag_unnamed_labels, merge, to_columns
from driftwire.formats.dead_letters import dead_letter
from driftwire.formats.messages import DeadLetter, Refusal, RetryLater, Routed, Slice
from driftwire.formats.reading import Reading, Row
from driftwire.formats.rules import Texts, rules_by_model
from driftwire.formats.scan.scanner import Scanned, Scanner, is_scannable, is_worth_scanning
from driftwire.formats.scan.warm_up import warm_up
from driftwire.formats.times import LATEST
from driftwire.formats.topic import Topic
from driftwire.formats.wire.catalog import wire_module
from driftwire.formats.wire.message import Message
from driftwire.log import REFUSED, ROW_BITS, Chunk, Mark, Rows
from driftwire.values import Ints

if TYPE_CHECKING:
    from driftwire.formats.wire.registry import Registry

_log = logging.getLogger(__name__)


class Router:
    """Not for use by two threads at once."""

    def __init__(self, config: Config, partitions: int) -> None:
        self._limits = config.limits
        self._partitions = partitions
        self.registry: Registry | None = None
        if config.registry.url:
            self.registry = wire_module("registry").Registry(config.registry)
        self._config, self._rules = config, rules_by_model(config)
        self._feeds: dict[str, list[Feed]] = defaultdict(list)
        for feed in feeds_of(config):
            self._feeds[feed.topic].append(feed)
        self._topics: dict[str, Topic] = {}
        self._matched: set[str] = set()
        self._scan_failed: set[str] = set()
        self._blocking: set[str] = set()
        self._scanners: dict[str, Scanner] = {}
        for name, feeds in self._feeds.items():
            self._add_topic(name, feeds)
        self.patterns = [name for name in self._feeds if is_pattern(name)]
        self.topics = [name for name in self._feeds if not is_pattern(name)]
        """Every topic to read, if it exists. `discover` adds those that match a pattern."""
        self.expected_topics = [n for n in self.topics if any(_expects(config, f) for f in self._feeds[n])]
        """Those whose absence is worth a message."""
        self.discover(self.topics)

    def discover(self, existing: Iterable[str]) -> bool:
        """Read those of these topics that match a pattern, too. Returns whether any of them is new."""
        patterns, known = [feed for name in self.patterns for feed in self._feeds[name]], len(self.topics)
        for name in sorted(set(existing) - self._matched):
            if matched := list(feeds_matching(self._config, patterns, name)):
                if name not in self._feeds:
                    self.topics.append(name)
                self._matched.add(name)
                self._add_topic(name, self._feeds.get(name, []) + matched)
        return len(self.topics) > known

    def _add_topic(self, name: str, feeds: list[Feed]) -> None:
        rules = {feed.model: self._rules[None] for feed in feeds} | self._rules
        topic = self._topics[name] = Topic(feeds, rules)
        self._scanners.pop(name, None)
        if self.registry and (not topic.is_json() or any(path.root == "key" for path in topic.paths())):
            self._blocking.add(name)
        if is_scannable(topic):
            self._scanners[name] = Scanner(topic, self._limits, self.registry)

    def warm_up(self) -> None:
        formats = {feed.source.format for feeds in self._feeds.values() for feed in feeds}
        warm_up(formats, {part for scanner in list(self._scanners.values()) for part in scanner.parts})

    def blocks(self, topic: str) -> bool:
        """Whether routing this topic may wait for Schema Registry."""
        return topic in self._blocking

    def readings(self, topic: str) -> list[Reading]:
        return [subscription.reading for subscription in self._topics[topic].subscriptions]

    def read(self, messages: Slice, index: int, texts: Texts) -> tuple[list[tuple[str, Row]], Refusal | None]:
        """One message's rows by model, and why it or a part of it is refused."""
        value = messages.values[index] or b""
        if len(value) > (most := self._limits.record_bytes):
            reason = f"The value has {len(value):,} bytes, over the limit of {most:,} (limits.record_bytes)."
            return [], Refusal("size", reason)
        message = Message(messages, index, value, self._limits, self.registry)
        try:
            return self._topics[messages.source.topic].read(message, texts)
        except RetryLater:
            raise
        except Exception as error:
            # Whatever a decoder makes of hostile bytes, it must cost that message only.
            return [], Refusal("decode", f"The value cannot be read ({type(error).__name__}: {error}).")

    def route(self, messages: Slice, wall: int) -> Routed:
        """Raises RetryLater, and nothing else, whatever the messages hold."""
        timestamps = np.asarray(messages.timestamps, np.int64)
        arrivals = np.where((timestamps >= 0) & (timestamps <= LATEST // 1000), timestamps * 1000, wall)
        parts: list[Rows] = []
        left: Iterable[int] = range(len(arrivals))
        tombstones = skipped = 0
        if scanned := self._scan(messages, arrivals):
            parts, left, skipped = scanned.parts, np.flatnonzero(~scanned.done).tolist(), scanned.passed_over
        texts: Texts = {}
        entries: list[tuple[int, int, str, Row]] = []
        dead_letters: list[DeadLetter] = []
        for index in left:
            if messages.values[index] is None:
                tombstones += 1
                continue
            found, refusal = self.read(messages, index, texts)
            if refusal:
                dead_letters.append(dead_letter(messages, index, refusal))
                found.append((refusal.model or ANY_MODEL, Row(refused=True)))
            skipped += not found
            first, arrival = int(messages.offsets[index]) << ROW_BITS, int(arrivals[index])
            entries += [(first + number, arrival, model, row) for number, (model, row) in enumerate(found)]
        rows = merge([*parts, to_columns(entries, texts)] if entries or not parts else parts)
        source = messages.source
        if self._topics[source.topic].shares_labels:
            flag_unnamed_labels(rows)
        chunks = [
            (place, Chunk(source, wall, piece)) for place, piece in by_partition(rows, self._partitions)
        ]
        mark = Mark(source, _median(rows.time[rows.flags & REFUSED == 0]), _median(rows.arrival))
        return Routed(chunks, dead_letters, mark, len(rows) - len(dead_letters), tombstones, skipped)

    def _scan(self, messages: Slice, arrivals: Ints) -> Scanned | None:
        topic = messages.source.topic
        if topic not in self._scanners or not is_worth_scanning(messages):
            return None
        try:
            return self._scanners[topic].scan(messages, arrivals)
        except RetryLater:
            raise
        except Exception:
            # The general reader gives the same rows, so a defect of the scanner costs only speed.
            if topic not in self._scan_failed:
                _log.exception(
                    "Some messages of %s are read slowly, since the scanner failed on them.", topic
                )
            self._scan_failed.add(topic)
            return None


def _expects(config: Config, feed: Feed) -> bool:
    """Labels and features are optional, unless the config names their topic."""
    named = feed.source.topic is not None or feed.topic != feed.kind
    return named or (feed.kind == "predictions" and (feed.model is not None or not config.models))


def _median(times: Ints) -> int:
    middle = (len(times) - 1) // 2
    return int(np.partition(times, middle)[middle]) if len(times) else 0
