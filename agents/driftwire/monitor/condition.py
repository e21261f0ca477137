"""A model's status in a few words, and its place in a list."""

from driftwire.events import BLIND, Event
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import percent


def condition(status: ModelStatus) -> str:
    """Such as `degraded; needs labels: lfr`. Too little data is never shown as health."""
    by_phase: dict[str, list[str]] = {}
    for detector, phase in status.phases.items():
        by_phase.setdefault(phase, []).append(detector)
    watching = "watching" if by_phase.keys() & {"watching", "drifted"} else ""
    parts = ["degraded" if status.degraded else "incident" if status.incidents else watching]
    for name in ("blind", "warming_up", "needs_labels"):
        if name in by_phase:
            parts.append(f"{name.replace('_', ' ')}: {', '.join(by_phase[name])}")
    if status.blind and "blind" not in by_phase:
        parts.append("partly blind")
    if status.sample_rate < 1:
        parts.append(f"holds {percent(status.sample_rate)} of predictions")
    return "; ".join(filter(None, parts)) or "warming up"


def is_notice_of_blindness(event: Event) -> bool:
    """A verdict takes blindness from the status, and does not count it among the warnings."""
    return event.details.get("fault") == BLIND


def urgency(status: ModelStatus) -> tuple[bool, ...]:
    """Sorts the degraded first, then those with an open incident, then the blind."""
    return not status.degraded, not status.incidents, not status.blind
