"""Lets a watcher add to findings about a model's inputs what it knew on the rows that decided them."""

from dataclasses import replace

from driftwire.monitor.contracts import FEATURES, PREDICTION, SCORED, Finding, Observations
from driftwire.monitor.detectors.protocol import Watcher
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.watch.batches import stretch


def observe_with_remarks(
    watcher: Watcher, batch: Observations, false_alarm_every: float, others: list[tuple[str, Finding]]
) -> list[Finding]:
    """The watcher's own findings. `others`, which are with their detectors' keys, are changed in place."""
    places = [place for place, (key, finding) in enumerate(others) if _is_about_inputs(key, finding)]
    found, start = [], 0
    for stop in sorted({others[place][1].row + 1 for place in places} | {len(batch.flags)}):
        own = watcher.observe(stretch(batch, start, stop), false_alarm_every)
        found += [replace(finding, row=start + finding.row) for finding in own]
        for place in places:
            key, finding = others[place]
            if finding.row + 1 == stop:
                others[place] = key, watcher.remark(finding)
        start = stop
    return found


def _is_about_inputs(key: str, finding: Finding) -> bool:
    detector = DETECTORS[key]
    is_input = detector.severity == "warning" and detector.stream in (FEATURES, PREDICTION, SCORED)
    return is_input and finding.detector != "input" and not finding.details.get("returned")
