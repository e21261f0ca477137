"""Recognises features that only tell the time: dates, hours, weekdays and counters, as text or numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from driftwire_models.arrays import TEXT_FLOOR, Bools, Floats, Ints
from driftwire_models.calendar.clock import DAY, EARLIEST, HOUR, MINUTE, SECOND, LocalClock, clock_of

NameOf = Callable[[float], str]

_LEAST_VALUES = 24
_LAG = 2 * MINUTE
"""By which a feature may have been computed before or after its record's time."""
_MONDAY = np.datetime64("1969-12-29")


def _dates(local: Ints) -> np.ndarray:
    return np.asarray(_MONDAY + local // DAY)


def _day_of(unit: str) -> Callable[[Ints], Ints]:
    return lambda local: (_dates(local) - _dates(local).astype(f"M8[{unit}]")).astype(np.int64) + 1


def _months(local: Ints) -> Ints:
    return _dates(local).astype("M8[M]").astype(np.int64)


def _iso_week(local: Ints) -> Ints:
    return (_day_of("Y")((local // (7 * DAY) * 7 + 3) * DAY) - 1) // 7 + 1


_FIELDS: dict[str, tuple[Callable[[Ints], Ints], int, int]] = {
    # How to read it off the wall clock, its period, and the largest offset with which it is ever numbered.
    "minute": (lambda local: local // MINUTE % 60, 60, 0),
    "hour": (lambda local: local // HOUR % 24, 24, 23),
    "weekday": (lambda local: local // DAY % 7, 7, 2),
    "weekend flag": (lambda local: local // DAY % 7 // 5, 0, 0),
    "day of the month": (_day_of("M"), 0, 0),
    "day of the year": (_day_of("Y"), 0, 0),
    "day number": (lambda local: local // DAY, 0, 10**6),
    "week": (_iso_week, 0, 0),
    "month": (lambda local: _months(local) % 12, 12, 1),
    "quarter": (lambda local: _months(local) % 12 // 3 + 1, 0, 0),
    "year": (lambda local: _months(local) // 12 + 1970, 0, 0),
}
_NAMED = {
    # A word of a feature's name: what it then is, and the highest value that it can have.
    **dict.fromkeys(("hour", "hr", "hourofday"), ("hour", 24.0)),
    **dict.fromkeys(("weekday", "dow", "dayofweek", "wday"), ("weekday", 7.0)),
    "minute": ("minute", 1440.0),
    "month": ("month", np.inf),
    **dict.fromkeys(("day", "date", "dt", "week", "quarter", "year"), ("date", np.inf)),
    **dict.fromkeys(("batch", "seq", "sequence", "counter", "run", "step", "offset"), ("counter", np.inf)),
}
_TIME_WORDS = {"time", "timestamp", "ts", "at", "date", "dt", "epoch"}
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {
    word[:length]: float(number)
    for words in (_WEEKDAYS, _MONTHS)
    for number, word in enumerate(words.split())
    for length in (3, 9)
}
_DATE = re.compile(
    r"((19|20)\d\d([-/.]\d\d?[-/.]\d\d?|-[01]\d|-?W\d\d|-?Q[1-4])"
    r"|\d\d?[-/.]\d\d?[-/.](19|20)\d\d|\d\d?/\d\d?/\d\d"
    r"|(\w{3,9},? )?(\d\d?[ -][A-Z][a-z]{2,8}[ -]|[A-Z][a-z]{2,8} \d\d?,? )(19|20)\d\d)([T ]\d.*)?"
    r"|[012]?\d:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AP]M)?"
)


@dataclass
class TimeLike:
    """How a feature tells the time.

    >>> times = 1_767_571_200 * SECOND + np.arange(50) * 10 * MINUTE
    >>> hour = recognise("h", (times // HOUR % 24).astype(float), times, clock_of("UTC"), str)
    >>> hour.kind, hour.in_step(np.array([8.0, -1.0]), times[-2:], clock_of("UTC"), str).tolist()
    ('hour', [True, False])
    """

    kind: str
    readings: list[tuple[str, int]] = field(default_factory=list)
    """The fields of the clock that it has agreed with, each with the offset of its numbering."""
    lowest: float = -np.inf
    highest: float = np.inf

    def in_step(self, values: Floats, times: Ints, clock: LocalClock, name_of: NameOf) -> Bools:
        """Which values are just the time running on. Being off by one is allowed, as for summer time."""
        if self.lowest == -np.inf:
            return ~np.isnan(values)
        numbers = as_numbers(values, name_of)
        is_valid = (numbers >= self.lowest) & (numbers <= self.highest)
        if not self.readings:
            return is_valid
        local, agrees = clock.local(times), times < EARLIEST
        for name, offset in self.readings:
            read, period, _ = _FIELDS[name]
            # A feature from another zone turns over at another hour, when a month's days jump by 30.
            for shift in (0,) if period or name == "weekend flag" else (0, -DAY, DAY):
                gaps = np.floor(numbers) - read(local + shift) - offset
                agrees |= (gaps + 1) % period <= 2 if period else gaps == 0
            if name == "weekend flag":
                agrees |= read(local - HOUR) != read(local + HOUR)
        return is_valid & agrees

    def has_stopped(self, values: Floats, name_of: NameOf) -> bool:
        """Whether a counter's latest values go down too often, so that it was only on its way up."""
        rises = _rises(as_numbers(values[~np.isnan(values)], name_of))
        return self.kind == "counter" and len(rises) > _LEAST_VALUES and bool(np.mean(rises < 0) > 0.3)


def as_numbers(values: Floats, name_of: NameOf) -> Floats:
    """Numerals and the English names of days and months count from 0. Other texts are NaN."""
    is_text = values >= TEXT_FLOOR
    if not is_text.any():
        return values
    texts, places = np.unique(values[is_text], return_inverse=True)
    names = [name_of(text).lower() for text in texts.tolist()]
    read = [
        float(name) if re.fullmatch(r"-?[0-9]{1,19}", name) else _NUMBERS.get(name, np.nan) for name in names
    ]
    numbers = values.copy()
    numbers[is_text] = np.array(read)[places]
    return numbers


def recognise(name: str, values: Floats, times: Ints, clock: LocalClock, name_of: NameOf) -> TimeLike | None:
    """From a few dozen consecutive values. A constant may yet show by `recognise_tick`."""
    values, times = values[~np.isnan(values)], times[~np.isnan(values)]
    if len(values) < _LEAST_VALUES:
        return None
    if all(value >= TEXT_FLOOR and _DATE.fullmatch(name_of(value)) for value in values.tolist()):
        return TimeLike("date or time")
    numbers, words = as_numbers(values, name_of), _words(name)
    if np.isnan(numbers).any():
        return None
    if _is_timestamp(numbers, times, bool(_TIME_WORDS.intersection(words[-2:]))):
        return TimeLike("date or time")
    if {"sin", "cos"}.intersection(words) and _named(words, anywhere=True) and np.abs(numbers).max() <= 1:
        return TimeLike("phase of the clock", lowest=-1, highest=1)
    if numbers.min() == numbers.max():
        return None
    if (times >= EARLIEST).all() and (found := _by_clock(np.floor(numbers), times, clock)):
        return found
    if (numbers != np.floor(numbers)).any():
        return None
    steps, rises = np.diff(numbers), _rises(numbers)
    is_running = (
        np.mean((steps == 0) | (steps == 1) | (steps < -5)) > 0.95 and (steps == 1).sum() >= (steps < 0).sum()
    )
    if is_running and (named := _named(words)):
        return named
    is_counter = np.mean(rises >= 0) > 0.97 and np.mean(rises > 0) > 0.2 and len(np.unique(numbers)) > 5
    return TimeLike("counter") if is_counter else None


def may_tick(value: Floats, name_of: NameOf) -> bool:
    """Whether a constant is a whole number, as each field of the clock is."""
    return float(as_numbers(value, name_of)[0]).is_integer()


def recognise_tick(
    name: str, values: Floats, times: Ints, clock: LocalClock, name_of: NameOf
) -> TimeLike | None:
    """For a feature that has been constant: its old and new value, at its first, last and new time."""
    old, new = as_numbers(values, name_of).tolist()
    if not (old.is_integer() and new.is_integer()):
        return None
    if times.min() >= EARLIEST:
        # The field must have stood still all along: on two Mondays a constant 0 is no weekday.
        still = np.linspace(min(times[0] + _LAG, times[1] - _LAG), times[1] - _LAG, 12).astype(np.int64)
        moments = np.append(still, times[2] + _LAG)
        fields = [name for name in _FIELDS if name != "minute"]
        if found := _by_clock(np.array([old] * len(still) + [new]), moments, clock, fields):
            return found
    return _named(_words(name)) if new == old + 1 or (new <= 1 and old >= 6) else None


def _by_clock(
    numbers: Floats, times: Ints, clock: LocalClock, fields: list[str] | None = None
) -> TimeLike | None:
    if numbers.min() < 0:
        return None
    readings, greatest = [], numbers.max()
    own, utc = clock.local(times), clock_of("UTC").local(times)
    for local in [own] if np.array_equal(own, utc) else [own, utc]:
        is_one_day = not np.ptp(local // DAY)
        for name in fields or _FIELDS:
            read, period, most = _FIELDS[name]
            if greatest > (period or np.inf) or (is_one_day and name not in ("minute", "hour")):
                continue
            shown = read(local)
            gaps = (numbers - shown) % period if period else numbers - shown
            offset = float(np.median(gaps))
            agrees = gaps == offset
            is_allowed = name == "day number" or 0 <= offset <= most
            # The field must have moved too: on a Monday, 0 and 7 both agree with the weekday.
            if is_allowed and agrees.mean() > 0.95 and np.ptp(shown[agrees]):
                # An hour in UTC may be far from the model's, but a date is at most one away.
                if name == "hour":
                    offset = float(np.median((numbers - read(own)) % period))
                readings.append((name, int(offset)))
    if not readings:
        return None
    highest = max(_FIELDS[name][1] or np.inf for name, _ in readings)
    return TimeLike(readings[0][0], list(dict.fromkeys(readings)), 0, highest)


def _is_timestamp(numbers: Floats, times: Ints, is_named: bool) -> bool:
    """Seconds or less since 1970, or a date written as 20260105, with or without the time of day."""
    for digits in (0, 2, 4, 6) if (numbers == np.floor(numbers)).all() else ():
        year, month, day = (
            numbers // 10.0 ** (digits + place) % size for place, size in ((4, 1e9), (2, 100), (0, 100))
        )
        is_date = (np.abs(year - 2040) <= 50) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        if is_date.all() and (is_named or np.ptp(year) <= 1):
            return True
    for unit in (SECOND, 1000, 1, 0.001):
        moments = numbers * unit
        if (np.abs(moments - times) < 2 * DAY).all() and times.min() >= EARLIEST:
            return True
        if is_named and ((moments > 2 * EARLIEST) & (moments < 10 * EARLIEST)).all():
            return True
    return False


def _rises(numbers: Floats) -> Floats:
    """Over an eighth of the sample, as records from several producers are only roughly in order."""
    lag = max(len(numbers) // 8, 1)
    return numbers[lag:] - numbers[:-lag]


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _named(words: list[str], anywhere: bool = False) -> TimeLike | None:
    """By the last word that matters: `event_hour`, `hour_of_day` and `batch_id`, but not `day_limit`."""
    if words[-3:] == ["day", "of", "week"]:
        words = ["weekday"]
    words = words[: words.index("of")] if "of" in words else words
    words = [word for word in words if word not in ("id", "no", "number", "num", "index", "utc", "local")]
    for word in words if anywhere else words[-1:]:
        if word in _NAMED:
            kind, highest = _NAMED[word]
            return TimeLike(kind, lowest=0, highest=highest)
    return None
