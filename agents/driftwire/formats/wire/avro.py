"""Avro values, decoded by fastavro with logical types that cannot fail a whole record."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal, cast

import fastavro
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from driftwire.config.schema import Limits
from driftwire.formats.messages import Refusal
from driftwire.formats.wire.database import decimal_of
from driftwire.formats.wire.message import Unreadable

_OURS = "driftwire-"
"""Before a logical type's name, it selects the readers below. fastavro's own stay as they are for others."""
VARIABLE_DECIMAL = "VariableScaleDecimal"


class AvroSchema:
    kind: Literal["AVRO", "PROTOBUF", "JSON"] = "AVRO"

    def __init__(self, text: str, references: Sequence[str] = ()) -> None:
        """`references` are the schemas that it names, each after those that it names in turn."""
        self.named: dict[str, Any] = {}
        for reference in references:
            fastavro.parse_schema(_lenient(json.loads(reference)), self.named)
        # The wrapper changes no byte, and lets fastavro keep named types for a schema that is no record.
        fields = [{"name": "value", "type": _lenient(json.loads(text))}]
        wrapper = {"type": "record", "name": "DriftwireValue", "fields": fields}
        self._parsed = cast(Any, fastavro.parse_schema(wrapper, self.named))
        self.root: Any = self._parsed["fields"][0]["type"]
        self.is_recursive = _is_recursive(self.named)

    def decode(self, payload: bytes, limits: Limits, whole: bool = False) -> object:
        # Confluent's serialisers write a lone `bytes` without its length.
        if self.root in ("bytes", {"type": "bytes"}):
            return payload
        stream = io.BytesIO(payload)
        # The compiled reader overflows the C stack on a long chain of records, and the Python one raises.
        read: Any = _read_py.schemaless_reader if self.is_recursive else fastavro.schemaless_reader
        try:
            value = read(stream, self._parsed, handle_unicode_errors="replace")["value"]
        except EOFError:
            raise Refusal("decode", "The value does not fit its AVRO schema: it ends too early.") from None
        except Exception as error:
            raise Refusal("decode", f"The value does not fit its AVRO schema: {error!r}.") from None
        if whole and stream.tell() != len(payload):
            raise Refusal("decode", "The value is longer than its AVRO schema allows.")
        return value


def logical_type(schema: dict[str, Any]) -> str:
    """Of a part of a parsed schema; empty if it has none that changes how it is read."""
    name = str(schema.get("logicalType", ""))
    return name.removeprefix(_OURS) if f"{schema['type']}-{name}" in LOGICAL_READERS else ""


def _lenient(schema: Any) -> Any:
    """With our logical types, and without defaults, which a writer's schema does not need to be read."""
    if isinstance(schema, list):
        return [_lenient(branch) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    result = {key: value for key, value in schema.items() if key != "default"}
    result |= {key: _lenient(schema[key]) for key in ("type", "items", "values", "fields") if key in schema}
    if "logicalType" in schema:
        result["logicalType"] = f"{_OURS}{schema['logicalType']}"
    layout = [(field.get("name"), field.get("type")) for field in schema.get("fields", ())]
    if layout == [("scale", "int"), ("value", "bytes")] and schema["name"].endswith(VARIABLE_DECIMAL):
        result["logicalType"] = _OURS + VARIABLE_DECIMAL
    return result


def _is_recursive(named: dict[str, Any]) -> bool:
    uses = {name: set(_names_in(schema.get("fields", []))) & named.keys() for name, schema in named.items()}
    while finite := [name for name, used in uses.items() if used.isdisjoint(uses)]:
        for name in finite:
            del uses[name]
    return bool(uses)


def _names_in(schema: Any) -> Iterator[str]:
    if isinstance(schema, str):
        yield schema
    elif isinstance(schema, list):
        for inner in schema:
            yield from _names_in(inner)
    elif schema["type"] in ("record", "error"):
        yield schema["name"]
    else:
        yield from _names_in([schema[key] for key in ("type", "items", "values") if key in schema])


def _or_as_written(read: Callable[..., object], value: object, schema: Any, _: Any = None) -> object:
    """A timestamp past the year 9999 stays a number, and a malformed UUID stays a text."""
    with suppress(Exception):
        return read(value, schema, None)
    return value


def _decimal(value: Any, schema: Any, _: Any = None) -> object:
    unscaled, scale = (value["value"], value["scale"]) if isinstance(value, dict) else (value, None)
    try:
        return decimal_of(unscaled, schema.get("scale", 0) if scale is None else scale)
    except (ValueError, TypeError) as error:
        return Unreadable.because(f"A decimal cannot be read: {error}.")


def _register_readers() -> None:
    readers: dict[str, Any] = LOGICAL_READERS
    for key, read in list(readers.items()):
        base, name = key.split("-", 1)
        readers[f"{base}-{_OURS}{name}"] = _decimal if name == "decimal" else partial(_or_as_written, read)
    readers[f"record-{_OURS}{VARIABLE_DECIMAL}"] = _decimal


_register_readers()
