"""Seldon Core 2 and MLServer: Open Inference Protocol messages, as protobuf or JSON, bare or framed."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import tensors
from driftwire.formats.wire.json import JsonSchema
from driftwire.formats.wire.message import Frame, Message, Opened, Unreadable
from driftwire.formats.wire.protobuf import ProtobufSchema, message_indexes
from driftwire.formats.wire.slots import Slot, literal, size_of
from driftwire.formats.wire.tensors import Tensor

ENCODINGS = ("inference",)
# The message's own model name has a version appended, so the model is the one that lists the topic.
PATHS = tensors.PATHS | {"model": (), "id": ("$headers.x-request-id", "$envelope.id", "$key"), "time": ()}

_CONTENTS = ("bool", "int32", "int64", "uint32", "uint64", "float", "double", "bytes")
# ModelInferRequest and ModelInferResponse agree on every field that is read here, so one type reads both.
# Each field is a name, a number, a type and whether it repeats.
_TYPES = {
    "Contents": [(f"of_{kind}", number, kind, True) for number, kind in enumerate(_CONTENTS, 1)],
    "Tensor": [
        ("name", 1, "string", False),
        ("datatype", 2, "string", False),
        ("shape", 3, "int64", True),
        ("contents", 5, "Contents", False),
    ],
    "Inference": [
        ("model_name", 1, "string", False),
        ("model_version", 2, "string", False),
        ("id", 3, "string", False),
        ("tensors", 5, "Tensor", True),
        ("raw_outputs", 6, "bytes", True),
        ("raw_inputs", 7, "bytes", True),
    ],
}
_ENVELOPE = ("model_name", "model_version", "id")
_SCHEMA_ID_END = 5


def _inference_schema() -> ProtobufSchema:
    field_type = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="inference.proto", syntax="proto3")
    for type_name, fields in _TYPES.items():
        declared = file.message_type.add(name=type_name)
        for name, number, kind, repeats in fields:
            label = field_type.LABEL_REPEATED if repeats else field_type.LABEL_OPTIONAL
            typed = {"type_name": f".{kind}"} if kind in _TYPES else {"type": f"TYPE_{kind.upper()}"}
            declared.field.add(name=name, number=number, label=label, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return ProtobufSchema(pool.FindMessageTypeByName("Inference"), as_sent=True)


_PROTOBUF, _JSON = _inference_schema(), JsonSchema()


def frame(message: Message) -> Frame:
    """The type is known, so no registry is asked. No protobuf starts with a zero, a `{` or an odd count."""
    value = message.value
    start = _SCHEMA_ID_END if value.startswith(b"\0") else 0
    if value[start : start + 1] == b"{":
        return Frame(_JSON, start)
    return Frame(_PROTOBUF, message_indexes(value, start)[1] if start else 0)


def decode(message: Message) -> object:
    try:
        schema, start = frame(message)
        return schema.decode(message.value[start:], message.limits)
    except Refusal as refusal:
        raise Refusal(refusal.cause, f"Not an Open Inference Protocol message. {refusal}") from None


def unpack(document: Any, message: Message) -> Opened:
    envelope = {name: document[name] for name in _ENVELOPE if name in document}
    if frame(message).schema is _JSON:
        is_request = "inputs" in document
        found = tensors.from_json(document.get("inputs" if is_request else "outputs", []))
    else:
        is_request = message.topic.endswith("inputs") or bool(document["raw_inputs"])
        raw = document["raw_inputs" if is_request else "raw_outputs"]
        found = [_tensor(tensor, raw, place) for place, tensor in enumerate(document["tensors"])]
    if is_request:
        return Opened(tensors.request_body(found, message.limits), envelope, kinds=("features",))
    return Opened(tensors.response_body(found, message.limits), envelope, kinds=("predictions",))


def _tensor(tensor: dict[str, Any], raw: list[bytes | Slot], place: int) -> Tensor:
    values: list[Any] | Unreadable
    if place < len(raw):
        values = tensors.from_raw(literal(tensor["datatype"]), raw[place], 0, size_of(raw[place]))
    elif raw:
        values = Unreadable.because("The message has more tensors than raw contents.")
    else:
        contents = dict(tensor.get("contents", {}))
        texts = [_text(item) for item in contents.pop("of_bytes", ())]
        values = [*(item for items in contents.values() for item in items), *texts]
    return Tensor(literal(tensor["name"]), literal(tensor["shape"]), values)


def _text(data: bytes | Slot) -> object:
    return data.as_text() if isinstance(data, Slot) else data.decode("utf-8", "replace")
