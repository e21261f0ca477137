"""Kafka Connect's JSON converter: `{"schema": …, "payload": …}`, or the bare payload."""

import base64
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.json import parse_json, parse_value
from driftwire.formats.wire.message import Message, Opened

_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_LONGEST_DECIMAL = 200


def open_message(message: Message) -> Opened:
    value = parse_value(message)
    if is_envelope(value):
        assert isinstance(value, dict)
        try:
            value = _logical(value["payload"], value["schema"], message.limits.nesting)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise Refusal("decode", f"The payload does not fit its Connect schema: {error!r}.") from None
    return Opened(value, kinds=()) if value is None else Opened(value)


def is_envelope(value: object) -> bool:
    return isinstance(value, dict) and value.keys() == {"schema", "payload"}


def _logical(value: Any, schema: Any, nesting: int) -> object:
    """The value with the logical types that JSON lacks turned into what they stand for."""
    if value is None or schema is None:
        return value
    name = schema.get("name")
    if name == "org.apache.kafka.connect.data.Decimal" and isinstance(value, str):
        return _decimal(value, schema["parameters"]["scale"])
    if name == "io.debezium.data.VariableScaleDecimal":
        return _decimal(value["value"], value["scale"])
    if name == "io.debezium.data.Json":
        return parse_json(value.encode(), nesting)
    if name in _DATES:
        return date(1970, 1, 1) + timedelta(days=value)
    match schema.get("type"), value:
        case "struct", dict():
            schemas = {field["field"]: field for field in schema["fields"]}
            return {key: _logical(item, schemas.get(key), nesting) for key, item in value.items()}
        case "map", dict():
            return {key: _logical(item, schema["values"], nesting) for key, item in value.items()}
        case "array", list():
            return [_logical(item, schema["items"], nesting) for item in value]
    return value


def _decimal(encoded: str, scale: str | int) -> Decimal:
    if len(encoded) > _LONGEST_DECIMAL:
        raise ValueError("a decimal is too long")
    return Decimal(f"{int.from_bytes(base64.b64decode(encoded), signed=True)}e{-int(scale)}")
