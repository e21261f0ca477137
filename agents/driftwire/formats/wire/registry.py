"""Avro, Protobuf and JSON Schema values in Confluent's framing, decoded by their writers' schemas."""

from collections.abc import Callable
from typing import Any, Literal

from cachetools import TTLCache
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.schema_registry.json_schema import JSONDeserializer
from confluent_kafka.serialization import SerializationError

from driftwire.config.schema import RegistryConfig
from driftwire.errors import ConfigError
from driftwire.formats.messages import Refusal, RetryLater
from driftwire.formats.wire.json import check_nesting
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.protobuf import ProtobufDecoder, writer_schema

Part = Literal["key", "value"]
_FRAME_BYTES = {b"\0": 5, b"\1": 17}
"""By the first byte: it is followed by a schema's id, or by its GUID."""
# The registry's own "not found" codes. A plain 404 comes from a wrong URL or a proxy, and is an outage.
_NOT_FOUND = range(40400, 40500)
_TIMEOUT_SECONDS = 5
_MISS_SECONDS = 5


def open_message(message: Message) -> Opened:
    if not message.registry or not message.registry.is_framed(message, "value"):
        raise Refusal("decode", "The value has no schema id, neither at its start nor in a header.")
    return Opened(message.registry.decode(message, "value"))


class _Client:
    """What the deserialisers need of a registry client. It tells an outage from a fault of the message."""

    def __init__(self, config: RegistryConfig) -> None:
        settings = {
            "url": config.url,
            "basic.auth.user.info": config.username and f"{config.username}:{config.password or ''}",
            "ssl.ca.location": config.ca_file and str(config.ca_file),
            "ssl.certificate.location": config.certificate_file and str(config.certificate_file),
            "ssl.key.location": config.key_file and str(config.key_file),
        }
        # The worker retries, so that other topics flow meanwhile.
        impatient = {"timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        try:
            self._client = SchemaRegistryClient.new_client(
                {k: v for k, v in settings.items() if v} | impatient
            )
        except (ValueError, OSError) as error:
            raise ConfigError(f"The `registry` settings cannot be used: {error}.") from None
        self._url = config.url
        self._missing: TTLCache[tuple[object, ...], None] = TTLCache(maxsize=4096, ttl=_MISS_SECONDS)

    def config(self) -> dict[str, object]:
        return {}

    def get_schema(self, schema_id: int, subject: str | None = None, fmt: str | None = None) -> Any:
        return self._ask(self._client.get_schema, schema_id, None, fmt)

    def get_schema_by_guid(self, guid: str, fmt: str | None = None) -> Any:
        return self._ask(self._client.get_schema_by_guid, guid, fmt)

    def get_version(self, subject: str, version: int, deleted: bool = False, fmt: str | None = None) -> Any:
        return self._ask(self._client.get_version, subject, version, deleted, fmt)

    def probe(self) -> None:
        self._call(self._client.get_subjects)

    def _ask(self, method: Callable[..., Any], *arguments: object) -> Any:
        """The client caches what it finds. A miss is kept here, or each bad message would cost a call."""
        key = (method.__name__, *arguments)
        answer = None if key in self._missing else self._call(method, *arguments)
        if answer is None:
            self._missing.setdefault(key, None)
            raise Refusal("decode", f"Schema Registry has no schema {arguments[0]}.")
        return answer

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except SchemaRegistryError as error:
            if error.error_code in _NOT_FOUND:
                return None
            refused = error.http_status_code in (401, 403)
            fix = "registry.username and registry.password" if refused else "registry.url"
            problem = f"answered with HTTP {error.http_status_code}. Check {fix}"
        except Exception as error:
            problem = f"cannot be reached ({type(error).__name__}: {error})"
        raise RetryLater(f"Schema Registry at {self._url} {problem}.")


class Registry:
    def __init__(self, config: RegistryConfig) -> None:
        self._client: Any = _Client(config)
        # The producer has validated it, and validating could fetch any URL that a schema refers to.
        settings = {"validate": False, "subject.name.strategy": lambda context, record: None}
        json = JSONDeserializer(None, schema_registry_client=self._client, conf=settings)
        self._decoders: dict[str, Callable[[bytes], object]] = {
            "AVRO": AvroDeserializer(self._client),
            "JSON": json,
            "PROTOBUF": ProtobufDecoder(self._client),
        }

    def probe(self) -> None:
        """Raises RetryLater if the registry does not answer."""
        self._client.probe()

    def is_framed(self, message: Message, part: Part) -> bool:
        return _framed(message, part)[:1] in _FRAME_BYTES

    def schema_type(self, message: Message, part: Part) -> str:
        data = _framed(message, part)
        if len(data) < _FRAME_BYTES[data[:1]]:
            raise Refusal("decode", f"The {part} ends inside its schema id.")
        return str(writer_schema(self._client, data).schema_type or "AVRO")

    def decode(self, message: Message, part: Part) -> object:
        kind, data = self.schema_type(message, part), _framed(message, part)
        if kind == "JSON":
            check_nesting(data[_FRAME_BYTES[data[:1]] :], message.limits.nesting)
        try:
            return self._decoders[kind](data)
        except (SerializationError, EOFError, ValueError, IndexError) as error:
            raise Refusal("decode", f"The {part} does not fit its {kind} schema: {error!r}.") from None


def _framed(message: Message, part: Part) -> bytes:
    """Newer producers move the frame to a header."""
    data = message.value if part == "value" else message.key or b""
    return message.headers.get(f"__{part}_schema_id", b"") + data
