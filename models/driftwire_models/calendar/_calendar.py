"""Compares columns of codes with the same time of earlier days and weeks."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from driftwire_models.arrays import Bools, Codes, Floats, Ints, State
from driftwire_models.calendar import _windows
from driftwire_models.calendar._baseline import Baseline, Origin, Step
from driftwire_models.calendar._counter import DONE, LEAST_ROWS, LOOK, StepCounter
from driftwire_models.calendar._episode import Episode, Outcome, shares_of
from driftwire_models.calendar._first_week import ABRUPT, FirstWeek
from driftwire_models.calendar._marks import Marks
from driftwire_models.calendar._tables import Layout, padded
from driftwire_models.calendar._verdicts import ScanJump, Verdict, is_nearer, verdict_of
from driftwire_models.calendar._windows import Departure
from driftwire_models.calendar.clock import (
    DAY_SLOTS,
    EARLIEST,
    MINUTE,
    WEEK_SLOTS,
    clock_of,
)
from driftwire_models.lifecycle import distance, likely_apart

_SURE = 9.0
"""A χ² beyond sampling noise."""
_FORESEEN = 0.3
"""The share of a jump that earlier days made at the same hours, from which it may be a faint cycle."""
_SURPRISE = 6.0
"""The χ² against those hours that a jump needs to be news. One day of a rare class foresees little."""
_IDLE_ROWS = 512
"""The least rows of a step once two weeks have shown no cycle. Such steps only teach."""
_TRUSTED = 15 * DAY_SLOTS
"""Slots for which a sign of a cycle counts: two weeks and a day, so that a weekly one may skip a week."""
_BETWEEN_WARNINGS = 2 * DAY_SLOTS
_SAME_TIME = 4
"""Slots by which a change that comes back every day or week may be early or late."""
_PROVING_STEPS = 4
"""Of an episode, by which its own steps outweigh the records that were chosen for opening it."""


class Calendar:
    """Counts records, tests each step against the `Baseline`, and follows each departure as an `Episode`.

    It works beside a detector that ignores the clock, the scan, and `judge` decides who speaks. A column with
    no cycle is left to the scan, and so loses nothing. For one with a cycle, the scan's jumps only make the
    calendar look before the step is over.

    With `of_rates` the columns are the rates of one classifier: a code is the number of a cell, a cycle in
    one column counts for all, and a failure that keeps coming back never becomes usual.
    """

    def __init__(self, zone: str, min_change: float | None, of_rates: bool = False) -> None:
        self._zone, self._clock, self._of_rates = zone, clock_of(zone), of_rates
        self._min_change = -1.0 if min_change is None else min_change
        self._counter = StepCounter(self._clock, of_rates)
        self._baseline: Baseline | None = None
        self._marks = Marks(Layout(np.zeros(0, np.int64)))
        self._episodes: dict[int, Episode] = {}
        self._first = 0
        self._step_index = 0
        self._scan_began = 0
        """The slot at which a reference period ended. The scan was silent until then."""
        self.false_alarm_every = 1e6
        """In rows: for each column, or for all the rates together."""
        self.is_reference = False
        """While it is set, departures are kept out of the baseline but not reported."""

    def widen(self, column: int, width: int) -> None:
        """Also adds the column that comes after the last."""
        self._counter.widen(column, width)

    def reset(self, column: int) -> None:
        self._counter.clear(column)
        self._episodes.pop(column, None)
        if self._baseline and column < len(self._baseline.layout.widths):
            had_cycle = self.has_cycle(column)
            self._baseline.clear(column)
            self._marks.clear(column)
            self._marks.explained[column] = had_cycle * self._counter.now

    def end_reference(self, was_long: bool) -> None:
        """No one has heard of the episodes that are still open, so a change that goes on is found again."""
        self.is_reference, self._scan_began = False, self._counter.now if was_long else 0
        for column, episode in list(self._episodes.items()):
            self._end(column, "cleared" if episode.is_provisional else "returned")

    def is_open(self, column: int) -> bool:
        """Whether the calendar has reported a drift that it has yet to end."""
        return column in self._episodes and self._episodes[column].reporter == "calendar"

    @property
    def columns(self) -> int:
        """Up to the last that has had a record."""
        return len(self._marks.born)

    @property
    def is_following_scan(self) -> bool:
        """Whether a change that the scan reported has yet to end or to be adopted."""
        return any(one.reporter == "scan" and not one.is_first_day for one in self._episodes.values())

    def since(self, index: int) -> dict[int, tuple[Floats, Floats, float]]:
        """Each column's expected and seen shares since about a recent record, and how many there were."""
        baseline, step = self._open_step()
        counts, cells = baseline.since(index, step), baseline.layout.cells
        return {
            c: (
                shares_of(counts.expected[cells(c)]),
                shares_of(counts.seen[cells(c)]),
                float(counts.sizes[c]),
            )
            for c in np.flatnonzero(counts.sizes).tolist()
        }

    def has_cycle(self, column: int) -> bool:
        return bool(self._cyclic()[column : column + 1].any())

    @property
    def known_share(self) -> float | None:
        """The share of the week that has been seen, or None if the records have no times."""
        if not self._counter.now:
            return None
        return float(np.mean(self._baseline.visits > 0)) if self._baseline else 0.0

    def bands(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        """For each column with a cycle: the shares that are expected now, and their ordinary range."""
        if self._baseline is None or not (cyclic := self._cyclic()).any():
            return {}
        return self._baseline.bands(self._counter.now % WEEK_SLOTS, cyclic)

    def latest(self, column: int) -> Floats | None:
        """The shares in the last few steps."""
        return self._baseline.latest(column) if self._baseline else None

    def new_levels(self, slots: int) -> dict[int, Floats]:
        """The shares over the week of each column that settled at a new level at least so long ago."""
        if self._baseline is None:
            return {}
        return {
            column: self._baseline.overall(column)
            for column, origin in sorted(self._baseline.origins.items())
            if column not in self._episodes and self._counter.now - origin.since >= slots
        }

    def count(self, codes: Codes, times: Ints, start: int, index: int) -> tuple[int, int, list[Verdict]]:
        """Count rows from `start` until there is a verdict or they run out. `index` is that of row 0.

        Returns the next row to count, the row that decided, and the verdicts.
        """
        while True:
            start, why = self._counter.count(codes, times, start)
            if why == DONE:
                return start, start - 1, []
            if why == LOOK:
                row, verdicts = start - 1, self._look()
            else:
                row, verdicts = start, self._end_step()
                self._step_index = index + start
            if verdicts and not self.is_reference:
                return start, row, verdicts

    def judge(self, jump: ScanJump) -> Verdict | Literal["scan", "quiet"]:
        """What to say of a jump: `scan` leaves it to the scan's own alarm. Its row has been counted."""
        if jump.time < EARLIEST:
            return "scan"
        baseline, step = self._open_step()
        if jump.column >= self.columns:
            return "scan"
        column, width = jump.column, int(baseline.layout.widths[jump.column])
        jump = jump._replace(before=padded(jump.before, width), after=padded(jump.after, width))
        episode, comparison = self._episodes.get(column), baseline.compare(step, is_partial=True)
        week, has_cycle = self._first_week(column), self.has_cycle(column)
        is_known = baseline.knows(step, comparison, column)
        is_withheld = episode is not None and episode.reporter != "scan"
        if is_known and (is_withheld or has_cycle):
            # An older change has been seen by the test of an earlier step, or will be by this one's.
            if (episode and episode.reporter) or jump.size > 1.5 * comparison.sizes[column] + 16:
                return "quiet"
            departure = baseline.test_part(step, column, jump.after * jump.size)
            if departure is None or self._is_uneven(column) or self._was_held(episode, jump):
                return "quiet"
            may_be_clock = week.may_be_clock(jump, episode, has_cycle, is_known=True, is_news=False)
            if may_be_clock:
                self._marks.uneven[self._hour, column] = self._counter.now
            is_gross = not may_be_clock and week.is_timetabled(jump)
            return (
                self._depart(departure, jump.change_index, jump.change_time, may_be_clock, is_gross)
                or "quiet"
            )
        if jump.time - jump.change_time < 15 * MINUTE and not self._counter.is_one_moment:
            self._marks.uneven[self._hour, column] = self._counter.now
        began = self._clock.slot(jump.change_time)
        expected, behind = baseline.expect_between(column, began, self._counter.now, step)
        is_expected = is_known and episode is None and is_nearer(jump, expected)
        is_sure = likely_apart(expected, behind, jump.before) ** 2 * behind > _SURE
        if (is_expected and is_sure) or self._was_held(episode, jump):
            self._marks.explained[column] = self._counter.now
            return "quiet"
        way = np.sqrt(jump.after) - np.sqrt(jump.before)
        foreseen = float((way * (np.sqrt(expected) - np.sqrt(jump.before))).sum() / np.square(way).sum())
        surprise = distance(jump.after, expected) ** 2 / (1 / jump.size + 1 / behind)
        is_news = is_known and foreseen < _FORESEEN and surprise > _SURPRISE
        if self._of_rates and any(one.is_provisional for one in self._episodes.values()):
            # The rates share one cycle, and that is in question.
            is_news = False
        moved = np.array([jump.after, jump.before]) * jump.size
        if not week.may_be_clock(jump, episode, has_cycle, is_known, is_news):
            is_clock = not is_known or week.is_timetabled(jump)
            self._open(column, moved, jump.change_index, jump.change_time, "scan", is_clock, not is_known)
            return "scan"
        if episode is not None:
            episode.is_restless = True
            episode.base = jump.before if jump.shape().lead > ABRUPT else episode.base
            return "quiet"
        self._open(column, moved, jump.change_index, jump.change_time, None, True, not is_known)
        return self._warning(column, is_expected=False) or "quiet"

    def hold(self, jump: ScanJump, like: int) -> None:
        """Keep a column's records back as those of column `like` are, because the two moved together."""
        if like in self._episodes and jump.column not in self._episodes and jump.column < self.columns:
            lead, moved = self._episodes[like], np.array([jump.after, jump.before]) * jump.size
            reporter: Literal["scan"] | None = "scan" if lead.reporter == "scan" else None
            if reporter or lead.is_provisional:
                where = jump.change_index, jump.change_time
                self._open(jump.column, moved, *where, reporter, lead.is_provisional, lead.is_first_day)

    def to_state(self) -> State:
        return {
            "zone": self._zone,
            "counter": self._counter.to_state(),
            "baseline": self._baseline and self._baseline.to_state(),
            "marks": self._marks.to_state(),
            "episodes": [[column, dict(vars(self._episodes[column]))] for column in sorted(self._episodes)],
            "first": self._first,
            "step_index": self._step_index,
            "scan_began": self._scan_began,
            "is_reference": self.is_reference,
        }

    def restore(self, state: State) -> None:
        self._counter.restore(state["counter"])
        if state["baseline"]:
            self._baseline = Baseline(Layout(state["baseline"]["widths"]), self._min_change, self._of_rates)
            self._baseline.restore(state["baseline"])
            self._marks = Marks(self._baseline.layout)
            self._marks.restore(state["marks"])
        self._episodes = {column: Episode.from_state(episode) for column, episode in state["episodes"]}
        self._first, self._step_index = state["first"], state["step_index"]
        self.is_reference, self._scan_began = state["is_reference"], state["scan_began"]
        if state["zone"] != self._zone and self._counter.now:
            # What was learnt in another zone holds, at other hours of the new one.
            time = self._clock.time_of(self._counter.now)
            slots = self._clock.slot(time) - clock_of(state["zone"]).slot(time)
            self._counter.shift(slots)
            self._move_times(slots)
            for episode in self._episodes.values():
                episode.slots = (episode.slots + slots) % WEEK_SLOTS
            if self._baseline:
                self._baseline.shift(slots)
                self._marks.uneven[:] = np.roll(self._marks.uneven, slots // 2, axis=0)

    @property
    def _hour(self) -> int:
        return self._counter.now % DAY_SLOTS // 2

    def _first_week(self, column: int) -> FirstWeek:
        assert self._baseline
        now, born = self._counter.now, int(self._marks.born[column])
        return FirstWeek(self._clock, self._of_rates, now, self._first, born, self._baseline.visits)

    def _cyclic(self) -> Bools:
        if self._baseline is None:
            return np.zeros(0, bool)
        cyclic = self._baseline.cyclic | (self._marks.explained > self._counter.now - _TRUSTED)
        return np.full_like(cyclic, cyclic.any()) if self._of_rates else cyclic

    def _open_step(self) -> tuple[Baseline, Step]:
        """The baseline gains a cell only once it has been seen, so where batches are cut changes nothing."""
        slots, counts = self._counter.lines()
        counted = self._counter.layout
        old = self._baseline.layout if self._baseline else None
        if old is None or len(old.owners) != len(counted.owners):
            widths = counted.highest((counted.codes() + 1) * counts.any(axis=0))
            columns = max(np.flatnonzero(widths).max(initial=0) + 1, len(old.widths) if old else 0)
            widths = np.maximum(widths[:columns], 2)
            if old is not None:
                widths = np.maximum(widths, padded(old.widths, len(widths)))
            if old is None or not np.array_equal(widths, old.widths):
                self._widen(Layout(widths))
            assert self._baseline
            counts = counts[:, self._baseline.layout.places_in(counted)]
        assert self._baseline
        step = Step(slots, counts.astype(float), self._baseline.layout.totals(counts).astype(float))
        if not self._marks.born.all():
            first = min(self._clock.slot(self._counter.first_time), self._counter.now)
            self._first = self._first or first
            self._marks.born[(self._marks.born == 0) & step.sizes.any(axis=0)] = first
        return self._baseline, step

    def _widen(self, layout: Layout) -> None:
        if self._baseline is None:
            self._baseline = Baseline(layout, self._min_change, self._of_rates)
        self._baseline.widen(layout)
        self._marks.widen(layout)
        for column, episode in self._episodes.items():
            episode.widen(int(layout.widths[column]))

    def _move_times(self, slots: int) -> None:
        self._first += slots
        for name in self._marks.BY_COLUMN:
            marks = getattr(self._marks, name)
            marks += slots * (marks > 0)
        for episode in self._episodes.values():
            episode.began, episode.deadline = episode.began + slots, episode.deadline + slots
            episode.verify_from += slots * episode.is_provisional

    def _watched(self) -> Bools:
        """The columns in which a departure opens an episode."""
        watched = self._cyclic() | self.is_reference
        watched[list(self._episodes)] = False
        return watched

    def _look(self) -> list[Verdict]:
        """Test a large step before its end, which may be a day away if it is a batch."""
        if behind := self._counter.rewind():
            self._move_times(-behind)
        if self._baseline is None or not self._watched().any():
            return []
        baseline, step = self._open_step()
        found = baseline.test_step_so_far(step, self._watched())
        own = self._step_index, self._counter.first_time
        dated = [
            (one, *(baseline.beginning(one._replace(window=one.window - 1)) if one.window else own))
            for one in found
        ]
        return list(self._verdicts(one for one in dated if not self._is_uneven(one[0].column)))

    def _end_step(self) -> list[Verdict]:
        baseline, step = self._open_step()
        now, rows, verdicts = self._counter.now, self._counter.rows, []
        watched = self._watched()
        is_testing = bool(self._episodes) or watched.any()
        if is_testing:
            teaches = np.ones(self.columns, bool)
            if now - self._marks.born.max() < WEEK_SLOTS or not baseline.visits[now % WEEK_SLOTS]:
                teaches[:] = [self._first_week(column).novelty() != "kind" for column in range(self.columns)]
            for column, episode in self._episodes.items():
                teaches[column] &= episode.reporter is None
            where = self._step_index, self._counter.first_time
            comparison, found = baseline.test(step, where, watched, teaches)
            for column in sorted(self._episodes):
                verdicts += self._follow(baseline, column, step, comparison)
            verdicts += self._verdicts((one, *baseline.beginning(one)) for one in found)
        free = np.ones(len(baseline.cyclic), bool)
        for column, episode in self._episodes.items():
            # A warning needs something to compare the next day with.
            free[column] = episode.is_first_day and not baseline.has_learnt(column)
            if not free[column]:
                episode.hold(step.slots, step.counts[:, baseline.layout.cells(column)])
        baseline.learn(step, free, self._clock.slot(self._counter.first_time), now)
        if is_testing:
            sharing = np.count_nonzero(self._marks.born) if self._of_rates else 1
            baseline.commit(free, baseline.step_rows(rows) / self.false_alarm_every / sharing)
        is_idle = not is_testing and now - self._first > _TRUSTED
        self._counter.begin_step(_IDLE_ROWS if is_idle else LEAST_ROWS)
        return verdicts

    def _verdicts(self, found: Iterator[tuple[Departure, int, int]]) -> Iterator[Verdict]:
        for departure, index, time in found:
            size = likely_apart(shares_of(departure.seen), departure.worth, shares_of(departure.expected))
            week = self._first_week(departure.column)
            is_new = week.novelty() is not None
            is_withheld = is_new and size < week.gross_against_calendar
            if verdict := self._depart(departure, index, time, is_withheld, is_new):
                yield verdict

    def _depart(
        self, departure: Departure, index: int, time: int, is_withheld: bool, is_clock: bool
    ) -> Verdict | None:
        assert self._baseline
        column, seen, expected = departure.column, shares_of(departure.seen), shares_of(departure.expected)
        if column not in self._episodes and column in self._baseline.origins:
            old = self._baseline.go_back(departure, self._open_step()[1])
            if isinstance(old, Origin):
                return Verdict(column, "returned", old.shares, seen, old.change_index, old.change_time)
            if old == "on the way":
                return None
        moved = np.array([departure.seen, departure.expected])
        if is_withheld:
            if column in self._episodes:
                return None
            self._open(column, moved, index, time, None, True, False)
            return self._warning(column, is_expected=True)
        self._episodes.pop(column, None)
        self._open(column, moved, index, time, "calendar", is_clock, False)
        return Verdict(column, "drift", expected, seen, index, time)

    def _open(
        self,
        column: int,
        moved: Floats,
        index: int,
        time: int,
        reporter: Literal["scan", "calendar"] | None,
        is_clock: bool,
        is_first_day: bool,
    ) -> None:
        assert self._baseline
        now = self._counter.now
        if reporter:
            self._baseline.restart_windows(column)
        if episode := self._episodes.get(column):
            episode.reporter, episode.moved, episode.steps = reporter, moved, 0
            return
        began = min(max(self._clock.slot(time), now - DAY_SLOTS // 2), now)
        episode = Episode(began, index, time, moved, shares_of(moved[1]), now + DAY_SLOTS, reporter)
        episode.widen(moved.shape[1])
        episode.is_restless = reporter is None
        since = began - self._marks.incidents[:, column]
        episode.period = next((d for d in (1, 7) if (np.abs(since - d * DAY_SLOTS) <= _SAME_TIME).any()), 0)
        if reporter and not self._of_rates:
            self._marks.incidents[:, column] = [began, *self._marks.incidents[:-1, column]]
        self._first_week(column).make_provisional(episode, is_first_day, is_clock)
        self._episodes[column] = episode

    def _warning(self, column: int, is_expected: bool) -> Verdict | None:
        warned, episode = self._marks.warned, self._episodes[column]
        if self._counter.now - (warned.max() if self._of_rates else warned[column]) < _BETWEEN_WARNINGS:
            return None
        warned[column] = self._counter.now
        return verdict_of(column, "warning", episode)._replace(is_expected=is_expected)

    def _follow(self, baseline: Baseline, column: int, step: Step, counts: _windows.Counts) -> list[Verdict]:
        episode, cells = self._episodes[column], baseline.layout.cells(column)
        own = np.array([counts.seen[cells], counts.expected[cells]])
        worth, limit = baseline.worth(counts, column)
        if 0 < episode.verify_from <= self._counter.now and self._first_week(column).novelty() == "kind":
            worth *= episode.is_first_day
        outcome = episode.follow(own, worth, self._counter.now, limit, 0.5 if self._of_rates else 0.75)
        reporter, is_cyclic = episode.reporter, self._cyclic()[column]
        if outcome is None and reporter is None and self._has_proved_gross(column):
            episode.run, outcome = episode.moved, "confirmed"
        if outcome == "confirmed":
            episode.confirm(self._counter.now)
            baseline.restart_windows(column)
            episode.reporter = reporter or "calendar"
            return [] if reporter else [verdict_of(column, "drift", episode)]
        if outcome == "further" and (reporter == "calendar" or is_cyclic):
            episode.reporter, episode.deadline = "calendar", self._counter.now + DAY_SLOTS
            episode.change_index, episode.change_time = self._step_index, self._counter.first_time
            return [verdict_of(column, "drift", episode)._replace(before=episode.base)]
        if outcome is None or outcome == "further":
            return []
        self._end(column, outcome)
        if outcome == "stayed":
            return [verdict_of(column, "stayed", episode)] if reporter == "calendar" else []
        if reporter == "calendar" or (reporter == "scan" and is_cyclic):
            seen, expected = map(shares_of, episode.run if episode.run.any() else episode.moved[[1, 1]])
            return [
                verdict_of(column, "returned", episode)._replace(
                    before=expected, after=seen, is_for_scan=reporter == "scan"
                )
            ]
        return []

    def _has_proved_gross(self, column: int) -> bool:
        """Harm that has had only a warning need not wait for the next day once it is past all doubt."""
        episode = self._episodes[column]
        if not self._of_rates or episode.steps < _PROVING_STEPS:
            return False
        return episode.surely_moved() > self._first_week(column).gross_against_calendar

    def _end(self, column: int, outcome: Outcome) -> None:
        assert self._baseline
        episode, now = self._episodes.pop(column), self._counter.now
        if outcome == "stayed":
            self._adopt(column, episode)
        elif outcome == "cleared":
            self._baseline.absorb(column, episode)
            if episode.reporter is None or episode.period:
                self._marks.explained[column] = now
        self._baseline.restart_windows(column, keep_lessons=outcome == "cleared")

    def _adopt(self, column: int, episode: Episode) -> None:
        """One fault moves several rates. Those too little moved for an alarm must not raise one later."""
        assert self._baseline
        baseline, now = self._baseline, self._counter.now
        baseline.adopt(column, episode, now, keep_origin=bool(self._cyclic()[column]))
        for other in np.flatnonzero(self._watched()).tolist() if self._of_rates else ():
            if other != column and (own := baseline.alongside(other, episode)):
                baseline.adopt(other, own, now, keep_origin=True)
                baseline.restart_windows(other)

    def _was_held(self, episode: Episode | None, jump: ScanJump) -> bool:
        """Whether the same jump came yesterday, on a day that has yet to be learnt."""
        if episode is None or not episode.is_provisional:
            return False
        counts = episode.held_yesterday(self._counter.now)
        return counts.sum() > jump.size / 2 and is_nearer(jump, shares_of(counts), 1)

    def _is_uneven(self, column: int) -> bool:
        """In such an hour only whole slots can be compared. Each such finding keeps the mark alive."""
        hours, marks = (self._hour + np.arange(-1, 2)) % 24, self._marks.uneven[:, column]
        ages = self._counter.now - marks[hours]
        # A reference period does not show which hours are uneven, so the first day after it has to.
        is_untried = self._scan_began < self._counter.now <= self._scan_began + DAY_SLOTS
        if self._counter.is_one_moment or not (is_untried or (ages < _TRUSTED).any()):
            return False
        marks[self._hour] = self._counter.now
        return True
