"""Plain JSON."""

import json
import re
from typing import Literal

import msgspec
import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.messages import Refusal
from driftwire.formats.wire.database import open_row
from driftwire.formats.wire.framing import refuse_glue
from driftwire.formats.wire.message import Message, Opened

ENCODINGS = ("json",)
_decode = msgspec.json.Decoder().decode
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def decode(message: Message) -> object:
    return parse_json(message.value, message.limits.nesting)


def unpack(document: object, message: Message) -> Opened:
    return open_row(document)


def parse_value(message: Message) -> object:
    """For envelopes, which come as JSON or through Schema Registry."""
    if message.registry and (frame := message.registry.frame(message, "value")):
        return frame.schema.decode(message.value[frame.start :], message.limits)
    return decode(message)


class JsonSchema:
    """Nothing is validated: the producer has done that, and a schema's references could name any URL."""

    kind: Literal["AVRO", "PROTOBUF", "JSON"] = "JSON"

    def decode(self, payload: bytes, limits: Limits, whole: bool = False) -> object:
        return parse_json(payload, limits.nesting)


def parse_json(data: bytes, nesting: int) -> object:
    check_nesting(data, nesting)
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    # Python's own encoder writes NaN and Infinity, which are not JSON and which only its decoder reads.
    try:
        return json.loads(data.removeprefix(_BYTE_ORDER_MARK).decode())
    except ValueError as error:
        refuse_glue(data)
        if data.startswith(b"\0"):
            hint = "It starts like a Schema Registry value: set `format` and registry.url."
            raise Refusal("decode", f"The value is not JSON. {hint}") from None
        raise Refusal("decode", f"The value is not JSON: {error}.") from None


def check_nesting(data: bytes, nesting: int) -> None:
    if data.count(b"{") + data.count(b"[") > nesting and _depth(data) > nesting:
        raise Refusal("nesting", f"The value is nested more than {nesting} deep (limits.nesting).")


def _depth(data: bytes) -> int:
    outside_strings = b"".join(_ESCAPE.sub(b"", data).split(b'"')[::2])
    return int(_DEPTH_STEP[np.frombuffer(outside_strings, np.uint8)].cumsum().max(initial=0))
