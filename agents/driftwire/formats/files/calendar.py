"""Dates and clock times as people spell them."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

from driftwire.formats.files.options import DateOrder
from driftwire.values import DAY, SECOND

_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "er", "at"}
_CLOCK = re.compile(r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d))?)? ?(?:([ap])\.?m\.?)?")
_OFFSET = re.compile(r"(?:z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?")
_EPOCH_DAY = date(1970, 1, 1).toordinal()

Readings = dict[DateOrder | None, int]
"""A date's midnight under each order that makes it a date; under None if its spelling tells the order."""


@lru_cache(maxsize=1 << 14)
def read_date(text: str) -> Readings:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    parts = [part for part in re.findall(r"[0-9]+|[a-z]+", _WEEKDAY.sub("", plain)) if part not in _FILLERS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    elif len(parts) == 2 and sorted(map(len, parts))[-1] >= 4 and all(map(_is_year_or_month, parts)):
        parts = [*sorted(parts, key=lambda part: not (part.isdigit() and len(part) == 4)), "1"]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    candidates: dict[DateOrder | None, tuple[str, str, str]]
    if first.isalpha():
        candidates = {None: (third, first, second)}
    elif len(first) == 4:
        candidates = {None: (first, second, third)}
    elif second.isalpha():
        candidates = {None: (third, second, first)}
    else:
        candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) <= 2:
            candidates["ymd"] = (first, second, third)
    midnights = {order: _midnight(*fields) for order, fields in candidates.items()}
    return {order: midnight for order, midnight in midnights.items() if midnight is not None}


def _is_year_or_month(part: str) -> bool:
    return _month(part) is not None or (part.isdigit() and 1900 <= int(part[:5]) < 2200)


def _month(part: str) -> int | None:
    if part.isdigit():
        return int(part) if len(part) <= 2 else None
    fitting = [n for n, names in enumerate(_MONTHS, 1) if any(m.startswith(part) for m in names.split())]
    return fitting[0] if len(part) >= 3 and len(fitting) == 1 else None


def _midnight(year: str, month: str, day: str) -> int | None:
    if not (year.isdigit() and len(year) in (2, 4) and day.isdigit() and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return (date(century + int(year), _month(month) or 0, int(day)).toordinal() - _EPOCH_DAY) * DAY
    except ValueError:
        return None


@lru_cache(maxsize=1 << 17)
def read_clock(text: str) -> int | None:
    """Microseconds since midnight."""
    match = _CLOCK.fullmatch(text or "0")
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if minute > 59 or second > 60 or hour > (12 if match[4] else 24):
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return (hour * 3600 + minute * 60 + second) * SECOND


def read_offset(text: str) -> int | None:
    """Microseconds ahead of UTC."""
    match = _OFFSET.fullmatch(text)
    if not match:
        return None
    return (int(match[2] or 0) * 3600 + int(match[3] or 0) * 60) * SECOND * (-1 if match[1] == "-" else 1)
