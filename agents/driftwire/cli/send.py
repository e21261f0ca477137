"""`driftwire send`: put files on the source topics."""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka import Message as Delivery

from driftwire.cli.file_options import add_file_arguments, file_options
from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.cli.progress import progress_bar
from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.events import stable_id
from driftwire.formats.files import open_history
from driftwire.formats.files.remarks import counted
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from driftwire.log import partition_of
from driftwire.observe.text import printable
from driftwire.replay.outgoing import Message, outgoing, source_topics
from driftwire.replay.summary import file_lines
from driftwire.values import SECOND

_PRODUCER = {
    # One request at a time keeps the order on a retry, also on brokers without idempotent producers.
    "max.in.flight": 1,
    "linger.ms": 20,
    "queue.buffering.max.kbytes": 32_768,
    "delivery.timeout.ms": 60_000,
    "delivery.report.only.error": True,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="anything that replay reads; - is standard input"
    )
    add_config_option(parser)
    add_broker_option(parser)
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    config, options = config_from(arguments), file_options(arguments)
    probe(config.kafka)
    with (
        progress_bar() as progress,
        open_history(arguments.files, config, options, progress, keep_id_text=True) as history,
    ):
        # The same file gives the same ids, so that sending it again after a failure counts nothing twice.
        id_prefix = stable_id(repr(options), *(file.digest() for file in history.files))[:12]
        sender = _Sender(config)
        for messages, share in outgoing(history, id_prefix, int(time.time()) * SECOND):
            sender.send(messages)
            progress("Sending", round(1000 * share), 1000)
        sent = sender.finish()
    for line in file_lines(history):
        print(printable(line), file=sys.stderr)
    print(f"Sent {' and '.join(f'''{counted(n, 'record')} to {topic}''' for topic, n in sent.items())}.")
    return 0


class _Sender:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._partitions: dict[str, int] = {}
        self._sent: Counter[str] = Counter()
        self._failures: Counter[str] = Counter()
        self._producer = Producer(
            confluent_settings(config.kafka) | _PRODUCER | {"on_delivery": self._report}
        )

    def send(self, messages: list[Message]) -> None:
        if new := {message.topic for message in messages} - self._partitions.keys():
            self._create(new)
        self._sent.update(message.topic for message in messages)
        for message in messages:
            self._produce(message)
        self._producer.poll(0)
        if self._failures:
            self.finish()

    def _create(self, needed: set[str]) -> None:
        """All the source topics where that is allowed, since a worker waits for those that are missing."""
        topics = self._config.topics
        names = source_topics(self._config) if topics.create else sorted(needed)
        specs = [TopicSpec(name, topics.partitions) for name in names]
        self._partitions |= ensure_topics(
            self._config.kafka, specs, replication=topics.replication, create=topics.create
        )

    def _produce(self, message: Message) -> None:
        partition = partition_of(message.stream, self._partitions[message.topic])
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
