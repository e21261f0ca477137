"""Protobuf values whose message type is known only to Schema Registry."""

import base64
import io
from functools import lru_cache
from typing import Any
from uuid import UUID

from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

_SERIALIZED = "serialized"
"""Asks the registry for a compiled descriptor, which spares us a .proto parser."""


def writer_schema(client: Any, framed: bytes) -> Any:
    """The schema that a frame names. The registry serialises Protobuf schemas only."""
    if framed[0]:
        return client.get_schema_by_guid(str(UUID(bytes=framed[1:17])), _SERIALIZED)
    return client.get_schema(int.from_bytes(framed[1:5]), None, _SERIALIZED)


class ProtobufDecoder:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._deserializer = lru_cache(maxsize=1024)(self._new_deserializer)

    def __call__(self, framed: bytes) -> object:
        frame_end = SchemaId("PROTOBUF").from_bytes(io.BytesIO(framed)).tell()
        # Proto3 leaves a 0 off the wire, and a prediction of 0 is no missing prediction.
        return json_format.MessageToDict(
            self._deserializer(framed[:frame_end])(framed),
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
        )

    def _new_deserializer(self, frame: bytes) -> Any:
        pool = descriptor_pool.DescriptorPool()
        file = self._add(pool, "driftwire-value.proto", writer_schema(self._client, frame))
        schema_id = SchemaId("PROTOBUF")
        schema_id.from_bytes(io.BytesIO(frame))
        names, choices = [file.package] if file.package else [], file.message_type
        for index in schema_id.message_indexes or ():
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return ProtobufDeserializer(
            message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))
        )

    def _add(self, pool: Any, name: str, schema: Any) -> Any:
        """Adds a file after its imports. Without a schema it is one of the well-known files."""
        if schema is None:
            serialized = descriptor_pool.Default().FindFileByName(name).serialized_pb
        else:
            serialized = base64.b64decode(schema.schema_str)
        file = descriptor_pb2.FileDescriptorProto.FromString(serialized)
        file.name = name
        references = {reference.name: reference for reference in (schema and schema.references) or ()}
        for imported in file.dependency:
            try:
                pool.FindFileByName(imported)
            except KeyError:
                known = references.get(imported)
                found = known and self._client.get_version(known.subject, known.version, True, _SERIALIZED)
                self._add(pool, imported, found and found.schema)
        pool.Add(file)
        return file
