"""What is expected of each column at each time, and how far ordinary traffic strays from that."""

from typing import Literal, NamedTuple

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints, State
from driftwire_models.calendar._episode import Episode, shares_of, transport
from driftwire_models.calendar._kernels import BLOCK
from driftwire_models.calendar._profile import TINY, WeekProfile
from driftwire_models.calendar._runs import RunFactors
from driftwire_models.calendar._tables import Layout, padded
from driftwire_models.calendar._windows import Counts, Departure, Rules, Windows
from driftwire_models.calendar.clock import DAY_SLOTS, FRIDAY, WEEK_SLOTS, weekday_of
from driftwire_models.lifecycle import distance, likely_apart

_SHIFTS = np.array([-2, -1, 1, 2])[:, None]
"""In slots. A batch may start early or late, and what is timed in UTC moves an hour with summer time."""
_NOTABLE = 10.0
"""The χ² from which a slot is also compared with its neighbours, in case its timing has slipped."""
_SHARP = 0.5
"""The distance between neighbouring slots that marks a batch, whose size may vary too."""
_CHOSEN = 1.5
_EXTRA_LOOK = 1.1
"""Factors on the limits for tests before the end of a step."""
_DAILY_REVIEWS = 16
"""The search for cycles runs at least daily this many times, and weekly after that."""
_SLACK = 0.25
"""The share of an adopted change by which other hours may differ from it, until they are relearnt."""
_SLACK_KEPT = 0.93
"""From day to day: a half-life of ten days."""
_ROUGHLY = 0.35
"""The distance from an adopted level that is allowed on the other kind of day."""
_CLEAR = 4.0
"""The χ² of two standard errors."""
_ORIGIN_KEPT = 4 * WEEK_SLOTS
_BAND_WINDOW = 1
"""The place in `LENGTHS` of the window whose band is published: two steps, which is usually an hour."""


class Step(NamedTuple):
    slots: Ints
    counts: Floats
    """By slot and cell."""
    sizes: Floats
    """By slot and column."""


class Origin(NamedTuple):
    """A column's week before a change that stayed."""

    since: int
    change_index: int
    change_time: int
    shares: Floats
    span: float
    """The distance that it moved."""


