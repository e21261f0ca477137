"""Tests of the latest steps against what the calendar expected of them.

Real traffic varies more than independent records would: visitors come in runs, and no two Tuesdays are the
same. So each cell's χ² is divided by its dispersion, the mean χ² of earlier windows of the same length.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints
from driftwire_models.calendar._kernels import BLOCK, CAUTION, LENGTHS, note_lessons, push, score
from driftwire_models.calendar._profile import TINY, least_changes
from driftwire_models.calendar._tables import Array, Layout, Tables

_WINDOWS = len(LENGTHS)
_INDEPENDENT_TESTS = 5
"""What the eleven overlapping windows count for, by simulation."""

_MEMORY = 1000
"""Steps, for the dispersion: three weeks of a busy stream."""
_PRIOR_WINDOWS = 4
"""The weight, in windows, of the dispersion that runs of records alone would give."""
_LONGEST_WAIT = 48
"""Windows that may be kept out of the dispersion while they look like the start of a change."""
_MOST_GROWTH = 2.5
"""No stretch teaches more than this many times the present dispersion, so a holiday teaches little."""
_ALIGNED = 0.7
"""The share of the wandering that may lie in one direction, as it does when a number's mean wanders."""
_NEAR_MISS = 12.0
"""Below the limit. Independent records get this far e⁶ times as often as they alarm."""
_PEAKS = 8
_PEAK_GAP = 4
_LEAST_PEAKS = 5
"""Of near misses: how many are kept, the steps that part two, and how many it takes to raise a limit."""
_HEAVIEST_TAIL = 80.0
"""The most χ² that near misses add to a limit."""
_RESTLESS = 1 / 48
"""Peaks a step, from which the whole tail counts. Rarer ones are more likely holidays and incidents."""


class Counts(NamedTuple):
    """What was seen and expected in some stretch. Leading axes may list several stretches."""

    seen: Floats
    expected: Floats
    """By cell."""
    sizes: Floats
    doubt: Floats
    """By column. `doubt` is what the expectation's own sampling noise adds to the variance, in records."""


class Departure(NamedTuple):
    column: int
    window: int
    seen: Floats
    expected: Floats
    worth: float
    """The independent records that the difference is worth."""


class Scores(NamedTuple):
    """By window and cell."""

    chi2: Floats
    dispersion: Floats


class Rules(NamedTuple):
    run_factors: Floats
    """By column."""
    slack: Floats
    """By cell: a difference of share that counts as none."""
    least_change: float
    together: Ints
    """Columns of different records that are also tested as one, as the recalls of all classes are."""


