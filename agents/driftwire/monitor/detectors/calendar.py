"""What events say of the calendar baseline."""

from typing import Any

from driftwire.events import Evidence, Kind

EVENT_KINDS: dict[str, Kind] = {
    "warning": "warning",
    "drift": "drift",
    "returned": "settled",
    "stayed": "settled",
}
_PROVISIONAL = "this is provisional, as the clock may explain it, until a like day has been seen"


def calendar_details(
    is_provisional: bool, by_calendar: bool = False, expected: Evidence = None
) -> dict[str, Any]:
    """`expected` is for a finding whose `before` is what the calendar expected at that time."""
    details: dict[str, Any] = {"baseline": "calendar", "expected": expected} if by_calendar else {}
    return details | {"provisional": True, "advice": _PROVISIONAL} if is_provisional else details
