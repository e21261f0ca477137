"""Seldon Core 2: the Open Inference Protocol's protobuf messages, bare or in Confluent's framing."""

from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import tensors
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.tensors import Tensor

# The message's own model name has a version appended, so the model is the one that lists the topic.
PATHS = tensors.PATHS | {"model": (), "id": ("$headers.x-request-id", "$envelope.id"), "time": ()}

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
_RAW_TYPES = {
    "BOOL": "?",
    **{f"INT{bits}": f"<i{bits // 8}" for bits in (8, 16, 32, 64)},
    **{f"UINT{bits}": f"<u{bits // 8}" for bits in (8, 16, 32, 64)},
    **{f"FP{bits}": f"<f{bits // 8}" for bits in (16, 32, 64)},
}
_SCHEMA_ID_END = 5
_LENGTH_BYTES = 4


def _inference_class() -> Any:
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
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Inference"))


_Inference = _inference_class()


def open_message(message: Message) -> Opened:
    try:
        inference = _Inference.FromString(_unframed(message.value))
        is_request = message.topic.endswith("inputs") or bool(inference.raw_inputs)
        raw = inference.raw_inputs if is_request else inference.raw_outputs
        found = [
            Tensor(tensor.name, list(tensor.shape), _raw(tensor.datatype, raw[n]) if raw else _typed(tensor))
            for n, tensor in enumerate(inference.tensors)
        ]
    except (DecodeError, IndexError, ValueError) as error:
        raise Refusal("decode", f"The value is not an Open Inference Protocol message: {error}.") from None
    envelope = {name: getattr(inference, name) for name in ("model_name", "model_version", "id")}
    if is_request:
        return Opened(tensors.request_body(found, message.limits), envelope, kinds=("features",))
    return Opened(tensors.response_body(found, message.limits), envelope, kinds=("predictions",))


def _unframed(value: bytes) -> bytes:
    """No protobuf starts with a zero. After the schema id come a count and that many indexes, as varints."""
    if not value.startswith(b"\0"):
        return value
    at = _SCHEMA_ID_END + 1
    for _ in range(value[_SCHEMA_ID_END] >> 1):
        while value[at] & 0x80:
            at += 1
        at += 1
    return value[at:]


def _typed(tensor: Any) -> list[Any]:
    values = [value for _, field in tensor.contents.ListFields() for value in field]
    return [value.decode("utf-8", "replace") for value in values] if tensor.contents.of_bytes else values


def _raw(datatype: str, data: bytes) -> list[Any]:
    if datatype in _RAW_TYPES:
        return list(np.frombuffer(data, _RAW_TYPES[datatype]).tolist())
    if datatype == "BF16":
        return list((np.frombuffer(data, "<u2").astype(np.uint32) << 16).view(np.float32).tolist())
    if datatype != "BYTES":
        raise ValueError(f"the datatype {datatype[:20]!r} is unknown")
    texts, at = [], 0
    while at < len(data):
        start = at + _LENGTH_BYTES
        at = start + int.from_bytes(data[at:start], "little")
        if at > len(data):
            raise ValueError("a BYTES element runs past its tensor")
        texts.append(data[start:at].decode("utf-8", "replace"))
    return texts
