"""Local time in slots of half an hour. Times are microseconds since 1970; slot 0 begins on a Monday."""

from datetime import datetime
from functools import cache
from typing import Final
from zoneinfo import ZoneInfo

import numpy as np

from driftwire_models.arrays import Ints

SECOND: Final = 1_000_000
MINUTE: Final = 60 * SECOND
HOUR: Final = 60 * MINUTE
DAY: Final = 24 * HOUR
SLOT: Final = 30 * MINUTE
DAY_SLOTS: Final = 48
WEEK_SLOTS: Final = 7 * DAY_SLOTS
EARLIEST: Final = 3652 * DAY
"""Times before 1980 only number the rows of a stream that has no clock."""
FRIDAY: Final = 4
IS_WEEKEND: Final = np.arange(7) > FRIDAY
"""By weekday. It is only a first guess at which days are alike: the data can overrule it."""

_LATEST = 130 * 365 * DAY
_SINCE_MONDAY = 3 * DAY  # 1970 began on a Thursday


class LocalClock:
    """The wall clock of a time zone, summer time included.

    >>> noon = 1_782_900_000 * SECOND  # 10:00 UTC on Wednesday 1 July 2026
    >>> divmod(clock_of("Europe/Oslo").slot(noon) % WEEK_SLOTS, DAY_SLOTS)
    (2, 24)
    """

    def __init__(self, name: str) -> None:
        zone = ZoneInfo(name)

        def offset(second: int) -> int:
            shift = datetime.fromtimestamp(second, zone).utcoffset()
            return int(shift.total_seconds()) if shift else 0

        week, first = 7 * DAY // SECOND, EARLIEST // SECOND
        changes, offsets = [np.iinfo(np.int64).min], [offset(first)]
        for end in range(first + week, first if name == "UTC" else _LATEST // SECOND, week):
            if offset(end) != offsets[-1]:
                low, high = end - week, end
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
                changes.append(high * SECOND)
                offsets.append(offset(end))
        self.changes: Ints = np.array(changes, np.int64)
        """The times from which each of `offsets` holds."""
        self.offsets: Ints = np.array(offsets, np.int64) * SECOND + _SINCE_MONDAY

    def local(self, times: Ints) -> Ints:
        """Microseconds on the wall clock since the beginning of slot 0."""
        if len(self.offsets) == 1:
            return times + int(self.offsets[0])
        return times + self.offsets[self.changes.searchsorted(times, "right") - 1]

    def local_time(self, time: int) -> int:
        return time + int(self.offsets[self.changes.searchsorted(time, "right") - 1])

    def slot(self, time: int) -> int:
        return self.local_time(time) // SLOT

    def time_of(self, slot: int) -> int:
        """When a slot begins, give or take an hour on the night that the clocks change."""
        return 2 * slot * SLOT - self.local_time(slot * SLOT)

    def is_near(self, time: int, period: int, tolerance: float) -> bool:
        """Whether the wall clock is within `tolerance` of a whole `period`, such as an hour or a day."""
        past = self.local_time(time) % period
        return min(past, period - past) <= tolerance


@cache
def clock_of(zone: str) -> LocalClock:
    return LocalClock(zone)


def weekday_of(slot: int) -> int:
    """Monday is 0."""
    return slot // DAY_SLOTS % 7
