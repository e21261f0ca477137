"""A classifier's records as cells of predicted class and score, and the chance that each cell is right."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from driftwire_models._vocabulary import Vocabulary, as_column, category
from driftwire_models.arrays import Bools, Floats, Ints, State
from driftwire_models.lfr import positive_of
from driftwire_models.means import Stored, numbers
from driftwire_models.signals import Category

BINS = 48
SAMPLE = 200
"""The first scores, from which the bins are made."""

_MOST_CLASSES = 64
# Bin edges as logits: these 31, which reach the tails, and 16 quantiles, which follow a narrow range.
_GRID = np.sinh(np.linspace(-1, 1, 31) * 1.75) * 2.5
_QUANTILES = np.arange(1, 17) / 17
_SURE = 1e-4
"""Chances are kept this far from 0 and 1, so that their logits are finite."""
# Scores are summed in whole steps, so that the order of the additions cannot matter.
_STEPS = 2.0**20
# A third class with a smaller share of the predictions is a stray value of a model of two.
_STRAY = 0.005
# Prior precisions: of the curve that all classes share, for probabilities and for other scores; of each
# class's own departure from it; and of each cell's departure from its class's curve.
_SHARED, _SHARED_UNSCALED, _OWN, _CELL = 1.0, 0.05, 4.0, 8.0
_MOST_PRIOR_LABELS = 300
_NEWTON_STEPS = 25


def logit(chances: Floats) -> Floats:
    chances = np.clip(chances, _SURE, 1 - _SURE)
    return np.log(chances / (1 - chances))


def logistic(logits: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(logits / 2)


class Records(NamedTuple):
    predicted: Ints
    label: Ints
    """-1 if there is none."""
    score: Floats
    is_new: Bools
    """False for a late label, whose prediction has been seen before."""
    marks: Ints

    def part(self, rows: slice | Bools) -> "Records":
        return Records._make(column[rows] for column in self)


class Classes(Stored):
    """Codes classes in order of first appearance, and holds the first records until there are `SAMPLE`."""

    def __init__(self, positive: Category | None) -> None:
        self._vocabulary = Vocabulary(_MOST_CLASSES, fractions=False)
        self._positive = category(positive)
        self._held: list[Any] | None = []

    def to_state(self) -> State:
        held = self._held and [column.copy() for column in self._held]
        return {"vocabulary": self._vocabulary.to_state(), "positive": self._positive, "held": held}

    @classmethod
    def from_state(cls, state: State) -> Self:
        classes = cls(state["positive"])
        classes._vocabulary, classes._held = Vocabulary(**state["vocabulary"]), state["held"]
        return classes

    def read(
        self,
        predictions: Iterable[Any],
        scores: Any,
        labels: Iterable[Any] | None,
        is_new: Bools,
        marks: Ints,
    ) -> Records:
        """The records that have a prediction and a score."""
        predicted = as_column("predictions", predictions)
        score = numbers("scores", scores, len(predicted))
        if labels is None:
            codes = np.full((len(predicted), 2), -1, np.int64)
            codes[:, :1] = self._vocabulary.encode([predicted])
        else:
            codes = self._encode(predicted, labels)
        records = Records(codes[:, 0], codes[:, 1], score, is_new, marks)
        is_known = np.isfinite(score) & (records.predicted >= 0)
        return records if is_known.all() else records.part(is_known)

    def release(self, records: Records) -> Records | None:
        """None while the sample is incomplete, and then everything that has not been released."""
        if self._held is None:
            return records
        if self._held:
            records = Records(*map(np.concatenate, zip(self._held, records, strict=True)))
        is_short = len(records.score) < SAMPLE
        self._held = [column.copy() for column in records] if is_short else None
        return None if is_short else records

    def positive(self, predicted: Floats) -> int:
        """The positive class of two, given how often each was predicted."""
        common, rare = np.argsort(-predicted, kind="stable")[:2].tolist()
        names = self._vocabulary.names
        seen = [code for code in (rare, common) if predicted[code] and code < len(names)]
        wanted = self._positive
        if wanted is None and len(seen) == 2:
            wanted = self._positive = positive_of([names[code] for code in seen])
        elif wanted is None and names[common] == 1:
            wanted = names[common]
        return int(common if names[common] == wanted else rare)

    def _encode(self, predicted: Any, labels: Iterable[Any]) -> Ints:
        is_missing = None
        actual: Any = as_column("labels", labels)
        if len(actual) != len(predicted):
            raise ValueError(f"got {len(actual)} labels for {len(predicted)} predictions: they must pair up")
        if all(isinstance(column, np.ndarray) and column.dtype.kind == "f" for column in (predicted, actual)):
            # Numbers are looked up fastest as integers, and without NaN.
            is_missing = np.isnan(actual)
            both = np.array([predicted, np.where(is_missing, predicted, actual)])
            is_small = (np.abs(both) < 256).all() and (both == np.floor(both)).all()
            predicted, actual = both.astype(np.int64) if is_small else both
        codes = self._vocabulary.encode([predicted, actual]).astype(np.int64)
        if self._vocabulary.overflowed:
            # Two different classes in the pool are still an error.
            for row in np.flatnonzero((codes == _MOST_CLASSES).all(axis=1)).tolist():
                codes[row, 1] += predicted[row] != actual[row]
        if is_missing is not None:
            codes[is_missing, 1] = -1
        return codes


class Fit(NamedTuple):
    """What the labels so far say of each cell. Arrays are by predicted class, and then by bin."""

    right: Floats
    """The chance that the prediction is right."""
    claimed: Floats
    """That chance by the score alone; `right` if scores are no probabilities."""
    confusion: Floats
    """By predicted class, the shares of the labels of its errors."""
    confidence: Floats
    """The score as a logit, turned so that more is surer."""
    positive: int
    """-1 for many classes."""


class ScoreTable(Stored):
    """Counts of records and labels by cell, and the calibration that follows from them.

    A score may be the positive class's probability, the predicted class's, or any number that ranks.
    """

    def __init__(self, sample: Floats) -> None:
        self.is_probability = bool(sample.min() >= 0 and sample.max() <= 1)
        low, self._centre, high = np.quantile(sample, [0.1, 0.5, 0.9]).tolist()
        self._spread = (high - low) / 4 or float(np.ptp(sample)) / 4 or 1.0
        self._edges = np.sort([*logistic(_GRID), *np.quantile(self._squashed(sample), _QUANTILES)])
        self._sums = np.zeros(BINS)
        self.records = np.zeros((2, BINS))
        self.labels = np.zeros((2, BINS))
        self._right = np.zeros((2, BINS))
        self._confusion = np.zeros((2, 2))

    def cells(self, records: Records) -> Ints:
        return records.predicted * BINS + self._edges.searchsorted(self._squashed(records.score), "right")

    def widen(self, classes: int) -> None:
        more = classes - len(self.records)
        self.records, self.labels, self._right = (
            np.pad(counts, ((0, more), (0, 0))) for counts in (self.records, self.labels, self._right)
        )
        self._confusion = np.pad(self._confusion, (0, more))

    def histogram(self, cells: Any) -> Floats:
        return np.bincount(cells, minlength=self.records.size).reshape(-1, BINS).astype(np.float64)

    def count(self, scores: Floats, cells: Ints) -> Floats:
        """Returns their histogram."""
        counts = self.histogram(cells)
        self.records += counts
        self._sums += np.bincount(cells % BINS, np.rint(self._squashed(scores) * _STEPS), BINS)
        return counts

    def learn(self, cells: Ints, labels: Ints) -> None:
        predicted = cells // BINS
        self.labels += self.histogram(cells)
        self._right += self.histogram(cells[predicted == labels])
        classes = len(self._confusion)
        self._confusion += np.bincount(predicted * classes + labels, minlength=classes**2).reshape(
            classes, -1
        )

    def fade(self) -> None:
        """Halve the weight of the labels so far. Counts stay whole, so that sums stay exact."""
        self._right, wrong = np.rint(self._right / 2), np.rint((self.labels - self._right) / 2)
        self.labels, self._confusion = self._right + wrong, np.rint(self._confusion / 2)

    def fit(self, classes: Classes) -> Fit:
        """A logistic curve for each class, and then each cell's own labels as far as they can be trusted."""
        in_bin, predicted = self.records.sum(axis=0), self.records.sum(axis=1)
        middles = (np.append(0.0, self._edges) + np.append(self._edges, 1.0)) / 2
        logits = logit(np.where(in_bin > 0, self._sums / _STEPS / np.maximum(in_bin, 1), middles))
        is_binary = np.sort(predicted)[:-2].sum() <= _STRAY * predicted.sum()
        signs = self._signs(logits) if is_binary else np.ones(len(predicted))
        confidence = signs[:, None] * logits
        curve = self._curve(confidence, signs)
        prior = np.minimum(_CELL / np.maximum(curve * (1 - curve), _SURE), _MOST_PRIOR_LABELS)
        right = (self._right + prior * curve) / (self.labels + prior)
        errors = (self._confusion + (predicted + 1) / (predicted + 1).sum()) * (1 - np.eye(len(predicted)))
        return Fit(
            right,
            logistic(confidence) if self.is_probability else right,
            errors / errors.sum(axis=1, keepdims=True),
            confidence,
            classes.positive(predicted) if is_binary else -1,
        )

    def _squashed(self, scores: Floats) -> Floats:
        if self.is_probability:
            return np.minimum(np.maximum(scores, 0.0), 1.0)
        distance = (scores - self._centre) / self._spread
        return np.asarray(0.5 + 0.5 * distance / (2 + np.abs(distance)))

    def _signs(self, logits: Floats) -> Floats:
        """-1 for the one of two classes that low scores stand for, unless the scores are confidences."""
        predicted, signs = self.records.sum(axis=1), np.ones(len(self.records))
        common, rare = np.argsort(-predicted, kind="stable")[:2]
        means = (self.records * logits).sum(axis=1) / np.maximum(predicted, 1)
        if self.is_probability and self.records[:, logits < -0.01].sum() <= _STRAY * predicted.sum():
            return signs
        is_common_low = means[common] < (means[rare] if predicted[rare] else 0)
        signs[common if is_common_low else rare] = -1
        return signs

    def _curve(self, confidence: Floats, signs: Floats) -> Floats:
        """Platt scaling by Newton's method. With no labels it leaves probabilities as they are."""
        classes = len(signs)
        # Shared: a shift of the confidence, a shift towards one class, and a slope. Then each class's own.
        design = np.zeros((classes, BINS, 3 + 2 * classes))
        design[..., 0], design[..., 1], design[..., 2] = 1.0, signs[:, None], confidence
        own = np.arange(classes)
        design[own, :, 3 + own], design[own, :, 3 + classes + own] = 1.0, confidence
        shared = _SHARED if self.is_probability else _SHARED_UNSCALED
        precision = np.repeat([shared, _OWN if self.is_probability else shared], [3, 2 * classes])
        prior = np.zeros(len(precision))
        prior[2] = self.is_probability
        is_seen = self.labels > 0
        x, labels, right = design[is_seen], self.labels[is_seen], self._right[is_seen]
        # Newton's method can diverge from a confident start, but not from a flat one.
        weights = np.zeros(len(precision))
        for _ in range(_NEWTON_STEPS):
            chances = logistic(x @ weights)
            gradient = (right - labels * chances) @ x - precision * (weights - prior)
            hessian = (x.T * (labels * chances * (1 - chances))) @ x + np.diag(precision)
            step = np.linalg.solve(hessian, gradient)
            weights += step
            if np.abs(step).max() < 1e-3:
                break
        return logistic(design @ weights)
