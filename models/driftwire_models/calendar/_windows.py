"""Tests of the latest steps against what the calendar expected of them.

Real traffic varies more than independent records would: visitors come in runs, and no two Tuesdays are the
same. So each cell's χ² is divided by its dispersion, the mean χ² of earlier windows of the same length.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints
from driftwire_models.calendar._profile import TINY, least_changes
from driftwire_models.calendar._tables import Array, Layout, Tables

BLOCK = 8
# The rings hold the last 8 steps, then the last 8 whole blocks of 8. The three longest windows are blocks,
# and the steps since the latest of them.
_STEPS = np.array([1, 2, 3, 4, 6, 8])
_BLOCKS = np.array([2, 4, 8])
_LENGTHS = np.concatenate([_STEPS, BLOCK * _BLOCKS])[:, None]
_WINDOWS = len(_LENGTHS)
_INDEPENDENT_TESTS = 5
"""What the nine overlapping windows count for, by simulation."""

_MEMORY = 1000
"""Steps, for the dispersion: three weeks of a busy stream."""
_PRIOR_WINDOWS = 4
_CLIP = 12
"""No window teaches more than this many times the present dispersion, so that a holiday teaches little."""
_CAUTION = 1.3
"""The excess over independence is an estimate, and has heavier tails than χ²."""
_FIRST_WANDER = 0.04
"""How far one day is assumed to differ from the next until that has been measured: about 2 points."""

_NEAR_MISS = 12.0
"""Below the limit. Independent records get this far e⁶ times as often as they alarm."""
_PEAKS = 8
_LEAST_PEAKS = 5
_HEAVIEST_TAIL = 80.0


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


def pearson(layout: Layout, counts: Counts, slack: Floats | None = None) -> tuple[Floats, Floats]:
    """Each cell's χ², and the variance of its count."""
    sizes, doubt = layout.spread(counts.sizes) + TINY, layout.spread(counts.doubt)
    pooled = (counts.seen * doubt + counts.expected * sizes) / (sizes * (sizes + doubt))
    variances = (pooled * (1 - pooled)).clip(0) * (sizes + doubt) + 1e-3
    gaps = counts.seen - counts.expected
    if slack is not None:
        gaps = (np.abs(gaps) - slack * sizes).clip(0)
    return gaps * gaps / variances, variances


