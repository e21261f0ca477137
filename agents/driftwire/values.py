"""How values and times are held in columns.

Every prediction, label and feature value is one float64: a number stands for itself, NaN is missing, and
a text is a 52-bit hash placed above any number that is accepted. Equal values are then equal floats, and
no column holds objects. Every time is whole microseconds since 1970, in UTC.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from driftwire_models import arrays

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

NameOf = Callable[[float], str]
"""Gives the text that a person should see for a value: `NO`, `1`, `0.5`."""

TEXT_FLOOR = arrays.TEXT_FLOOR
LARGEST_NUMBER = 1e100
"""Larger magnitudes are read as missing, so that sums of squares stay finite."""

NO_ID = 0
HASHES = 1 << 31
SECOND = 1_000_000
DAY = 86_400 * SECOND
ROW_CLOCK_END = 3652 * DAY
"""Times before 1980 are no real times: a file without any is replayed at one row a second from 1970."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def _hash(text: str) -> int:
    return xxh3_64_intdigest(text.encode("utf-8", "surrogatepass"))


def text_code(text: str) -> float:
    return TEXT_FLOOR * (1.0 + (_hash(text) >> 12) / 2.0**52)


def is_text(values: Floats) -> Bools:
    return values >= TEXT_FLOOR


def id_code(text: str) -> int:
    """The signed 64-bit join key of an id's canonical text: XXH3 of its UTF-8 bytes, never `NO_ID`."""
    code = _hash(text) | 1
    return code - (1 << 64) if code >> 63 else code


def sampling_hash(ids: Ints) -> Ints:
    """A number below `HASHES` that is as good as random, and the same for one id wherever it is."""
    return ids >> 32 & HASHES - 1


def number_name(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def is_within(name: str, outer: str) -> bool:
    """Whether a feature is `outer`, or inside that object or list."""
    return name == outer or name.startswith((f"{outer}.", f"{outer}["))


def micros(duration: timedelta) -> int:
    return duration // _MICROSECOND


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time))


def from_datetime(moment: datetime) -> int:
    return micros(moment - _EPOCH)
