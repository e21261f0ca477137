"""Times as records give them: ISO 8601, or a number of seconds, milliseconds, microseconds or nanoseconds."""

import re
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from driftwire.config.scalars import kind_of
from driftwire.values import SECOND, Ints, from_datetime

EARLIEST = from_datetime(datetime.min.replace(tzinfo=UTC))
LATEST = from_datetime(datetime.max.replace(tzinfo=UTC))

# A unit is told by magnitude. Each covers the years 1973 to 5138, and seconds also all before.
_UNITS = ((10**11, SECOND), (10**14, 1000), (10**17, 1))
_EPOCH_TEXT = re.compile(r"-?\d{1,30}(\.\d*)?([eE]\+?\d\d?)?", re.ASCII)
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d", re.ASCII)
_ZONE_NAME = re.compile(r"\[[^\]]*\]$| ?(UTC|GMT)$")
_LONGEST = 100


def read_time(value: object, zone: tzinfo = UTC) -> int:
    """Microseconds since 1970. `zone` is for a time that names none. Raises ValueError with the reason."""
    if isinstance(value, str):
        value = _from_text(value.strip())
    if isinstance(value, datetime):
        time = from_datetime(value if value.tzinfo else value.replace(tzinfo=zone))
    elif isinstance(value, date):
        time = from_datetime(datetime(value.year, value.month, value.day, tzinfo=zone))
    elif isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        time = _from_epoch(float(value) if isinstance(value, Decimal) else value)
    else:
        raise ValueError(f"is {kind_of(value)}, not a time")
    if not EARLIEST <= time <= LATEST:
        raise ValueError("is outside the years 1 to 9999")
    return time


def epoch_times(numbers: NDArray[np.int64] | NDArray[np.float64]) -> Ints:
    """`read_time` for a column of numbers. What is no time, such as NaN, gives a time before `EARLIEST`."""
    size = np.abs(numbers)
    scale = np.select([size < limit for limit, _ in _UNITS], [unit for _, unit in _UNITS], 0)
    if numbers.dtype.kind in "iu":
        return np.where(scale > 0, numbers * scale, numbers // 1000).astype(np.int64)
    times = np.where(scale > 0, numbers * scale, numbers / 1000)
    return np.where((times >= EARLIEST) & (times < LATEST), np.rint(times), 2 * EARLIEST).astype(np.int64)


def _from_epoch(number: int | float) -> int:
    for limit, unit in _UNITS:
        if abs(number) < limit:
            return round(number * unit)
    if not abs(number) < 10**21:
        raise ValueError("is outside the years 1 to 9999")
    return number // 1000 if isinstance(number, int) else round(number / 1000)


def _from_text(text: str) -> datetime | int | float:
    if len(text) <= _LONGEST:
        if _EPOCH_TEXT.fullmatch(text) and not _COMPACT_DATE.fullmatch(text):
            return int(text) if text.lstrip("-").isdigit() else float(text)
        try:
            named = text.endswith(("]", "UTC", "GMT"))
            iso = _ZONE_NAME.sub(lambda name: "Z" if name[1] else "", text) if named else text
            return datetime.fromisoformat(iso.upper())
        except ValueError:
            pass
    raise ValueError(f"{text[:40]!r} is neither ISO 8601 nor an epoch number")