class Baseline:
    def __init__(self, layout: Layout, least_change: float, of_rates: bool) -> None:
        self.layout, self._least_change, self._of_rates = layout, least_change, of_rates
        self._profile, self._runs = WeekProfile(layout), RunFactors(layout)
        self._windows: Windows | None = None
        self._slacks = np.zeros((2, len(layout.owners)))
        """For workdays and weekends, by cell: how far off it may lie, because a change was adopted."""
        self.origins: dict[int, Origin] = {}
        self.cyclic: Bools = np.zeros(len(layout.widths), bool)
        self.visits = np.zeros(WEEK_SLOTS, np.uint8)
        """The weeks in which the stream has passed through each slot, up to 3."""
        self._now = self._reviews = self._reviewed = 0
        self._step_rows = 0.0

    def widen(self, layout: Layout) -> None:
        if layout is self.layout:
            return
        slacks, self._slacks = self._slacks, np.zeros((2, len(layout.owners)))
        self._slacks[:, self.layout.places_in(layout)] = slacks
        for tables in filter(None, (self._profile, self._runs, self._windows)):
            tables.widen(layout)
        self.layout, self.cyclic = layout, padded(self.cyclic, len(layout.widths))

    def clear(self, column: int) -> None:
        for tables in filter(None, (self._profile, self._runs, self._windows)):
            tables.clear(column)
        self._slacks[:, self.layout.cells(column)] = 0
        self.origins.pop(column, None)
        self.cyclic[column] = False

    def shift(self, slots: int) -> None:
        profile = self._profile
        profile.roots, profile.sizes = (np.roll(one, slots, axis=0) for one in (profile.roots, profile.sizes))
        self.visits, self._now = np.roll(self.visits, slots), self._now + slots
        for column, origin in self.origins.items():
            self.origins[column] = origin._replace(shares=np.roll(origin.shares, slots, axis=0))

    def has_learnt(self, column: int) -> bool:
        return bool(self._profile.sizes[:, column].any())

    def overall(self, column: int) -> Floats:
        return shares_of((self._profile.sizes[:, column, None] * self._profile.shares(column)).sum(axis=0))

    def knows(self, step: Step, comparison: Counts, column: int) -> bool:
        """Whether most of a column's records in a step have an expectation, or would have if it had any."""
        if size := step.sizes[:, column].sum():
            return bool(comparison.sizes[column] > size / 2)
        return bool((self._profile.expect(step.slots)[1][:, column] >= 1).any())

    def compare(self, step: Step, is_partial: bool = False) -> Counts:
        """A step beside its expectation, leaving out the slots of which too little is known."""
        layout = self.layout
        shares, worth = self._profile.expect(step.slots)
        sizes = step.sizes * (worth >= np.minimum(step.sizes / 4, 24))
        weights = layout.spread(sizes)
        seen, expected = (step.counts * (weights > 0)).sum(axis=0), (shares * weights).sum(axis=0)
        counts = Counts(seen, expected, sizes.sum(axis=0), (sizes * sizes / (worth + TINY)).sum(axis=0))
        return self._allow_for_timing(step.slots, shares, weights, counts, is_partial)

    def test(
        self, step: Step, beginning: tuple[int, int], watched: Bools, teaches: Bools
    ) -> tuple[Counts, list[Departure]]:
        """Test the windows that end with a step."""
        windows, comparison = self._testing(), self.compare(step)
        counts = windows.add(comparison, *beginning)
        scores = windows.score(counts, self._slack)
        windows.note(counts, scores, teaches)
        return comparison, windows.departures(counts, scores, watched, self._rules())

    def test_step_so_far(self, step: Step, watched: Bools, is_chosen: bool = False) -> list[Departure]:
        """With the steps before it, unless its records were `chosen` for being extreme."""
        windows, comparison = self._testing(), self.compare(step, is_partial=True)
        counts = _one_window(comparison) if is_chosen else windows.with_latest(comparison)
        scores = windows.score(counts, self._slack)
        scores.dispersion[:] *= _CHOSEN if is_chosen else _EXTRA_LOOK
        return windows.departures(counts, scores, watched, self._rules(), is_whole=False)

    def test_part(self, step: Step, column: int, counts: Floats) -> Departure | None:
        """Test one column's latest records, which are taken to be spread over the slots as the step's are."""
        sizes, own = np.zeros_like(step.sizes), np.zeros_like(step.counts)
        sizes[:, column] = shares_of(step.sizes[:, column]) * counts.sum()
        own[:, self.layout.cells(column)] = sizes[:, column, None] * shares_of(counts)
        found = self.test_step_so_far(Step(step.slots, own, sizes), sizes.sum(axis=0) > 0, is_chosen=True)
        return found[0] if found else None

    def expect_between(self, column: int, first: int, now: int, step: Step) -> tuple[Floats, float]:
        """A column's shares in the slots from `first` to `now`, and the independent records behind them."""
        # Late labels come in no order, and then the step shows best which slots they are from.
        is_ordered = first <= now and ((now - step.slots) % WEEK_SLOTS <= max(now - first, DAY_SLOTS)).all()
        slots = (
            np.arange(max(first, now + 1 - WEEK_SLOTS), now + 1) % WEEK_SLOTS if is_ordered else step.slots
        )
        # In the first week, all that is known of today is the records in question.
        shares, behind = self._profile.expect(slots, without_own=self.visits[now % WEEK_SLOTS] == 0)
        counts = (shares[:, self.layout.cells(column)] * behind[:, column, None]).sum(axis=0)
        return shares_of(counts), float(counts.sum() / self._runs.values()[column]) + TINY

    def worth(self, step: Counts, column: int) -> tuple[float, float]:
        """The independent records that a column's step is worth, and the χ² of a sure difference."""
        windows, cells = self._testing(), self.layout.cells(column)
        size, limit = float(step.sizes[column]), float(windows.limits[1, column]) - (cells.stop - cells.start)
        if not size:
            return 0.0, limit
        factors = windows.score(_one_window(step), self._slack).dispersion[0, cells]
        factor = max(float((factors * shares_of(step.expected[cells])).sum()), self._runs.values()[column])
        return size * size / (size + float(step.doubt[column])) / factor, max(limit, 20.0)

    def since(self, index: int, step: Step) -> Counts:
        """The open step, and those of the last few that began at `index` or later. At least one of them."""
        counts = self.compare(step)
        if (windows := self._windows) is None:
            return counts
        steps = max(int(np.count_nonzero(windows.beginnings[:BLOCK, 0] >= index)), not counts.sizes.any())
        earlier = (*windows.cells[:, :steps].sum(axis=1), *windows.columns[:, :steps].sum(axis=1))
        return Counts(*(now + then for now, then in zip(counts, earlier, strict=True)))

    def alongside(self, column: int, lead: Episode) -> Episode | None:
        """How a column has moved since another's episode began, if it clearly has."""
        moved = self._testing().since(lead.change_index, column)
        own = Episode(lead.began, lead.change_index, lead.change_time, moved, shares_of(moved[1]), 0, None)
        own.widen(moved.shape[1])
        return own if distance(own.before, own.after) ** 2 * own.records > _CLEAR else None

    def beginning(self, departure: Departure) -> tuple[int, int]:
        return self._testing().beginning(departure.window, departure.column)

    def restart_windows(self, column: int, keep_lessons: bool = False) -> None:
        if self._windows:
            self._windows.restart(column, keep_lessons)

    def learn(self, step: Step, free: Bools, first: int, now: int) -> None:
        """Learn a step that runs from slot `first` to `now`, for the columns that are `free`."""
        # A long gap, such as a weekend with no traffic, has not been seen.
        is_continued = 0 <= first - self._now <= DAY_SLOTS or first < self._now <= now
        start = self._now + 1 if is_continued else min(first, now)
        passed = np.arange(max(start, now + 1 - WEEK_SLOTS), now + 1) % WEEK_SLOTS
        # An odd day that was seen once may have been a holiday, so the second sight of it counts alone.
        is_second = self.visits[passed] == 1
        odd = self._profile.is_odd(now // DAY_SLOTS % 7) & free if is_second.any() else None
        self._profile.age(passed, None if odd is None else is_second[:, None] & odd)
        self.visits[passed] = np.minimum(self.visits[passed] + 1, 3)
        self._profile.learn(step.slots, step.counts * self.layout.spread(free), step.sizes * free)
        self._runs.add(step.counts.sum(axis=0), step.sizes.sum(axis=0))
        # The last slot of a day is followed by one that needs to know which days are alike.
        days = (now + 1) // DAY_SLOTS - (self._now + 1) // DAY_SLOTS if self._now else 0
        self._now = now
        if days > 0:
            self._end_day(days)
        is_young = np.count_nonzero(self.visits) < 2 * DAY_SLOTS and now - self._reviewed >= DAY_SLOTS // 4
        is_due = days > 0 and (self._reviews < _DAILY_REVIEWS or abs(now - self._reviewed) > 6 * DAY_SLOTS)
        if (is_young and self._reviews < _DAILY_REVIEWS) or is_due:
            self.cyclic = self._profile.review(self._runs.values(), self._least_change)
            self._reviews, self._reviewed = self._reviews + (days > 0), now

    def step_rows(self, rows: int) -> float:
        """The running mean of a step's rows, with this one."""
        self._step_rows += (rows - self._step_rows) * (0.02 if self._step_rows else 1)
        return self._step_rows

    def commit(self, free: Bools, chance: float) -> None:
        """Every few steps, learn the dispersion of the `free` columns and set the limits."""
        windows = self._testing()
        if windows.steps % BLOCK == 0 or not windows.limits[0].all():
            windows.commit(free, self._rules(), chance)

    def absorb(self, column: int, episode: Episode) -> None:
        """What an episode held was the clock's doing."""
        for day in range(7 if episode.period == 1 else 1):
            slots = (episode.slots + day * DAY_SLOTS) % WEEK_SLOTS
            self._profile.learn_column(column, slots, episode.held, replace=episode.period > 0)
        self._reviewed = 0

    def adopt(self, column: int, episode: Episode, now: int, keep_origin: bool) -> None:
        """Move the column's whole week as the episode moved."""
        profile, cells = self._profile, self.layout.cells(column)
        old = profile.shares(column)
        if keep_origin and column not in self.origins:
            self.origins[column] = Origin(
                now,
                episode.change_index,
                episode.change_time,
                old.astype(np.float16),
                distance(episode.before, episode.after),
            )
        profile.set_shares(column, transport(old, episode.before, episode.after))
        # The held slots show how far single hours lie from that.
        shares, worth = profile.expect(episode.slots)
        sizes, is_known = episode.held.sum(axis=1, dtype=float), worth[:, column] >= 1
        seen, expected = episode.held[is_known] / sizes[is_known, None], shares[is_known][:, cells]
        noise = (1 / sizes[is_known] + 1 / worth[is_known, column]) * self._runs.values()[column]
        excess = (seen - expected) ** 2 - expected * (1 - expected) * noise[:, None]
        misfit = np.sqrt((shares_of(sizes[is_known])[:, None] * excess).sum(axis=0).clip(0))
        moved = np.abs(episode.after - episode.before)
        # The other kind of day has not been seen since the change, and gets twice the slack.
        is_unseen = np.array([False, True]) != (weekday_of(now - DAY_SLOTS // 2) > FRIDAY)
        slack = _SLACK * (moved + moved.max() * np.sqrt(episode.after) / 2)
        # The whole week now shares the sampling error of one day's records.
        error = np.sqrt(episode.after * (1 - episode.after) * self._runs.values()[column] / episode.records)
        self._slacks[:, cells] = (1 + is_unseen[:, None]) * slack + np.minimum(2 * misfit, moved) + error
        profile.learn_column(column, episode.slots[~is_known], episode.held[~is_known])

    def go_back(self, departure: Departure, step: Step) -> Origin | Literal["on the way", "elsewhere"]:
        """If the column is back at its week from before a change, restore that and give its shares now."""
        column, origin = departure.column, self.origins[departure.column]
        profile, cells = self._profile, self.layout.cells(column)
        present, weights = profile.shares(column), shares_of(step.sizes[:, column])[:, None]
        new = (profile.expect(step.slots)[0][:, cells] * weights).sum(axis=0)
        old_week = padded(origin.shares, present.shape[1]).astype(float)
        profile.set_shares(column, np.where(old_week.any(axis=1, keepdims=True), old_week, present))
        old = (profile.expect(step.slots)[0][:, cells] * weights).sum(axis=0)
        seen, expected = shares_of(departure.seen), shares_of(departure.expected)
        then = transport(expected, new, old)
        left, gone = (likely_apart(seen, departure.worth, level) for level in (then, expected))
        if left > gone / 2:
            profile.set_shares(column, present)
            # A change that was measured on a workday is only roughly the same at a weekend, and the reverse.
            kinds = {weekday_of(slot) > FRIDAY for slot in (origin.since - DAY_SLOTS // 2, self._now + 1)}
            if (
                len(kinds) > 1
                and self._now - origin.since < 2 * WEEK_SLOTS
                and gone < min(origin.span / 2, _ROUGHLY)
            ):
                return "on the way"
            # The change back may have come within the window, or the whole week may have been moved too far.
            return "on the way" if left + gone < 1.25 * distance(expected, then) else "elsewhere"
        del self.origins[column]
        self.restart_windows(column)
        return origin._replace(shares=then)

    def latest(self, column: int) -> Floats | None:
        if self._windows is None or column >= len(self.cyclic):
            return None
        counts = self._windows.cells[0, : _BAND_WINDOW + 1, self.layout.cells(column)].sum(
            axis=0, dtype=float
        )
        return shares_of(counts) if counts.any() else None

    def bands(self, slot: int, wanted: Bools) -> dict[int, tuple[Floats, Floats, Floats]]:
        """The range in which two steps raise no alarm."""
        layout, windows = self.layout, self._windows
        if windows is None:
            return {}
        (shares,), (behind,) = self._profile.expect(np.array([slot]))
        sizes = windows.columns[0, : _BAND_WINDOW + 1].sum(axis=0, dtype=float)
        sizes = np.where(sizes > 0, sizes, windows.usual_sizes[_BAND_WINDOW]) + 1
        doubt = sizes * sizes / (behind + TINY)
        counts = Counts(*(part[None] for part in (shares, shares * layout.spread(sizes), sizes, doubt)))
        dispersion = windows.score(counts, self._slack, _BAND_WINDOW).dispersion[0]
        reach = np.sqrt(dispersion * layout.spread(windows.limits[0] * (sizes + doubt) / sizes**2)) / 2
        centre, slack = np.arcsin(np.sqrt(shares.clip(0, 1))), self._slack
        low = (np.sin((centre - reach).clip(0)) ** 2 - slack).clip(0)
        high = (np.sin((centre + reach).clip(max=np.pi / 2)) ** 2 + slack).clip(max=1)
        columns = np.flatnonzero(wanted & (behind >= 1) & (windows.limits[0] > 0)).tolist()
        return {c: (shares[layout.cells(c)], low[layout.cells(c)], high[layout.cells(c)]) for c in columns}

    def to_state(self) -> State:
        return {
            "widths": self.layout.widths,
            "profile": self._profile.to_state(),
            "runs": self._runs.to_state(),
            "windows": self._windows and self._windows.to_state(),
            "slack": self._slacks.copy(),
            "origins": [[column, *self.origins[column]] for column in sorted(self.origins)],
            "cyclic": self.cyclic.copy(),
            "visits": self.visits.copy(),
            "clock": [self._now, self._reviews, self._reviewed, self._step_rows],
        }

    def restore(self, state: State) -> None:
        self._profile.restore(state["profile"])
        self._runs.restore(state["runs"])
        if state["windows"]:
            self._testing().restore(state["windows"])
        self._slacks = state["slack"].copy()
        self.origins = {column: Origin(*origin) for column, *origin in state["origins"]}
        self.cyclic, self.visits = state["cyclic"].copy(), state["visits"].copy()
        self._now, self._reviews, self._reviewed, self._step_rows = state["clock"]

    def _testing(self) -> Windows:
        """A stream with no cycle never needs them."""
        self._windows = self._windows or Windows(self.layout)
        return self._windows

    @property
    def _slack(self) -> Floats:
        return np.asarray(self._slacks[int(weekday_of(self._now + 1) > FRIDAY)])

    def _rules(self) -> Rules:
        together = np.arange(0, len(self.cyclic) * self._of_rates, 2)
        return Rules(self._runs.values(), self._slack, self._least_change, together)

    def _end_day(self, days: int) -> None:
        if self._windows:
            self._windows.end_day()
        self._slacks *= _SLACK_KEPT**days
        self.origins = {c: one for c, one in self.origins.items() if self._now - one.since < _ORIGIN_KEPT}

    def _allow_for_timing(
        self, slots: Ints, shares: Floats, weights: Floats, counts: Counts, is_partial: bool
    ) -> Counts:
        """Move the expectation towards an ordinary day, or a neighbouring slot, as far as the records ask."""
        layout, profile = self.layout, self._profile
        if not len(slots):
            return counts
        last = int(slots[weights.sum(axis=1).argmax()])
        if self.visits[last] == 1 and (is_odd := profile.is_odd(last // DAY_SLOTS)).any():
            usual = (profile.expect(slots, of_usual_days=True)[0] * weights).sum(axis=0)
            nearest = self._nearest(counts, usual[None])[0]
            counts = counts._replace(expected=np.where(layout.spread(is_odd), nearest, counts.expected))
        if self._windows is None:
            return counts
        scores = self._plain_scores(counts)
        is_notable = layout.highest(scores) > _NOTABLE
        if not is_notable.any():
            return counts
        shifted, worth = profile.expect(((slots + _SHIFTS) % WEEK_SLOTS).ravel())
        shifted = np.where(layout.spread(worth >= 1), shifted, np.tile(shares, (len(_SHIFTS), 1)))
        nearest, is_sharp = self._nearest(counts, (shifted.reshape(-1, *shares.shape) * weights).sum(axis=1))
        left = layout.totals(self._plain_scores(counts._replace(expected=nearest)))
        total = layout.totals(scores)
        # A whole slot must fit the other time well, or any fault in the direction of the cycle would pass.
        fits = (left < 0.3 * total) & ((left < 2 * layout.widths + 2) | (left < 0.05 * total) | is_sharp)
        is_moved = layout.spread(is_notable & (fits | is_partial))
        return counts._replace(expected=np.where(is_moved, nearest, counts.expected))

    def _plain_scores(self, step: Counts) -> Floats:
        chi2, dispersion = self._testing().score(_one_window(step), self._slack)
        return np.asarray(chi2[0] / dispersion[0])

    def _nearest(self, counts: Counts, others: Floats) -> tuple[Floats, Bools]:
        """For each column, the point nearest to what was seen between its expectation and another.

        Also gives whether that other is far from the expectation.
        """
        layout = self.layout
        gap, ways = counts.seen - counts.expected, others - counts.expected
        scale = 2 / (counts.seen + counts.expected + others.mean(axis=0) + 1)
        lengths, along = layout.totals(ways * ways * scale) + TINY, layout.totals(ways * gap * scale)
        is_sharp = lengths * 1.5 > _SHARP**2 * counts.sizes
        parts = (along / lengths).clip(np.where(is_sharp, -0.5, 0), 1)
        best, columns = (parts * (2 * along - parts * lengths)).argmax(axis=0), np.arange(len(counts.sizes))
        move = ways[layout.spread(best), np.arange(len(gap))] * layout.spread(parts[best, columns])
        nearest = (counts.expected + move).clip(0)
        nearest *= layout.spread(counts.sizes / (layout.totals(nearest) + TINY))
        return nearest, is_sharp[best, columns]


def _one_window(counts: Counts) -> Counts:
    return Counts(*(part[None] for part in counts))
