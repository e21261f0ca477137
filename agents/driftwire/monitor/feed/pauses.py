"""Streams that stop: all of a model's records, or its labels, features or predictions alone."""

from driftwire.events import Kind
from driftwire.monitor.contracts import (
    BLANK_LABEL,
    BLANK_PREDICTION,
    FEATURES,
    LABEL_ARRIVED,
    PREDICTION,
    Finding,
    Observations,
    State,
)
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.wording import duration
from driftwire.values import SECOND
from driftwire_models.feeds.pauses import Pauses

STREAMS = {
    "labels": (LABEL_ARRIVED | BLANK_LABEL, PREDICTION),
    "features": (FEATURES, PREDICTION),
    "predictions": (PREDICTION | BLANK_PREDICTION, FEATURES),
}
"""The flags of each stream, and of its driver: the records that make it due."""


class _PauseFaults:
    def __init__(self, model: str, pauses: Pauses, cause: str, resumed: str) -> None:
        self._model, self._pauses, self._cause, self._resumed = model, pauses, cause, resumed

    def observe(self, batch: Observations) -> list[Finding]:
        findings, row, pauses = [], 0, self._pauses
        while (row := pauses.scan(batch.flags, batch.arrival, batch.time, row)) < len(batch.flags):
            if not batch.flags[row] & pauses.own:
                findings.append(self._overdue(row))
                row += 1
                continue
            if pauses.reported == "drift":
                lasted = pauses.lasted(int(batch.arrival[row]))
                findings.append(
                    self._report("settled", f"{self._resumed} after {duration(lasted)}", row, lasted)
                )
            pauses.resume(int(batch.arrival[row]))
        return findings

    def reset(self) -> None:
        """The reset has closed the alarm, so a pause that goes on is reported again."""
        self._pauses.reported = None

    def to_state(self) -> State:
        return {"gauge": self._pauses.state}

    def restore(self, state: State) -> None:
        self._pauses.state = state["gauge"]

    def _overdue(self, row: int) -> Finding:
        what, (waited, drivers) = self._cause.removesuffix("_stopped"), self._pauses.waited
        others = "predictions" if self._pauses.driver == PREDICTION else "feature vectors"
        summary = f"No {what} have come for {self._model}, despite {drivers:,} new {others},"
        return self._report("drift", summary, row, waited)

    def _report(self, kind: Kind, summary: str, row: int, pause: int, advice: str | None = None) -> Finding:
        pauses = self._pauses
        pauses.reported = None if kind == "settled" else kind
        return fault(
            self._cause,
            kind,
            summary,
            row=row,
            index=pauses.count,
            began=(pauses.count, pauses.last_time),
            before=pauses.longest / SECOND,
            after=pause / SECOND,
            advice=advice,
        )


class Stoppage(_PauseFaults):
    """One of `STREAMS` stops while another goes on."""

    def __init__(self, model: str, name: str, silence: int | None) -> None:
        resumed = f"{name.capitalize()} for {model} are coming again"
        super().__init__(model, Pauses(*STREAMS[name], silence), f"{name}_stopped", resumed)


class Silence(_PauseFaults):
    def __init__(self, model: str, silence: int | None) -> None:
        pauses = Pauses(PREDICTION | BLANK_PREDICTION | FEATURES, 0, silence)
        super().__init__(model, pauses, "silence", f"Records of {model} are coming again")

    @property
    def last_time(self) -> int:
        return self._pauses.last_time

    def reset(self) -> None:
        """A reset is how the silence of a retired model is ended for good."""

    def tick(self, now: int) -> list[Finding]:
        kind, pause = self._pauses.silence_at(now)
        if kind is None:
            return []
        advice: str | None = "it is too new to tell whether that is usual: set `silence` to decide"
        if kind == "drift":
            advice = (
                None
                if self._pauses.setting
                else f"its longest usual pause is {duration(self._pauses.longest)}"
            )
        summary = f"No records have come from {self._model} for {duration(pause)},"
        return [self._report(kind, summary, 0, pause, advice)]
