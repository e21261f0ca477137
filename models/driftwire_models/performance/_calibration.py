from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import Change, Evidence, Jump, MeanDetector, numbers
from driftwire_models.performance._bias import beyond
from driftwire_models.performance._scores import BINS, SAMPLE, Classes, Records, ScoreTable, logit
from driftwire_models.signals import Category

_REFERENCE = 1000
_WINDOW = 1024
_MIN_CHANGE = 0.1
# Of the budget. Scores that are too sure are the usual fault, and LFR watches the share of a class too.
_SHARES = [[0.75, 0.05], [0.04, 0.04], [0.1, 0.02]]
_LOG_LOSS, _SHARE, _RANKING = range(3)
# No one label costs more log loss than a surprise of one in a thousand.
_SUREST = 0.999
_UNSEEN = 0.01  # the weight of a cell that has had no label yet
_WRONG, _RIGHT = range(2)


class CalibrationDetector(MeanDetector):
    """Signals when a classifier's scores stop meaning what they meant, even if its decisions are as good.

    The reference's labels give each score its chance of being right, so scores need not be probabilities.
    Those chances promise a log loss, a share of positive labels (for many classes, an accuracy), and that
    errors fall on unsure predictions. Each is tested against the labels that come. Scores that move towards
    true probabilities give no signal.

    >>> rng = np.random.default_rng(0)
    >>> logits = rng.normal(size=4000) * 2
    >>> labels = rng.random(4000) < 1 / (1 + np.exp(-logits))
    >>> scores = 1 / (1 + np.exp(-logits * np.repeat([1, 3], [3000, 1000])))
    >>> [change] = CalibrationDetector().update_many(labels, scores >= 0.5, scores)
    >>> change.kind, change.measure, change.after > change.before, 3000 < change.index < 3200
    ('drift', 'log_loss', True, True)

    A change's `before` is what the scores since the change promised, and `after` what their labels gave. For
    `ranking` both are log losses.

    Args:
        false_alarm_every: Pairs between false alarms on a stable stream, at the least.
        reference: The first pairs, which raise no alarm and whose variation is ordinary. By default 1,000.
        min_change: The least change worth reporting, as a share of the log loss. By default 0.1.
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
        warm_up = self._reference_length(reference, _REFERENCE, 2 * SAMPLE) - SAMPLE
        super().__init__(false_alarm_every, warm_up, min_change, zone, _SHARES)
        self._classes = Classes(positive)
        self._table: ScoreTable | None = None
        self._fitted = 0
        self._is_binary = True
        # By cell and measure: the values of a wrong and a right prediction, their mean and their variance.
        self._outcomes, self._promised, self._variances = (
            np.empty((0, 2, 3)),
            np.empty((0, 3)),
            np.empty((0, 3)),
        )
        # The measures in the reference, and how far they would move if the scores came true as they stand.
        self._usual, self._mended = np.ones(3), np.zeros(3)
        self._recent = np.empty(0, np.uint16)
        """Of the latest pairs: twice the cell, and 1 more if the prediction was right."""

    def update_many(
        self, labels: Iterable[Any], predictions: Iterable[Any], scores: Iterable[Any], times: Any = None
    ) -> list[Change]:
        """Take pairs. One without a label, a predicted class or a score takes an index and is skipped.

        Args:
            scores: The positive class's probability, the predicted class's, or any number that ranks.
            times: Of the predictions, as `datetime64` or in microseconds since 1970.
        """
        score = numbers("scores", scores)
        marks = self._marks(np.arange(self.count, self.count + len(score)), times)
        read = self._classes.read(predictions, score, labels, np.ones(len(score), bool), marks)
        self.count += len(score)
        is_labelled = read.label >= 0
        if (records := self._classes.release(read if is_labelled.all() else read.part(is_labelled))) is None:
            return []
        if self._table is None:
            sample, records = records.part(slice(SAMPLE)), records.part(slice(SAMPLE, None))
            self._table = ScoreTable(sample.score)
            self._table.widen(max(int(sample.predicted.max()), int(sample.label.max()), 1) + 1)
            self._learn(self._table, sample, self._table.cells(sample))
            self._fit(self._table)
        return self._watch(self._table, records)

    @property
    def log_loss(self) -> tuple[float, float] | None:
        """As promised and as measured, of the latest 1,024 pairs or those since the last jump."""
        if self.warming_up:
            return None
        recent = self._recent[-self._cusums.level_records :]
        return float(self._promised[recent // 2, 0].mean()), float(
            self._outcomes[recent // 2, recent % 2, 0].mean()
        )

    def _watch(self, table: ScoreTable, records: Records) -> list[Change]:
        changes: list[Change] = []
        cusums, cells = self._cusums, table.cells(records)
        highest = np.maximum(records.predicted, records.label)
        start = 0
        while start < len(cells):
            if highest[start] >= len(table.records):
                table.widen(int(highest[start]) + 1)
                self._fit(table)
            stop = min(len(cells), start + cusums.until_review)
            if (is_unknown := highest[start:stop] >= len(table.records)).any():
                stop = start + int(np.argmax(is_unknown))
            own = cells[start:stop]
            codes = 2 * own + (records.predicted[start:stop] == records.label[start:stop])
            surprises = self._outcomes.reshape(-1, 3)[codes] - self._promised[own]
            taken = cusums.scan(surprises, records.marks[start:], self._variances[own])
            self._recent = np.concatenate([self._recent, codes[:taken].astype(np.uint16)])[-_WINDOW:]
            if not cusums.has_reference:
                self._learn(table, records.part(slice(start, start + taken)), own[:taken])
            start += taken
            if cusums.is_due:
                changes += map(self._judged, self._review(records.marks[start - 1]))
        return changes

    def _learn(self, table: ScoreTable, records: Records, cells: Ints) -> None:
        table.count(records.score, cells)
        table.learn(cells, records.label)

    def _fit(self, table: ScoreTable) -> None:
        fit = table.fit(self._classes)
        self._fitted, self._is_binary = int(table.labels.sum()), fit.positive >= 0
        right = fit.right.ravel()
        sure = np.clip(right, 1 - _SUREST, _SUREST)
        is_counted = (np.arange(len(right)) // BINS == fit.positive) | (fit.positive < 0)
        shares = table.labels.ravel() / table.labels.sum()
        # Errors that move from unsure to sure predictions, while their number stays, add up in the third.
        sureness, spread = logit(sure), shares * right * (1 - right)
        surplus = sureness - spread @ sureness / max(spread.sum(), 1e-12)
        self._outcomes = np.empty((len(right), 2, 3))
        self._outcomes[:, _WRONG] = np.column_stack([-np.log(1 - sure), ~is_counted, surplus])
        self._outcomes[:, _RIGHT] = np.column_stack([-np.log(sure), is_counted, 0 * surplus])
        gaps = self._outcomes[:, _RIGHT] - self._outcomes[:, _WRONG]
        self._promised = self._outcomes[:, _WRONG] + right[:, None] * gaps
        self._variances = (right * (1 - right))[:, None] * gaps**2
        self._usual, self._mended = shares @ self._promised, (shares * (fit.claimed.ravel() - right)) @ gaps
        surprises = self._outcomes - self._promised[:, None]
        counts = (table.labels.reshape(-1, 1) + _UNSEEN) * np.column_stack([1 - right, right])
        self._cusums.reshape(surprises.reshape(-1, 3), counts.ravel())

    def _least(self) -> Floats:
        loss, share, _ = self._usual
        # As for LFR's rates: 0.02 at the default, and less near 0 or 1.
        scale = np.array([loss, np.clip(2.5 * min(share, 1 - share), 0.001, 0.2), loss])
        return (self._min_change or _MIN_CHANGE) * scale

    def _reviewed(self, jump: Jump | None) -> None:
        table, is_ordinary = self._table, not (self._cusums.has_reference or self._cusums.is_suspect)
        if table is not None and is_ordinary and table.labels.sum() >= 1.25 * self._fitted:
            self._fit(table)
            # The labels so far hold no surprise for a fit to them.
            self._cusums.move_level(-self._cusums.season.of_level())

    def _evidence(self) -> Evidence:
        cusums = self._cusums
        promised = self._promised[self._recent[-cusums.level_records :] // 2].mean(axis=0)
        shift = cusums.level - cusums.reference
        measures = ("log_loss", "positives" if self._is_binary else "accuracy", "ranking")
        harm, error = beyond(shift, self._mended), cusums.error(cusums.level_records)
        after = np.clip(promised + cusums.level + cusums.season.of_level(), 0, [np.inf, 1, np.inf])
        promised[_RANKING], after[_RANKING] = promised[_LOG_LOSS], after[_LOG_LOSS]
        return Evidence(measures, promised, after, harm, error, self._least(), np.abs(shift))

    def _judged(self, change: Change) -> Change:
        """Labels that are easier than promised, and than in the reference, are no harm."""
        promised, measured = self.log_loss or (0.0, 0.0)
        return replace(change, worse=bool(change.worse and measured > min(promised, self._usual[0])))
