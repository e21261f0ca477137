"""A reset goes through the internal log, so that it has one place among the records after any crash."""

from confluent_kafka import KafkaError, Producer

from driftwire import log
from driftwire.config.schema import Config
from driftwire.config.sources import log_topic
from driftwire.errors import DriftwireError
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from driftwire.workers.clock import wall_time

_SECONDS = 30


def request_reset(config: Config, model: str) -> None:
    topic = log_topic(config)
    found = probe(config.kafka).topics.get(topic)
    if found is None:
        raise DriftwireError(
            f"The topic {topic} does not exist, so no worker of the group {config.group} has run on "
            f"{config.kafka.brokers}. Give this command the workers' config."
        )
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