class Windows(Tables):
    BY_CELL: ClassVar = {
        "cells": ((2, 2 * BLOCK), np.float32),
        "lessons": ((2, _WINDOWS), np.float32),
        "pending": ((2, _WINDOWS), np.float32),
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
    }
    OTHERS = ("steps", "beginnings")
    cells: Array
    columns: Array
    """The rings of `Counts`, newest first."""
    lessons: Array
    pending: Array
    """Sums of χ², and their number. Lessons are pending until it is clear that they held no change."""
    excess: Array
    """The dispersion, less 1."""
    bias: Array
    streak: Array
    """Today's surplus, and the number of days running for which it has had one sign."""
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
        self.beginnings: Ints = np.zeros((2 * BLOCK, 2), np.int64)
        """The index and time of the first record of each entry in the rings."""

    def add(self, step: Counts, index: int, time: int) -> Counts:
        """Returns the windows that end with it."""
        self.steps += 1
        open_steps = self.steps % BLOCK
        self.beginnings[1:BLOCK], self.beginnings[0] = self.beginnings[: BLOCK - 1], (index, time)
        if not open_steps:
            self.beginnings[BLOCK:] = self.beginnings[BLOCK - 1 : -1].copy()
        sums = []
        for ring, new in ((self.cells, step[:2]), (self.columns, step[2:])):
            ring[:, 1:BLOCK], ring[:, 0] = ring[:, : BLOCK - 1], new
            if not open_steps:
                ring[:, BLOCK + 1 :], ring[:, BLOCK] = ring[:, BLOCK:-1], ring[:, :BLOCK].sum(axis=1)
            # Not a matrix product, whose rounding may differ from one machine to the next.
            steps, blocks = (
                ring[:, :BLOCK].cumsum(axis=1, dtype=float),
                ring[:, BLOCK:].cumsum(axis=1, dtype=float),
            )
            longer = blocks[:, _BLOCKS - 1] + (steps[:, open_steps - 1, None] if open_steps else 0)
            sums += list(np.concatenate([steps[:, _STEPS - 1], longer], axis=1))
        return Counts(*sums)

    def beginning(self, window: int, column: int) -> tuple[int, int]:
        """Of the window's oldest entry that has any of the column's records."""
        length = int(_LENGTHS[window, 0])
        entries = np.arange(length if length <= BLOCK else BLOCK + length // BLOCK)
        used = entries[self.columns[0, entries, column] > 0]
        index, time = min(self.beginnings[used if len(used) else entries[:1]].tolist())
        return index, time

    def restart(self, column: int, keep_lessons: bool) -> None:
        """Empty the column's windows."""
        cells = self.layout.cells(column)
        self.cells[..., cells] = self.columns[..., column] = 0
        self.pending[..., cells] *= keep_lessons
        self.bias[cells] = self.streak[cells] = 0

    def dispersion(self, counts: Counts, windows: slice = slice(None)) -> Floats:
        """In a window that is larger than usual, a day's own level weighs more against sampling noise."""
        spread = self.layout.spread
        growth = _CAUTION * np.maximum(counts.sizes / (self.usual_sizes[windows] + 1), 1)
        growth = np.where(self.usual_sizes[windows] > 0, growth, _CAUTION)
        wander = (
            _FIRST_WANDER**2 / (1 + self.taught / 100) * counts.sizes / (counts.sizes + counts.doubt + TINY)
        )
        return np.asarray(1 + self.excess[windows] * spread(growth) + spread(wander) * counts.expected)

    def departures(
        self,
        counts: Counts,
        scores: Floats,
        dispersion: Floats,
        wanted: Bools,
        rules: tuple[Floats, Floats | None, float],
        is_whole: bool = True,
    ) -> list[Departure]:
        """The strongest window of each wanted column that is past a limit, by a change worth reporting.

        `rules` are each column's run factor, each cell's slack, and the least change.
        """
        scaled = scores / dispersion
        # G is seldom over 1.5 times χ², so this screen spares nearly all steps the logarithms.
        is_suspect = (1.5 * self.layout.highest(scaled) > self.limits[0] - _NEAR_MISS) | (
            1.2 * self.layout.totals(scaled) > self.limits[1] - _NEAR_MISS
        )
        suspects = np.flatnonzero(is_suspect.any(axis=0) & wanted & (self.limits[0] > 0)).tolist()
        departures = []
        for column in suspects:
            margin, departure = self._test(column, counts, dispersion, *rules)
            if margin > self.tails[column]:
                departures.append(departure)
            if is_whole and margin > -_NEAR_MISS:
                self._note_peak(column, margin + _NEAR_MISS)
        return departures

    def _note_peak(self, column: int, height: float) -> None:
        peaks, steps = self.peaks[:, column], self.peak_steps[:, column]
        # Windows overlap, so neighbouring steps are one peak.
        if not steps[0] or self.steps - steps[0] > 2:
            peaks[1:], steps[1:], peaks[0] = peaks[:-1].copy(), steps[:-1].copy(), 0
        peaks[0], steps[0] = max(peaks[0], height), self.steps

    def _fit_tails(self, chance: float) -> None:
        """Peaks over a threshold: if near misses are frequent and high, the limit is extrapolated from them.

        A timetable that slips now and then has a heavy tail. The median ignores an incident or two.
        """
        is_recent = (self.peak_steps > 0) & (self.steps - self.peak_steps < _MEMORY)
        self.tails[:] = 0
        for column in np.flatnonzero(is_recent.sum(axis=0) >= _LEAST_PEAKS).tolist():
            peaks, steps = (one[is_recent[:, column], column] for one in (self.peaks, self.peak_steps))
            rate = (len(peaks) - 1) / (self.steps - steps[-1] + 1)
            reach = float(np.median(peaks)) / math.log(2) * math.log(max(rate / chance, 1))
            self.tails[column] = min(max(reach - 1.5 * _NEAR_MISS, 0), _HEAVIEST_TAIL)

    def _test(
        self,
        column: int,
        counts: Counts,
        dispersion: Floats,
        run_factors: Floats,
        slack: Floats | None,
        least_change: float,
    ) -> tuple[float, Departure]:
        """The strongest window, and how far it is past its limit."""
        cells = self.layout.cells(column)
        size, doubt = counts.sizes[:, column, None] + TINY, counts.doubt[:, column, None] + TINY
        seen, usual, factors = (
            counts.seen[:, cells] / size,
            counts.expected[:, cells] / size,
            dispersion[:, cells],
        )
        expected = usual if slack is None else seen.clip(usual - slack[cells], usual + slack[cells])
        behind = size * size / doubt
        pooled = (seen * size + expected * behind) / (size + behind)
        own = size * _deviance(seen, pooled) + behind * _deviance(expected, pooled)
        rest = size * _deviance(1 - seen, 1 - pooled) + behind * _deviance(1 - expected, 1 - pooled)
        errors = np.sqrt((factors * pooled * (1 - pooled)).clip(0) * (1 / size + 1 / behind))
        is_large = np.abs(seen - expected) - 1.5 * errors > least_changes(usual, least_change)
        alone = np.where(is_large, (own + rest) / factors, 0).max(axis=1) - self.limits[0, column]
        # What runs of visitors do not explain may all lie in one direction, as when a number's mean wanders.
        aligned = ((1 - _CAUTION * run_factors[column] / factors).clip(0) * (pooled > 0)).sum(axis=1)
        joint = ((own / factors).sum(axis=1) - self.limits[1, column]) - 0.7 * aligned * self.limits[
            0, column
        ]
        margins = np.where(is_large.any(axis=1), np.maximum(alone, joint), -np.inf)
        window = int(margins.argmax())
        worth = (
            1
            / (1 / size[window, 0] + 1 / behind[window, 0])
            / np.average(factors[window], weights=pooled[window])
        )
        return float(margins[window]), Departure(
            column, window, counts.seen[window, cells], counts.expected[window, cells], float(worth)
        )

    def note(self, counts: Counts, scores: Floats, dispersion: Floats, wanted: Bools) -> None:
        """Take the windows as pending lessons, for the wanted columns."""
        layout, gaps = self.layout, counts.seen - counts.expected
        self.bias += gaps[0]
        is_full = wanted & (counts.sizes[0] > 0) & (counts.sizes > np.roll(counts.sizes, 1, axis=0))
        is_full[0] = wanted & (counts.sizes[0] > 0)
        # A surplus that has lasted for days is a trend, which must not come to pass for ordinary variation.
        weights = (
            layout.spread(is_full) & (np.sign(gaps) * self.streak < 2) & (counts.seen + counts.expected > 0.5)
        )
        self.pending[0] += weights * np.minimum(scores, _CLIP * dispersion)
        self.pending[1] += weights
        pace = np.where(self.usual_sizes > 0, max(1 / self.steps, 1 / 200), 1)
        self.usual_sizes += is_full * pace * (counts.sizes - self.usual_sizes)

    def end_day(self) -> None:
        signs = np.sign(self.bias)
        self.streak[:] = np.where(signs * self.streak > 0, (self.streak + signs).clip(-9, 9), signs)
        self.bias[:] = 0

    def commit(self, wanted: Bools, run_factors: Floats, chance: float) -> None:
        """Learn the wanted columns' pending lessons, and allow each column this chance of an alarm a step."""
        from scipy.special import chdtri

        layout = self.layout
        chosen = layout.spread(wanted)
        self.taught += wanted * layout.highest(self.pending[1, 0])
        self.lessons += self.pending * chosen
        self.lessons *= 1 - BLOCK / _MEMORY
        self.pending *= ~chosen
        # Overlapping windows count as one. Where there are few, the next shorter length fills in.
        sums, windows = self.lessons / _LENGTHS
        prior = layout.spread(run_factors)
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


def _deviance(share: Floats, pooled: Floats) -> Floats:
    """One cell's part of G, for each record. It is never negative."""
    share, pooled = share.clip(TINY), pooled.clip(TINY)
    return np.asarray(2 * (share * np.log(share / pooled) - share + pooled))


class RunFactors(Tables):
    """The dispersion from one step to the next, which needs no expectation and so is known on the first day.

    It follows the median χ² of second differences, which neither a smooth cycle nor a few steps move.
    """

    BY_CELL: ClassVar = {"shares": ((2,), np.float32)}
    BY_COLUMN: ClassVar = {"noise": ((2,), np.float32), "logs": ((), np.float64), "steps": ((), np.int64)}
    shares: Array
    noise: Array
    logs: Array
    steps: Array

    def values(self) -> Floats:
        return np.asarray(np.exp((self.logs - 0.6 / np.sqrt(self.steps + 1)).clip(0)))

    def add(self, counts: Floats, sizes: Floats) -> None:
        layout, noise = self.layout, 1 / np.maximum(sizes, 1) * (sizes > 0)
        shares = counts * layout.spread(noise)
        mean = (shares + self.shares[0] + self.shares[1]) / 3
        variance = noise + 4 * self.noise[0] + self.noise[1]
        bends = layout.totals((shares - 2 * self.shares[0] + self.shares[1]) ** 2 / (mean + TINY))
        freedom = layout.totals(np.sign(mean)) - 1
        is_used = (noise * self.noise[0] * self.noise[1] > 0) & (freedom > 0)
        freedom = np.maximum(freedom, 1)
        median = freedom * (1 - 2 / (9 * freedom)) ** 3 * variance
        self.steps += is_used
        # Clipping the logarithm both ways makes it a robust mean.
        moves = (np.log((bends + TINY) / (median + TINY)) - self.logs).clip(-1, 1)
        self.logs += is_used * moves * np.maximum(2 / (self.steps + 1), 0.02)
        self.shares[1], self.noise[1] = self.shares[0], self.noise[0]
        self.shares[0], self.noise[0] = shares, noise
