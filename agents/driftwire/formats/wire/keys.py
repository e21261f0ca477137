"""A message's key: a text, a number in Java's binary form, JSON, or a value through Schema Registry."""

from contextlib import suppress

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.connect import payload_of
from driftwire.formats.wire.framing import frame_headers
from driftwire.formats.wire.json import parse_json
from driftwire.formats.wire.message import Frame, Message

JAVA_LONG = 8
_JAVA_INTEGER = 4


def read_key(message: Message, structured: bool) -> object:
    """`structured` says that a path leads inside it. Raises Refusal if it then is not JSON."""
    key = message.key or b""
    with suppress(Refusal):
        if frame := key_frame(message, structured):
            value = frame.schema.decode(key[frame.start :], message.limits, whole=True)
            if structured or len(key) != JAVA_LONG or not isinstance(value, dict | list):
                return value
    if not structured and not key.startswith(b'"'):
        return bare_key(key)
    return payload_of(parse_json(key, message.limits.nesting), message)


def key_frame(message: Message, structured: bool) -> Frame | None:
    """A Java long below 2⁵⁶ starts like a frame, so a key of eight bytes needs more evidence."""
    registry, key = message.registry, message.key or b""
    if not registry:
        return None
    if structured or len(key) != JAVA_LONG or any(name in message.headers for name in frame_headers("key")):
        return registry.frame(message, "key")
    # No registry has reached the id 2²⁴, and asking for each random number would be slow.
    if key[:2] != b"\0\0" or key[2:5] == b"\0\0\0":
        return None
    frame = registry.frame(message, "key")
    return frame if frame and registry.may_be_key_schema(message) else None


def bare_key(key: bytes) -> object:
    text = key.decode("utf-8", "replace")
    if text.isprintable() and "\ufffd" not in text:
        return text
    return int.from_bytes(key, signed=True) if len(key) in (_JAVA_INTEGER, JAVA_LONG) else key
