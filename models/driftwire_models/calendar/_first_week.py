"""Which changes a cycle that has not been seen yet may explain, and when that will be known.

Distances are those of `lifecycle.distance`: about standard deviations of one record. The limits were set on
the shapes of `benchmarks/reproduce/calendar_streams.py`, above what their first nights and weekends reach.
"""

from dataclasses import dataclass
from typing import Literal

from driftwire_models.calendar._episode import Episode
from driftwire_models.calendar._tables import Array
from driftwire_models.calendar._verdicts import ScanJump, is_nearer
from driftwire_models.calendar.clock import (
    DAY,
    DAY_SLOTS,
    FRIDAY,
    HOUR,
    IS_WEEKEND,
    MINUTE,
    WEEK_SLOTS,
    LocalClock,
    weekday_of,
)
from driftwire_models.lifecycle import likely_apart

_GROSS = 0.8
"""The distance that no unknown cycle excuses: a shift of about one standard deviation, or 40 points."""
_GROSS_AT_A_WEEKEND = 1.1
_GROSS_IN_A_BATCH = 1.6
"""These two replace `_GROSS` where an unknown timetable could explain more."""
_GROSS_FOR_A_RATE = 0.7
"""The same for a classifier's rate."""
_BETWEEN_WORKDAYS = 0.4
"""And for a rate against the same hours of earlier workdays: a recall of 0.8 that falls to 0.62."""
SUDDEN, _SUDDEN_FOR_A_RATE = HOUR // 4, 0.25
"""Within this time no cycle moves a rate by this distance."""
ABRUPT = 10.0
_SURELY_ABRUPT = 25.0
"""The χ² by which a step must fit better than any daily cycle; the second once a cycle has shown."""
_EARLIEST_BATCH = 3
"""Slots. In a stream that is younger, a step that falls on the hour is no sign of a timetable."""


