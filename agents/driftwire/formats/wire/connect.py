"""Kafka Connect's JSON converter: `{"schema": …, "payload": …}`, or the bare payload."""

from datetime import date, timedelta
from typing import Any

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.database import decimal_of, is_unavailable, open_row
from driftwire.formats.wire.json import parse_json, parse_value
from driftwire.formats.wire.message import Message, Opened, Unreadable
from driftwire.formats.wire.slots import Slot, is_null, is_text, literal

ENCODINGS = ("json", "connect", "framed")
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_MISFITS = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)

decode = parse_value


def unpack(document: object, message: Message) -> Opened:
    row = payload_of(document, message)
    return Opened(None, kinds=()) if is_null(row) else open_table_row(row, document, message)


def open_table_row(row: object, document: object, message: Message) -> Opened:
    """`document` is the whole value in which the row came."""
    has_schema = isinstance(document, dict) and is_envelope(document) and isinstance(document["schema"], dict)
    is_untyped = not has_schema and not (message.registry and message.registry.frame(message, "value"))
    if is_untyped and isinstance(row, dict):
        row = {name: _untyped(value, name) for name, value in row.items()}
    opened = open_row(row)
    opened.is_untyped = is_untyped
    return opened


def is_envelope(value: object) -> bool:
    return isinstance(value, dict) and value.keys() == {"schema", "payload"}


def payload_of(document: Any, message: Message) -> object:
    """With the logical types that JSON lacks turned into what they stand for."""
    if not is_envelope(document):
        return document
    payload = _typed(document["payload"], literal(document["schema"]), "payload", message.limits.nesting)
    if isinstance(payload, Unreadable):
        raise payload.refusal
    return payload


def _untyped(value: object, field: str) -> object:
    """A decimal of variable scale needs no schema."""
    is_decimal = isinstance(value, dict) and value.keys() == {"scale", "value"} and is_text(value["value"])
    return _typed(value, {"name": _VARIABLE_DECIMAL}, field, 0) if is_decimal else value


def _typed(value: Any, schema: Any, field: str, nesting: int) -> object:
    if value is None or schema is None or is_unavailable(value):
        return value
    try:
        return _convert(value, schema, field, nesting)
    except (*_MISFITS, Refusal) as error:
        return Unreadable.because(f"`{field[:50]}` does not fit its Connect schema: {error!r}.")


def _convert(value: Any, schema: Any, field: str, nesting: int) -> object:
    name = schema.get("name")
    if name == _DECIMAL and isinstance(value, str | Slot):
        return _decimal(value, int(schema["parameters"]["scale"]))
    if name == _VARIABLE_DECIMAL and isinstance(value, dict):
        return _decimal(value["value"], value["scale"])
    if name == "io.debezium.data.Json":
        # For a slot this fails, and so leaves messages to the general reader if a path reads the field.
        return parse_json(value.encode(), nesting)
    if name in _DATES:
        return value.as_date() if isinstance(value, Slot) else date(1970, 1, 1) + timedelta(days=value)
    match schema.get("type"), value:
        case "struct", dict():
            schemas = {inner["field"]: inner for inner in schema["fields"]}
            return {key: _typed(item, schemas.get(key), key, nesting) for key, item in value.items()}
        case "map", dict():
            return {key: _typed(item, schema["values"], field, nesting) for key, item in value.items()}
        case "array", list():
            return [_typed(item, schema["items"], field, nesting) for item in value]
    return value


def _decimal(encoded: Any, scale: Any) -> object:
    return encoded.as_decimal(scale) if isinstance(encoded, Slot) else decimal_of(encoded, scale)
