"""Judges a stream's present pause against the longest of its last weeks, so a nightly batch is no fault."""

from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Ints
from driftwire_models.compiled import compiled_in_place

Level = Literal["warning", "drift"]

_SECOND: Final = 1_000_000
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_LEAST_PAUSE = 300 * _SECOND
_LEAST_RECORDS: Final = 50
_LEAST_DRIVERS: Final = 100
_LONGEST_STEP: Final = 60 * _SECOND
_MARGIN: Final = 3
"""A driven stream is overdue after this many of its longest pauses."""
_PERIOD = 15 * _DAY
"""The longest pause is that of this period and the one before, which covers a fortnightly job."""
_NEVER = 1 << 62

# The fields of the state. Snapshots hold them in this order.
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
_FIELDS = 12

_LEVELS: tuple[Level | None, ...] = (None, "warning", "drift")


@compiled_in_place
def _scan(
    state: Ints,
    own: int,
    driver: int,
    least: int,
    flags: NDArray[np.uint16],
    arrival: Ints,
    time: Ints,
    start: int,
) -> int:
    for row in range(start, len(flags)):
        if flags[row] & own:
            pause = arrival[row] - state[_LAST_ARRIVAL] if driver == 0 else state[_WAITED]
            if pause > state[_LONGEST] or state[_REPORTED] or arrival[row] >= state[_PERIOD_END]:
                return row
            state[_COUNT] += 1
            state[_LAST_ARRIVAL] = state[_LAST_DRIVER] = arrival[row]
            state[_LAST_TIME] = time[row]
            state[_WAITED] = state[_DRIVERS] = 0
        elif flags[row] & driver:
            # A pause of the driver itself counts for at most a minute.
            if state[_LAST_DRIVER]:
                state[_WAITED] += min(arrival[row] - state[_LAST_DRIVER], _LONGEST_STEP)
            state[_LAST_DRIVER] = arrival[row]
            state[_DRIVERS] += 1
            overdue = state[_WAITED] > max(least, _MARGIN * max(state[_LONGEST], state[_LONGEST_BEFORE]))
            is_known = state[_DRIVERS] >= _LEAST_DRIVERS and state[_COUNT] >= _LEAST_RECORDS
            if overdue and is_known and not state[_REPORTED]:
                return row
    return len(flags)


class Pauses:
    """Times are microseconds.

    Args:
        own: The flags of the stream's records.
        driver: The flags of the records that make them due, as predictions make labels due. A pause then
            counts only while those come. With 0, it is measured on the clock, by `silence_at`.
        setting: The longest pause that is no fault. None learns it.

    >>> flags, times = np.ones(3000, np.uint16), 60 * _SECOND * np.arange(3000)
    >>> pauses, row = Pauses(own=1, driver=0), 0
    >>> while (row := pauses.scan(flags, times, times, row)) < 3000:
    ...     pauses.resume(int(times[row]))
    >>> [pauses.silence_at(int(times[-1]) + minutes * 60 * _SECOND)[0] for minutes in (4, 6)]
    [None, 'drift']
    """

    def __init__(self, own: int, driver: int, setting: int | None = None) -> None:
        self.own, self.driver, self.setting = own, driver, setting
        self.state = np.zeros(_FIELDS, np.int64)
        self.state[_PERIOD_END] = -_NEVER

    @property
    def count(self) -> int:
        return int(self.state[_COUNT])

    @property
    def last_time(self) -> int:
        return int(self.state[_LAST_TIME])

    @property
    def longest(self) -> int:
        return int(max(self.state[_LONGEST], self.state[_LONGEST_BEFORE]))

    @property
    def waited(self) -> tuple[int, int]:
        """The time for which the driver has come since the last record, and its records in that time."""
        return int(self.state[_WAITED]), int(self.state[_DRIVERS])

    @property
    def reported(self) -> Level | None:
        """What has been said of the present pause. The scan does not stop for it again until this is None."""
        return _LEVELS[int(self.state[_REPORTED])]

    @reported.setter
    def reported(self, level: Level | None) -> None:
        self.state[_REPORTED] = _LEVELS.index(level)

    def scan(self, flags: NDArray[np.uint16], arrival: Ints, time: Ints, start: int) -> int:
        """Stops at a record of its own that needs `resume`, or at the driver's that makes it overdue."""
        least = self.setting or _LEAST_PAUSE
        return _scan(self.state, self.own, self.driver, least, flags, arrival, time, start)

    def lasted(self, arrival: int) -> int:
        """The pause on the clock, up to this arrival."""
        return arrival - int(self.state[_LAST_ARRIVAL]) if self.count else 0

    def resume(self, arrival: int) -> None:
        """Learn from the pause that a record ends, so that the scan can take the record."""
        state = self.state
        pause = int(state[_WAITED]) if self.driver else self.lasted(arrival)
        if not self.count:
            state[_FIRST_ARRIVAL] = arrival
        if self.count >= _LEAST_RECORDS and pause > self._allowed():
            # A long pause is learned only the second time, so that one outage does not hide the next.
            pause, state[_OUTAGE] = min(pause, int(state[_OUTAGE])), pause
        if arrival >= state[_PERIOD_END]:
            state[_LONGEST_BEFORE], state[_LONGEST] = state[_LONGEST], 0
            state[_PERIOD_END] = arrival + _PERIOD
        state[_LONGEST] = max(state[_LONGEST], pause)
        state[_LAST_ARRIVAL], state[_WAITED], state[_REPORTED] = arrival, 0, 0

    def silence_at(self, now: int) -> tuple[Level | None, int]:
        """What is new to say of the pause up to `now`, and its length. A young stream only warns."""
        pause, least = self.lasted(now), self.setting or _LEAST_PAUSE
        if self.reported == "drift" or self.count < (1 if self.setting else _LEAST_RECORDS) or pause <= least:
            return None, pause
        if pause > self._allowed():
            return "drift", pause
        suspect = max(_LEAST_PAUSE, 2 * self.longest, _DAY + 2 * _HOUR if self._age() < _HOUR else 0)
        return "warning" if pause > suspect and not self.reported and not self.setting else None, pause

    def _age(self) -> int:
        return int(self.state[_LAST_ARRIVAL] - self.state[_FIRST_ARRIVAL])

    def _allowed(self) -> int:
        """The longest pause that is no fault."""
        if self.driver:
            return max(self.setting or _LEAST_PAUSE, _MARGIN * self.longest)
        if self.setting:
            return self.setting
        # One short burst may be a weekly job, and before a whole day is seen any pause may be the night.
        if self._age() < _HOUR:
            return _NEVER
        return max(_LEAST_PAUSE if self._age() > _DAY + _HOUR else _DAY + 2 * _HOUR, 2 * self.longest)
