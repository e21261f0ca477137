"""A reset goes through the internal log, so that it has one place among the records after any crash."""

import contextlib
import time
from collections.abc import Iterator
from difflib import get_close_matches

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from driftwire import log
from driftwire.config.schema import Config
from driftwire.config.sources import changelog_topic, log_topic
from driftwire.errors import DriftwireError
from driftwire.events import ANY_MODEL
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from driftwire.monitor.snapshot import IncompleteSnapshot, SnapshotReader
from driftwire.text import printable
from driftwire.workers.runtime.clock import wall_time
from driftwire.workers.saved_state import heads_in

_SECONDS = 30
# The newest snapshot's head is near the changelog's end, so the search looks back ever further from there.
_FIRST_LOOK_BACK, _LOOK_BACK_FACTOR = 64, 8


def request_reset(config: Config, model: str) -> bool:
    """Refuses a model that no worker has seen. Returns False if that could not be checked."""
    topic = log_topic(config)
    found = probe(config.kafka).topics.get(topic)
    if found is None:
        raise DriftwireError(
            f"The topic {topic} does not exist, so no worker of the group {config.group} has run on "
            f"{config.kafka.brokers}. Give this command the workers' config."
        )
    try:
        _require_known(config, model, len(found.partitions))
        checked = True
    except (KafkaException, TimeoutError):
        checked = False
    outcomes: list[KafkaError | None] = []
    producer = Producer(confluent_settings(config.kafka) | {"message.timeout.ms": _SECONDS * 1000})
    producer.produce(
        topic,
        log.encode(log.Reset(wall_time(), model)),
        partition=log.partition_of(model, len(found.partitions)),
        on_delivery=lambda error, _: outcomes.append(error),
    )
    producer.flush(_SECONDS + 5)
    if outcomes != [None]:
        reason = outcomes[0].str() if outcomes and outcomes[0] else "no answer"
        raise DriftwireError(f"Cannot write the reset to {topic}: {reason}. It needs Write on that topic.")
    return checked


def _require_known(config: Config, model: str, partitions: int) -> None:
    own = {"group.id": config.group, "enable.auto.commit": False, "enable.partition.eof": True}
    own |= {"auto.offset.reset": "earliest", "fetch.wait.max.ms": 50}
    with contextlib.closing(Consumer(confluent_settings(config.kafka) | own)) as consumer:
        partition = log.partition_of(model, partitions)
        known, offset = _saved_models(consumer, config, partition)
        if model in known:
            return
        # A new model is in the log before it is in a snapshot.
        end = consumer.get_watermark_offsets(TopicPartition(log_topic(config), partition), _SECONDS)[1]
        for message in _read(consumer, log_topic(config), partition, offset, end):
            with contextlib.suppress(ValueError, LookupError, TypeError):
                record = log.decode(message.value() or b"")
                known.update(record.rows.models if isinstance(record, log.Chunk) else ())
            if model in known:
                return
        for other in set(range(partitions)) - {partition}:
            known |= _saved_models(consumer, config, other)[0]
    close = get_close_matches(model, sorted(known - {ANY_MODEL}), 3)
    advice = f"Did you mean {' or '.join(close)}?" if close else "`driftwire status` lists the models."
    raise DriftwireError(
        printable(f"The group {config.group} has seen no model named {model}, so nothing was reset. {advice}")
    )


def _saved_models(consumer: Consumer, config: Config, partition: int) -> tuple[set[str], int]:
    """The models in a partition's newest whole snapshot, and the offset of the log that it reflects."""
    topic, look_back = changelog_topic(config), _FIRST_LOOK_BACK
    first, end = consumer.get_watermark_offsets(TopicPartition(topic, partition), _SECONDS)
    start = end
    while start > first:
        start, look_back = max(first, end - look_back), look_back * _LOOK_BACK_FACTOR
        latest = {message.key(): message.value() for message in _read(consumer, topic, partition, start, end)}
        stored = {key.decode(errors="replace"): value for key, value in latest.items() if key and value}
        for head in heads_in(stored):
            with contextlib.suppress(IncompleteSnapshot):
                snapshot = SnapshotReader(stored[head.key], stored)
                return set(snapshot.root["merge"]["models"]), snapshot.offset
    return set(), 0


def _read(consumer: Consumer, topic: str, partition: int, start: int, end: int) -> Iterator[Message]:
    consumer.assign([TopicPartition(topic, partition, start)])
    heard = time.monotonic()
    while time.monotonic() - heard < _SECONDS:
        if (message := consumer.poll(0.2)) is None:
            continue
        if (error := message.error()) is None:
            heard = time.monotonic()
            yield message
            if (message.offset() or 0) + 1 >= end:
                return
        elif error.code() == KafkaError._PARTITION_EOF:
            return
        # The group is only a name here: nothing joins it or commits.
        elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise KafkaException(error)
    raise TimeoutError
