"""The shares of each column in each slot of the week, and which days are alike."""

from typing import ClassVar

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints
from driftwire_models.calendar._kernels import ONE, pool_days
from driftwire_models.calendar._tables import Array, Tables
from driftwire_models.calendar.clock import DAY_SLOTS, IS_WEEKEND, WEEK_SLOTS

TINY = 1e-12
_KEPT = 0.75
"""The weight that a slot's past keeps each week: a memory of about four weeks."""
_REPLACED = 0.05
"""The weight that a slot's past keeps when a new level replaces it."""
_OTHER_KIND = 1e-3
"""The weight of a weekend for a workday, and the reverse. It decides only where nothing else is known."""
_ODD = 0.3
"""A weekday stands alone if its likeness to most other days, from 0 to 1, is under this."""
_BLOCK = 8
_PROOF = 3.5
"""The z-score of the F-test that shows a cycle."""
_SAME_KIND = IS_WEEKEND[:, None] == IS_WEEKEND
_PRIOR = np.where(_SAME_KIND, 1.0, _OTHER_KIND)[:, :, None]
_ITSELF = np.eye(7, dtype=bool)[:, :, None]
_PAIRS = np.nonzero(np.triu(_SAME_KIND, 1))


class WeekProfile(Tables):
    """A slot's expectation pools the same time of all the days that resemble its own."""

    BY_CELL: ClassVar = {"roots": ((WEEK_SLOTS,), np.uint16)}
    BY_COLUMN: ClassVar = {
        "sizes": ((WEEK_SLOTS,), np.float32),
        "unlike": ((7, 7), np.float32),
        "unusual": ((7,), np.float32),
    }
    roots: Array
    """Square roots of shares, in 16 bits: as fine as the sampling noise of a billion records."""
    sizes: Array
    """The records behind them, less what has been forgotten."""
    unlike: Array
    """For each pair of days, from 0 to 1."""
    unusual: Array
    """How unlike the other days of its kind each day is."""

    def expect(
        self, slots: Ints, of_usual_days: bool = False, without_own: bool = False
    ) -> tuple[Floats, Floats]:
        """Each slot's shares, and the number of records that each column's are worth."""
        likeness = _PRIOR * (1 + 1e-6 - (self.unusual if of_usual_days else self.unlike))
        if without_own:
            likeness *= ~_ITSELF
        shares, worth = (
            np.empty((len(slots), self.roots.shape[1])),
            np.empty((len(slots), self.sizes.shape[1])),
        )
        pool_days(self.roots, self.sizes, likeness, self.layout.owners, slots, shares, worth)
        return shares, worth

    def is_odd(self, day: int) -> Bools:
        return np.asarray(self.unusual[day] > 1 - _ODD)

    def age(self, slots: Ints, replaced: Bools | None) -> None:
        """A week has passed for these slots. Where `replaced`, by slot and column, little is kept."""
        self.sizes[slots] *= _KEPT if replaced is None else np.where(replaced, _REPLACED, _KEPT)

    def learn(self, slots: Ints, counts: Floats, sizes: Floats) -> None:
        """`slots` are distinct."""
        old, spread = self.sizes[slots], self.layout.spread
        counts = counts + spread(old) * np.square(self.roots[slots] / ONE)
        self.sizes[slots] = total = old + sizes
        self.roots[slots] = np.sqrt(counts / spread(total * 1.000001 + TINY)) * ONE + 0.5

    def learn_column(self, column: int, slots: Ints, counts: Floats, replace: bool = False) -> None:
        if replace:
            self.sizes[slots, column] *= _REPLACED
        counts = counts + self.sizes[slots, column, None] * self.shares(column)[slots]
        self.sizes[slots, column] = total = counts.sum(axis=1)
        self.set_shares(column, counts / (total[:, None] + TINY), slots)

    def shares(self, column: int) -> Floats:
        return np.square(self.roots[:, self.layout.cells(column)] / ONE)

    def set_shares(self, column: int, shares: Floats, slots: Ints | slice = slice(None)) -> None:
        self.roots[slots, self.layout.cells(column)] = np.sqrt(shares.clip(0, 1)) * ONE + 0.5

    def review(self, run_factors: Floats, least_change: float) -> Bools:
        """Find the days that are alike. Returns the columns that have a cycle."""
        counts = self.layout.spread(self.sizes) * np.square(self.roots / np.float32(ONE))
        hours = counts.reshape(7, DAY_SLOTS // 2, 2, -1).sum(axis=2, dtype=float)
        blocks = hours.reshape(7, -1, _BLOCK // 2, hours.shape[-1]).sum(axis=2)
        self._compare_days(blocks, run_factors)
        # A cycle is a difference, between hours or kinds of day, beyond that between alternate days.
        cyclic = np.zeros(len(run_factors), bool)
        for by_day in (hours, blocks):
            whole = by_day.sum(axis=0)
            noise, pairs = self._chi2(by_day[::2].sum(axis=0), by_day[1::2].sum(axis=0))
            contrasts = [(whole, whole.sum(axis=0) - whole)]
            if by_day is blocks:
                contrasts.append((by_day[IS_WEEKEND].sum(axis=0), by_day[~IS_WEEKEND].sum(axis=0)))
            for one, other in contrasts:
                signal, freedom = self._chi2(one, other)
                root = np.cbrt(signal / np.where(pairs > 0, np.maximum(noise, 1), 1.5 * run_factors))
                # Paulson's approximation. With one day there is only the short-term noise to go by.
                doubt = np.where((noise > 1) & (pairs > 0), root**2 / np.maximum(pairs, 1), 0)
                score = (root - 1) / np.sqrt(2 / 9 * (1 / np.maximum(freedom, 1) + doubt))
                cyclic |= (score > _PROOF) & self._is_material(one, other, least_change)
        return cyclic

    def _compare_days(self, blocks: Floats, run_factors: Floats) -> None:
        ratios, freedom = self._chi2(blocks[_PAIRS[0]], blocks[_PAIRS[1]])
        ranked, compared = np.sort(np.where(freedom > 0, ratios, np.inf), axis=0), (freedom > 0).sum(axis=0)
        # One odd workday is in four of ten pairs, so the lower third shows how ordinary days differ.
        usual = np.where(compared > 0, ranked[compared // 3, np.arange(len(compared))], 1)
        excess = ratios / np.maximum(usual, run_factors) - 1.5 - 3 * np.sqrt(2 / np.maximum(freedom, 1))
        unlike = np.full(self.unlike.shape, np.nan)
        unlike[_PAIRS] = unlike[_PAIRS[::-1]] = np.where(
            freedom > 0, 1 - 1 / (1 + 3 * excess.clip(0)) ** 2, np.nan
        )
        known = (~np.isnan(unlike)).sum(axis=1, keepdims=True)
        middle = np.take_along_axis(np.sort(unlike, axis=1), np.maximum(known - 1, 0) // 2, axis=1)
        self.unusual[:] = np.nan_to_num(middle[:, 0])
        self.unlike[:] = np.where(_ITSELF, 0, np.where(np.isnan(unlike), self.unusual, unlike))

    def _chi2(self, one: Floats, other: Floats) -> tuple[Floats, Floats]:
        """Pearson's χ² over its degrees of freedom, and those, for each column. Blocks are summed over."""
        layout = self.layout
        first, second = layout.spread(layout.totals(one)), layout.spread(layout.totals(other))
        both, size = one + other, first + second + TINY
        # Only where a record or more is expected on each side, as the rest have heavy tails.
        is_used = (both * np.minimum(first, second) >= size / 2) & (both < size - 0.01)
        terms = is_used * (one * second - other * first) ** 2 / (first * second * both + TINY)
        freedom = layout.totals((is_used * (1 - both / size)).sum(axis=-2))
        return layout.totals(terms.sum(axis=-2)) / (freedom + TINY), freedom

    def _is_material(self, one: Floats, other: Floats, least_change: float) -> Bools:
        layout = self.layout
        first, second = (layout.spread(layout.totals(part)) + TINY for part in (one, other))
        shares = other / second
        least = least_changes(shares, least_change)
        moved = (np.abs(one / first - shares) > 0.4 * least) & (first > 1) & (second > 1)
        return np.asarray(layout.highest(moved.sum(axis=0)) > 0)


def least_changes(shares: Floats, setting: float) -> Floats:
    """The least move of each share that is worth a report. A negative setting asks for the default."""
    if setting >= 0:
        return np.full_like(shares, setting)
    return np.asarray((np.minimum(shares, 1 - shares) / 2).clip(0.002, 0.02))
