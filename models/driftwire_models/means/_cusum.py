"""Finds jumps in the means of a few columns, with a bank of CUSUMs for each."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import _kernel as kernel
from driftwire_models.means._dispersion import Dispersion
from driftwire_models.means._kernel import (
    BLOCK,
    HEIGHT,
    KEPT_RECORDS,
    LIMIT,
    MEAN,
    RECORDS,
    TOTAL,
    TOTALS,
    VARIANCE,
)
from driftwire_models.means._season import Season
from driftwire_models.means._stored import Stored

_SIZES = 8
"""CUSUMs in each direction, for jumps from the least change to `_LARGEST` standard deviations."""
_SMALLEST, _LARGEST = 0.02, 2.0
_DIRECTIONS = np.repeat([1.0, -1.0], _SIZES)
_SPACING = np.tile(np.linspace(0, 1, _SIZES), 2)
# Neighbouring CUSUMs cross together. In simulations, those of this many octaves alarm as often as one.
_OCTAVES_TO_A_TEST = 1.5
_LEAST_LIMIT = 5.0
_SUSPECT = 0.3  # of a limit; a stable stream is past it at about one review in ten
# Records. A review costs as much as scanning thousands, and learns the dispersion only from those kept.
_FIRST_REVIEW, _REVIEW_EVERY = 64, KEPT_RECORDS
_SHAPE_MEMORY = 32_768
_SHAPE_AFTER_A_JUMP = 256
_REFERENCE = 32_768
# A cycle of this many standard deviations inflates the dispersion, which is relearned from so many records.
_MATERIAL, _RELEARNING = 0.05, 2048
_NO_VARIANCES = np.empty((0, 0))


class Jump(NamedTuple):
    records: int
    """How many have come since it."""
    change_index: int
    change_time: int


class Cusums(Stored):
    """Each CUSUM adds up the log-likelihood ratio of a jump of one size and direction against the level.

    The ratio allows for the column's skewness and kurtosis, so that rare events keep the budget. The limit
    allows for dependent records, and for a level that is itself known only roughly. After a jump the records
    since it are the level. The first level is the reference.

    Call `scan` with at most `until_review` records, and `review` whenever `is_due`.
    """

    _parts: ClassVar[Mapping[str, Any]] = {"_dispersion": Dispersion, "season": Season}

    def __init__(self, shares: Floats, warm_up: int, zone: str | None) -> None:
        """`shares` are those of the budget: for each column, of a rise and of a fall."""
        width = len(shares)
        self._shares, self._warm_up = np.repeat(shares, _SIZES, axis=1), warm_up
        self._position = np.zeros(3, np.int64)
        self._columns = np.zeros((width, kernel.COLUMN_FIELDS))
        self._columns[:, VARIANCE] = 1.0
        self._cusums = np.zeros((width, 2 * _SIZES, TOTALS + width))
        self._cusums[..., LIMIT] = np.inf
        self._blocks = np.zeros((0, width), np.float32)
        self._dispersion = Dispersion(width)
        self.season = Season(zone, width)
        self._cycle_since: int | None = None
        """The record at which a cycle was found; 0 once the dispersion has been relearned."""
        self._baseline_records = 0
        self._moments, self._weight = np.zeros((width, 3)), 0.0
        self._reviewed, self._next_review = 0, _FIRST_REVIEW
        self._level_start, self._level_totals = 0, np.zeros(width)
        self.reference, self.reference_records = np.zeros(width), 0
        self.has_reference = False
        """Whether the reference is complete."""
        self._make_room()

    @property
    def records(self) -> int:
        return int(self._position[RECORDS])

    @property
    def warming_up(self) -> bool:
        return self._reviewed < self._warm_up

    @property
    def until_review(self) -> int:
        return self._next_review - self.records

    @property
    def is_due(self) -> bool:
        return not self.until_review or self._has_jumped()

    @property
    def is_suspect(self) -> bool:
        """Whether a jump may be under way, so that the latest records must not be learned as ordinary."""
        return bool((self._cusums[..., HEIGHT] > _SUSPECT * self._cusums[..., LIMIT]).any())

    @property
    def level(self) -> Floats:
        """The means since the last jump, less the season's offsets."""
        level: Floats = (self._columns[:, TOTAL] - self._level_totals) / max(
            self.level_records // BLOCK * BLOCK, 1
        )
        return level

    @property
    def baseline(self) -> Floats:
        """The level that records are tested against. It changes only at reviews."""
        return self._columns[:, MEAN].copy()

    @property
    def level_records(self) -> int:
        return self.records - self._level_start

    @property
    def deviation(self) -> Floats:
        """The standard deviation of one record."""
        return np.sqrt(self._columns[:, VARIANCE])

    def error(self, records: int) -> Floats:
        """The standard error of the difference between the reference and a mean of this many records."""
        sizes = np.tile([max(records, 1.0), max(self.reference_records, 1.0)], (len(self._columns), 1))
        return np.asarray(self.deviation * np.sqrt((self._dispersion.at(sizes) / sizes).sum(axis=1)))

    def recent(self, records: int = KEPT_RECORDS) -> Floats:
        """The means of the blocks that hold the latest records, oldest first."""
        done = self.records // BLOCK
        count = min(-(-records // BLOCK), done, len(self._blocks))
        return self._blocks[np.arange(done - count, done) % len(self._blocks)].astype(np.float64)

    def recent_mean(self, records: int) -> Floats:
        """Of the latest records as they came, season and all."""
        return np.asarray(self.recent(records).mean(axis=0) + self.season.of_recent(records))

    def scan(self, values: Floats, marks: Ints, variances: Floats = _NO_VARIANCES) -> int:
        """Take records until a review is due, and return how many that was.

        `marks` are each record's index and time. `variances` keep a rise in noise from passing for a jump.
        """
        times = marks[: len(values), 1]
        tested = values - self.season.offsets(times) if self.season.has_cycle else values
        taken = kernel.scan(
            tested, variances, marks, self._position, self._columns, self._cusums, self._blocks
        )
        self.season.add(values[:taken], times[:taken])
        return taken

    def review(self, least: Floats, false_alarm_every: float) -> Jump | None:
        """Update the baseline and the limits. `least` is each column's smallest change of interest."""
        is_reference = not self.has_reference
        jump = self._jump() if self._has_jumped() else None
        if not self.has_reference:
            self.reference, self.reference_records = self.level, self.level_records
            self.has_reference = self.level_records >= max(self._warm_up, _REFERENCE)
        of_level, of_reference = self.season.learn(jump.records if jump else 0, is_reference)
        self._level_totals = self._level_totals + of_level * self.level_records
        self.reference = self.reference - of_reference
        if self.is_suspect:
            self._columns[:, MEAN] -= of_level
        else:
            if jump is None:
                self._learn_shape()
            self._columns[:, MEAN], self._baseline_records = self.level, self.level_records
        self._columns[:, kernel.SQUARES :] = 0.0
        self._columns[:, VARIANCE] = np.maximum(self._moments[:, 0], (least / 4) ** 2)
        self._learn_dispersion()
        self._reviewed = self.records
        wait = min(max(self.level_records // 4, _FIRST_REVIEW * (1 + (not self._level_start))), _REVIEW_EVERY)
        if self.warming_up:
            wait = min(wait, self._warm_up - self.records + BLOCK - 1)
        else:
            self._set_limits(least, false_alarm_every)
        self._next_review = self.records + wait // BLOCK * BLOCK
        self._make_room()
        return jump

    def extend_reference(self) -> None:
        """Let a level that is like the reference take its place, if that was cut short by a jump."""
        if self.reference_records < min(self.level_records, _REFERENCE) and not self.is_suspect:
            self.has_reference = False

    def end_warm_up_after(self, records: int) -> None:
        """While still warming up: go on until this many more records have come."""
        self._warm_up = max(self._warm_up, self.records + records)

    def move_level(self, level: Floats) -> None:
        """Correct the level, as when the records since a jump were clipped."""
        self._columns[:, MEAN] = level
        self._level_totals = self._columns[:, TOTAL] - level * self.level_records

    def reshape(self, deviations: Floats, counts: Floats) -> None:
        """From the next review on, records will deviate from the level like these, in these numbers."""
        powers = deviations[:, :, None] ** np.arange(2, 5)
        self._moments = (counts[:, None, None] * powers).sum(axis=0) / counts.sum()
        self._weight = float(counts.sum())
        self._columns[:, kernel.SQUARES :] = self._moments * (self.records - self._reviewed)

    def _has_jumped(self) -> bool:
        return bool((self._cusums[..., HEIGHT] > self._cusums[..., LIMIT]).any())

    def _jump(self) -> Jump:
        """Start a new level where the likeliest step began: the largest squared sum over its length."""
        column, crossed = np.argwhere(self._cusums[..., HEIGHT] > self._cusums[..., LIMIT])[0]
        is_rising = self._cusums[column, :, HEIGHT] > 0
        runs = self._cusums[column, is_rising & (_DIRECTIONS[crossed] == _DIRECTIONS)]
        lengths = self.records - runs[:, RECORDS]
        sums = self._columns[column, TOTAL] - runs[:, TOTALS + column] - lengths * self._columns[column, MEAN]
        run = runs[np.argmax(sums**2 / lengths)]
        if not self.has_reference:
            self.reference_records, self.has_reference = max(int(run[RECORDS]) - self._level_start, 1), True
            self.reference = (run[TOTALS:] - self._level_totals) / self.reference_records
        self._level_start, self._level_totals = int(run[RECORDS]), run[TOTALS:].copy()
        self._cusums[..., HEIGHT] = 0.0
        self._weight = min(self._weight, _SHAPE_AFTER_A_JUMP)
        return Jump(self.level_records, int(run[kernel.INDEX]), int(run[kernel.TIME]))

    def _learn_dispersion(self) -> None:
        blocks = self.records // BLOCK
        if self._cycle_since and self._cycle_since + _RELEARNING <= self.records:
            # Until it was known, the cycle passed for dependence.
            self._dispersion, self._cycle_since = (
                Dispersion(len(self._columns), self._cycle_since // BLOCK),
                0,
            )
        elif self._cycle_since is None and (self.season.spread > _MATERIAL * self.deviation).any():
            self._cycle_since = self.records
        self._dispersion.learn(self.recent(), blocks, self._level_start // BLOCK, self._columns[:, VARIANCE])

    def _learn_shape(self) -> None:
        new = self.records - self._reviewed
        moments = self._columns[:, kernel.SQUARES :] / new
        if not self._weight:
            # The first records' deviations were taken from 0.
            level, (second, third, fourth) = self.level, moments.T
            fourth = fourth - 4 * level * third + 6 * level**2 * second - 3 * level**4
            moments = np.column_stack([second - level**2, third - 3 * level * second + 2 * level**3, fourth])
        self._weight = min(self._weight + new, _SHAPE_MEMORY)
        self._moments += (moments - self._moments) * (new / self._weight)

    def _set_limits(self, least: Floats, every: float) -> None:
        deviation = self.deviation[:, None]
        smallest = np.maximum(least[:, None] / deviation, _SMALLEST)
        reach = np.maximum(_LARGEST / smallest, 1.0)
        sizes = smallest * reach**_SPACING
        tests = 1 + np.log2(reach) / _OCTAVES_TO_A_TEST
        # Siegmund's approximation of a CUSUM's run length, solved for the limit.
        information = sizes**2 / 2
        dispersion = self._dispersion.at(15 / information)
        overshoot = 1.166 * np.minimum(sizes * np.sqrt(BLOCK / dispersion), 2.0)
        limits = np.log(every * tests / self._shares * information / dispersion) - overshoot
        limits = np.maximum(limits, _LEAST_LIMIT)
        limits += limits**2 * dispersion / (self._baseline_records * sizes**2)
        self._cusums[..., kernel.SLOPE] = _DIRECTIONS * sizes / deviation
        self._cusums[..., kernel.SLACK] = BLOCK * self._log_moment(_DIRECTIONS * sizes)
        # A limit that has come down must not raise an alarm in the middle of a block.
        self._cusums[..., LIMIT] = limits * dispersion
        np.minimum(self._cusums[..., HEIGHT], self._cusums[..., LIMIT], out=self._cusums[..., HEIGHT])

    def _log_moment(self, slopes: Floats) -> Floats:
        """log E exp(slope × z), if z were Poisson steps up and down with the column's first four moments."""
        variance = self._columns[:, VARIANCE, None]
        skewness, kurtosis = self._moments[:, 1:2] / variance**1.5, self._moments[:, 2:] / variance**2 - 3
        step = np.maximum(np.sqrt(np.maximum(kurtosis, 1e-4)), np.abs(skewness))
        x, upward = np.clip(slopes * step, -50, 50), (1 + skewness / step) / 2
        steps = (upward * (np.expm1(x) - x) + (1 - upward) * (np.expm1(-x) + x)) / step**2
        # Never below a normal variable's, or a short tail would make a jump of less than the least change.
        return np.asarray(np.maximum(steps, slopes**2 / 2))

    def _make_room(self) -> None:
        missing = min(self._next_review, KEPT_RECORDS) // BLOCK - len(self._blocks)
        if missing > 0:
            self._blocks = np.pad(self._blocks, ((0, missing), (0, 0)))
