"""Keeps what the report needs of a run of any length."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec

from driftwire.events import Event
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.forecast import Forecast
from driftwire.monitor.status import Blind, Degradation, ModelStatus
from driftwire.report.series import Series

_MODELS = 12
_MODELS_WITH_ALARMS = 24
_MODELS_WITH_HARM = 32
_FORECASTS = 40
_FORECASTS_WITH_ALARMS = 60
_MARKS = 400
_SLICES = 80
_INCIDENTS = 60
_EVENTS_AN_INCIDENT = 8
_REMEMBERED = 20_000
_OF_HARM = {one.name for one in DETECTORS.values() if one.severity == "critical"}

_Item = TypeVar("_Item")


@dataclass
class ModelRecord:
    status: ModelStatus
    series: Series = field(default_factory=Series)
    alarms: list[Event] = field(default_factory=list)
    alarmed: set[str] = field(default_factory=set)
    forecasts: dict[str, Forecast] = field(default_factory=dict)


@dataclass
class IncidentRecord:
    drifts: list[Event]
    unlisted: int = 0
    is_harm: bool = False
    outcome: Event | None = None
    """The latest `settled` of its first subject, whose figure is better than the drift's."""
    moved_features: list[str] = field(default_factory=list)
    ending: Event | None = None
    stayed: set[tuple[str, str | None]] = field(default_factory=set)
    """The detectors' subjects that settled at a new level, and have not gone back since."""


class Recorder:
    """Feed it statuses, events and forecasts, then pass it to `write_report`.

    Past its limits it keeps counts and drops detail, and what has alarmed is dropped last.
    """

    def __init__(self) -> None:
        self.models: dict[str, ModelRecord] = {}
        self.incidents: dict[str, IncidentRecord] = {}
        self.creeps: list[Event] = []
        self.counts: Counter[str] = Counter()
        """Of `incidents` of drift, `faults` of the feed, `creeps` and `drifts`, listed or not."""
        self.is_watched: dict[str, bool] = {}
        """By model: whether any detector has finished warming up."""
        self.degraded: dict[str, list[Degradation]] = {}
        self.blind: dict[str, list[Blind]] = {}
        """These two are by model, from its latest status, and have only the models that are."""
        self.measures_harm = False
        """Whether any detector that could show harm has finished warming up."""
        self._seen: dict[str, None] = {}

    def add_status(self, status: ModelStatus) -> None:
        if status.model in self.is_watched or len(self.is_watched) < _REMEMBERED:
            is_watched = any(phase in ("watching", "drifted") for phase in status.phases.values())
            self.is_watched[status.model] = is_watched or self.is_watched.get(status.model, False)
            _keep(self.degraded, status.model, status.degraded)
            _keep(self.blind, status.model, status.blind)
        self.measures_harm |= any(status.phases.get(name) in ("watching", "drifted") for name in _OF_HARM)
        if record := self._record(status.model, _MODELS_WITH_HARM if status.degraded else _MODELS):
            record.status = status
            if status.last_time is not None:
                record.series.add(status.last_time, status, record.alarmed)

    def add_event(self, event: Event) -> None:
        if not self._is_new(event.id):
            return
        is_creep = event.detector == "tdx" and event.kind == "warning"
        if is_creep:
            self.counts["creeps"] += 1
            if len(self.creeps) < _INCIDENTS:
                self.creeps.append(event)
        elif event.kind == "drift":
            self._add_drift(event)
        elif event.kind == "settled" and (incident := self.incidents.get(event.incident)):
            incident.is_harm |= "degraded" in event.details
            subject = (f"{event.detector} {event.subject}", event.segment)
            first = incident.drifts[0]
            if (event.subject, event.segment) == (first.subject, first.segment):
                incident.outcome = event
            if event.details.get("returned"):
                incident.stayed.discard(subject)
            elif len(incident.stayed) < _MARKS:
                incident.stayed.add(subject)
            incident.ending = None if event.details.get("incident_open") else event
        record = self._record(event.model, _MODELS_WITH_ALARMS) if is_creep or event.kind == "drift" else None
        if record and len(record.alarms) < _MARKS:
            record.alarms.append(event)
            record.alarmed.add(event.subject)

    def add_forecast(self, forecast: Forecast) -> None:
        record = self._record(forecast.model, _MODELS)
        if record is None:
            return
        room = _FORECASTS_WITH_ALARMS if forecast.feature in record.alarmed else _FORECASTS
        if earlier := record.forecasts.get(forecast.feature):
            older = [part for part in earlier.history if part.time < forecast.history[0].time]
            while len(older) > _SLICES:
                # The most crowded goes, so that the rest stay evenly spread.
                del older[min(range(1, len(older) - 1), key=lambda i: older[i + 1].time - older[i - 1].time)]
            forecast = msgspec.structs.replace(forecast, history=older + forecast.history)
        if earlier or len(record.forecasts) < room:
            record.forecasts[forecast.feature] = forecast

    def _add_drift(self, event: Event) -> None:
        self.counts["drifts"] += 1
        if self._is_new(f"incident {event.incident}"):
            self.counts["faults" if event.detector == "input" else "incidents"] += 1
            # However many harmless incidents came first, harm is listed.
            if len(self.incidents) < _INCIDENTS * (2 if "degraded" in event.details else 1):
                self.incidents[event.incident] = IncidentRecord([])
        if incident := self.incidents.get(event.incident):
            incident.is_harm |= "degraded" in event.details
            if len(incident.drifts) < _EVENTS_AN_INCIDENT:
                incident.drifts.append(event)
            else:
                incident.unlisted += 1
            incident.ending = None
            if moved := event.details.get("moved_features"):
                incident.moved_features = [entry["feature"] for entry in moved]

    def _record(self, model: str, room: int) -> ModelRecord | None:
        if model not in self.models and len(self.models) < room:
            self.models[model] = ModelRecord(ModelStatus(model))
        return self.models.get(model)

    def _is_new(self, key: str) -> bool:
        """A worker may send an event again after a fault."""
        is_new = key not in self._seen
        self._seen.pop(key, None)
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        return is_new


def _keep(by_model: dict[str, list[_Item]], model: str, items: list[_Item]) -> None:
    if items:
        by_model[model] = items[:_EVENTS_AN_INCIDENT]
    else:
        by_model.pop(model, None)
