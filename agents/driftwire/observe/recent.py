"""Drift events of the last minutes: an incident may open and settle between two scrapes."""

import time
from collections.abc import Iterable

from driftwire.events import Event

Subject = tuple[str, str, str | None]
"""Detector, subject and segment."""

MOST_SUBJECTS = 25
"""Alerting series for one detector of one model."""

_KEPT_SECONDS = 900.0


class RecentDrift:
    def __init__(self) -> None:
        self._times: dict[str, dict[Subject, float]] = {}

    def published(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.kind == "drift":
                times = self._times[event.model] = self.of(event.model)
                subject = (event.detector, event.subject, event.segment)
                if subject in times or sum(known[0] == event.detector for known in times) < MOST_SUBJECTS:
                    times[subject] = time.time()

    def of(self, model: str) -> dict[Subject, float]:
        oldest = time.time() - _KEPT_SECONDS
        return {subject: when for subject, when in self._times.get(model, {}).items() if when >= oldest}
