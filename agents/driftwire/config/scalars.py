"""What a single value means, wherever it was read: a record, a file or the config."""

import math
import re
import unicodedata
from datetime import date, time
from decimal import Decimal
from numbers import Real
from uuid import UUID

from driftwire.values import LARGEST_NUMBER, number_name, text_code

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# "NA" and "None" are not here: they are a country, a region and many a class.
_MISSING = (
    "",
    "nan",
    "-nan",
    "null",
    "n/a",
    "#n/a",
    "inf",
    "+inf",
    "-inf",
    "infinity",
    "+infinity",
    "-infinity",
)
_WORDS = {"true": 1.0, "false": 0.0, **dict.fromkeys(_MISSING, math.nan)}
_ZERO_FRACTION = re.compile(r"(?<=\d)\.0+$")
_LONGEST_NUMBER = 400
_NUMBER_TYPES = (int, float, Decimal, Real)


def read_scalar(value: object) -> float | str:
    """A number, a text, or NaN for a missing value. `1`, `1.0`, `"1"` and `true` all give 1.0.

    Raises ValueError for a list, an object or anything else that is not one value.
    """
    if type(value) is float:
        # Adding zero turns -0.0 into 0.0, so that equal values have equal bytes.
        return value + 0.0 if -LARGEST_NUMBER <= value <= LARGEST_NUMBER else math.nan
    if isinstance(value, str):
        text = normal_text(value.strip())
        if len(text) > _LONGEST_NUMBER:
            return text
        if not _NUMBER.fullmatch(text):
            return _WORDS.get(text.lower(), text)
        value = float(text)
    if isinstance(value, _NUMBER_TYPES):
        try:
            return read_scalar(float(value))
        except (OverflowError, ValueError):
            return math.nan
    if value is None:
        return math.nan
    if isinstance(value, date | time | UUID):
        return str(value)
    raise ValueError(f"is {kind_of(value)}, not one number or text")


def normal_text(text: str) -> str:
    """macOS writes é as two characters, and most else as one."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def scalar_code(value: object) -> float:
    """The float that stands for a value in a column."""
    scalar = read_scalar(value)
    return text_code(scalar) if isinstance(scalar, str) else scalar


def exact_spelling(value: object) -> str | None:
    """The text of a code that its number would not give back, such as `1.10`, `007` or 2**53 + 1.

    None for any other value. `7.0` is the code 7, since a column of integers with gaps is often saved so.
    """
    if isinstance(value, str):
        text = value.strip()
        if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
            return None
        text = _ZERO_FRACTION.sub("", text)
    elif type(value) is int and value.bit_length() < 3 * _LONGEST_NUMBER:
        text = str(value)
    elif isinstance(value, Decimal) and value.is_finite():
        text = decimal_text(value)
    else:
        return None
    return None if text == number_name(float(text) + 0.0) else text


def decimal_text(value: Decimal) -> str:
    """Without the zeros of its type's scale; as its float is written, if that is the same number."""
    name = number_name(float(value))
    if abs(value.adjusted()) > _LONGEST_NUMBER or (abs(value) < 2**53 and Decimal(name) == value):
        return name
    text = f"{value:f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def id_text(value: object) -> str | None:
    """The text by which an id is joined, or None if there is no id. `7`, `7.0` and `"7"` all give "7"."""
    if isinstance(value, str):
        return value.strip() or None
    if value is None:
        return None
    if isinstance(value, int | UUID) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, float):
        return number_name(value) if math.isfinite(value) else None
    if isinstance(value, Decimal) and value.is_finite():
        return decimal_text(value)
    if isinstance(value, bytes):
        return value.hex() or None
    raise ValueError(f"is {kind_of(value)}, not a number or a text")


def kind_of(value: object) -> str:
    """Names a value's type for a message, without quoting the value."""
    kinds = {dict: "an object", list: "a list", str: "a text", bool: "true or false", bytes: "binary data"}
    if value is None:
        return "null"
    return kinds.get(type(value), "a number" if isinstance(value, Real) else f"a {type(value).__name__}")