@dataclass(frozen=True, slots=True)
class FirstWeek:
    """What one column has seen of the week. Times are slots."""

    clock: LocalClock
    is_rate: bool
    now: int
    first: int
    """Of the stream."""
    born: int
    """The column's own first."""
    visits: Array

    def novelty(self, slot: int | None = None) -> Literal["kind", "day"] | None:
        """What is new about a slot: its kind of day at this hour, only its weekday, or nothing."""
        slot = self.now if slot is None else slot
        today = IS_WEEKEND[weekday_of(slot)]
        # The first Saturday is still in question on Sunday.
        for days in (7, 6) if today else (7, 1, 2, 3, 4, 5, 6):
            earlier = slot - days * DAY_SLOTS
            is_seen = self.born <= earlier + 1 and self.visits[earlier % WEEK_SLOTS]
            if is_seen and IS_WEEKEND[weekday_of(earlier)] == today:
                return None if days == 7 else "day"
        return "kind"

    @property
    def gross_against_calendar(self) -> float:
        """The distance from the expectation that is a drift at once."""
        is_midweek = not self._is_near_weekend and self.novelty() == "day"
        return _BETWEEN_WORKDAYS if self.is_rate and is_midweek else self._gross

    def is_timetabled(self, jump: ScanJump) -> bool:
        """Whether a step came when a timetable that is not yet known could have brought it."""
        novelty = self.novelty()
        if novelty is None or self.now - self.first < _EARLIEST_BATCH:
            return False
        tolerance = MINUTE / 2 + (jump.time - jump.change_time) / 6
        # A weekend may begin on Friday, or at any whole hour if the zone is not the users' own.
        is_weekend = weekday_of(self.now) >= FRIDAY and tolerance < 10 * MINUTE
        is_on_the_hour = self.clock.is_near(jump.change_time, HOUR, tolerance)
        return (
            ((novelty == "kind" or is_weekend) and is_on_the_hour)
            or self.clock.is_near(jump.change_time, DAY, 4 * tolerance)
            or jump.shape().is_surge
        )

    def may_be_clock(
        self, jump: ScanJump, episode: Episode | None, has_cycle: bool, is_known: bool, is_news: bool
    ) -> bool:
        """`is_known` says that these hours have an expectation, and `is_news` that it is unlike this."""
        is_waiting, novelty = episode is not None and episode.is_provisional, self.novelty()
        if novelty is None and not is_waiting and (is_known or not has_cycle):
            return False
        if episode is not None and episode.reporter is None and is_nearer(jump, episode.base):
            return True
        size, shape = likely_apart(jump.after, jump.size, jump.before), jump.shape()
        if self.is_rate and jump.after[1] > jump.before[1]:
            # No rise of a rate is so gross that it cannot wait a day.
            size = min(size, _BETWEEN_WORKDAYS)
        if not is_known and has_cycle and not self.is_rate:
            return size < _GROSS_IN_A_BATCH
        if self._is_step(jump, size, episode) or (is_news and novelty != "kind" and not is_waiting):
            return size < (_GROSS_IN_A_BATCH if shape.is_surge else self._gross) and self.is_timetabled(jump)
        if self.is_rate:
            # Beside a cycle, chance makes a gross move of a rate that rests on a dozen records.
            return bool(size - (is_waiting or has_cycle) * jump.size**-0.5 < _GROSS_FOR_A_RATE)
        return size < (_GROSS_IN_A_BATCH if is_waiting else _GROSS_AT_A_WEEKEND)

    def make_provisional(self, episode: Episode, is_first_day: bool, is_clock: bool) -> None:
        """If the clock may explain a new episode, set the hours that will confirm or clear it."""
        now, born, began = self.now, self.born, episode.began
        if is_first_day and now - born < DAY_SLOTS:
            # The hours before the change are all that there is to compare with.
            wait = _days_until_alike(born) * DAY_SLOTS
            episode.verify_from, episode.deadline = born + wait, max(now - 1, born + 1) + wait
            episode.is_first_day = True
        elif is_clock or episode.period:
            wait, end = DAY_SLOTS, max(now, began + 4)
            # Every day of a first weekend is new, so only the workday after it can confirm anything.
            while wait < WEEK_SLOTS and self._is_open_question(end + wait, episode.period):
                wait += DAY_SLOTS
            episode.verify_from, episode.deadline = began + wait, end + wait
            kinds = {IS_WEEKEND[weekday_of(slot)] for slot in (episode.verify_from, episode.deadline)}
            if wait > DAY_SLOTS and len(kinds) == 2 and not episode.period:
                # The evening before is of the kind in question, which has been held back and not learnt.
                episode.verify_from = episode.deadline - episode.deadline % DAY_SLOTS

    @property
    def _is_near_weekend(self) -> bool:
        return weekday_of(self.now + 2) >= FRIDAY

    @property
    def _gross(self) -> float:
        is_weekend = self._is_near_weekend and self.now - self.first > DAY_SLOTS // 2
        return _GROSS_FOR_A_RATE if self.is_rate else _GROSS_AT_A_WEEKEND if is_weekend else _GROSS

    def _is_step(self, jump: ScanJump, size: float, episode: Episode | None) -> bool:
        lead, took = jump.shape().lead, jump.time - jump.change_time
        # No smooth move goes so far so fast.
        is_sudden = size > self._gross and took < HOUR
        if self.is_rate:
            return lead > ABRUPT or is_sudden or (size > _SUDDEN_FOR_A_RATE and took < SUDDEN)
        if episode is not None and episode.is_restless:
            # It has shown a cycle, which may be a sharp one. After one drift it has shown that too.
            return episode.reporter is None and (lead > _SURELY_ABRUPT or is_sudden)
        return lead > ABRUPT or is_sudden

    def _is_open_question(self, slot: int, period: int) -> bool:
        if period:
            return period == 7 and bool(IS_WEEKEND[weekday_of(slot)])
        return self.novelty(slot) == "kind"


def _days_until_alike(slot: int) -> int:
    day = weekday_of(slot)
    return next(days for days in range(1, 8) if IS_WEEKEND[(day + days) % 7] == IS_WEEKEND[day])
