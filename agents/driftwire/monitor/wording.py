"""Numbers, names and times as they are written in a summary."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

from driftwire.monitor.status import Degradation
from driftwire.values import DAY, ROW_CLOCK_END, SECOND, to_datetime

_LONGEST_NAME = 60
_MOST_DIGITS = 9

Move = Callable[[float, float, Callable[[float, int], str]], str]
"""`movement` or `against_calendar`."""


def short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def title(model: str) -> str:
    """A file or a record that names no model has the model `default`, which reads badly in a sentence."""
    return "the model" if model == "default" else model


def listing(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def percent(share: float, extra_digits: int = 0) -> str:
    digits = extra_digits + (0 < share < 0.0095 or 0.995 <= share < 1) + (0 < share < 0.00095)
    return f"{share:.{digits}%}"


def rate(value: float, extra_digits: int = 0) -> str:
    return f"{value:.{2 + extra_digits}f}"


def amount(value: float, extra_digits: int = 0) -> str:
    """Three significant digits, without an exponent for prices and counts."""
    if 10 ** (2 + extra_digits) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{3 + extra_digits}g}"


def movement(before: float, after: float, write: Callable[[float, int], str]) -> str:
    """`fell from 0.75 to 0.26`, with as many digits as it takes to tell the two apart."""
    way, old, new = _apart(before, after, write)
    return f"{way} from {old} to {new}"


def against_calendar(expected: float, after: float, write: Callable[[float, int], str]) -> str:
    """`fell to 28% (usually 41% at this hour)`."""
    way, old, new = _apart(expected, after, write)
    return f"{way} to {new} (usually {old} at this hour)"


def _apart(before: float, after: float, write: Callable[[float, int], str]) -> tuple[str, str, str]:
    digits = next((n for n in range(_MOST_DIGITS) if write(before, n) != write(after, n)), 0)
    return "rose" if after > before else "fell", write(before, digits), write(after, digits)


def outcome(returned: bool, before: str, after: str) -> str:
    if returned:
        return f"is back at {after} (it was {before} before the change)"
    return f"has settled at {after} (it was {before} before the change)"


def shortfall(degradation: Degradation) -> str:
    """`Recall of fraud fell from 0.80 to 0.31`, or `… is 0.62, under its floor of 0.7`."""
    measure, reference, value = degradation.measure, degradation.reference, degradation.value
    write = rate if degradation.is_ratio else amount
    if degradation.against == "reference":
        return f"{measure} {movement(reference, value, write)}"
    side = "under" if degradation.against == "floor" else "over"
    if (value < reference) != (side == "under"):
        return f"{measure} is {write(value, 1)}, not yet clear of its {degradation.against} of {reference:g}"
    digits = int(write(value, 0) == write(reference, 0))
    return f"{measure} is {write(value, digits)}, {side} its {degradation.against} of {reference:g}"


def calendar_known(share: float) -> str:
    """As a sentence goes on after "The calendar"."""
    if share >= 0.995:
        return "knows the whole week"
    return f"has seen {percent(share)} of the week; at other times, what the clock may explain is a warning"


def duration(micros: int) -> str:
    for unit, name in ((DAY, "days"), (3600 * SECOND, "hours"), (60 * SECOND, "minutes")):
        if micros >= 2 * unit:
            return f"{micros // unit} {name}"
    return f"{micros / SECOND:.3g} s"


def moment(time: int, now: int, zone: ZoneInfo) -> str:
    """The clock time, with the date if it is not today's; the row, for a file that has no times."""
    if time < ROW_CLOCK_END:
        return f"row {max(time, 0) // SECOND:,}"
    then, today = (to_datetime(micros).astimezone(zone) for micros in (time, now))
    if then.date() == today.date():
        return f"{then:%H:%M %Z}"
    return f"{then:%Y-%m-%d}" if time % DAY == 0 == now % DAY else f"{then:%Y-%m-%d %H:%M %Z}"
