"""Creating topics."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from driftwire.config.schema import KafkaConfig
from driftwire.errors import DriftwireError
from driftwire.kafka.errors import AccessRefused, Unreachable
from driftwire.kafka.settings import confluent_settings

_log = logging.getLogger(__name__)

_TIMEOUT = 30.0
USUAL_REPLICATION = 3
_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)
_REFUSED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
_UNANSWERED = (
    *(KafkaError._TIMED_OUT, KafkaError._TRANSPORT, KafkaError.REQUEST_TIMED_OUT),
    *(KafkaError.NOT_CONTROLLER, KafkaError.THROTTLING_QUOTA_EXCEEDED),
)
_ESSENTIAL = "cleanup.policy"
"""The one setting that a topic is never created without."""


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
    cluster = survey(admin, kafka)
    counts = _partition_counts(cluster)
    if missing := [topic for name, topic in wanted.items() if name not in counts]:
        if not create:
            raise DriftwireError(
                "topics.create is false, and these topics are missing or hidden by ACLs: "
                f"{'; '.join(map(str, missing))}. Create them, or allow Describe on them."
            )
        factors = [replication] if replication else _replication_factors(cluster)
        for topic in missing:
            # The next topic need not try the numbers that were refused for this one.
            factor = _create(admin, topic, factors, broker_count(cluster))
            factors = factors[factors.index(factor) :]
        if replication is None and factors[0] == 2:
            _log.warning(
                "Created %s with 2 replicas, since the cluster has only 2 brokers.",
                ", ".join(topic.name for topic in missing),
            )
    deadline = time.monotonic() + _TIMEOUT
    while unseen := [name for name in wanted if not counts.get(name)]:
        if time.monotonic() > deadline:
            raise Unreachable(f"Kafka does not list {', '.join(unseen)} yet. Check the cluster's health.")
        time.sleep(0.05)
        counts = _partition_counts(survey(admin, kafka))
    return {name: counts[name] for name in wanted}


def survey(admin: AdminClient, kafka: KafkaConfig) -> ClusterMetadata:
    # Asking for a topic by name could make the broker create it with its own defaults.
    try:
        return admin.list_topics(timeout=_TIMEOUT)
    except KafkaException as error:
        raise Unreachable(f"Cannot list the topics at {kafka.brokers}: {error.args[0].str()}.") from None


def _partition_counts(cluster: ClusterMetadata) -> dict[str, int]:
    return {name: len(topic.partitions) for name, topic in cluster.topics.items()}


def broker_count(cluster: ClusterMetadata) -> int:
    """With those that are down, as far as the replicas of existing topics tell of them."""
    partitions = (partition for topic in cluster.topics.values() for partition in topic.partitions.values())
    return len({node for partition in partitions for node in partition.replicas}.union(cluster.brokers))


def _replication_factors(cluster: ClusterMetadata) -> list[int]:
    """The numbers of replicas to try, in order.

    Three comes first however few brokers are up, since KRaft places replicas on brokers that are down too.
    Fewer are tried only if the cluster shows no sign of more brokers.
    """
    fewest = min(USUAL_REPLICATION, broker_count(cluster))
    return list(range(USUAL_REPLICATION, fewest - 1, -1))


def _fewer_settings(settings: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """All of them first, then every way of leaving one out, and so on."""
    optional = [name for name in settings if name != _ESSENTIAL]
    for count in range(len(optional) + 1):
        for left_out in combinations(optional, count):
            yield {name: value for name, value in settings.items() if name not in left_out}


def _create(admin: AdminClient, topic: TopicSpec, factors: Sequence[int], brokers: int) -> int:
    """With as many of its settings as the cluster allows. Returns the number of replicas that it took."""
    refusals: list[KafkaError] = []
    for factor in factors:
        for settings in _fewer_settings(topic.settings):
            error = _try_to_create(admin, topic, factor, settings)
            if error is None:
                if left_out := [f"{k}={v}" for k, v in topic.settings.items() if k not in settings]:
                    _log.warning(
                        "Created %s without %s, which the cluster refuses: %s",
                        *(topic.name, ", ".join(left_out), refusals[0].str()),
                    )
                return factor
            if error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
                break
            refusals.append(error)
    assert error is not None
    if error.code() != KafkaError.INVALID_REPLICATION_FACTOR:
        raise DriftwireError(
            f"Cannot create the topic {topic}: {error.str().rstrip('.')}. Set topics.replication or "
            "topics.partitions to what the cluster allows, or create it beforehand."
        )
    # Waiting helps only if the cluster has enough brokers, and some are down.
    raise (Unreachable if factors[-1] <= brokers else DriftwireError)(
        f"Cannot create the topic {topic.name} with {factors[-1]} replicas: {error.str().rstrip('.')}. "
        "Start the brokers that are down, or lower topics.replication."
    )


def _try_to_create(
    admin: AdminClient, topic: TopicSpec, factor: int, settings: dict[str, str]
) -> KafkaError | None:
    """Returns the error if other settings or fewer replicas might mend it, and raises any other."""
    request = NewTopic(topic.name, topic.partitions, factor, config=settings)
    try:
        admin.create_topics([request], request_timeout=_TIMEOUT)[topic.name].result()
    except KafkaException as exception:
        error: KafkaError = exception.args[0]
        if error.code() in (*_REFUSED, KafkaError.INVALID_REPLICATION_FACTOR):
            return error
        if error.code() in _DENIED:
            raise AccessRefused(
                f"Not allowed to create the topic {topic}. Allow Create on it, or create it beforehand."
            ) from None
        # Another worker may have been quicker.
        if error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            kind = Unreachable if error.code() in _UNANSWERED else DriftwireError
            raise kind(f"Cannot create the topic {topic}: {error.str()}") from None
    return None
