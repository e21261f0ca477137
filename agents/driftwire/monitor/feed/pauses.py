"""Streams that stop: all of a model's records, or its labels, features or predictions alone.

Each is held against the longest pause of its last weeks, so a nightly batch or a quiet night is no fault.
"""

from typing import Final

import numpy as np

from driftwire.events import Kind
from driftwire.monitor.contracts import (
    BLANK_LABEL,
    BLANK_PREDICTION,
    FEATURES,
    LABEL_ARRIVED,
    PREDICTION,
    Finding,
    Flags,
    Observations,
    State,
)
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.wording import duration
from driftwire.values import DAY, SECOND, Ints
from driftwire_models.compiled import compiled_in_place

STREAMS = {
    "labels": (LABEL_ARRIVED | BLANK_LABEL, PREDICTION),
    "features": (FEATURES, PREDICTION),
    "predictions": (PREDICTION | BLANK_PREDICTION, FEATURES),
}
"""The flags of each stream, and of its driver: the records that make it due."""

_HOUR = 3600 * SECOND
_LEAST_PAUSE = 300 * SECOND
_LEAST_RECORDS: Final = 50
_LEAST_DRIVERS: Final = 100
_LONGEST_STEP: Final = 60 * SECOND
_MARGIN: Final = 3
_PERIOD = 15 * DAY
_NEVER = 1 << 62

# Elements of the gauge.
_COUNT: Final = 0
_LAST_ARRIVAL: Final = 1
_LAST_TIME: Final = 2
_PERIOD_END: Final = 3
_LONGEST: Final = 4
_LONGEST_BEFORE: Final = 5
_REPORTED: Final = 6
_WAITED: Final = 7
"""Time for which the driver has kept coming since the last record."""
_DRIVERS: Final = 8
_LAST_DRIVER: Final = 9
_FIRST_ARRIVAL: Final = 10
_OUTAGE: Final = 11
_ELEMENTS = 12

_WARNED, _ALARMED = 1, 2


@compiled_in_place
def _scan(
    gauge: Ints, own: int, driver: int, least: int, flags: Flags, arrival: Ints, time: Ints, start: int
) -> int:
    """Stops before a record that ends a notable pause, or at the driver's record that makes one a fault."""
    for row in range(start, len(flags)):
        if flags[row] & own:
            pause = arrival[row] - gauge[_LAST_ARRIVAL] if driver == 0 else gauge[_WAITED]
            if pause > gauge[_LONGEST] or gauge[_REPORTED] or arrival[row] >= gauge[_PERIOD_END]:
                return row
            gauge[_COUNT] += 1
            gauge[_LAST_ARRIVAL] = gauge[_LAST_DRIVER] = arrival[row]
            gauge[_LAST_TIME] = time[row]
            gauge[_WAITED] = gauge[_DRIVERS] = 0
        elif flags[row] & driver:
            # While the model itself pauses, nothing is owed.
            if gauge[_LAST_DRIVER]:
                gauge[_WAITED] += min(arrival[row] - gauge[_LAST_DRIVER], _LONGEST_STEP)
            gauge[_LAST_DRIVER] = arrival[row]
            gauge[_DRIVERS] += 1
            overdue = gauge[_WAITED] > max(least, _MARGIN * max(gauge[_LONGEST], gauge[_LONGEST_BEFORE]))
            if (
                overdue
                and gauge[_DRIVERS] >= _LEAST_DRIVERS
                and gauge[_COUNT] >= _LEAST_RECORDS
                and not gauge[_REPORTED]
            ):
                return row
    return len(flags)