class Windows(Tables):
    BY_CELL: ClassVar = {
        "cells": ((2, 2 * BLOCK), np.float32),
        "lessons": ((2, _WINDOWS), np.float32),
        "pending": ((3, _WINDOWS), np.float32),
        "excess": ((_WINDOWS,), np.float32),
        "bias": ((), np.float32),
        "streak": ((), np.int8),
    }
    BY_COLUMN: ClassVar = {
        "columns": ((2, 2 * BLOCK), np.float32),
        "usual_sizes": ((_WINDOWS,), np.float32),
        "limits": ((2,), np.float64),
        "taught": ((), np.float32),
        "peaks": ((_PEAKS,), np.float32),
        "peak_steps": ((_PEAKS,), np.int64),
        "tails": ((), np.float64),
        "of_runs": ((), np.float64),
        "is_suspect": ((), np.bool_),
    }
    OTHERS = ("steps", "beginnings", "joint_limit")
    cells: Array
    columns: Array
    """The rings of `Counts`, newest first."""
    lessons: Array
    pending: Array
    """Sums of χ², and their number. Until it is clear that they held no change they are pending, and
    the sum of the dispersions is kept with them.
    """
    excess: Array
    """The dispersion, less 1."""
    bias: Array
    streak: Array
    """Today's surplus, and the number of days running for which it has had one sign."""
    of_runs: Array
    """The part of it that does not grow with a window's size."""
    is_suspect: Array
    """Whether the latest step came near a limit."""
    usual_sizes: Array
    limits: Array
    """For one cell, and for all together."""
    taught: Array
    """Steps that have been learnt from."""
    peaks: Array
    peak_steps: Array
    """The latest near misses and alarms, newest first: how far each came past `_NEAR_MISS`, and when."""
    tails: Array
    """What they add to the limits."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.steps = 0
        self.joint_limit = math.inf
        self.beginnings: Ints = np.zeros((2 * BLOCK, 2), np.int64)
        """The index and time of the first record of each entry in the rings."""

    def add(self, step: Counts, index: int, time: int) -> Counts:
        """Returns the windows that end with it."""
        self.steps += 1
        open_steps = self.steps % BLOCK
        self.beginnings[1:BLOCK], self.beginnings[0] = self.beginnings[: BLOCK - 1], (index, time)
        if not open_steps:
            self.beginnings[BLOCK:] = self.beginnings[BLOCK - 1 : -1].copy()
        windows = Counts(*(np.empty((_WINDOWS, len(part))) for part in step))
        for ring, new, sums in zip((*self.cells, *self.columns), step, windows, strict=True):
            push(ring, new, open_steps, sums)
        self.bias += step.seen - step.expected
        return windows

    def with_latest(self, step: Counts) -> Counts:
        """An open step alone, and then with one to three of the steps before it."""
        rings = (*self.cells, *self.columns)
        return Counts(
            *(np.vstack([new, ring[:3]]).cumsum(axis=0) for new, ring in zip(step, rings, strict=True))
        )

    def beginning(self, window: int, column: int) -> tuple[int, int]:
        """Of the window's oldest entry that has any of the column's records."""
        length = int(LENGTHS[window])
        entries = (
            np.arange(length)
            if length < BLOCK
            else np.r_[: self.steps % BLOCK, BLOCK : BLOCK + length // BLOCK]
        )
        used = entries[self.columns[0, entries, column] > 0]
        index, time = min(self.beginnings[used if len(used) else entries[:1]].tolist())
        return index, time

    def since(self, index: int, column: int) -> Floats:
        """A column's counts, seen and expected, in the entries that began at `index` or later."""
        entries = np.r_[: self.steps % BLOCK, BLOCK : 2 * BLOCK]
        entries = entries[self.beginnings[entries, 0] >= index]
        return np.asarray(self.cells[:, entries, self.layout.cells(column)].sum(axis=1, dtype=float))

    def restart(self, column: int, keep_lessons: bool) -> None:
        """Empty the column's windows."""
        cells = self.layout.cells(column)
        self.cells[..., cells] = self.columns[..., column] = 0
        self.pending[..., cells] *= keep_lessons
        self.bias[cells] = self.streak[cells] = 0

    def score(self, counts: Counts, slack: Floats, first: int = 0) -> Scores:
        """`counts` are of the windows from `first` on."""
        scores = Scores(np.empty(counts.seen.shape), np.empty(counts.seen.shape))
        score(
            *counts,
            slack,
            self.excess[first:],
            self.usual_sizes[first:],
            self.taught,
            self.of_runs,
            self.layout.owners,
            *scores,
        )
        return scores

    def departures(
        self, counts: Counts, scores: Scores, wanted: Bools, rules: Rules, is_whole: bool = True
    ) -> list[Departure]:
        """The strongest window of each wanted column that is past a limit, by a change worth reporting."""
        scaled, wanted = scores.chi2 / scores.dispersion, wanted & (self.limits[0] > 0)
        # G is seldom over 1.3 times χ², so this screen spares nearly all steps the logarithms.
        is_suspect = 1.3 * self.layout.highest(scaled.max(axis=0)) > self.limits[0] - _NEAR_MISS
        is_suspect |= self.layout.totals(scaled).max(axis=0) > self.limits[1] - _NEAR_MISS
        if is_whole:
            self.is_suspect[:] = is_suspect
        departures = []
        for column in np.flatnonzero(is_suspect & wanted).tolist():
            margins = self._margins(column, evidence := self._weigh(column, counts, scores, rules))
            window = int(margins.argmax())
            if margins[window] > self.tails[column]:
                departures.append(self._departure(column, window, counts, evidence))
            if is_whole and margins[window] > -_NEAR_MISS:
                self._note_peak(column, margins[window] + _NEAR_MISS)
        if departures or not len(rules.together):
            return departures
        together = rules.together[wanted[rules.together]]
        if 1.3 * scaled[:, self.layout.starts[together]].sum(axis=1).max() < self.joint_limit:
            return []
        return self._test_together(together.tolist(), counts, scores, rules)

    def _margins(self, column: int, evidence: "_Evidence") -> Floats:
        """By window: how far the stronger test, of one cell or of all, is past its limit."""
        one, every = self.limits[:, column]
        alone = np.where(evidence.is_large, evidence.alone, 0).max(axis=1) - one
        joint = evidence.joint - every - _ALIGNED * evidence.wandering * one
        return np.where(evidence.is_large.any(axis=1), np.maximum(alone, joint), -np.inf)

    def _test_together(
        self, columns: list[int], counts: Counts, scores: Scores, rules: Rules
    ) -> list[Departure]:
        parts = {column: self._weigh(column, counts, scores, rules) for column in columns}
        if not parts:
            return []
        margins = np.sum(
            [one.joint - _ALIGNED * one.wandering / 2 * self.limits[0, c] for c, one in parts.items()], 0
        )
        margins -= self.joint_limit + self.tails[columns].max()
        is_large = {column: one.is_large.sum(axis=1) > 0 for column, one in parts.items()}
        window = int(np.where(np.any(list(is_large.values()), axis=0), margins, -np.inf).argmax())
        moved = [column for column in columns if is_large[column][window] and margins[window] > 0]
        return [self._departure(column, window, counts, parts[column]) for column in moved]

    def _departure(self, column: int, window: int, counts: Counts, evidence: "_Evidence") -> Departure:
        cells, worth = self.layout.cells(column), float(evidence.worth[window])
        return Departure(column, window, counts.seen[window, cells], counts.expected[window, cells], worth)

    def _note_peak(self, column: int, height: float) -> None:
        peaks, steps = self.peaks[:, column], self.peak_steps[:, column]
        # Windows overlap, so neighbouring steps are one peak.
        if not steps[0] or self.steps - steps[0] > _PEAK_GAP:
            peaks[1:], steps[1:], peaks[0] = peaks[:-1].copy(), steps[:-1].copy(), 0
        peaks[0], steps[0] = max(peaks[0], height), self.steps

    def _fit_tails(self, chance: float) -> None:
        """Peaks over a threshold: if near misses are frequent and high, the limit is extrapolated from them.

        A timetable that slips now and then has a heavy tail. The median ignores an incident or two.
        """
        is_recent = (self.peak_steps > 0) & (self.steps - self.peak_steps < _MEMORY)
        is_recent &= self.steps - self.peak_steps > _PEAK_GAP
        self.tails[:] = 0
        for column in np.flatnonzero(is_recent.sum(axis=0) >= _LEAST_PEAKS).tolist():
            peaks, steps = (one[is_recent[:, column], column] for one in (self.peaks, self.peak_steps))
            rate = (len(peaks) - 1) / (self.steps - steps[-1] + 1)
            reach = float(np.median(peaks)) / math.log(2) * math.log(max(rate / chance, 1))
            self.tails[column] = min(
                max(reach - 1.5 * _NEAR_MISS, 0), _HEAVIEST_TAIL * min(rate / _RESTLESS, 1) ** 2
            )

    def _weigh(self, column: int, counts: Counts, scores: Scores, rules: Rules) -> "_Evidence":
        cells = self.layout.cells(column)
        size, doubt = counts.sizes[:, column, None] + TINY, counts.doubt[:, column, None] + TINY
        seen, usual = counts.seen[:, cells] / size, counts.expected[:, cells] / size
        expected = np.minimum(np.maximum(seen, usual - rules.slack[cells]), usual + rules.slack[cells])
        behind, factors = size * size / doubt, scores.dispersion[:, cells]
        pooled, variance = (seen * size + expected * behind) / (size + behind), 1 / size + 1 / behind
        own = size * _deviance(seen, pooled) + behind * _deviance(expected, pooled)
        rest = size * _deviance(1 - seen, 1 - pooled) + behind * _deviance(1 - expected, 1 - pooled)
        errors = np.sqrt(np.abs(factors * pooled * (1 - pooled)) * variance)
        return _Evidence(
            alone=(own + rest) / factors,
            is_large=np.abs(seen - expected) - 1.5 * errors > least_changes(usual, rules.least_change),
            joint=(own / factors).sum(axis=1),
            wandering=(np.maximum(1 - CAUTION * rules.run_factors[column] / factors, 0) * (pooled > 0)).sum(
                axis=1
            ),
            worth=1 / (variance[:, 0] * (factors * pooled).sum(axis=1) + TINY),
        )

    def note(self, counts: Counts, scores: Scores, wanted: Bools) -> None:
        """Take the windows as pending lessons, for the wanted columns."""
        pace, owners = max(1 / self.steps, 1 / 200), self.layout.owners
        note_lessons(*counts[:3], *scores, wanted, self.streak, owners, pace, self.pending, self.usual_sizes)

    def end_day(self) -> None:
        signs = np.sign(self.bias)
        self.streak[:] = np.where(signs * self.streak > 0, (self.streak + signs).clip(-9, 9), signs)
        self.bias[:] = 0

    def commit(self, wanted: Bools, rules: Rules, chance: float) -> None:
        """Learn the wanted columns' pending lessons, and allow each column this chance of an alarm a step."""
        from scipy.special import chdtri

        layout = self.layout
        # What may be the start of a change waits, but not for ever.
        wanted = wanted & ~(self.is_suspect & (layout.highest(self.pending[1, 0]) < _LONGEST_WAIT))
        chosen, self.of_runs[:] = layout.spread(wanted), 1.2 * rules.run_factors - 1
        np.minimum(self.pending[0], _MOST_GROWTH * self.pending[2], out=self.pending[0])
        self.taught += wanted * layout.highest(self.pending[1, 0])
        self.lessons += self.pending[:2] * chosen
        self.lessons *= 1 - BLOCK / _MEMORY
        self.pending *= ~chosen
        # Overlapping windows count as one. Where there are few, the next shorter length fills in.
        sums, windows = self.lessons / LENGTHS[:, None]
        prior = layout.spread(rules.run_factors)
        for window in range(_WINDOWS):
            weight = windows[window] + _PRIOR_WINDOWS
            mean = (sums[window] + _PRIOR_WINDOWS * prior) / weight
            total = layout.totals(weight)
            pooled = layout.spread(layout.totals(mean * weight) / total)
            # Noise in these means must not cost independent records their sensitivity.
            own = mean / (1 + np.sqrt(1 / weight))
            prior = np.maximum(np.maximum(own, pooled / layout.spread(1 + np.sqrt(1 / total))), 1)
            self.excess[window] = prior - 1
        self._fit_tails(chance)
        cells = np.maximum(layout.widths - 1, 1)
        chance = min(chance / _INDEPENDENT_TESTS / 2, 1e-3)
        self.limits[:] = chdtri(1, chance / cells), chdtri(cells, chance)
        together = np.count_nonzero(self.usual_sizes[0, rules.together])
        self.joint_limit = float(chdtri(together, 3 * together * chance)) if together > 1 else math.inf


class _Evidence(NamedTuple):
    """Of one column, by window. G statistics are over the dispersion."""

    alone: Floats
    is_large: Bools
    """By cell too: its own G, and whether it has moved by the least change."""
    joint: Floats
    wandering: Floats
    """The cells' worth of dispersion that runs of visitors do not explain."""
    worth: Floats


def _deviance(share: Floats, pooled: Floats) -> Floats:
    """One cell's part of G, for each record. It is never negative."""
    share, pooled = np.maximum(share, TINY), np.maximum(pooled, TINY)
    return np.asarray(2 * (share * np.log(share / pooled) - share + pooled))
