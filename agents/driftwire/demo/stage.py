"""The demo's clients: they write the story to the source topics, and read the results back."""

import contextlib
import time
from collections.abc import Iterable

import msgspec
from confluent_kafka import Consumer, KafkaError, Message, Producer, TopicPartition

from driftwire.config.schema import Config
from driftwire.demo.story import Story
from driftwire.errors import DriftwireError
from driftwire.events import Event
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from driftwire.monitor.forecast import Forecast

_SECONDS = 60.0


def create_sources(config: Config, partitions: int) -> None:
    topics = config.topics
    sources = [TopicSpec(name, partitions) for name in (topics.predictions, topics.labels, topics.features)]
    ensure_topics(config.kafka, sources, replication=topics.replication, create=topics.create)


class Player:
    def __init__(self, config: Config, story: Story) -> None:
        self._topics, self._story = config.topics, story
        self._producer = Producer(confluent_settings(config.kafka) | {"message.timeout.ms": 1000 * _SECONDS})
        self._failure: str | None = None

    def play(self, rows: Iterable[int]) -> None:
        for row in rows:
            for kind, record in self._story.messages(row):
                topic, value = getattr(self._topics, kind), msgspec.json.encode(record)
                self._producer.produce(topic, value, record["id"], on_delivery=self._delivered)
        # In short steps, so that Ctrl-C is heard.
        while self._producer.flush(0.2):
            pass
        if self._failure:
            raise DriftwireError(self._failure)

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._failure = f"Cannot write to {message.topic()}: {error.str()}."


class Listener(contextlib.AbstractContextManager["Listener"]):
    """Reads the events of the story's models from now on, each once."""

    def __init__(self, config: Config, story: Story) -> None:
        self._models = set(story.names.values())
        self._seen: set[str] = set()
        topic, partitions = config.topics.events, _event_partitions(config)
        self._consumer = _consumer(config)
        ends = [
            self._consumer.get_watermark_offsets(TopicPartition(topic, n), _SECONDS)[1] for n in partitions
        ]
        self._consumer.assign(
            [TopicPartition(topic, n, end) for n, end in zip(partitions, ends, strict=True)]
        )

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def events(self, seconds: float) -> list[Event]:
        events = []
        for message in self._consumer.consume(1000, seconds):
            # On a cluster of the user's, the topic may hold anything.
            with contextlib.suppress(msgspec.DecodeError):
                event = msgspec.json.decode(message.value() or b"", type=Event)
                if event.model in self._models and event.id not in self._seen:
                    self._seen.add(event.id)
                    events.append(event)
        return events


def latest_forecasts(config: Config) -> list[Forecast]:
    """Of the demo's own worker, whose topic has one partition and no gaps."""
    latest = {}
    with contextlib.closing(_consumer(config)) as consumer:
        start = TopicPartition(config.topics.forecasts, 0, 0)
        _, count = consumer.get_watermark_offsets(start, _SECONDS)
        consumer.assign([start])
        for message in consumer.consume(count, _SECONDS) if count else ():
            if not message.error():
                latest[message.key()] = message.value() or b""
    return [Forecast.from_json(value) for value in latest.values()]


def _consumer(config: Config) -> Consumer:
    settings = {"group.id": f"{config.group}-demo", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
    return Consumer(confluent_settings(config.kafka) | settings)


def _event_partitions(config: Config) -> list[int]:
    deadline = time.monotonic() + _SECONDS
    while not (topic := probe(config.kafka).topics.get(config.topics.events)):
        if time.monotonic() > deadline:
            raise DriftwireError(
                f"{config.kafka.brokers} has no topic {config.topics.events}. Start `driftwire worker` on it."
            )
        time.sleep(0.5)
    return list(topic.partitions)
