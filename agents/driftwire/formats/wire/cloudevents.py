"""CloudEvents 1.0 on Kafka, in binary and in structured mode. The envelope is the event's attributes."""

import base64
import binascii
from collections.abc import Callable
from typing import Any

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.json import parse_json, parse_value
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.slots import Slot, is_null, literal

ENCODINGS = ("json", "framed")
PATHS = {"id": ("id", "$envelope.id"), "time": ("time", "$envelope.time")}
_PREFIX = "ce_"

decode = parse_value


def unpack(document: object, message: Message) -> Opened:
    return Opened(*data_and_attributes(document, message, parse_json))


def data_and_attributes(
    document: object, message: Message, parse: Callable[[bytes, int], object]
) -> tuple[object, dict[str, Any]]:
    """`parse` reads data that a structured event holds as a string."""
    names = [name for name in message.headers if name.startswith(_PREFIX)]
    if names and not _is_structured(message.header("content-type")):
        return document, {name.removeprefix(_PREFIX): message.header(name) for name in names}
    if not isinstance(document, dict) or "specversion" not in document:
        raise Refusal("decode", "The message is no CloudEvent: it has no ce_ headers and no `specversion`.")
    data, encoded = document.get("data"), document.get("data_base64")
    if isinstance(data, Slot) or (isinstance(encoded, Slot) and not is_null(encoded)):
        raise Refusal("decode", "The scanner does not look inside a string.")
    if isinstance(encoded, str):
        try:
            data = parse(base64.b64decode(encoded), message.limits.nesting)
        except binascii.Error:
            raise Refusal("decode", "The event's data_base64 is not base64.") from None
    # Producers that are handed a serialised body often write it as a string.
    elif isinstance(data, str) and data.lstrip()[:1] in ("{", "["):
        data = parse(data.encode("utf-8", "replace"), message.limits.nesting)
    return data, document


def _is_structured(content_type: object) -> bool:
    return str(literal(content_type)).strip().lower().startswith("application/cloudevents")
