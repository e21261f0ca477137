"""The model's false-alarm budget in records, and the time scales that follow from it."""

import math
from datetime import timedelta

from driftwire.monitor.contracts import State
from driftwire.values import DAY, SECOND, micros

_DEFAULT_RECORDS = 1_000_000
_DEFAULT_DURATION = 30 * DAY
_FEWEST_RECORDS = 100
_FASTEST_RATE = 1_000_000 / SECOND
# A week, so that nights and weekends count, and so does traffic that has grown.
_RATE_WINDOW = 7 * DAY

_LEAST_HOLD = 2000
_HOLD_SHARE = 300 * SECOND / _DEFAULT_DURATION
"""The share of the budget for which a new level must last: five minutes of 30 days."""


class Budget:
    def __init__(self, setting: int | timedelta | None) -> None:
        self._setting = setting
        self._last: list[int] | None = None
        """The record count and the event time of the last measurement."""
        self._records = 0.0
        self._elapsed = 0.0
        self.every = self._in_records()
        """Records between false alarms, for the whole model."""

    @property
    def hold(self) -> int:
        """The records for which a new level must last to have settled: five minutes of a 30-day budget."""
        return max(_LEAST_HOLD, int(self.every * _HOLD_SHARE))

    @property
    def memory(self) -> int:
        """The records for which earlier alarms count against a restless subject."""
        return max(int(self.every), 50 * self.hold)

    def measure(self, records: int, time: int) -> None:
        """Call at fixed positions of the stream, so that where it is cut changes nothing."""
        if self._last is not None:
            time = max(time, self._last[1])
            self._records += records - self._last[0]
            self._elapsed += time - self._last[1]
            if self._elapsed > _RATE_WINDOW:
                self._records *= _RATE_WINDOW / self._elapsed
                self._elapsed = float(_RATE_WINDOW)
        self._last = [records, time]
        self.every = self._in_records()

    def to_state(self) -> State:
        return {"last": self._last, "records": self._records, "elapsed": self._elapsed}

    def restore(self, state: State) -> None:
        self._last, self._records, self._elapsed = state["last"], state["records"], state["elapsed"]
        self.every = self._in_records()

    def _in_records(self) -> float:
        if isinstance(self._setting, int):
            return float(max(self._setting, _FEWEST_RECORDS))
        rate = min(self._records / max(self._elapsed, 1.0), _FASTEST_RATE)
        records = rate * (micros(self._setting) if self._setting else _DEFAULT_DURATION)
        # Rounded up in steps, so that the detectors seldom need new thresholds.
        records = 2 ** (math.ceil(2 * math.log2(max(records, _FEWEST_RECORDS))) / 2)
        return float(records if self._setting and rate else max(records, _DEFAULT_RECORDS))
