from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import Change, Evidence, Jump, MeanDetector, numbers
from driftwire_models.performance._measures import MEASURES, Counts, Measures, expected
from driftwire_models.performance._results import BAND, MOVED, TRUSTED_LABELS, Estimate, Movement
from driftwire_models.performance._scores import BINS, SAMPLE, Classes, Fit, Records, ScoreTable
from driftwire_models.signals import Category

_REFERENCE = 512
_WINDOW = 4096
_MIN_CHANGE = 0.02
_TESTED = MEASURES[:3]
# Of the budget, for a rise and a fall of each. A false rise signals nothing, so the falls have all of it.
_SHARES = [[0.5, 0.5], [0.25, 0.25], [0.25, 0.25]]
# A new fit is made when the labels have grown by a quarter, or by this many.
_REFIT_LABELS = 16_384
_LABEL_MEMORY = 131_072
# Labels that each common class needs, and records a class that a mean over many classes needs.
_A_CLASS = 30
_COMMON = 0.05
"""The share of the predictions from which a class is common."""


class PerformanceEstimator(MeanDetector):
    """Estimates a classifier's accuracy, recall, precision, F1 and AUC from its scores, without their labels.

    A calibrated score is the chance that its prediction is right, so scores add up to an expected confusion
    matrix. Earlier labels calibrate the scores, however late they come. A fall of accuracy, recall or
    precision is signalled; a rise is not. It cannot see labels change for the same inputs.

    >>> rng = np.random.default_rng(0)
    >>> logits = rng.normal(size=6000) * np.repeat([3, 1], [5000, 1000])
    >>> scores = 1 / (1 + np.exp(-logits))
    >>> estimator = PerformanceEstimator()
    >>> estimator.update_many(scores[:5000] >= 0.5, scores[:5000], labels=rng.random(5000) < scores[:5000])
    []
    >>> [change] = estimator.update_many(scores[5000:] >= 0.5, scores[5000:])
    >>> change.kind, change.measure, round(change.before, 1), round(change.after, 1)
    ('drift', 'accuracy', 0.8, 0.7)

    NannyML calls this confidence-based performance estimation, and does it in batches.

    Args:
        false_alarm_every: Predictions between false alarms on a stable stream, at the least.
        reference: The first predictions, which raise no alarm and show what is ordinary. By default 512.
        min_change: The least fall worth reporting. By default 0.02, and less near 1.
        zone: The time zone of daily and weekly cycles, if times are given. None ignores the clock.
        positive: Which of two classes is the positive one. By default 1, "true" or "yes", else the rarer.
    """

    _parts: ClassVar[Mapping[str, Any]] = {**MeanDetector._parts, "_classes": Classes, "_table": ScoreTable}

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        zone: str | None = "UTC",
        positive: Category | None = None,
    ) -> None:
        warm_up = self._reference_length(reference, _REFERENCE, SAMPLE + 8)
        super().__init__(false_alarm_every, warm_up, min_change, zone, _SHARES)
        self._classes = Classes(positive)
        self._table: ScoreTable | None = None
        self._fit: list[Any] = []
        self.labels = 0
        """How many it has learned from."""
        self._fitted_labels = self._fitted_records = 0
        self._has_enough_labels = False
        # Predictions by cell: of the reference, and since the last jump.
        self._reference, self._level = np.zeros((2, 2, BINS))
        self._values = np.zeros((2 * BINS, len(_TESTED)))
        """By cell, what the CUSUMs are given."""
        self._reference_rates = np.full(len(_TESTED), 0.5)
        self._cells = np.empty(0, np.uint16)
        self._pairs = np.empty((0, 2), np.uint16)
        """Of the latest predictions; and the cell and label of the latest pairs."""

    def update_many(
        self,
        predictions: Iterable[Any],
        scores: Iterable[Any],
        labels: Iterable[Any] | None = None,
        times: Any = None,
        *,
        is_new: Any = None,
    ) -> list[Change]:
        """Take predicted classes. One without a class or a score takes an index and is skipped.

        Args:
            scores: The positive class's probability, the predicted class's, or any number that ranks.
            labels: None or NaN where there is none yet.
            times: Of the predictions, as `datetime64` or in microseconds since 1970.
            is_new: False for a record that only brings the label of an earlier prediction.
        """
        score = numbers("scores", scores)
        new = np.ones(len(score), bool) if is_new is None else np.asarray(is_new, bool)
        if new.shape != score.shape:
            raise ValueError(f"got {new.size} of is_new for {len(score)} scores: they must pair up")
        marks = self._marks(self.count - 1 + np.cumsum(new), times)
        read = self._classes.read(predictions, score, labels, new, marks)
        self.count += int(np.count_nonzero(new))
        if (records := self._classes.release(read)) is None:
            return []
        if self._table is None:
            self._table = ScoreTable(records.score[:SAMPLE])
        return self._watch(self._table, records)

    def learn(self, labels: Iterable[Any], predictions: Iterable[Any], scores: Iterable[Any]) -> None:
        """Take late labels, with the predictions and scores that they belong to."""
        score = numbers("scores", scores)
        self.update_many(predictions, score, labels, is_new=np.zeros(len(score), bool))

    @property
    def is_trusted(self) -> bool:
        """Whether there have been 2,000 labels, and 30 of each common class. Until then it only warns."""
        return self._has_enough_labels

    @property
    def estimates(self) -> dict[str, Estimate]:
        """By measure, over the latest 4,096 predictions, or those since the last jump if they are fewer."""
        if self._table is None or not self._can_estimate():
            return {}
        fit = Fit(*self._fit)
        recent = self._table.histogram(self._cells[-self._cusums.level_records :])
        measures = Measures(fit, expected(fit, recent))
        references = Measures(fit, expected(fit, self._reference)).all()
        season = self._cusums.season
        references[: len(_TESTED)] += season.of_recent(self._cusums.level_records) - season.of_reference()
        columns = zip(
            MEASURES, measures.all(), BAND * measures.errors(self._table.labels), references, strict=True
        )
        return {
            name: Estimate(
                float(value),
                float(max(value - band, 0)),
                float(min(value + band, 1)),
                None if np.isnan(reference) else float(np.clip(reference, 0, 1)),
            )
            for name, value, band, reference in columns
            if not np.isnan(value)
        }

    @property
    def measured(self) -> dict[str, float]:
        """The same measures, of the latest 4,096 predictions that got a label."""
        if self._table is None or not self._fit or len(self._pairs) < _A_CLASS:
            return {}
        cells, labels = self._pairs.T.astype(np.int64)
        is_right = cells // BINS == labels
        parts = cells, cells[is_right], (labels * BINS + cells % BINS)[~is_right]
        values = Measures(Fit(*self._fit), Counts(*map(self._table.histogram, parts))).all().tolist()
        return {name: value for name, value in zip(MEASURES, values, strict=True) if not np.isnan(value)}

    def movement(self, records: int) -> Movement | None:
        """What became of the estimate in the latest predictions: a measure that fell, if any did."""
        if self._table is None or self.warming_up or not self._can_estimate():
            return None
        cells = self._cells[-max(records, _A_CLASS) :]
        reference = self._reference
        if not self._cusums.has_reference and 2 * len(cells) < reference.sum():
            reference = self._level - self._table.histogram(cells)
        offsets = self._cusums.season.of_recent(len(cells))
        found = self._compare(reference, self._table.histogram(cells), offsets)
        moved = (found.distance >= found.least) & (found.distance >= MOVED * found.error)
        # Recall and precision are two more chances to be wrong, so they need more evidence.
        moved[1:] &= found.distance[1:] >= (MOVED + 0.5) * found.error[1:]
        which = int(np.argmax(moved * (1 + (found.harm > 0))))
        before, after = float(found.before[which]), float(found.after[which])
        return Movement(_TESTED[which], before, after, bool(moved[which]), after < before)

    def _can_estimate(self) -> bool:
        is_probability = self._table is not None and self._table.is_probability
        return bool(self._fit) and (is_probability or self._fitted_labels >= SAMPLE)

    def _watch(self, table: ScoreTable, records: Records) -> list[Change]:
        changes, cusums, cells = [], self._cusums, table.cells(records)
        highest = np.maximum(records.predicted, records.label)
        while len(cells):
            if highest[0] >= len(table.records):
                self._widen(table, int(highest[0]) + 1)
            stop = (
                len(cells) if highest.max() < len(table.records) else np.argmax(highest >= len(table.records))
            )
            new = np.flatnonzero(records.is_new[:stop])[: cusums.until_review]
            new = new[: cusums.scan(self._values[cells[new]], records.marks[new])]
            is_due = cusums.is_due
            stop = int(new[-1]) + 1 if is_due else int(stop)
            self._absorb(table, records.part(slice(stop)), cells[:stop], new)
            if is_due:
                self._refit_if_due(table)
                changes += self._review(records.marks[stop - 1])
            if stop == len(cells):
                break
            records, cells, highest = records.part(slice(stop, None)), cells[stop:], highest[stop:]
        return changes

    def _absorb(self, table: ScoreTable, records: Records, cells: Ints, new: Ints) -> None:
        if len(new):
            self._level += table.count(records.score[new], cells[new])
            self._cells = np.concatenate([self._cells, cells[new].astype(np.uint16)])[-_WINDOW:]
        labelled = np.flatnonzero(records.label >= 0)
        if len(labelled):
            pairs = np.empty((len(labelled), 2), np.uint16)
            pairs[:, 0], pairs[:, 1] = cells[labelled], records.label[labelled]
            table.learn(cells[labelled], records.label[labelled])
            self._pairs = np.concatenate([self._pairs, pairs])[-_WINDOW:]
            self.labels += len(labelled)

    def _widen(self, table: ScoreTable, classes: int) -> None:
        """A new class moves nothing until the next review, which fits it."""
        more = classes - len(table.records)
        table.widen(classes)
        self._reference, self._level = (
            np.pad(h, ((0, more), (0, 0))) for h in (self._reference, self._level)
        )
        self._values = np.vstack([self._values, np.tile(self._cusums.baseline, (more * BINS, 1))])
        self._fitted_records = 0
        if self._fit:
            self._fit = list(table.fit(self._classes))

    def _refit_if_due(self, table: ScoreTable) -> None:
        cusums, new_labels = self._cusums, self.labels - self._fitted_labels
        if not cusums.has_reference:
            self._reference = self._level.copy()
        is_crossing = self._fitted_labels < TRUSTED_LABELS <= self.labels
        has_more_labels = is_crossing or new_labels > min(self._fitted_labels / 4, _REFIT_LABELS)
        if not (has_more_labels or cusums.records >= 2 * self._fitted_records):
            return
        if table.labels.sum() > _LABEL_MEMORY:
            table.fade()
        fit = table.fit(self._classes)
        self._fit, self._fitted_labels, self._fitted_records = list(fit), self.labels, cusums.records
        shares = self._reference.sum(axis=1) / self._reference.sum()
        is_needed = (shares >= _COMMON) | ((np.arange(len(shares)) == fit.positive) & (shares > 0))
        is_covered = (table.labels.sum(axis=1) >= _A_CLASS)[is_needed].all()
        self._has_enough_labels |= self.labels >= TRUSTED_LABELS and bool(is_covered)
        reference = Measures(fit, expected(fit, self._reference))
        self._reference_rates = np.nan_to_num(reference.rates(), nan=0.5)
        # A new calibration is no change in the stream: the values are shifted so that the level stays.
        counts, influences = self._level.ravel(), reference.influences()
        deviations = influences - counts @ influences / counts.sum()
        self._values = deviations + counts @ self._values / counts.sum()
        cusums.reshape(deviations, counts)

    def _least(self) -> Floats:
        if self._min_change is not None:
            return np.full(len(_TESTED), self._min_change)
        room = 1 - self._reference_rates
        return np.asarray(np.clip(room / 4, _MIN_CHANGE / 20, _MIN_CHANGE))

    def _reviewed(self, jump: Jump | None) -> None:
        if jump is not None and self._table is not None:
            level = self._table.histogram(self._cells[-jump.records :])
            if np.array_equal(self._reference, self._level):
                self._reference = self._reference - level
            self._level = level

    def _evidence(self) -> Evidence | None:
        if not self._can_estimate():
            return None
        return self._compare(self._reference, self._level, self._cusums.season.of_level())

    def _compare(self, reference: Floats, recent: Floats, offsets: Floats) -> Evidence:
        """`offsets` are the season's, for the recent records."""
        fit, records = Fit(*self._fit), int(recent.sum())
        usual, present = (Measures(fit, expected(fit, counts)) for counts in (reference, recent))
        before, after = usual.rates(), present.rates()
        before = np.clip(before + offsets - self._cusums.season.of_reference(), 0, 1)
        error = self._cusums.error(records)
        if fit.positive < 0 and records < _A_CLASS * len(recent):
            error[1:] = np.inf
        # A rate swings further when the records that it rests on have become rare, as in a run of negatives.
        error *= np.maximum(usual.supports() / np.maximum(present.supports(), 1e-12), 1.0)
        harm = np.nan_to_num(before - after)
        error[np.isnan(before - after)] = np.inf
        return Evidence(_TESTED, before, after, harm, error, self._least(), np.abs(harm))
