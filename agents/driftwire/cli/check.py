"""`driftwire check`: tests a config against the cluster, and changes nothing there."""

import argparse
import sys
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.config.schema import Config
from driftwire.config.sources import changelog_topic, log_topic, topic_match
from driftwire.errors import DriftwireError
from driftwire.formats.files import load_references
from driftwire.formats.router import Router
from driftwire.kafka.probe import probe
from driftwire.onboarding.contents import Contents
from driftwire.onboarding.review import Line, review_models, review_topic
from driftwire.onboarding.sample import sample_topic
from driftwire.onboarding.schemas import review_schemas
from driftwire.text import printable
from driftwire.workers.topics import own_topics

_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_broker_option(parser)
    parser.add_argument(
        "--messages",
        type=int,
        default=10_000,
        metavar="N",
        help="to read from each topic (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    config = config_from(arguments)
    failures = 0
    for verdict, text in _lines(config, arguments.messages):
        failures += verdict == "FAIL"
        encoding = sys.stdout.encoding or "utf-8"
        print(f"{verdict:5} {printable(text)}".encode(encoding, "replace").decode(encoding), flush=True)
    print(f"\n{failures} of the checks failed." if failures else "\nReady for `driftwire worker`.")
    return _FAILED if failures else 0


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
        yield from _sources(config, router, cluster.topics, messages)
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


def _sources(config: Config, router: Router, existing: Mapping[str, Any], most: int) -> Iterator[Line]:
    contents, is_whole = Contents(router), True
    router.discover(existing)
    for pattern in router.patterns:
        if not any(topic_match(pattern, topic) for topic in router.topics if topic in existing):
            yield Line("note", f"No topic matches {pattern} yet. Each is read once it does.")
    for topic in router.topics:
        if topic in existing:
            sample = sample_topic(config, topic, list(existing[topic].partitions), most)
            is_whole &= sample.is_whole
            yield from review_topic(topic, contents.read(sample), contents.texts)
            yield from review_schemas(topic, sample, router, config.limits)
        elif topic in router.expected_topics:
            close = "".join(f" Did you mean {name}?" for name in get_close_matches(topic, existing, 1, 0.8))
            yield Line(
                "FAIL", f"The topic {topic} does not exist, or may not be described by this user.{close}"
            )
        else:
            yield Line("note", f"The optional topic {topic} does not exist. It is read once it does.")
    yield from review_models(contents, config, is_whole)
