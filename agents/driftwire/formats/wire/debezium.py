"""Debezium's change events. The body is the row after the change, and the envelope is the whole event."""

from dataclasses import replace

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import connect
from driftwire.formats.wire.database import UNAVAILABLE_BYTES
from driftwire.formats.wire.json import parse_json
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.slots import Slot, is_null, literal

ENCODINGS = connect.ENCODINGS
# The event's own ts_ms is when the connector saw the change, which may be much later.
PATHS = {"time": ("time", "$envelope.source.ts_ms")}
_CREATE_UPDATE_READ = ("c", "u", "r")
_UNAVAILABLE_NUMBERS = list(UNAVAILABLE_BYTES)

decode = connect.decode


def unpack(document: object, message: Message) -> Opened:
    event = connect.payload_of(document, message)
    if is_null(event):
        return Opened(None, kinds=())
    if not isinstance(event, dict) or "op" not in event:
        raise Refusal(
            "decode", "The value has no `op`. If the connector flattens its events, use format: connect."
        )
    if literal(event["op"]) not in _CREATE_UPDATE_READ:
        return Opened(None, event, kinds=())
    after = event.get("after")
    if isinstance(after, Slot):
        raise Refusal("decode", "The scanner does not look inside a string.")
    # The MongoDB connector writes the document as a JSON string.
    if isinstance(after, str):
        after = parse_json(after.encode("utf-8", "replace"), message.limits.nesting)
    if isinstance(after, dict):
        after = {
            name: UNAVAILABLE_BYTES if _spells_unavailable(item) else item for name, item in after.items()
        }
    return replace(connect.open_table_row(after, document, message), envelope=event, null_is_pending=True)


def _spells_unavailable(value: object) -> bool:
    """In a column of integer arrays, the placeholder is the list of its characters' codes."""
    is_as_long = isinstance(value, list) and len(value) == len(_UNAVAILABLE_NUMBERS)
    return is_as_long and literal(value) == _UNAVAILABLE_NUMBERS
