"""Which topic each model reads for each kind of record, and which topics are Driftwire's own."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

from driftwire.config.schema import Config, SourceConfig
from driftwire.errors import ConfigError

Kind = Literal["predictions", "labels", "features"]
KINDS: tuple[Kind, ...] = get_args(Kind)
REGISTRY_FORMATS = ("avro", "protobuf", "json_schema")


class Feed(NamedTuple):
    model: str | None
    """None stands for every model that the config does not name."""
    kind: Kind
    topic: str
    source: SourceConfig


def feeds_of(config: Config) -> Iterator[Feed]:
    """Named models come first. An empty topic name turns a kind off."""
    for model, settings in (*config.models.items(), (None, config.defaults)):
        for kind in KINDS:
            source: SourceConfig = getattr(settings, kind)
            topic = getattr(config.topics, kind) if source.topic is None else source.topic
            if topic:
                yield Feed(model, kind, topic, source)


def log_topic(config: Config) -> str:
    return f"{config.group}-log"


def changelog_topic(config: Config) -> str:
    return f"{config.group}-state-changelog"


def check_sources(config: Config) -> None:
    outputs: tuple[str, ...] = (config.topics.events, config.topics.forecasts, config.topics.dead_letters)
    outputs += (log_topic(config), changelog_topic(config))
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
