"""CloudEvents 1.0 on Kafka, in binary and in structured mode. The envelope is the event's attributes."""

import base64
import binascii

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.json import parse_json, parse_value
from driftwire.formats.wire.message import Message, Opened

PATHS = {"id": ("id", "$envelope.id"), "time": ("time", "$envelope.time")}
_PREFIX = "ce_"


def open_message(message: Message) -> Opened:
    content_type = (message.header("content-type") or "").strip().lower()
    names = [name for name in message.headers if name.startswith(_PREFIX)]
    if names and not content_type.startswith("application/cloudevents"):
        return Opened(
            parse_value(message), {name.removeprefix(_PREFIX): message.header(name) for name in names}
        )
    event = parse_value(message)
    if not isinstance(event, dict) or "specversion" not in event:
        raise Refusal("decode", "The message is no CloudEvent: it has no ce_ headers and no `specversion`.")
    return Opened(_data(event, message.limits.nesting), event)


def _data(event: dict[str, object], nesting: int) -> object:
    data, encoded = event.get("data"), event.get("data_base64")
    if isinstance(encoded, str):
        try:
            return parse_json(base64.b64decode(encoded), nesting)
        except binascii.Error:
            raise Refusal("decode", "The event's data_base64 is not base64.") from None
    # Producers that are handed a serialised body often write it as a string.
    if isinstance(data, str) and data.lstrip()[:1] in ("{", "["):
        return parse_json(data.encode("utf-8", "replace"), nesting)
    return data
