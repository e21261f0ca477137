"""Debezium's change events. The body is the row after the change, and the envelope is the whole event."""

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import connect
from driftwire.formats.wire.json import parse_json
from driftwire.formats.wire.message import Message, Opened

# The event's own ts_ms is when the connector saw the change, which may be much later.
PATHS = {"time": ("time", "$envelope.source.ts_ms")}
_CREATE_UPDATE_READ = ("c", "u", "r")


def open_message(message: Message) -> Opened:
    opened = connect.open_message(message)
    event = opened.body
    if not opened.kinds:
        return opened
    if not isinstance(event, dict) or "op" not in event:
        raise Refusal(
            "decode", "The value has no `op`. If the connector flattens its events, use format: connect."
        )
    if event["op"] not in _CREATE_UPDATE_READ:
        return Opened(None, event, kinds=())
    after = event.get("after")
    # The MongoDB connector writes the document as a JSON string.
    if isinstance(after, str):
        after = parse_json(after.encode("utf-8", "replace"), message.limits.nesting)
    return Opened(after, event, null_is_pending=True)
