"""The parts of Kafka's protocol that aiokafka lacks: topic ids, leader epochs and newer error codes."""

import base64
from io import BytesIO
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol import metadata
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

from driftwire.log import NO_TOPIC_ID

NO_EPOCH = -1
CONSUMER_REPLICA_ID = -1

# By code: Kafka's name, and whether it passes without anyone's help.
_NEWER_ERRORS = {
    73: ("TopicDeletionDisabled", False),
    74: ("FencedLeaderEpoch", True),
    75: ("UnknownLeaderEpoch", True),
    76: ("UnsupportedCompressionType", False),
    78: ("OffsetNotAvailable", True),
    87: ("InvalidRecord", False),
    88: ("UnstableOffsetCommit", True),
    89: ("ThrottlingQuotaExceeded", True),
    100: ("UnknownTopicId", True),
    103: ("InconsistentTopicId", True),
}
# Registered with aiokafka, since its group coordinator looks codes up too.
for _code, (_name, _retriable) in _NEWER_ERRORS.items():
    errors.kafka_errors[_code] = type(
        f"{_name}Error",
        (errors.BrokerResponseError,),
        {"errno": _code, "message": _name, "retriable": _retriable},
    )


def error_for(code: int) -> Any:
    """The exception for an error code of a response, or None for 0."""
    return errors.for_code(code)() if code else None


class Leader(NamedTuple):
    node: int
    """Negative while the partition has none."""
    epoch: int
    """Rises with each election. `NO_EPOCH` where the broker does not tell."""


class TopicMetadata(NamedTuple):
    id: str
    leaders: tuple[Leader, ...]
    """By partition."""

    @property
    def partitions(self) -> int:
        return len(self.leaders)


class _Uuid:
    """As text, spelled as librdkafka does: ids in that spelling are stored in offsets and snapshots."""

    @staticmethod
    def encode(value: str) -> bytes:
        return base64.b64decode(value + "==")

    @staticmethod
    def decode(data: BytesIO) -> str:
        return base64.b64encode(data.read(16)).decode().rstrip("=")

    repr = staticmethod(repr)


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)


def _metadata_version(version: int) -> Any:
    """Version 9 is the first whose leader epochs can be trusted (KAFKA-9212). Version 10 adds topic ids."""
    topic_id = [("topic_id", _Uuid)] if version >= 10 else []
    brokers = CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    partitions = CompactArray(
        *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
        *(("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS),
    )
    topics = CompactArray(
        *(("error_code", Int16), ("topic", _TEXT), *topic_id, ("is_internal", Boolean)),
        *(("partitions", partitions), ("authorized_operations", Int32), _TAGS),
    )

    class Answer(Response):  # type: ignore[misc]
        API_KEY, API_VERSION = 3, version
        SCHEMA = Schema(
            *(("throttle_time_ms", Int32), ("brokers", brokers), ("cluster_id", _TEXT)),
            *(("controller_id", Int32), ("topics", topics), ("authorized_operations", Int32), _TAGS),
        )

    class Question(RequestStruct):  # type: ignore[misc]
        API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, version, True, Answer
        SCHEMA = Schema(
            ("topics", CompactArray(*topic_id, ("topic", _TEXT), _TAGS)),
            ("allow_auto_topic_creation", Boolean),
            *(("include_cluster_operations", Boolean), ("include_topic_operations", Boolean), _TAGS),
        )

    return Question


_WITH_EPOCHS, _WITH_IDS = _metadata_version(9), _metadata_version(10)


def basic_metadata_request(topics: list[str] | None) -> Any:
    """In a version that aiokafka reads. None asks for all topics. By default, asking would create them."""
    return metadata.MetadataRequest(topics, allow_auto_topic_creation=False)


class MetadataRequest:
    """In the newest version that the broker speaks. aiokafka calls `prepare` with the broker's versions."""

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        newest = versions[_WITH_IDS.API_KEY][1]
        if newest >= _WITH_IDS.API_VERSION:
            return _WITH_IDS([(NO_TOPIC_ID, name, {}) for name in self._topics], False, False, False, {})
        if newest == _WITH_EPOCHS.API_VERSION:
            return _WITH_EPOCHS([(name, {}) for name in self._topics], False, False, False, {})
        return basic_metadata_request(self._topics).prepare(versions)


def topics_in(response: Any) -> dict[str, TopicMetadata | Exception]:
    """What a response to `MetadataRequest` says of each topic."""
    version, found = response.API_VERSION, {}
    for code, name, *fields in response.topics:
        topic_id = fields.pop(0) if version >= _WITH_IDS.API_VERSION else NO_TOPIC_ID
        leaders = tuple(
            Leader(node, epoch if version >= _WITH_EPOCHS.API_VERSION else NO_EPOCH)
            for _, _, node, epoch, *_ in sorted(fields[1] or (), key=lambda partition: partition[1])
        )
        found[name] = error_for(code) or TopicMetadata(topic_id, leaders)
    return found


class _EpochEndResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 23, 3
    _PARTITIONS = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end_offset", Int64))
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", Array(("topic", String("utf-8")), ("partitions", _PARTITIONS))),
    )


class _EpochEndRequest(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 23, 3, _EpochEndResponse
    _PARTITIONS = Array(("partition", Int32), ("current_leader_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(
        ("replica_id", Int32), ("topics", Array(("topic", String("utf-8")), ("partitions", _PARTITIONS)))
    )


class EpochEndRequest(Request[_EpochEndRequest]):  # type: ignore[misc]
    """OffsetForLeaderEpoch: where the records of an epoch end in the leader's log (KIP-320)."""

    API_KEY = 23

    def __init__(self, topics: list[tuple[str, list[tuple[int, int, int]]]]) -> None:
        """Each partition with the leader's current epoch, and the epoch that is asked about."""
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(CONSUMER_REPLICA_ID, self._topics)


class FencedFetchRequest:
    """A fetch that a broker refuses unless it leads each partition in the given epoch."""

    _FIRST_VERSION_WITH_EPOCHS = 9

    def __init__(self, request: Any, epochs: dict[tuple[str, int], int]) -> None:
        self._request, self._epochs = request, epochs

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        built = self._request.prepare(versions)
        if built.API_VERSION >= self._FIRST_VERSION_WITH_EPOCHS:
            built.topics = [
                (topic, [(number, self._epochs[topic, number], *rest) for number, _, *rest in partitions])
                for topic, partitions in built.topics
            ]
        return built
