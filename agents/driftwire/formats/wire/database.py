"""What Debezium leaves in a table's rows. A flattened change event has it too, in any format."""

import base64
import re
from decimal import Decimal
from typing import Any

from driftwire.formats.wire.message import Opened
from driftwire.formats.wire.slots import literal

_UNAVAILABLE = "__debezium_unavailable_value"
"""Stands for a large value that an update did not change, and that the database therefore did not log."""
UNAVAILABLE_BYTES = _UNAVAILABLE.encode()
UNAVAILABLE_TEXTS = frozenset((_UNAVAILABLE, base64.b64encode(UNAVAILABLE_BYTES).decode()))
_LONGEST_DECIMAL = 150
"""In bytes."""
_LARGEST_SCALE = 20_000
_PADDED = re.compile(r"([A-Za-z\d+/]{4}){0,3}([A-Za-z\d+/][AQgw]==|[A-Za-z\d+/]{2}[AEIMQUYcgkosw048]=)")
_UNPADDED = re.compile(r"([A-Za-z\d+/]{4}){1,4}")


def open_row(row: object) -> Opened:
    """A deleted row is passed over, and columns whose values are unavailable are left out."""
    if not isinstance(row, dict):
        return Opened(row)
    if literal(row.get("__deleted")) in (True, "true") or literal(row.get("__op")) == "d":
        return Opened(row, kinds=())
    unavailable = [name for name, value in row.items() if type(value) is not float and is_unavailable(value)]
    if unavailable:
        row = {name: value for name, value in row.items() if name not in unavailable}
    return Opened(row, may_be_empty=bool(unavailable))


def is_unavailable(value: object) -> bool:
    """The placeholder takes the column's type: a text, bytes, a list of texts or a map."""
    if isinstance(value, str):
        return value in UNAVAILABLE_TEXTS
    if isinstance(value, list | dict):
        return len(value) == 1 and is_unavailable(next(iter(value)))
    return isinstance(value, bytes) and value == UNAVAILABLE_BYTES


def decimal_of(unscaled: bytes | str, scale: Any) -> Decimal:
    """From two's complement, as bytes or in base64. Raises ValueError or TypeError."""
    data = base64.b64decode(unscaled) if isinstance(unscaled, str) else unscaled
    if len(data) > _LONGEST_DECIMAL or abs(int(scale)) > _LARGEST_SCALE:
        raise ValueError("a decimal is too long")
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")


def looks_like_decimal(text: str, number_expected: bool = False) -> bool:
    """Whether a text is a short number in base64.

    One of three, six or nine bytes has no `=` and may as well be a word, so it counts only where a number is
    expected.
    """
    if text.endswith("="):
        return bool(_PADDED.fullmatch(text))
    return number_expected and bool(_UNPADDED.fullmatch(text)) and not (text.isalpha() and text.islower())
