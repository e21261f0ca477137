"""One incident: its alarms, the inputs that moved in it, and the segments that are only listed."""

from dataclasses import dataclass, field
from typing import Any

from driftwire.events import Detector, Evidence
from driftwire.monitor import status as shown
from driftwire.monitor.contracts import Report, State
from driftwire.monitor.detectors.registry import DETECTORS

_SEGMENTS_REPORTED = 3
"""Segments that get events for one change. Any more are only listed, up to `_LISTED`."""
MOST_RANKED = 10
_LISTED = 100


@dataclass
class Member:
    """A subject that has drifted and not yet settled."""

    source: str
    segment: str | None
    detector: Detector
    subject: str
    index: int
    change_index: int
    change_time: int
    before: Evidence
    after: Evidence
    time: int
    row: int
    fault: str | None
    ending: str | None = None
    """Why it will be closed, although its detector has not seen it settle."""
    part: str | None = None


@dataclass
class Incident:
    id: str
    since: int
    summary: str
    members: dict[str, Member] = field(default_factory=dict)
    moved: dict[str, float] = field(default_factory=dict)
    drivers: list[str] = field(default_factory=list)
    """The features that a detector of several features blames."""
    segment_times: dict[str, list[int]] = field(default_factory=dict)
    """When the latest drifts of segments were reported, by detector."""
    folded: list[str] = field(default_factory=list)
    follows: str | None = None
    ended: int = 0
    reached: int = 0
    """The time of the prediction that decided its latest drift."""
    inputs: list[str] = field(default_factory=list)
    """The features that it is about; for harm, those of its related incidents."""
    related: list[str] = field(default_factory=list)
    """For harm: the incidents of the inputs that overlap it."""


def alarm_of(member: Member) -> shown.Alarm:
    subject, before, after = (member.detector, member.subject, member.segment), member.before, member.after
    if isinstance(before, dict) and isinstance(after, dict) and before | after:
        moves = {name: abs(after.get(name, 0) - before.get(name, 0)) for name in before | after}
        name = max(moves, key=moves.__getitem__)
        return shown.Alarm(subject, member.change_time, before.get(name, 0.0), after.get(name, 0.0), name)
    if isinstance(before, dict) or isinstance(after, dict):
        return shown.Alarm(subject, member.change_time)
    return shown.Alarm(subject, member.change_time, before, after)


def fold_segment(incident: Incident, report: Report) -> bool:
    """Whether enough segments were reported since this one changed for it to be only listed."""
    finding = report.finding
    times = incident.segment_times.get(finding.detector, [])
    # A small segment is slow to show a change, and may put its start too late by as much again.
    earliest = finding.change_time - (report.reached - finding.change_time)
    is_known = any(
        one.segment is None and one.detector == finding.detector for one in incident.members.values()
    )
    # Once the whole model has paged, segments only help to tell where to look.
    if sum(reported >= earliest for reported in times) < _SEGMENTS_REPORTED - is_known:
        incident.segment_times[finding.detector] = [*times, report.reached][-_SEGMENTS_REPORTED:]
        return False
    if report.segment and report.segment not in incident.folded and len(incident.folded) < _LISTED:
        incident.folded.append(report.segment)
    return True


def rank_inputs(incident: Incident, report: Report) -> None:
    finding, detector = report.finding, DETECTORS.get(report.source)
    if report.segment is not None:
        return
    if detector and detector.is_per_feature and "distance" in finding.details:
        incident.moved[finding.subject] = finding.details["distance"]
    elif detector and "features" in finding.details:
        incident.drivers = list(finding.details["features"])
    faulty = [finding.subject] if finding.details.get("fault") in ("vanished", "missing", "type") else []
    incident.inputs = list(dict.fromkeys(ranked_inputs(incident) + incident.inputs + faulty))[:MOST_RANKED]


def ranked_inputs(incident: Incident) -> list[str]:
    ranked = sorted(incident.moved, key=lambda name: -incident.moved[name])
    return list(dict.fromkeys(ranked + incident.drivers))[:MOST_RANKED]


def details_of(incident: Incident) -> dict[str, Any]:
    context = {
        "moved_features": [
            {"feature": name, "distance": incident.moved.get(name)} for name in ranked_inputs(incident)
        ],
        "other_segments": list(incident.folded),
        "follows": incident.follows,
        "related_incidents": list(incident.related),
        "related_inputs": incident.related and list(incident.inputs),
    }
    return {name: value for name, value in context.items() if value}


def incident_from(state: State) -> Incident:
    members = {key: Member(**member) for key, member in state["members"].items()}
    return Incident(**state | {"members": members})
