"""The topics that Driftwire writes, and what the cluster holds now."""

import asyncio
import time
from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from driftwire.config.schema import Config
from driftwire.config.sources import changelog_topic, log_topic
from driftwire.errors import DriftwireError
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.settings import confluent_settings
from driftwire.workers.trouble import Trouble

_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS
_ADMIN_SECONDS = 10.0
_ABSENT = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)


def own_topics(config: Config) -> list[TopicSpec]:
    topics = config.topics
    whole_records = {"max.message.bytes": str(2 << 20)}
    kept_a_week = {"cleanup.policy": "delete", "retention.ms": str(7 * _DAY_MS)}
    kept_a_month = {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)}
    # Only closed segments are compacted, and a recovery reads all that is not.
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


class TopicFacts(NamedTuple):
    id: str
    partitions: int


class Catalog:
    """The id and size of each topic of interest that exists. aiokafka does not know topic ids."""

    def __init__(self, config: Config, names: Iterable[str]) -> None:
        self._brokers = config.kafka.brokers
        self._admin = AdminClient(confluent_settings(config.kafka))
        self._names = sorted(set(names))
        self._trouble = Trouble()
        self._checked = 0.0
        self.existing: dict[str, TopicFacts] = {}
        self.last_known: dict[str, TopicFacts] = {}
        """Also of topics that are gone."""
        self.reachable = True

    @property
    def age(self) -> float:
        return time.monotonic() - self._checked

    async def refresh(self) -> bool:
        """False if the cluster did not answer."""
        started = time.monotonic()
        # Serves the renewal of OAuth tokens.
        await asyncio.to_thread(self._admin.poll, 0)
        asked = self._admin.describe_topics(TopicCollection(self._names), request_timeout=_ADMIN_SECONDS / 2)
        # librdkafka fails if it finds a future cancelled.
        answers = await asyncio.shield(
            asyncio.gather(
                *(asyncio.wrap_future(asked[name]) for name in self._names), return_exceptions=True
            )
        )
        found = {}
        for name, answer in zip(self._names, answers, strict=True):
            if not isinstance(answer, BaseException):
                found[name] = TopicFacts(str(answer.topic_id), len(answer.partitions))
            elif not isinstance(answer, KafkaException):
                raise answer
            elif answer.args[0].code() not in _ABSENT:
                self.reachable = False
                self._trouble.warn(None, f"Cannot reach Kafka at {self._brokers}. Still trying.")
                return False
        self._trouble.clear(None, f"Kafka at {self._brokers} answers again.")
        if started > self._checked:
            self.existing, self._checked, self.reachable = found, started, True
            self.last_known |= found
        return True
