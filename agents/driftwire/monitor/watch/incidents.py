"""Gives findings their ids and incidents, and keeps a change in every segment from becoming a storm."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

from driftwire.events import Detector, Event, Evidence, stable_id
from driftwire.monitor import status as shown
from driftwire.monitor.contracts import Finding, Report, State
from driftwire.monitor.detectors.blindness import is_about_blindness
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.wording import moment, short, title
from driftwire.values import DAY, to_datetime

_SEGMENTS_REPORTED = 3
_RANKED = 10
_LISTED = 100
_REMEMBERED = 1000
_LAPSE_TIME = 7 * DAY
_LAPSE_ROWS = 100_000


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


@dataclass
class _Incident:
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


def _family(detector: Detector) -> str:
    return "feed" if detector == "input" else "drift"


class Incidents:
    """At most two are open: one for drift, and one for faults of the feed."""

    def __init__(self, model: str, zone: ZoneInfo) -> None:
        self._model, self._zone = model, zone
        self._open: dict[str, _Incident] = {}
        self._previous: _Incident | None = None
        self._stayed: dict[str, str] = {}
        """The incident of each subject that settled at a new level, for the day when it returns."""
        self._warned: dict[str, str] = {}
        """The incident that a subject's warning named, for its drift to take up."""
        self._counts: dict[str, dict[str, int]] = {}
        self._resets = 0
        self.has_endings = False

    def take(self, report: Report, time: int, row: int) -> list[Event]:
        finding = report.finding
        key = stable_id(report.source, report.segment, finding.subject)
        if is_about_blindness(finding):
            return [self._blindness(report, time)]
        if finding.kind == "warning":
            return self._warn(key, report, time)
        if finding.kind == "drift":
            return self._drift(key, report, time, row)
        return self._settle(key, report, time)

    def abandon(self, chosen: Callable[[Member], bool], reason: str) -> None:
        """Nobody will see these members settle, so `end_abandoned` does it."""
        for incident in self._open.values():
            for member in filter(chosen, incident.members.values()):
                member.ending = member.ending or reason
                self.has_endings = True

    def lapse(self, time: int, row: int) -> None:
        """A segment or a feature may lose its traffic while it is drifted."""
        self.abandon(
            lambda member: (
                member.detector != "input"
                and time - member.time > _LAPSE_TIME
                and row - member.row > _LAPSE_ROWS
            ),
            "it has not settled in a week",
        )

    def end_abandoned(self, time: int) -> list[Event]:
        self.has_endings = False
        members = [item for incident in self._open.values() for item in incident.members.items()]
        events = []
        for key, member in members:
            if member.ending is not None:
                events += self._settle(key, self._ending(member), time)
                self._stayed.pop(key, None)
        return events

    def forget(self) -> None:
        """After a reset nothing returns to an earlier level, and no id is used again."""
        self._previous, self._stayed, self._warned = None, {}, {}
        self._resets += 1

    def describe(self, status: shown.ModelStatus) -> None:
        status.events = {detector: dict(kinds) for detector, kinds in self._counts.items()}
        status.incidents = [
            shown.Incident(
                incident.id,
                incident.since,
                incident.summary,
                [(member.detector, member.subject, member.segment) for member in incident.members.values()],
            )
            for incident in self._open.values()
        ]

    def to_state(self) -> State:
        return {
            "open": {family: asdict(incident) for family, incident in self._open.items()},
            "previous": self._previous and asdict(self._previous),
            "stayed": self._stayed,
            "warned": self._warned,
            "counts": self._counts,
            "resets": self._resets,
            "has_endings": self.has_endings,
        }

    def restore(self, state: State) -> None:
        self._open = {family: _incident_from(incident) for family, incident in state["open"].items()}
        self._previous = state["previous"] and _incident_from(state["previous"])
        self._stayed, self._warned, self._counts = state["stayed"], state["warned"], state["counts"]
        self._resets, self.has_endings = state["resets"], state["has_endings"]

    def _blindness(self, report: Report, time: int) -> Event:
        """It may last for months, so it has an incident id of its own and keeps no incident open."""
        finding = report.finding
        source = f"{report.source} {finding.details.get('part')}"
        incident = stable_id("blind", self._model, source, finding.change_index, finding.change_time)
        return self._event(report._replace(source=source), time, incident, {})

    def _warn(self, key: str, report: Report, time: int) -> list[Event]:
        incident = self._open.get(_family(report.finding.detector))
        if incident is None:
            _remember(self._warned, key, self._id("incident", report, time))
        return [self._event(report, time, incident.id if incident else self._warned[key], {})]

    def _drift(self, key: str, report: Report, time: int, row: int) -> list[Event]:
        finding = report.finding
        incident = self._open.get(_family(finding.detector)) or self._begin(key, report, time)
        self._stayed.pop(key, None)
        self._warned.pop(key, None)
        if report.segment is not None and key not in incident.members and _fold(incident, report):
            return []
        incident.since = min(incident.since, finding.change_time)
        incident.members[key] = Member(
            report.source,
            report.segment,
            finding.detector,
            finding.subject,
            finding.index,
            finding.change_index,
            finding.change_time,
            finding.before,
            finding.after,
            time,
            row,
            finding.details.get("fault"),
        )
        _rank(incident, report)
        return [self._event(report, time, incident.id, _context(incident))]

    def _begin(self, key: str, report: Report, time: int) -> _Incident:
        finding, previous = report.finding, self._previous
        identity = self._warned.get(key) or self._id("incident", report, time)
        incident = _Incident(identity, finding.change_time, self._sentence(finding, time))
        # Labels may come long after the features that explain them have settled.
        if finding.detector != "input" and previous and finding.change_time < previous.ended:
            incident.follows, incident.moved = previous.id, dict(previous.moved)
            incident.segment_times = dict(previous.segment_times)
            if report.segment is not None and _fold(previous, report):
                return incident
        self._open[_family(finding.detector)] = incident
        return incident

    def _settle(self, key: str, report: Report, time: int) -> list[Event]:
        family = _family(report.finding.detector)
        incident = self._open.get(family)
        if incident is None or key not in incident.members:
            earlier = self._stayed.pop(key, None)
            if earlier is None:
                return []
            still_open = incident is not None and incident.id == earlier
            return [self._event(report, time, earlier, {"incident_open": still_open})]
        del incident.members[key]
        if not report.finding.details.get("returned"):
            _remember(self._stayed, key, incident.id)
        _rank(incident, report)
        if not incident.members:
            del self._open[family]
            if family == "drift":
                incident.ended, self._previous = report.reached, incident
        details = _context(incident) | {"incident_open": bool(incident.members)}
        return [self._event(report, time, incident.id, details)]

    def _ending(self, member: Member) -> Report:
        where = title(self._model) + (f" in {short(member.segment)}" if member.segment else "")
        finding = Finding(
            row=0,
            detector=member.detector,
            kind="settled",
            subject=member.subject,
            index=member.index,
            change_index=member.change_index,
            change_time=member.change_time,
            before=member.before,
            after=member.after,
            worse=None,
            summary=f"The alarm on {short(member.subject)} of {where} is closed because {member.ending}",
            details={"returned": False, "closed": member.ending},
        )
        if member.fault:
            finding = replace(finding, details=finding.details | {"fault": member.fault})
        return Report(finding, member.source, member.segment)

    def _id(self, what: str, report: Report, time: int) -> str:
        finding = report.finding
        where = (self._model, self._resets, report.source, report.segment, finding.subject)
        return stable_id(what, *where, finding.kind, finding.index, time)

    def _sentence(self, finding: Finding, time: int) -> str:
        if finding.kind == "settled" or finding.detector == "tdx":
            return finding.summary
        sentence = f"{finding.summary} since {moment(finding.change_time, time, self._zone)}"
        return f"{sentence}; {finding.details['advice']}" if "advice" in finding.details else sentence

    def _event(self, report: Report, time: int, incident: str, context: dict[str, Any]) -> Event:
        finding = report.finding
        kinds = self._counts.setdefault(finding.detector, {})
        kinds[finding.kind] = kinds.get(finding.kind, 0) + 1
        return Event(
            id=self._id("event", report, time),
            incident=incident,
            model=self._model,
            segment=report.segment,
            detector=finding.detector,
            kind=finding.kind,
            subject=finding.subject,
            time=to_datetime(time),
            index=finding.index,
            change_time=to_datetime(min(finding.change_time, time)),
            change_index=finding.change_index,
            before=finding.before,
            after=finding.after,
            worse=finding.worse,
            summary=self._sentence(finding, time),
            details=finding.details | context,
        )


def _fold(incident: _Incident, report: Report) -> bool:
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


def _rank(incident: _Incident, report: Report) -> None:
    details, detector = report.finding.details, DETECTORS.get(report.source)
    if detector is None or report.segment is not None:
        return
    if detector.is_per_feature and "distance" in details:
        incident.moved[report.finding.subject] = details["distance"]
    elif "features" in details:
        incident.drivers = list(details["features"])


def _context(incident: _Incident) -> dict[str, Any]:
    ranked = sorted(incident.moved, key=lambda name: -incident.moved[name])
    ranked = list(dict.fromkeys(ranked + incident.drivers))[:_RANKED]
    context = {
        "moved_features": [{"feature": name, "distance": incident.moved.get(name)} for name in ranked],
        "other_segments": list(incident.folded),
        "follows": incident.follows,
    }
    return {name: value for name, value in context.items() if value}


def _remember(recent: dict[str, str], key: str, value: str) -> None:
    recent[key] = value
    if len(recent) > _REMEMBERED:
        del recent[next(iter(recent))]


def _incident_from(state: State) -> _Incident:
    members = {key: Member(**member) for key, member in state["members"].items()}
    return _Incident(**state | {"members": members})
