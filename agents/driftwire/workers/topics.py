"""The topics that Driftwire writes."""

import logging

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from driftwire.config.schema import Config
from driftwire.config.sources import changelog_topic, log_topic
from driftwire.errors import DriftwireError
from driftwire.kafka.admin import USUAL_REPLICATION, TopicSpec, broker_count, ensure_topics, survey
from driftwire.kafka.settings import confluent_settings

_log = logging.getLogger(__name__)

_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS
_ADMIN_SECONDS = 10.0


def own_topics(config: Config) -> list[TopicSpec]:
    topics = config.topics
    whole_records = {"max.message.bytes": str(2 << 20)}
    kept_a_week = {"cleanup.policy": "delete", "retention.ms": str(7 * _DAY_MS)}
    kept_a_month = {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)}
    # Only closed segments are compacted, and a recovery has to read all the rest. So segments are kept small.
    compacted = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}
    compacted |= {"segment.ms": str(_HOUR_MS), "delete.retention.ms": str(_HOUR_MS)}
    return [
        TopicSpec(
            log_topic(config), topics.partitions, whole_records | kept_a_week | {"retention.bytes": "-1"}
        ),
        TopicSpec(changelog_topic(config), topics.partitions, whole_records | compacted),
        TopicSpec(topics.events, 1, whole_records | kept_a_month),
        TopicSpec(topics.forecasts, 1, whole_records | compacted),
        TopicSpec(topics.dead_letters, 1, whole_records | kept_a_week),
    ]


def prepare_topics(config: Config) -> None:
    """Create those that are missing, and refuse internal ones that would lose state."""
    counts = ensure_topics(
        config.kafka, own_topics(config), replication=config.topics.replication, create=config.topics.create
    )
    admin = AdminClient(confluent_settings(config.kafka))
    for topic, policy in ((log_topic(config), "delete"), (changelog_topic(config), "compact")):
        check_partitions(config, topic, counts[topic])
        if (actual := _cleanup_policy(admin, topic)) not in (policy, None):
            raise DriftwireError(
                f"The internal topic {topic} has cleanup.policy={actual}, which would lose state. "
                f"Set it to {policy}."
            )
    if config.topics.replication is None:
        _warn_of_few_replicas(admin, config)


def _warn_of_few_replicas(admin: AdminClient, config: Config) -> None:
    cluster = survey(admin, config.kafka)
    brokers = broker_count(cluster)
    for name in (log_topic(config), changelog_topic(config)):
        partitions = cluster.topics[name].partitions.values() if name in cluster.topics else ()
        replicas = min((len(partition.replicas) for partition in partitions), default=brokers)
        if replicas < min(USUAL_REPLICATION, brokers):
            _log.warning(
                "The internal topic %s has a replication factor of %d on %d brokers, so losing one may stop "
                "the workers. Reassign its partitions, or set topics.replication to accept this.",
                *(name, replicas, brokers),
            )


def _cleanup_policy(admin: AdminClient, topic: str) -> str | None:
    """None where the settings may not be read."""
    resource = ConfigResource("topic", topic)
    try:
        settings = admin.describe_configs([resource], request_timeout=_ADMIN_SECONDS)[resource].result()
    except KafkaException:
        return None
    return str(settings["cleanup.policy"].value) if "cleanup.policy" in settings else None


def check_partitions(config: Config, topic: str, count: int) -> None:
    if count != config.topics.partitions:
        raise partitions_changed(f"The internal topic {topic} has {count} partitions", config)


def partitions_changed(finding: str, config: Config) -> DriftwireError:
    return DriftwireError(
        f"{finding}, but topics.partitions is {config.topics.partitions}. A model's state lives in one "
        "partition, so the count cannot change. If only the setting was changed, set it back. Otherwise "
        "set `group` to a new name, which starts afresh from what the source topics hold."
    )
