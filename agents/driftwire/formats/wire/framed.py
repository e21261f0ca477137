"""The formats `avro`, `protobuf` and `json_schema`: values that name their schema in a registry."""

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.database import open_row
from driftwire.formats.wire.framing import refuse_glue
from driftwire.formats.wire.message import Message, Opened

ENCODINGS = ("framed",)


def decode(message: Message) -> object:
    frame = message.registry and message.registry.frame(message, "value")
    if not frame:
        refuse_glue(message.value)
        raise Refusal("decode", "The value has no schema id, neither at its start nor in a header.")
    return frame.schema.decode(message.value[frame.start :], message.limits)


def unpack(document: object, message: Message) -> Opened:
    return open_row(document)
