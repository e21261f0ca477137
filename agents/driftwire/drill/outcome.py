"""What came of one planted fault."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

import msgspec

from driftwire.drill.faults import Fault, Kind
from driftwire.events import BLIND, Event
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.status import ModelStatus
from driftwire.text import counted

_FEW_CHANGES = 100
"""With fewer changed values than this, their number is given as the reason for a miss."""
_OF_PERFORMANCE = ("lfr", "drifter")


class Outcome(msgspec.Struct, kw_only=True):
    model: str
    feature: str | None
    fault: Kind
    description: str
    planted_at: datetime
    result: Literal["found", "warned", "blind", "missed"]
    delay_records: int | None = None
    delay_seconds: float | None = None
    reason: str | None = None
    """Why there was no drift event."""
    event: Event | None = None


def is_about(event: Event, fault: Fault) -> bool:
    """Whether the event would lead a person to this fault."""
    if event.kind == "settled" or event.details.get("fault") == BLIND:
        return False
    if fault.feature is None:
        return event.detector in _OF_PERFORMANCE or (event.detector, event.subject) == ("slwe", "prediction")
    is_own = event.subject == fault.feature and event.detector not in _OF_PERFORMANCE
    return is_own or fault.feature in event.details.get("features", ())


class Baseline:
    """The events of the untouched rows. A fault gets no credit for an alarm that came without it too."""

    def __init__(self, events: Iterable[Event]) -> None:
        self._events = list(events)
        self._seen: Counter[tuple[str | None, ...]] = Counter()

    def is_new(self, event: Event) -> bool:
        key = _key(event)
        self._seen[key] += 1
        return self._seen[key] > sum(_key(old) == key and old.time <= event.time for old in self._events)


def _key(event: Event) -> tuple[str | None, ...]:
    return event.model, event.segment, event.detector, event.subject, event.kind


def why_blind(fault: Fault, status: ModelStatus) -> str | None:
    """What the product itself says that it cannot see, if that covers the fault."""
    if fault.feature in status.unwatched:
        return f"it is not watched: {status.unwatched[fault.feature]}"
    names = _detectors_for(fault)
    for blind in status.blind:
        if blind.detector in names and blind.part in (None, f"feature {fault.feature}"):
            return f"{blind.summary}; {blind.remedy}"
    if fault.feature is None and not status.joins.get("joined"):
        return "no labels joined, and without them such predictions look like the usual ones"
    return None


def _detectors_for(fault: Fault) -> set[str]:
    """Those that could see it, by their names among the status's phases."""
    return {one.name for one in DETECTORS.values() if _could_see(fault, one.is_per_feature, one.family)}


def _could_see(fault: Fault, is_per_feature: bool, family: str) -> bool:
    return family in _OF_PERFORMANCE if fault.feature is None else is_per_feature


def why_missed(fault: Fault, before: ModelStatus, untouched: list[Event], changed: int, rows: int) -> str:
    """`before` is the status when the fault was planted."""
    names = _detectors_for(fault)
    if not any(before.phases.get(name) in ("watching", "drifted") for name in names):
        return "its detector was still warming up: give more rows, or a smaller --reference"
    if changed < _FEW_CHANGES:
        return f"it changed only {counted(changed, 'value')} in the {counted(rows, 'record')} left"
    if any(is_about(event, fault) and event.kind == "drift" for event in untouched):
        return "the untouched rows raise the same alarm"
    open_subjects = [subject for incident in before.incidents for subject in incident.subjects]
    if any(name == fault.feature or _could_see(fault, False, family) for family, name, _ in open_subjects):
        return "an alarm on it was already open"
    return f"it stayed within the ordinary variation over the {counted(rows, 'record')} left"
