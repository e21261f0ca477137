"""Turns findings into events: gives them their ids, and opens, relates and ends their incidents."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, Literal
from zoneinfo import ZoneInfo

import msgspec

from driftwire.events import Event, stable_id
from driftwire.monitor import status as shown
from driftwire.monitor.contracts import Finding, Report, State
from driftwire.monitor.detectors.blindness import is_about_blindness
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.watch.incident import (
    MOST_RANKED,
    Incident,
    Member,
    alarm_of,
    details_of,
    fold_segment,
    incident_from,
    rank_inputs,
    ranked_inputs,
)
from driftwire.monitor.wording import amount, listing, moment, rate, short, shortfall, title
from driftwire.values import DAY, to_datetime

_Family = Literal["harm", "drift", "feed"]

_NAMED = 3
_ENDED = 6
"""Ended incidents of the inputs that are kept, to explain harm that late labels show."""
_SLOPE = 8
"""A worsening is part of a slope if it built up over an eighth of the time since the last, or more.
On linear decays it is a third to a half, and for a step it is the detection delay."""
_REMEMBERED = 1000
_LAPSE_TIME = 7 * DAY
_LAPSE_ROWS = 100_000
"""An alarm that has not settled after both of these is closed."""


def _family(report: Report) -> _Family:
    finding, declaration = report.finding, DETECTORS.get(report.source)
    if finding.detector == "input":
        return "feed"
    measures_performance = declaration is not None and declaration.severity == "critical"
    return "harm" if measures_performance and finding.worse else "drift"


class Incidents:
    """At most three are open: one for harm, one for all other drift, and one for faults of the feed."""

    def __init__(self, model: str, zone: ZoneInfo) -> None:
        self._model, self._zone = model, zone
        self._open: dict[str, Incident] = {}
        self._previous: dict[str, Incident] = {}
        """The latest ended incident of harm, and of other drift."""
        self._ended: list[Incident] = []
        self._harmed: dict[str, tuple[str, list[str]]] = {}
        """For each subject that has been degraded: its latest incident, and the inputs related to that."""
        self._stayed: dict[str, str] = {}
        """The incident of each subject that settled at a new level, for the day when it returns."""
        self._warned: dict[str, str] = {}
        """The incident that a subject's warning named, for its drift to take up."""
        self._counts: dict[str, dict[str, int]] = {}
        self._resets = 0
        self._undated = 0
        """The start of harm that snapshot 1 shows but does not date: that of its latest incident."""
        self.has_endings = False

    def take(self, report: Report, time: int, row: int) -> list[Event]:
        if report.finding.degradation:
            dated = self._dated(report.finding.degradation)
            report = report._replace(finding=replace(report.finding, degradation=dated))
        finding = report.finding
        key = stable_id(report.source, report.segment, finding.subject, *_part(finding))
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
        self._previous, self._ended, self._harmed, self._stayed, self._warned = {}, [], {}, {}, {}
        self._resets += 1

    def describe(self, status: shown.ModelStatus) -> None:
        status.events = {detector: dict(kinds) for detector, kinds in self._counts.items()}
        status.degraded = [self._explained(one) for one in status.degraded]
        status.incidents = [
            shown.Incident(
                incident.id,
                incident.since,
                incident.summary,
                [(member.detector, member.subject, member.segment) for member in incident.members.values()],
                [alarm_of(member) for member in incident.members.values()],
            )
            for _, incident in sorted(self._open.items(), key=lambda item: item[0] != "harm")
        ]

    def to_state(self) -> State:
        return {
            "open": {family: asdict(incident) for family, incident in self._open.items()},
            "latest": {family: asdict(incident) for family, incident in self._previous.items()},
            "ended": [asdict(incident) for incident in self._ended],
            "harmed": self._harmed,
            "undated": self._undated,
            "stayed": self._stayed,
            "warned": self._warned,
            "counts": self._counts,
            "resets": self._resets,
            "has_endings": self.has_endings,
        }

    def restore(self, state: State) -> None:
        self._open = {family: incident_from(incident) for family, incident in state["open"].items()}
        # Snapshot 1 has one `previous` incident, from before harm had its own.
        latest = state["latest"] if "latest" in state else {"drift": state["previous"]}
        self._previous = {family: incident_from(one) for family, one in latest.items() if one}
        self._ended = [incident_from(one) for one in state.get("ended", filter(None, latest.values()))]
        last = self._open.get("drift") or self._previous.get("drift")
        self._undated = state.get("undated", last.since if last else 0)
        self._harmed = {key: (one[0], one[1]) for key, one in state.get("harmed", {}).items()}
        self._stayed, self._warned, self._counts = state["stayed"], state["warned"], state["counts"]
        self._resets, self.has_endings = state["resets"], state["has_endings"]

    def _blindness(self, report: Report, time: int) -> Event:
        """It may last for months, so it has an incident id of its own and keeps no incident open."""
        finding = report.finding
        source = f"{report.source} {finding.details.get('part')}"
        incident = stable_id("blind", self._model, source, finding.change_index, finding.change_time)
        return self._event(report._replace(source=source), time, incident, {})

    def _warn(self, key: str, report: Report, time: int) -> list[Event]:
        incident = self._open.get(_family(report))
        if incident is None:
            _remember(self._warned, key, self._id("incident", report, time))
        return [self._event(report, time, incident.id if incident else self._warned[key], {})]

    def _drift(self, key: str, report: Report, time: int, row: int) -> list[Event]:
        finding = report.finding
        events: list[Event] = []
        family: str = _family(report)
        if (held := self._family_holding(key)) == "drift" and family == "harm":
            member = replace(self._open["drift"].members[key], ending="it has turned for the worse")
            events = self._settle(key, self._ending(member)._replace(reached=report.reached), time)
        elif held is not None:
            family = held
        incident = self._open.get(family) or self._begin(family, key, report, time)
        self._stayed.pop(key, None)
        self._warned.pop(key, None)
        if report.segment is not None and key not in incident.members and fold_segment(incident, report):
            if not incident.members and family in self._open:
                # A slope has reopened it, but with no member nothing would ever end it.
                self._previous[family] = self._open.pop(family)
            return events
        incident.since = min(incident.since, finding.change_time)
        incident.reached = max(incident.reached, report.reached)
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
            part=finding.details.get("part"),
        )
        rank_inputs(incident, report)
        if harm := self._open.get("harm"):
            self._relate(harm)
        if finding.degradation:
            _remember(
                self._harmed, _key_of(finding.degradation, report.segment), (incident.id, incident.inputs)
            )
        return [*events, self._event(report, time, incident.id, details_of(incident))]

    def _family_holding(self, key: str) -> str | None:
        return next((family for family, incident in self._open.items() if key in incident.members), None)

    def _begin(self, family: str, key: str, report: Report, time: int) -> Incident:
        finding, previous = report.finding, self._previous.get(family)
        if family == "harm" and previous and self._is_slope(previous, report):
            self._open[family] = self._previous.pop(family)
            return previous
        identity = self._warned.get(key) or self._id("incident", report, time)
        incident = Incident(identity, finding.change_time, self._sentence(finding, time))
        # Labels may come long after the features that explain them have settled.
        overlapping = [one for one in self._previous.values() if finding.change_time < one.ended]
        if family != "feed" and overlapping:
            incident.follows = max(overlapping, key=lambda one: one.ended).id
        if previous and finding.change_time < previous.ended:
            incident.moved, incident.segment_times = dict(previous.moved), dict(previous.segment_times)
            if report.segment is not None and fold_segment(previous, report):
                return incident
        self._open[family] = incident
        return incident

    def _is_slope(self, previous: Incident, report: Report) -> bool:
        """Whether this is the slow decay of the previous incident going on, and not a new step."""
        finding, degradation = report.finding, report.finding.degradation
        if degradation is None or degradation.since > previous.reached:
            return False
        known = self._harmed.get(_key_of(degradation, report.segment))
        is_gradual = _SLOPE * (report.reached - finding.change_time) >= report.reached - previous.reached
        return known is not None and known[0] == previous.id and is_gradual

    def _relate(self, harm: Incident) -> None:
        """Name the inputs' incidents that overlap the harm, in the time of the predictions."""
        for other in (*self._ended, *self._open.values()):
            is_open = any(other is one for one in self._open.values())
            overlaps = other.since <= harm.reached and (is_open or other.ended > harm.since)
            if other is not harm and overlaps and (other.inputs or other.moved):
                harm.related = list(dict.fromkeys([*harm.related, other.id]))[-_ENDED:]
                harm.moved |= other.moved
                harm.drivers = other.drivers or harm.drivers
                inputs = [*ranked_inputs(harm), *harm.inputs, *other.inputs]
                harm.inputs = list(dict.fromkeys(inputs))[:MOST_RANKED]
        for key, (incident, _) in self._harmed.items():
            if incident == harm.id:
                self._harmed[key] = incident, harm.inputs

    def _settle(self, key: str, report: Report, time: int) -> list[Event]:
        family = self._family_holding(key)
        if family is None:
            earlier = self._stayed.pop(key, None)
            if earlier is None:
                return []
            still_open = any(incident.id == earlier for incident in self._open.values())
            return [self._event(report, time, earlier, {"incident_open": still_open})]
        incident = self._open[family]
        del incident.members[key]
        if not report.finding.details.get("returned"):
            _remember(self._stayed, key, incident.id)
        rank_inputs(incident, report)
        if not incident.members:
            del self._open[family]
            incident.ended = report.reached
            if family != "feed":
                self._previous[family] = incident
            if family != "harm" and incident.inputs:
                self._ended = [*self._ended, incident][-_ENDED:]
        details = details_of(incident) | {"incident_open": bool(incident.members)}
        return [self._event(report, time, incident.id, details)]

    def _dated(self, one: shown.Degradation) -> shown.Degradation:
        return msgspec.structs.replace(one, since=self._undated) if one.since < 0 else one

    def _explained(self, one: shown.Degradation) -> shown.Degradation:
        incident, related = self._harmed.get(_key_of(one, one.segment), (None, []))
        one = self._dated(one)
        summary = f"{shortfall(one)} since {moment(one.since, 1, self._zone)}{_beside(related)}"
        return msgspec.structs.replace(one, summary=summary, incident=incident, related=related)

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
        named = {"fault": member.fault, "part": member.part}
        finding = replace(
            finding, details=finding.details | {name: text for name, text in named.items() if text}
        )
        return Report(finding, member.source, member.segment)

    def _id(self, what: str, report: Report, time: int) -> str:
        finding = report.finding
        where = (self._model, self._resets, report.source, report.segment, finding.subject)
        return stable_id(what, *where, finding.kind, finding.index, time, *_part(finding))

    def _sentence(self, finding: Finding, time: int) -> str:
        if finding.detector == "tdx":
            return finding.summary
        sentence, total = finding.summary, finding.degradation
        if finding.kind != "settled":
            sentence += f" since {moment(finding.change_time, time, self._zone)}"
        if total and total.against == "reference":
            reference = (rate if total.is_ratio else amount)(total.reference)
            if finding.details.get("returned"):
                sentence += f"; it stays degraded until it is clearly at {reference} again"
            elif total.since < finding.change_time:
                sentence += f"; it was {reference} until {moment(total.since, time, self._zone)}"
        if remark := finding.details.get("remark"):
            sentence += f"; {remark}"
        advice = finding.kind != "settled" and finding.details.get("advice")
        return f"{sentence}; {advice}" if advice else sentence

    def _event(self, report: Report, time: int, incident: str, context: dict[str, Any]) -> Event:
        finding = report.finding
        kinds = self._counts.setdefault(finding.detector, {})
        kinds[finding.kind] = kinds.get(finding.kind, 0) + 1
        summary = self._sentence(finding, time)
        if finding.kind == "drift":
            summary += _beside(context.get("related_inputs", []))
        if total := finding.degradation:
            since = to_datetime(min(total.since, time)).isoformat().replace("+00:00", "Z")
            context = context | {
                "degraded": {"reference": total.reference, "value": total.value, "since": since}
            }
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
            summary=summary,
            details=finding.details | context,
        )


def _beside(inputs: list[str]) -> str:
    """How a sentence about harm ends."""
    if not inputs:
        return ""
    more = [f"{len(inputs) - _NAMED} more"] if len(inputs) > _NAMED else []
    return f"; among its inputs, {listing([*map(short, inputs[:_NAMED]), *more])} changed too"


def _part(finding: Finding) -> list[str]:
    """What tells apart the alarms of one subject, such as its objectives. Most subjects have only one."""
    return [finding.details["part"]] if "part" in finding.details else []


def _key_of(degradation: shown.Degradation, segment: str | None) -> str:
    return stable_id(segment, degradation.subject, degradation.measure)


def _remember(recent: dict[str, Any], key: str, value: object) -> None:
    recent[key] = value
    if len(recent) > _REMEMBERED:
        del recent[next(iter(recent))]
