"""`driftwire check`: tests a config against the cluster, and changes nothing there."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.config.schema import Config
from driftwire.config.sources import changelog_topic, log_topic
from driftwire.errors import DriftwireError
from driftwire.formats.files import load_references
from driftwire.formats.router import Router
from driftwire.kafka.probe import probe
from driftwire.onboarding.review import Line
from driftwire.onboarding.sample import MESSAGES, Sampler
from driftwire.onboarding.trial import try_config
from driftwire.text import printable
from driftwire.workers.topics import own_topics

_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_broker_option(parser)
    parser.add_argument(
        "--messages",
        type=int,
        default=MESSAGES,
        metavar="N",
        help="to read from each topic (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    config = config_from(arguments)
    failures = print_lines(_lines(config, arguments.messages), sys.stdout)
    print(f"\n{failures} of the checks failed." if failures else "\nReady for `driftwire worker`.")
    return _FAILED if failures else 0


def print_lines(lines: Iterable[Line], stream: TextIO) -> int:
    """Returns the number of failures."""
    failures, encoding = 0, stream.encoding or "utf-8"
    for verdict, text in lines:
        failures += verdict == "FAIL"
        line = f"{verdict:5} {printable(text)}".encode(encoding, "replace").decode(encoding)
        print(line, file=stream, flush=True)
    return failures


def _lines(config: Config, messages: int) -> Iterator[Line]:
    try:
        router = Router(config, config.topics.partitions)
        yield Line("ok", f"The config is valid, and reads {', '.join(router.topics + router.patterns)}.")
        for model, batches in load_references(config).items():
            yield Line("ok", f"The reference file of {model} has {sum(map(len, batches)):,} rows.")
        cluster = probe(config.kafka)
        yield Line("ok", f"Connected to Kafka at {config.kafka.brokers}; brokers: {len(cluster.brokers)}.")
        if router.registry:
            router.registry.probe()
            yield Line("ok", f"Connected to Schema Registry at {config.registry.url}.")
        yield from _own_topics(config, cluster.topics)
        partitions = {name: list(topic.partitions) for name, topic in cluster.topics.items()}
        yield from try_config(config, Sampler(config, partitions, messages))
    except DriftwireError as error:
        yield Line("FAIL", str(error))


def _own_topics(config: Config, existing: Mapping[str, Any]) -> Iterator[Line]:
    missing = ", ".join(topic.name for topic in own_topics(config) if topic.name not in existing)
    if missing and config.topics.create:
        yield Line("ok", f"The worker will create {missing}.")
    elif missing:
        yield Line("FAIL", f"topics.create is false, and these are missing: {missing}.")
    for name in (log_topic(config), changelog_topic(config)):
        if name in existing and (count := len(existing[name].partitions)) != config.topics.partitions:
            yield Line(
                "FAIL", f"{name} has {count} partitions, but topics.partitions is {config.topics.partitions}."
            )