class _Pauses:
    def __init__(
        self, model: str, own: int, driver: int, cause: str, resumed: str, setting: int | None
    ) -> None:
        self._model, self._own, self._cause, self._resumed = model, own, cause, resumed
        self._driver, self._setting = driver, setting
        self._gauge = np.zeros(_ELEMENTS, np.int64)
        self._gauge[_PERIOD_END] = -_NEVER

    def observe(self, batch: Observations) -> list[Finding]:
        findings: list[Finding] = []
        row, least = 0, self._setting or _LEAST_PAUSE
        while True:
            row = _scan(
                self._gauge, self._own, self._driver, least, batch.flags, batch.arrival, batch.time, row
            )
            if row == len(batch.flags):
                return findings
            if batch.flags[row] & self._own:
                findings += self._resume(row, int(batch.arrival[row]))
            else:
                findings.append(self._overdue(row))
                row += 1

    def to_state(self) -> State:
        return {"gauge": self._gauge}

    def restore(self, state: State) -> None:
        self._gauge = state["gauge"]

    def _usual(self) -> int:
        return int(max(self._gauge[_LONGEST], self._gauge[_LONGEST_BEFORE]))

    def _allowed(self) -> int:
        """The longest pause that is no fault."""
        return max(self._setting or _LEAST_PAUSE, _MARGIN * self._usual())

    def _overdue(self, row: int) -> Finding:
        gauge = self._gauge
        what = self._cause.removesuffix("_stopped")
        others = "predictions" if self._driver == PREDICTION else "feature vectors"
        summary = f"No {what} have come for {self._model}, despite {gauge[_DRIVERS]:,} new {others},"
        return self._report("drift", summary, row, int(gauge[_WAITED]))

    def _resume(self, row: int, arrival: int) -> list[Finding]:
        """Learn from the pause that this record ends, so that the scan can take the record."""
        gauge, findings = self._gauge, []
        if not gauge[_COUNT]:
            gauge[_FIRST_ARRIVAL] = gauge[_LAST_ARRIVAL] = arrival
        lasted = arrival - int(gauge[_LAST_ARRIVAL])
        pause = int(gauge[_WAITED]) if self._driver else lasted
        if gauge[_REPORTED] == _ALARMED:
            findings.append(self._report("settled", f"{self._resumed} after {duration(lasted)}", row, lasted))
        if gauge[_COUNT] >= _LEAST_RECORDS and pause > self._allowed():
            # One outage must not hide the next; but a pause that has happened twice is a habit.
            pause, gauge[_OUTAGE] = min(pause, int(gauge[_OUTAGE])), pause
        if arrival >= gauge[_PERIOD_END]:
            gauge[_LONGEST_BEFORE], gauge[_LONGEST] = gauge[_LONGEST], 0
            gauge[_PERIOD_END] = arrival + _PERIOD
        gauge[_LONGEST] = max(gauge[_LONGEST], pause)
        gauge[_LAST_ARRIVAL], gauge[_WAITED], gauge[_REPORTED] = arrival, 0, 0
        return findings

    def _report(self, kind: Kind, summary: str, row: int, pause: int, advice: str | None = None) -> Finding:
        gauge = self._gauge
        gauge[_REPORTED] = _WARNED if kind == "warning" else _ALARMED
        count = int(gauge[_COUNT])
        return fault(
            self._cause,
            kind,
            summary,
            row=row,
            index=count,
            began=(count, int(gauge[_LAST_TIME])),
            before=self._usual() / SECOND,
            after=pause / SECOND,
            advice=advice,
        )


class Stoppage(_Pauses):
    """One of `STREAMS` stops while another goes on."""

    def __init__(self, model: str, name: str, silence: int | None) -> None:
        own, driver = STREAMS[name]
        resumed = f"{name.capitalize()} for {model} are coming again"
        super().__init__(model, own, driver, f"{name}_stopped", resumed, silence)


class Silence(_Pauses):
    def __init__(self, model: str, silence: int | None) -> None:
        own = PREDICTION | BLANK_PREDICTION | FEATURES
        super().__init__(model, own, 0, "silence", f"Records of {model} are coming again", silence)

    def tick(self, now: int) -> list[Finding]:
        gauge = self._gauge
        if gauge[_REPORTED] == _ALARMED or gauge[_COUNT] < (1 if self._setting else _LEAST_RECORDS):
            return []
        pause = now - int(gauge[_LAST_ARRIVAL])
        if pause <= (self._setting or _LEAST_PAUSE):
            return []
        summary = f"No records have come from {self._model} for {duration(pause)},"
        if pause > self._allowed():
            usual = None if self._setting else f"its longest usual pause is {duration(self._usual())}"
            return [self._report("drift", summary, 0, pause, usual)]
        suspect = max(_LEAST_PAUSE, 2 * self._usual(), DAY + 2 * _HOUR if self._age() < _HOUR else 0)
        if pause > suspect and not gauge[_REPORTED] and not self._setting:
            advice = "it is too new to tell whether that is usual: set `silence` to decide"
            return [self._report("warning", summary, 0, pause, advice)]
        return []

    @property
    def last_time(self) -> int:
        return int(self._gauge[_LAST_TIME])

    def _age(self) -> int:
        return int(self._gauge[_LAST_ARRIVAL] - self._gauge[_FIRST_ARRIVAL])

    def _allowed(self) -> int:
        if self._setting:
            return self._setting
        # One short burst may be a weekly job, and before a whole day is seen any pause may be the night.
        if self._age() < _HOUR:
            return _NEVER
        return max(_LEAST_PAUSE if self._age() > DAY + _HOUR else DAY + 2 * _HOUR, 2 * self._usual())
