"""Values inside strings: JSON that was logged as text, and the payloads of SageMaker's data capture."""

import base64
import binascii
import csv
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.json import parse_json

_NESTING = 32
_ENCODINGS = ("CSV", "JSON", "BASE64")


def may_hold_json(text: str) -> bool:
    return text.lstrip()[:1] in ("{", "[")


def opened(value: Any) -> Any:
    """The object or the list that a string holds. Any other value stays as it is."""
    return _parsed(value) if type(value) is str and may_hold_json(value) else value


# Several paths may lead into one message's string. Nothing writes to the result.
@lru_cache(maxsize=4)
def _parsed(text: str) -> Any:
    try:
        return parse_json(text.encode("utf-8", "replace"), _NESTING)
    except Refusal:
        return text


def is_payload(holder: Mapping[str, Any]) -> bool:
    """Whether an object is `{"data": TEXT, "encoding": …}`, as a captured request or response is."""
    return type(holder.get("data")) is str and holder.get("encoding") in _ENCODINGS


def payload(holder: Mapping[str, Any]) -> Any:
    """Its `data`, decoded. A line of CSV is a list or one cell, and several lines are a list of those."""
    text: str = holder["data"]
    if holder["encoding"] == "BASE64":
        try:
            text = base64.b64decode(text, validate=True).decode()
        except (binascii.Error, ValueError):
            return text
    if may_hold_json(text):
        return opened(text)
    try:
        rows = [row[0] if len(row) == 1 else row for row in csv.reader(text.splitlines()) if row]
    except csv.Error:
        return text
    return rows[0] if len(rows) == 1 else rows or None
