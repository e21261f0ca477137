"""Creating topics."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from driftwire.config.schema import KafkaConfig
from driftwire.errors import DriftwireError
from driftwire.kafka.errors import AccessRefused, Unreachable
from driftwire.kafka.settings import confluent_settings

_TIMEOUT = 30.0
_USUAL_REPLICATION = 3
_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)


@dataclass(frozen=True)
class TopicSpec:
    name: str
    partitions: int
    settings: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        settings = "".join(f", {key}={value}" for key, value in self.settings.items())
        return f"{self.name} (partitions={self.partitions}{settings})"


def ensure_topics(
    kafka: KafkaConfig, topics: Iterable[TopicSpec], *, replication: int | None = None, create: bool = True
) -> dict[str, int]:
    """Creates those that are missing, and returns each one's real partition count. Changes no other."""
    wanted = {topic.name: topic for topic in topics}
    admin = AdminClient(confluent_settings(kafka))
    counts, brokers = _survey(admin, kafka)
    if missing := [topic for name, topic in wanted.items() if name not in counts]:
        if not create:
            raise DriftwireError(
                "topics.create is false, and these topics are missing or hidden by ACLs: "
                f"{'; '.join(map(str, missing))}. Create them, or allow Describe on them."
            )
        _create(admin, missing, replication or min(_USUAL_REPLICATION, brokers))
    deadline = time.monotonic() + _TIMEOUT
    while unseen := [name for name in wanted if not counts.get(name)]:
        if time.monotonic() > deadline:
            raise Unreachable(f"Kafka does not list {', '.join(unseen)} yet. Check the cluster's health.")
        time.sleep(0.05)
        counts, _ = _survey(admin, kafka)
    return {name: counts[name] for name in wanted}


def _survey(admin: AdminClient, kafka: KafkaConfig) -> tuple[dict[str, int], int]:
    # Asking for a topic by name could make the broker create it with its own defaults.
    try:
        cluster = admin.list_topics(timeout=_TIMEOUT)
    except KafkaException as error:
        raise Unreachable(f"Cannot list the topics at {kafka.brokers}: {error.args[0].str()}.") from None
    return {name: len(topic.partitions) for name, topic in cluster.topics.items()}, len(cluster.brokers)


def _create(admin: AdminClient, topics: list[TopicSpec], replication: int) -> None:
    requests = [NewTopic(t.name, t.partitions, replication, config=dict(t.settings)) for t in topics]
    futures = admin.create_topics(requests, request_timeout=_TIMEOUT)
    for topic in topics:
        try:
            futures[topic.name].result()
        except KafkaException as exception:
            error = exception.args[0]
            if error.code() in _DENIED:
                raise AccessRefused(
                    f"Not allowed to create the topic {topic}. Allow Create on it, or create it beforehand."
                ) from None
            # Another worker may have been quicker.
            if error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
                kind = Unreachable if error.code() == KafkaError._TIMED_OUT else DriftwireError
                raise kind(f"Cannot create the topic {topic}: {error.str()}") from None
