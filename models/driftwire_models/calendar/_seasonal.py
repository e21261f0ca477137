"""The daily and weekly cycle of a real-valued series."""

import math

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints, State
from driftwire_models.calendar.clock import (
    DAY_SLOTS,
    EARLIEST,
    HOUR,
    IS_WEEKEND,
    MINUTE,
    SLOT,
    WEEK_SLOTS,
    clock_of,
)

_DAYS = 28
_DAILY_FIT_DAYS = 16
_DAILY_FIT_VALUES = 5000
"""After the first days, a series with fewer new values than this is fitted only once a week."""
_STRAY_DAYS = 365
"""A stored day this far ahead of the records came from a wrong clock, and is overwritten."""
_LOOK_AHEAD = 4096
"""Rows. It keeps the work on a long batch of many days linear in its length."""
_KNOWN_AFTER_DAYS = 10

# From coarse to fine: the weekdays that share an effect, and the slots that it spans.
_ALIKE = (np.zeros(7, np.int64), IS_WEEKEND.astype(np.int64), np.arange(7))
_STAGES = ((0, 12), (0, 4), (0, 1), (1, 48), (1, 12), (1, 4), (1, 1), (2, 48), (2, 12), (2, 1))
_CLIP = 2.5
"""Standard errors from the median day, beyond which a day is a holiday or an incident."""
_LONE_EFFECT = 25.0
"""The squared z-score at which one effect counts, although its stage as a whole shows nothing."""

# In standard deviations of one record. A daily cycle with an amplitude of 1 moves 0.26 an hour at most.
_GROSS = 0.8
_FASTEST_CYCLE = 0.4 / HOUR


