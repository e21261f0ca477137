"""`driftwire tail`: what the workers publish, for people."""

import argparse
import base64
import json
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime

import msgspec
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from driftwire.cli.event_text import dead_letter_line, event_line, forecast_line
from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.events import Event
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from driftwire.monitor.forecast.message import Forecast
from driftwire.text import printable

_RECENT = 10
_MOST_SORTED = 10_000
_REMEMBERED_IDS = 100_000
_TIMEOUT = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_broker_option(parser)
    parser.add_argument(
        "--from-beginning", action="store_true", help=f"start with all there is, not with the last {_RECENT}"
    )
    parser.add_argument("--no-follow", action="store_true", help="end once what is there has been printed")
    parser.add_argument("--json", action="store_true", help="print JSON lines")
    topic = parser.add_mutually_exclusive_group()
    topic.add_argument("--forecasts", action="store_true", help="print forecasts instead")
    topic.add_argument("--dead-letters", action="store_true", help="print refused records instead")


def run(arguments: argparse.Namespace) -> int:
    config = config_from(arguments)
    kind = "forecasts" if arguments.forecasts else "dead_letters" if arguments.dead_letters else "events"
    seen: dict[int, None] = {}
    messages = _messages(
        config, getattr(config.topics, kind), arguments.from_beginning, not arguments.no_follow
    )
    for message in messages:
        value = message.value()
        if kind != "dead_letters" and (value is None or (kind == "events" and _is_repeat(value, seen))):
            continue
        try:
            line = _json_line(kind, message) if arguments.json else _line(kind, message)
        except (ValueError, LookupError, RecursionError, OverflowError) as error:
            place = f"{message.topic()}[{message.partition()}] offset {message.offset()}"
            _say(f"Passed over {place}, which Driftwire did not write: {error}")
            continue
        encoding = sys.stdout.encoding or "utf-8"
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return 0


def _is_repeat(value: bytes, seen: dict[int, None]) -> bool:
    """An event that a worker sends again after a crash has the same bytes."""
    key = hash(value)
    if key in seen:
        return True
    seen[key] = None
    if len(seen) > _REMEMBERED_IDS:
        del seen[next(iter(seen))]
    return False


def _line(kind: str, message: Message) -> str:
    value = message.value() or b""
    if kind == "events":
        return event_line(msgspec.json.decode(value, type=Event))
    if kind == "forecasts":
        return forecast_line(Forecast.from_json(value))
    sent = datetime.fromtimestamp(max(message.timestamp()[1], 0) / 1000, UTC)
    return dead_letter_line(sent, _headers(message), value)


def _json_line(kind: str, message: Message) -> str:
    value = message.value() or b""
    if kind == "dead_letters":
        record = {"headers": _headers(message), "value_base64": base64.b64encode(value).decode()}
    else:
        record = json.loads(value)
    return json.dumps(record, separators=(",", ":"))


def _headers(message: Message) -> dict[str, str]:
    values = dict(message.headers() or ())
    return {
        n: v.decode("utf-8", "backslashreplace") if isinstance(v, bytes) else v or ""
        for n, v in values.items()
    }


def _messages(config: Config, topic: str, from_beginning: bool, follow: bool) -> Iterator[Message]:
    count = _partition_count(config, topic, follow)
    settings = {
        # The client wants a group, but never joins it or commits. Under this prefix the workers' ACLs apply.
        "group.id": f"{config.group}-tail",
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 100,
    }
    consumer = Consumer(confluent_settings(config.kafka) | settings)
    try:
        spans = [consumer.get_watermark_offsets(TopicPartition(topic, n), _TIMEOUT) for n in range(count)]
        starts = [low if from_beginning else max(low, high - _RECENT) for low, high in spans]
        consumer.assign([TopicPartition(topic, n, start) for n, start in enumerate(starts)])
        ends = {
            n: high for n, (start, (_, high)) in enumerate(zip(starts, spans, strict=True)) if start < high
        }
        if not ends:
            _say(f"Nothing on {topic} yet.{' Waiting.' if follow else ''}")
        for backlog in _backlog(consumer, ends):
            yield from backlog if from_beginning else backlog[-_RECENT:]
        while follow:
            yield from _poll(consumer)
    except KafkaException as error:
        raise DriftwireError(f"Cannot read {topic}: {error.args[0].str()}.") from None
    finally:
        consumer.close()


def _backlog(consumer: Consumer, ends: dict[int, int]) -> Iterator[list[Message]]:
    """What the partitions held at the start, in the order in which it was published."""
    held: list[Message] = []
    last_heard = time.monotonic()
    while ends:
        if messages := _poll(consumer):
            held += messages
            last_heard = time.monotonic()
        elif time.monotonic() - last_heard > _TIMEOUT:
            raise DriftwireError("Kafka stopped answering before all was read. Check the cluster's health.")
        for place in consumer.position(consumer.assignment()):
            if place.offset >= ends.get(place.partition, 0):
                ends.pop(place.partition, None)
        if len(held) >= _MOST_SORTED or not ends:
            yield sorted(held, key=lambda message: message.timestamp()[1])
            held = []


def _poll(consumer: Consumer) -> list[Message]:
    messages = consumer.consume(1000, 0.2)
    for message in messages:
        if (error := message.error()) is not None:
            raise KafkaException(error)
    return messages


def _partition_count(config: Config, topic: str, wait: bool) -> int:
    missing = f"There is no topic {topic} at {config.kafka.brokers}: a worker creates it when it starts."
    announced = False
    while not ((found := probe(config.kafka).topics.get(topic)) and found.partitions):
        if not wait:
            raise DriftwireError(missing)
        if not announced:
            _say(f"{missing} Waiting.")
            announced = True
        time.sleep(1)
    return len(found.partitions)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
