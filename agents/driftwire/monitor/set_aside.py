"""A model whose monitoring raised an exception. It is no longer watched, so that the others still are."""

from dataclasses import dataclass

from driftwire.events import Event, Kind, stable_id
from driftwire.monitor.status import Blind, Incident, ModelStatus
from driftwire.monitor.wording import short, title
from driftwire.values import to_datetime

_FAULT = "set_aside"
_LONGEST_ERROR = 200


def describe_error(error: Exception) -> str:
    text = f"{type(error).__name__}: {error}".encode("utf-8", "replace").decode()
    return " ".join(text.split())[:_LONGEST_ERROR].removesuffix(":")


@dataclass
class SetAside:
    """Snapshots store these fields."""

    model: str
    error: str
    number: int
    """How often the model had been set aside before."""
    time: int = 0
    """When it was announced; 0 until then."""

    @property
    def _summary(self) -> str:
        return f"{title(self.model)} is no longer watched, after an internal error ({self.error})"

    @property
    def _remedy(self) -> str:
        return f"run `driftwire reset {short(self.model)}` to start it again, and report the logged error"

    def announce(self, time: int) -> Event:
        self.time = max(time, 1)
        return self._event("drift", self.time, f"{self._summary}; {self._remedy}", advice=self._remedy)

    def end(self, time: int) -> Event:
        summary = f"{title(self.model)} is watched again"
        return self._event("settled", max(time, self.time), summary, returned=True, incident_open=False)

    def describe(self, status: ModelStatus) -> None:
        status.phases = dict.fromkeys(status.phases, "blind")
        status.blind = [Blind("input", None, _FAULT, self._summary, self._remedy, self.time)]
        status.incidents.append(
            Incident(self._id("incident"), self.time, self._summary, [("input", _FAULT, None)])
        )
        kinds = status.events.setdefault("input", {})
        kinds["drift"] = kinds.get("drift", 0) + 1

    def _id(self, what: str) -> str:
        return stable_id(what, _FAULT, self.model, self.number, self.time)

    def _event(self, kind: Kind, time: int, summary: str, **details: object) -> Event:
        return Event(
            id=self._id(kind),
            incident=self._id("incident"),
            model=self.model,
            segment=None,
            detector="input",
            kind=kind,
            subject=_FAULT,
            time=to_datetime(time),
            index=self.number,
            change_time=to_datetime(self.time),
            change_index=self.number,
            before=None,
            after=None,
            worse=kind == "drift",
            summary=summary,
            details={"fault": _FAULT, "error": self.error, **details},
        )
