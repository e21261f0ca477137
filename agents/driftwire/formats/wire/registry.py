"""The schemas that keys and values name, fetched from Schema Registry once and kept."""

from cachetools import LRUCache, TTLCache

from driftwire.config.schema import RegistryConfig
from driftwire.formats.messages import Refusal, RetryLater
from driftwire.formats.wire.avro import AvroSchema
from driftwire.formats.wire.framing import SchemaName, find_framing, protobuf_type_header
from driftwire.formats.wire.json import JsonSchema
from driftwire.formats.wire.message import Frame, Message, Part, Schema
from driftwire.formats.wire.proto_files import ProtoFile
from driftwire.formats.wire.registry_client import RegistryClient

_MOST_SCHEMAS = 4096
_MISS_SECONDS = 5
"""Short, since a replica of the registry may learn of a schema just after its first message."""
_UNUSABLE_SECONDS = 300


class Registry:
    def __init__(self, config: RegistryConfig) -> None:
        self._client = RegistryClient(config)
        self._schemas: LRUCache[SchemaName, Schema | ProtoFile] = LRUCache(_MOST_SCHEMAS)
        self._subjects: LRUCache[SchemaName, list[str]] = LRUCache(_MOST_SCHEMAS)
        # Faults are kept too, or each bad message would cost a request.
        self._missing: TTLCache[SchemaName, str] = TTLCache(_MOST_SCHEMAS, _MISS_SECONDS)
        self._unusable: TTLCache[SchemaName, str] = TTLCache(_MOST_SCHEMAS, _UNUSABLE_SECONDS)

    def probe(self) -> None:
        """Raises RetryLater if the registry does not answer."""
        self._client.probe()

    def frame(self, message: Message, part: Part) -> Frame | None:
        framing = find_framing(message, part)
        if framing is None:
            return None
        schema, end = self._schemas.get(framing.name) or self._load(framing.name), framing.end
        if isinstance(schema, ProtoFile):
            if end:
                schema, end = schema.find_type(framing.header + message.part(part), end)
            else:
                schema = schema.type_named(message.headers.get(protobuf_type_header(part)))
        if end < len(framing.header):
            raise Refusal("decode", f"The header __{part}_schema_id holds more than a schema id.")
        return Frame(schema, end - len(framing.header))

    def may_be_key_schema(self, message: Message) -> bool:
        framing = find_framing(message, "key")
        assert framing
        if framing.name not in self._subjects:
            self._subjects[framing.name] = self._client.subjects_of(framing.name.value)
        # A context may stand before the subject's name, and a mirrored topic has a prefix.
        subjects = [subject.rpartition(":")[2] for subject in self._subjects[framing.name]]
        return not subjects or any(
            subject.endswith("-key") and f"{message.topic}-key".endswith(subject) for subject in subjects
        )

    def _load(self, name: SchemaName) -> Schema | ProtoFile:
        if reason := self._missing.get(name) or self._unusable.get(name):
            raise Refusal("decode", reason)
        try:
            kind, text, references = self._client.schema(name)
            schema: Schema | ProtoFile
            if kind == "AVRO":
                schema = AvroSchema(text, list(references.values()))
            elif kind == "PROTOBUF":
                schema = ProtoFile(text, references)
            elif kind == "JSON":
                schema = JsonSchema()
            else:
                raise ValueError(f"its type is {kind}")
        except RetryLater:
            raise
        except Refusal as refusal:
            self._missing[name] = str(refusal)
            raise
        except Exception as error:
            reason = self._unusable[name] = f"Schema Registry's schema {name.value} cannot be used: {error}."
            raise Refusal("decode", reason) from None
        self._schemas[name] = schema
        return schema
