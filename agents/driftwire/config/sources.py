"""Which topic each model reads for each kind of record, and which topics are Driftwire's own."""

import re
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, get_args

from driftwire.config.schema import Config, SourceConfig
from driftwire.errors import ConfigError

Kind = Literal["predictions", "labels", "features"]
KINDS: tuple[Kind, ...] = get_args(Kind)
REGISTRY_FORMATS = ("avro", "protobuf", "json_schema")
MODEL_FIELD = "{model}"
"""In a topic pattern, the part of the name that is the model's. `*` is any text."""


class Feed(NamedTuple):
    model: str | None
    """None stands for every model that the config does not name."""
    kind: Kind
    topic: str
    source: SourceConfig


def feeds_of(config: Config) -> Iterator[Feed]:
    """Named models come first. An empty topic name turns a kind off. A topic may be a pattern."""
    for model, settings in (*config.models.items(), (None, config.defaults)):
        for kind in KINDS:
            source: SourceConfig = getattr(settings, kind)
            topic = getattr(config.topics, kind) if source.topic is None else source.topic
            if topic:
                yield Feed(model, kind, topic.replace(MODEL_FIELD, model) if model else topic, source)


def is_pattern(topic: str) -> bool:
    return "*" in topic or MODEL_FIELD in topic


def topic_match(pattern: str, topic: str) -> re.Match[str] | None:
    """Its one group, if it has any, is the model's name."""
    return re.fullmatch(
        re.escape(pattern).replace(r"\*", ".*").replace(re.escape(MODEL_FIELD), "(.+)"), topic
    )


def feeds_matching(config: Config, patterns: Iterable[Feed], topic: str) -> Iterator[Feed]:
    """The feeds that patterns give one topic. No pattern matches Kafka's or Driftwire's own topics."""
    if topic.startswith("__") or topic in output_topics(config):
        return
    for feed in patterns:
        if not (match := topic_match(feed.topic, topic)):
            continue
        if not match.groups():
            yield feed._replace(topic=topic)
        # A model that the config names has feeds of its own.
        elif match[1] not in config.models:
            yield feed._replace(topic=topic, model=match[1])


def log_topic(config: Config) -> str:
    return f"{config.group}-log"


def changelog_topic(config: Config) -> str:
    return f"{config.group}-state-changelog"


def output_topics(config: Config) -> tuple[str, ...]:
    topics = config.topics
    return topics.events, topics.forecasts, topics.dead_letters, log_topic(config), changelog_topic(config)


def check_sources(config: Config) -> None:
    outputs = output_topics(config)
    if len(set(outputs)) < len(outputs):
        raise ConfigError(
            "topics.events, topics.forecasts and topics.dead_letters must be three topics, "
            f"other than {log_topic(config)} and {changelog_topic(config)}."
        )
    for model, kind, topic, source in feeds_of(config):
        key = f"models.{model}.{kind}" if model else kind
        if topic in outputs:
            raise ConfigError(f"{key} reads {topic}, which Driftwire writes. Give one of them another topic.")
        if source.format in REGISTRY_FORMATS and not config.registry.url:
            raise ConfigError(
                f"{key}.format is {source.format}, which needs Schema Registry. Set registry.url."
            )
