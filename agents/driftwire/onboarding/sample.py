"""The latest messages of a topic, read without joining a group or committing an offset."""

import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.formats.messages import Slice
from driftwire.kafka.settings import confluent_settings
from driftwire.log import Source

_MOST_BYTES = 64 * 2**20
_TIMEOUT = 20.0


@dataclass(frozen=True)
class TopicSample:
    slices: list[Slice]
    is_whole: bool
    """Whether it is all that the topic holds."""

    def __len__(self) -> int:
        return sum(len(messages.values) for messages in self.slices)


def sample_topic(config: Config, topic: str, partitions: list[int], most: int) -> TopicSample:
    own = {"group.id": config.group, "enable.auto.commit": False, "enable.partition.eof": True}
    reading = {"isolation.level": "read_committed", "auto.offset.reset": "earliest", "fetch.wait.max.ms": 100}
    consumer = Consumer(confluent_settings(config.kafka) | own | reading)
    try:
        ranges = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), _TIMEOUT) for n in partitions}
        ends = {partition: high for partition, (low, high) in ranges.items() if high > low}
        starts = {n: max(ranges[n][0], high - max(most // len(ends), 1)) for n, high in ends.items()}
        consumer.assign([TopicPartition(topic, partition, start) for partition, start in starts.items()])
        found, finished = _read(consumer, ends)
    except KafkaException as error:
        raise DriftwireError(f"Cannot read the topic {topic}: {error.args[0].str()}.") from None
    finally:
        consumer.close()
    is_whole = finished and all(start == ranges[partition][0] for partition, start in starts.items())
    return TopicSample([_slice(Source(topic, n), found[n]) for n in sorted(found)], is_whole)


def _read(consumer: Consumer, ends: dict[int, int]) -> tuple[dict[int, list[Message]], bool]:
    found: dict[int, list[Message]] = defaultdict(list)
    open_partitions, size, deadline = set(ends), 0, time.monotonic() + _TIMEOUT
    while open_partitions and size < _MOST_BYTES and time.monotonic() < deadline:
        for message in consumer.consume(500, 0.2):
            partition, error = message.partition() or 0, message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if not error and partition in open_partitions:
                found[partition].append(message)
                size += len(message.value() or b"")
            if error or (message.offset() or 0) + 1 >= ends[partition]:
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
