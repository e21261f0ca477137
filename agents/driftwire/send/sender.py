"""Produces messages in order, and fails if any is not delivered."""

from collections import Counter
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka import Message as Delivery

from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.errors import AccessRefused
from driftwire.kafka.settings import confluent_settings
from driftwire.log import partition_of
from driftwire.send.outgoing import Message, source_topics
from driftwire.text import counted

_PRODUCER = {
    # Otherwise a batch that is retried can land behind the next one.
    "enable.idempotence": True,
    "max.in.flight": 1,
    "linger.ms": 20,
    "queue.buffering.max.kbytes": 32_768,
    "delivery.timeout.ms": 60_000,
    "delivery.report.only.error": True,
}


class Sender:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._partitions: dict[str, int] = {}
        self._begun: set[tuple[str, int]] = set()
        self._sent: Counter[str] = Counter()
        self._failures: Counter[str] = Counter()
        self._producer = Producer(
            confluent_settings(config.kafka) | _PRODUCER | {"on_delivery": self._report}
        )

    def send(self, messages: list[Message]) -> None:
        if new := {message.topic for message in messages} - self._partitions.keys():
            self._create(new)
        for message in messages:
            partition = partition_of(message.stream, self._partitions[message.topic])
            self._produce(message, partition)
            if (message.topic, partition) not in self._begun:
                # A new partition may refuse its first batch, and then take any other as the first.
                self._begun.add((message.topic, partition))
                self.finish()
        self._producer.poll(0)
        if self._failures:
            self.finish()

    def _create(self, needed: set[str]) -> None:
        """Then the other source topics where that is allowed, since a worker waits for missing ones."""
        topics = self._config.topics
        ensure = partial(
            ensure_topics, self._config.kafka, replication=topics.replication, create=topics.create
        )
        self._partitions |= ensure(TopicSpec(name, topics.partitions) for name in sorted(needed))
        if topics.create:
            with suppress(AccessRefused):
                self._partitions |= ensure(
                    TopicSpec(name, topics.partitions) for name in source_topics(self._config)
                )

    def _produce(self, message: Message, partition: int) -> None:
        self._sent[message.topic] += 1
        while True:
            try:
                self._producer.produce(
                    message.topic, message.value, message.key, partition, headers=message.headers
                )
            except BufferError:
                self._producer.poll(0.05)
                continue
            except KafkaException as error:
                self._failures[f"{message.topic}: {error.args[0].str()}"] += 1
            return

    def _report(self, error: KafkaError | None, delivery: Delivery) -> None:
        if error is not None:
            self._failures[f"{delivery.topic()}: {error.str()}"] += 1

    def finish(self) -> Counter[str]:
        # In short waits, so that Ctrl-C is heard.
        while self._producer.flush(0.2):
            pass
        if self._failures:
            failed, total = self._failures.total(), self._sent.total()
            causes = "; ".join(cause for cause, _ in self._failures.most_common(3))
            raise DriftwireError(
                f"{failed:,} of the first {counted(total, 'record')} were not delivered ({causes}). "
                "Mend that and send the file again: a worker passes over the ids that it already has."
            )
        return self._sent
