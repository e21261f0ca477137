"""Protobuf values as plain data, with the names of their `.proto` file."""

import base64
import math
import struct
from collections.abc import Sequence
from typing import Any, Literal

from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from driftwire.config.schema import Limits
from driftwire.formats.messages import Refusal
from driftwire.formats.wire.database import decimal_of
from driftwire.formats.wire.message import Unreadable

TIMESTAMP = "google.protobuf.Timestamp"
AS_JSON = frozenset(f"google.protobuf.{name}" for name in ("Timestamp", "Duration", "FieldMask", "Any"))
"""Types that are read as protobuf's JSON mapping writes them."""
DECIMAL = "confluent.type.Decimal"
VALUE = "google.protobuf.Value"
NULL_VALUE = "google.protobuf.NullValue"
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes", "List")
WRAPPERS = frozenset(("google.protobuf.Struct", *(f"google.protobuf.{name}Value" for name in _WRAPPED)))
"""Types that stand for their only field."""
_FLOAT = struct.Struct("f")
_MOST_INDEXES = 100


class ProtobufSchema:
    kind: Literal["AVRO", "PROTOBUF", "JSON"] = "PROTOBUF"

    def __init__(self, descriptor: Any, as_sent: bool = False) -> None:
        """With `as_sent`, bytes are not put in base64, and a `float` is not cut to its shortest digits."""
        self.descriptor = descriptor
        self.as_sent = as_sent
        self._class = message_factory.GetMessageClass(descriptor)

    def decode(self, payload: bytes, limits: Limits, whole: bool = False) -> object:
        try:
            return self._message(self._class.FromString(payload))
        except DecodeError as error:
            raise Refusal("decode", f"The value does not fit its PROTOBUF schema: {error}.") from None

    def lacks_presence(self, steps: Sequence[object]) -> bool:
        """Whether a path leads to a number, truth value or enum that reads as 0 where it was never set."""
        descriptor, field = self.descriptor, None
        for step in steps:
            if isinstance(step, str):
                field = descriptor and descriptor.fields_by_name.get(step)
                descriptor = field and field.message_type
        if not field or field.has_presence or field.is_repeated:
            return False
        return field.type not in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BYTES)

    def _message(self, message: Any) -> object:
        descriptor = message.DESCRIPTOR
        name = descriptor.full_name
        if name in AS_JSON or name == DECIMAL:
            try:
                if name == DECIMAL:
                    return decimal_of(message.value, message.scale)
                return json_format.MessageToDict(message)
            except Exception as error:
                return Unreadable.because(f"A field of the type {name} cannot be read: {error}.")
        # Proto3 leaves a 0 off the wire, and a prediction of 0 is no missing prediction.
        fields = {
            field.name: self._field(field, getattr(message, field.name))
            for field in descriptor.fields
            if not field.has_presence or message.HasField(field.name)
        }
        return next(iter(fields.values()), None) if name == VALUE or name in WRAPPERS else fields

    def _field(self, field: Any, value: Any) -> object:
        if not field.is_repeated:
            return self._single(field, value)
        if is_map(field):
            inner = field.message_type.fields_by_name["value"]
            return {map_key(key): self._single(inner, value[key]) for key in sorted(value)}
        return [self._single(field, item) for item in value]

    def _single(self, field: Any, value: Any) -> object:
        if field.message_type:
            return self._message(value)
        if field.enum_type:
            known = field.enum_type.values_by_number.get(value)
            return None if field.enum_type.full_name == NULL_VALUE else known.name if known else value
        if self.as_sent:
            return value
        if isinstance(value, bytes):
            return base64.b64encode(value).decode()
        return _shortest(value) if field.type == FieldDescriptor.TYPE_FLOAT else value


def is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def map_key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _shortest(number: float) -> float:
    """A `float` that was set to 0.7 holds 0.699999988, which a threshold of 0.7 would not pass."""
    for digits in range(6, 10) if math.isfinite(number) else ():
        short = float(f"{number:.{digits}g}")
        if _FLOAT.unpack(_FLOAT.pack(short))[0] == number:
            return short
    return number


def message_indexes(data: bytes, at: int) -> tuple[list[int], int]:
    """The path to a message's type within its file, as Confluent frames it, and where that path ends."""
    numbers: list[int] = []
    while not numbers or len(numbers) <= numbers[0]:
        number = shift = 0
        while at < len(data) and data[at] & 0x80 and shift < 28:
            number, shift, at = number | (data[at] & 0x7F) << shift, shift + 7, at + 1
        if at >= len(data) or len(numbers) > _MOST_INDEXES:
            raise Refusal("decode", "The value ends inside its Protobuf message index.")
        numbers.append((number | data[at] << shift) >> 1)
        at += 1
    return numbers[1:] or [0], at
