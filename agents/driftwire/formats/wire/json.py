"""Plain JSON."""

import json
import re

import msgspec
import numpy as np

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.message import Message, Opened

_decode = msgspec.json.Decoder().decode
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def open_message(message: Message) -> Opened:
    return Opened(parse_json(message.value, message.limits.nesting))


def parse_value(message: Message) -> object:
    """For envelopes, which come as JSON or through Schema Registry."""
    if message.registry and message.registry.is_framed(message, "value"):
        return message.registry.decode(message, "value")
    return parse_json(message.value, message.limits.nesting)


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
