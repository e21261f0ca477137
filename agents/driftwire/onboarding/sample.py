"""Messages of a topic, read without joining a group or committing an offset."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.formats.messages import Slice
from driftwire.kafka.settings import confluent_settings
from driftwire.log import Source

MESSAGES = 10_000
"""How many of a topic's latest messages are read, unless a flag says otherwise."""
_MOST_BYTES = 64 * 2**20
_TIMEOUT = 20.0
_PLACES = 256
_MESSAGES_AT_A_PLACE = 80
_SMALL_FETCHES = {"max.partition.fetch.bytes": 65_536, "queued.min.messages": 1, "fetch.queue.backoff.ms": 1}


@dataclass(frozen=True)
class TopicSample:
    slices: list[Slice]
    """Those of one partition are in the order of their offsets."""
    is_whole: bool
    """Whether it is all that the topic holds."""
    total: int = 0
    """About how many messages the topic holds."""
    has_lost_start: bool = False
    """Whether retention has deleted any."""

    def __len__(self) -> int:
        return sum(len(messages.values) for messages in self.slices)

    def __add__(self, later: "TopicSample") -> "TopicSample":
        return replace(later, slices=self.slices + later.slices)


class Sampler:
    """Reads each sample once. `topics` has the partitions of every topic that exists."""

    def __init__(self, config: Config, topics: Mapping[str, Sequence[int]], most: int) -> None:
        self.topics = topics
        self._config, self._most = config, most
        self._latest: dict[str, TopicSample] = {}
        self._older: dict[str, TopicSample] = {}
        self._unread: dict[str, dict[int, range]] = {}

    def latest(self, topic: str) -> TopicSample:
        if topic not in self._latest:
            self._latest[topic] = self._read_latest(topic)
        return self._latest[topic]

    def older(self, topic: str) -> TopicSample:
        """Short runs of messages, spread evenly over all that comes before the `latest`."""
        if topic not in self._older:
            self._older[topic] = replace(self.latest(topic), slices=self._read_older(topic))
        return self._older[topic]

    @contextmanager
    def _consumer(self, topic: str, settings: Mapping[str, Any]) -> Iterator[Consumer]:
        own = {"group.id": self._config.group, "enable.auto.commit": False, "enable.partition.eof": True}
        own |= {
            "isolation.level": "read_committed",
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 100,
        }
        consumer = Consumer({**confluent_settings(self._config.kafka), **own, **settings})
        try:
            yield consumer
        except KafkaException as error:
            raise DriftwireError(f"Cannot read the topic {topic}: {error.args[0].str()}.") from None
        finally:
            consumer.close()

    def _read_latest(self, topic: str) -> TopicSample:
        with self._consumer(topic, {}) as consumer:
            places = {n: TopicPartition(topic, n) for n in self.topics[topic]}
            held = {n: range(*consumer.get_watermark_offsets(at, _TIMEOUT)) for n, at in places.items()}
            each = max(self._most // max(sum(map(bool, held.values())), 1), 1)
            # The embedded broker can put the end a batch too early, so reading goes on to the real end.
            wanted = {n: range(max(own.start, own.stop - each), own.stop + each) for n, own in held.items()}
            found, finished = _read(consumer, topic, wanted)
        unread = self._unread[topic] = {n: own[:-each] for n, own in held.items() if own[:-each]}
        slices = [_slice(Source(topic, n), found[n]) for n in sorted(found)]
        has_lost_start = any(own.start for own in held.values())
        return TopicSample(slices, finished and not unread, sum(map(len, held.values())), has_lost_start)

    def _read_older(self, topic: str) -> list[Slice]:
        unread, deadline, size = self._unread[topic], time.monotonic() + _TIMEOUT, 0
        found: dict[int, dict[int, Message]] = defaultdict(dict)
        is_small = sum(map(len, unread.values())) <= _PLACES * _MESSAGES_AT_A_PLACE
        with self._consumer(topic, {} if is_small else _SMALL_FETCHES) as consumer:
            for wanted in [unread] if is_small else _spread(unread):
                for partition, messages in _read(consumer, topic, wanted)[0].items():
                    found[partition] |= {message.offset() or 0: message for message in messages}
                    size += sum(len(message.value() or b"") for message in messages)
                if time.monotonic() > deadline or size > _MOST_BYTES:
                    break
        return [_slice(Source(topic, n), [own[at] for at in sorted(own)]) for n, own in sorted(found.items())]


def _spread(unread: Mapping[int, range]) -> Iterator[dict[int, range]]:
    """A run from each partition at a time. Steps of the golden ratio keep them even, wherever they stop."""
    runs: dict[int, range] = {}
    for number, partition in zip(range(_PLACES), cycle(unread), strict=False):
        if partition in runs:
            yield runs
            runs = {}
        first = int(number * 0.618_033_989 % 1 * len(unread[partition]))
        runs[partition] = unread[partition][first : first + _MESSAGES_AT_A_PLACE]
    yield runs


def _read(consumer: Consumer, topic: str, wanted: dict[int, range]) -> tuple[dict[int, list[Message]], bool]:
    """The messages at these offsets of each partition, and whether that is all of them."""
    consumer.assign([TopicPartition(topic, partition, own.start) for partition, own in wanted.items()])
    found: dict[int, list[Message]] = defaultdict(list)
    open_partitions, size, deadline = set(wanted), 0, time.monotonic() + _TIMEOUT
    while open_partitions and size < _MOST_BYTES and time.monotonic() < deadline:
        for message in consumer.consume(min(sum(map(len, wanted.values())), 500), 0.05):
            partition, error = message.partition() or 0, message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if not error and partition in open_partitions and message.offset() in wanted[partition]:
                found[partition].append(message)
                size += len(message.value() or b"")
            if error or (message.offset() or 0) + 1 >= wanted[partition].stop:
                open_partitions.discard(partition)
    return found, not open_partitions


def _slice(source: Source, messages: list[Message]) -> Slice:
    headers: list[Any] = [message.headers() or () for message in messages]
    return Slice(
        source,
        [message.offset() or 0 for message in messages],
        [message.timestamp()[1] for message in messages],
        [message.value() for message in messages],
        [message.key() for message in messages],
        headers,
    )
