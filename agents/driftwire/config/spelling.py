"""How each type of setting is written. Every parser takes text, and raises ValueError with what it wants."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from driftwire.config.schema import Scalar

_DIGITS = r"\d+(?:\.\d*)?|\.\d+"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS})(?:e[+-]?\d{{1,3}})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[, ']\d{3})+|[1-9]\d{0,2}(?:\.\d{3}){2,}", re.ASCII)
_DURATION_PART = re.compile(rf"\s*({_DIGITS})\s*([a-z]+)\s*", re.ASCII)
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ms millisecond milliseconds", 0.001),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86_400),
        ("w week weeks", 7 * 86_400),
        ("y year years", 365 * 86_400),
    )
    for name in names.split()
}
_LONGEST_DURATION = 1000 * _SECONDS["y"]
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def _decimal(text: str, wanted: str) -> Decimal:
    digits = text.strip().replace("_", "").replace("\u2212", "-")
    if not _NUMBER.fullmatch(digits):
        raise ValueError(wanted)
    return Decimal(digits)


def whole_number(text: str) -> int:
    if _GROUPED.fullmatch(text):
        text = re.sub(r"\D", "", text)
    elif re.fullmatch(r"\d+\.\d{3}", text):
        raise ValueError("a whole number with no point in it")
    number = _decimal(text, "a whole number")
    if number != number.to_integral_value() or abs(number) >= 2**63:
        raise ValueError("a whole number")
    return int(number)


def number(text: str) -> float:
    if _GROUPED.fullmatch(text):
        raise ValueError("a number with no separator between thousands")
    if text.endswith("%"):
        return number(text[:-1]) / 100
    value = float(_decimal(text.replace(",", "."), "a number"))
    if abs(value) == float("inf"):
        raise ValueError("a finite number")
    return value


def truth(text: str) -> bool:
    if text.lower() not in _TRUTH:
        raise ValueError("true or false")
    return _TRUTH[text.lower()]


def duration(text: str) -> timedelta:
    # "1M" could be a minute, a month or a million.
    ambiguous = re.search(r"\d\s*M\b", text)
    parts = _DURATION_PART.findall(text.lower())
    if (
        ambiguous
        or not parts
        or _DURATION_PART.sub("", text.lower())
        or any(u not in _SECONDS for _, u in parts)
    ):
        raise ValueError("a duration such as 90s, 15m, 12h or 30d")
    seconds = sum(float(amount) * _SECONDS[unit] for amount, unit in parts)
    if seconds > _LONGEST_DURATION:
        raise ValueError("a duration of at most 1000y")
    return timedelta(seconds=seconds)


def start_time(text: str, now: datetime) -> datetime:
    """An ISO 8601 date or time, in UTC unless it has a zone, or a duration before `now`."""
    if not re.match(r"\d{4}-", text):
        return now - duration(text)
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def class_value(text: str) -> Scalar:
    """Unlike in plain YAML, `no` and `NO` stay text: records spell them as text too."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not _NUMBER.fullmatch(text):
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)


PARSERS: dict[object, Callable[[str], object]] = {
    int: whole_number,
    float: number,
    bool: truth,
    timedelta: duration,
    str: str,
}