class SeasonalProfile:
    """How far each time of the day and week usually lies from a series' overall level.

    It keeps the last four weeks' means by half hour of local time, and fits them once a day. An effect counts
    only as far as several days agree on it, so a series with no cycle gets offsets of 0, and a holiday, an
    incident or a new level is not expected to come again. Subtract the offsets, and watch what is left.

    >>> times = 1_767_571_200_000_000 + np.arange(20_000) * 60_000_000
    >>> at_night = times // HOUR % 24 < 6
    >>> profile = SeasonalProfile("UTC")
    >>> offsets = profile.update(np.random.default_rng(0).normal(2.0 * at_night), times)
    >>> round(float(offsets[-5000:][at_night[-5000:]].mean()), 1)
    1.5

    Args:
        zone: The name of the time zone. With None every offset is 0.
        series: The number of columns of values.
    """

    def __init__(self, zone: str | None, series: int = 1) -> None:
        self._clock = None if zone is None else clock_of(zone)
        self._series = series
        self._dates = np.full(_DAYS, -1)
        self._sums = np.zeros((2, 0, series))
        """Counts and sums, by the slots of the days in `_dates`."""
        self._offsets: Floats | None = None
        self._first = -1
        self._new_values = 0

    @property
    def has_cycle(self) -> bool:
        return self._offsets is not None

    @property
    def week(self) -> Floats:
        """The offsets as last fitted, by slot of the week and series. Not to be written to."""
        return np.zeros((WEEK_SLOTS, self._series)) if self._offsets is None else self._offsets

    def update(self, values: Floats, times: Ints) -> Floats:
        """Learn from values, and give the offset that earlier days predict for each. NaN is skipped."""
        return self._update(values, times, None)

    def update_known(self, values: Floats, times: Ints) -> tuple[Floats, Bools]:
        """As `update`, and also `is_known` for each time."""
        known = np.ones(len(times), bool)
        return self._update(values, times, known), known

    def _update(self, values: Floats, times: Ints, known: Bools | None) -> Floats:
        """Fills in `known` only if it is given: in the first weeks that is most of the work."""
        offsets = np.zeros((len(times), self._series))
        if self._clock is None or not len(times):
            return offsets.reshape(values.shape)
        columns, rows = values.reshape(len(times), -1), np.flatnonzero(times >= EARLIEST)
        slots = self._clock.local(times[rows]) // SLOT
        while len(rows):
            days = slots[:_LOOK_AHEAD] // DAY_SLOTS
            is_new = self._are_new(days)
            if is_new[0]:
                self._begin_day(int(slots[0]))
                continue
            stop = int(is_new.argmax()) or len(days)
            part, own = rows[:stop], slots[:stop]
            if self._offsets is not None:
                offsets[part] = self._offsets[own % WEEK_SLOTS]
            if known is not None and self._dates.min() < 0:
                known[part] = self._are_known(own)
            self._add(columns[part], own % (_DAYS * DAY_SLOTS))
            rows, slots = rows[stop:], slots[stop:]
        return offsets.reshape(values.shape)

    def offset_at(self, time: int) -> Floats:
        """One for each series."""
        if self._clock is None or self._offsets is None or time < EARLIEST:
            return np.zeros(self._series)
        return np.array(self._offsets[self._clock.slot(time) % WEEK_SLOTS])

    def offsets_at(self, times: Ints) -> Floats:
        """By time and series, from all that has been fitted so far."""
        if self._clock is None or self._offsets is None:
            return np.zeros((len(times), self._series))
        return np.asarray(
            self._offsets[self._clock.local(times) // SLOT % WEEK_SLOTS] * (times >= EARLIEST)[:, None]
        )

    @property
    def fitted_at(self) -> int:
        """About when the latest day began."""
        return self._clock.time_of(int(self._dates.max()) * DAY_SLOTS) if self._clock else 0

    def rows_with_one_fit(self, times: Ints) -> int:
        """How many of the next rows `update` can take with no new fit after the first. At least one."""
        if self._clock is None:
            return len(times)
        days = self._clock.local(times[:_LOOK_AHEAD]) // SLOT // DAY_SLOTS
        is_new = self._are_new(days) & (days != days[0]) & (times[:_LOOK_AHEAD] >= EARLIEST)
        return int(is_new.argmax()) or len(days)

    def is_known(self, time: int) -> bool:
        """Whether two earlier days of its kind, workday or weekend, have covered this time of day."""
        if self._clock is None or time < EARLIEST:
            return True
        return self._first >= 0 and bool(self._are_known(np.array([self._clock.slot(time)]))[0])

    def may_explain(self, change_time: int, now: int, size: float) -> bool:
        """Whether a change could be a cycle that is not yet known, and so deserves only a warning.

        It could if it is slow or began on the hour, unless it is gross. `size` is the change in standard
        deviations of one record.
        """
        if self._clock is None or self.is_known(now) or abs(size) >= _GROSS:
            return False
        age = max(now - change_time, 0)
        return abs(size) <= _FASTEST_CYCLE * age or self._clock.is_near(change_time, HOUR, MINUTE + age / 8)

    def to_state(self) -> State:
        used = np.repeat(self._dates >= 0, DAY_SLOTS)[: self._sums.shape[1]]
        return {
            "dates": self._dates.copy(),
            "sums": self._sums[:, used],
            "offsets": self._offsets,
            "first": self._first,
            "new_values": self._new_values,
        }

    def restore(self, state: State) -> None:
        self._dates, self._offsets = np.array(state["dates"]), state["offsets"]
        self._first, self._new_values = state["first"], state["new_values"]
        if self._first >= 0:
            self._sums = np.zeros((2, _DAYS * DAY_SLOTS, self._series))
            self._sums[:, np.repeat(self._dates >= 0, DAY_SLOTS)] = state["sums"]

    def _add(self, values: Floats, places: Ints) -> None:
        """One value at a time, so that the sums do not depend on where the stream is cut."""
        present = np.isfinite(values)
        cells = (places[:, None] * self._series + np.arange(self._series))[present]
        np.add.at(self._sums[0].reshape(-1), cells, 1.0)
        np.add.at(self._sums[1].reshape(-1), cells, values[present])
        self._new_values += len(places)

    def _are_new(self, days: Ints) -> Bools:
        behind = self._dates[days % _DAYS] - days
        return np.asarray((behind < 0) | (behind > _STRAY_DAYS))

    def _are_known(self, slots: Ints) -> Bools:
        if np.count_nonzero(self._dates >= 0) >= _KNOWN_AFTER_DAYS:
            return np.ones(len(slots), bool)
        earlier = slots[:, None] - DAY_SLOTS * np.arange(1, _KNOWN_AFTER_DAYS)
        is_alike = IS_WEEKEND[earlier // DAY_SLOTS % 7] == IS_WEEKEND[slots // DAY_SLOTS % 7, None]
        return np.asarray((is_alike & (earlier >= self._first)).sum(axis=1) >= 2)

    def _begin_day(self, slot: int) -> None:
        if self._first < 0:
            self._first, self._sums = slot, np.zeros((2, _DAYS * DAY_SLOTS, self._series))
        by_day = self._sums.reshape(2, _DAYS, DAY_SLOTS, self._series)
        days = np.argsort(self._dates)[np.count_nonzero(self._dates < 0) :]
        day = slot // DAY_SLOTS
        is_due = len(days) < _DAILY_FIT_DAYS or self._new_values >= _DAILY_FIT_VALUES
        if len(days) >= 2 and (is_due or day // 7 != self._dates[days[-1]] // 7):
            (counts, sums), weekdays = by_day[:, days], self._dates[days] % 7
            fits = [_fit(counts[..., one], sums[..., one], weekdays) for one in range(self._series)]
            self._offsets = np.column_stack(fits) if np.any(fits) else None
            self._new_values = 0
        self._dates[day % _DAYS], by_day[:, day % _DAYS] = day, 0


def _fit(counts: Floats, sums: Floats, weekdays: Ints) -> Floats:
    """The offset of each slot of the week, from days in order of date."""
    has_values = counts.any(axis=1)
    counts, sums, weekdays = counts[has_values], sums[has_values], weekdays[has_values]
    pattern = np.zeros((7, DAY_SLOTS))
    if len(counts) < 2:
        return pattern.ravel()
    # The levels and the pattern depend on each other, most of all on a day that is only partly covered.
    for _ in range(2):
        levels = _running_median((sums - counts * pattern[weekdays]).sum(axis=1) / counts.sum(axis=1))
        pattern[:] = 0
        for alike, span in _STAGES:
            left = sums - counts * (levels[:, None] + pattern[weekdays])
            sizes, totals = (part.reshape(len(counts), -1, span).sum(axis=2) for part in (counts, left))
            effects = _effects(sizes, totals / np.maximum(sizes, 1), _ALIKE[alike][weekdays])
            pattern += np.repeat(effects[_ALIKE[alike]], span, axis=1)
        if not pattern.any():
            return pattern.ravel()
    return np.asarray(pattern - (counts * pattern[weekdays]).sum() / counts.sum()).ravel()


def _running_median(values: Floats) -> Floats:
    """Over a week, so that it follows a new level but no weekend."""
    width = min(len(values), 7)
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, width), axis=1)
    return np.asarray(medians[np.clip(np.arange(len(values)) - width // 2, 0, len(medians) - 1)])


def _effects(sizes: Floats, means: Floats, groups: Ints) -> Floats:
    """What the days of each group agree on, for each block of the day, shrunk by how well it is proven."""
    effects = np.zeros((7, sizes.shape[1]))
    order = np.argsort(groups, kind="stable")
    early, late = order[:-1], order[1:]
    product = sizes[early] * sizes[late] * (groups[early] == groups[late])[:, None]
    squares = (means[early] - means[late]) ** 2 * product / np.maximum(sizes[early] + sizes[late], 1)
    squares = np.sort(squares[product > 0])
    if len(squares) < 3:
        return effects
    # The variance of one value, from neighbouring days. Clipping the top tenth leaves 0.83 of it, and that
    # tenth begins at 6 times the median unless a holiday is among them.
    ceiling = min(squares[len(squares) * 9 // 10 - 1], 8 * squares[len(squares) // 2] or np.inf)
    variance = max(float(np.minimum(squares, ceiling).mean()) / 0.83, 1e-300)

    member = (groups == np.arange(7)[:, None])[:, :, None] & (sizes > 0)
    days = member.sum(axis=1)
    ranked = np.sort(np.where(member, means, np.inf), axis=1)
    low, high = (
        np.take_along_axis(ranked, np.maximum(rank, 0)[:, None], axis=1)[:, 0]
        for rank in ((days - 1) // 2, days // 2)
    )
    # Between two middle days, the one that claims less is believed.
    centres = np.where(days > 0, np.clip(0, low, high), 0)[groups]
    reach = _CLIP * np.sqrt(variance / np.maximum(sizes, 1))
    weights = member * sizes
    size = weights.sum(axis=1) * (days >= 2)
    effects = (weights * np.clip(means, centres - reach, centres + reach)).sum(axis=1) / np.maximum(size, 1)
    if not (tested := np.count_nonzero(size)):
        return np.zeros_like(effects)
    # A variance from few pairs may be far too low.
    scores = np.minimum(effects**2 * size, 1e9 * variance) / variance * len(squares) / (len(squares) + 8)
    ratio = float(np.minimum(scores, _LONE_EFFECT).sum()) / tested
    is_proven = ratio > (1 + 3.5 * math.sqrt(1 / (2 * tested) + 1 / (2 * len(squares)))) ** 2
    shrink = np.maximum(1 - 1 / ratio if is_proven else 0, 1 - _LONE_EFFECT / np.maximum(scores, 1))
    return np.asarray(effects * shrink * (size > 0))
