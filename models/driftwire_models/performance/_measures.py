"""A classifier's measures from counts by cell, whether the counts are expected or observed."""

from typing import NamedTuple

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.performance._scores import BINS, Fit

MEASURES = ("accuracy", "recall", "precision", "f1", "auc")


class Counts(NamedTuple):
    """Each is by class, and then by bin."""

    predicted: Floats
    right: Floats
    missed: Floats
    """Records of this class that were predicted to be of another."""


def expected(fit: Fit, predicted: Floats) -> Counts:
    right = predicted * fit.right
    return Counts(predicted, right, fit.confusion.T @ (predicted - right))


class Measures:
    """For two classes those of the positive one, and for more the mean over the classes."""

    def __init__(self, fit: Fit, counts: Counts) -> None:
        self._fit, self._counts = fit, counts
        self._predicted, self._right = counts.predicted.sum(axis=1), counts.right.sum(axis=1)
        self._actual = self._right + counts.missed.sum(axis=1)
        self._total = float(self._predicted.sum())

    def rates(self) -> Floats:
        """Accuracy, recall and precision. One that has no records is NaN."""
        accuracy = self._right.sum() / self._total
        return np.array(
            [accuracy, self._mean(self._right, self._actual), self._mean(self._right, self._predicted)]
        )

    def supports(self) -> Floats:
        """The share of the records that each of `rates` rests on."""
        if self._fit.positive < 0:
            return np.ones(3)
        positive = self._fit.positive
        return np.array([self._total, self._actual[positive], self._predicted[positive]]) / self._total

    def all(self) -> Floats:
        """In the order of `MEASURES`."""
        f1 = self._mean(2 * self._right, self._predicted + self._actual)
        return np.append(self.rates(), [f1, self._auc()[0]])

    def influences(self) -> Floats:
        """By cell: how far one more prediction moves each of `rates`, times the number of records."""
        right, by_recall = self._fit.right, self._weights(self._actual)
        recalls, precisions = _ratio(self._right, self._actual), _ratio(self._right, self._predicted)
        lost = self._fit.confusion @ (by_recall * recalls)
        recall = right * (by_recall * (1 - recalls))[:, None] - (1 - right) * lost[:, None]
        precision = (right - precisions[:, None]) * self._weights(self._predicted)[:, None]
        accuracy = right - self._right.sum() / self._total
        return np.stack([accuracy, self._total * recall, self._total * precision], axis=-1).reshape(-1, 3)

    def errors(self, labels: Floats) -> Floats:
        """Standard errors of `all` against the truth: from the draw of the labels and the calibration."""
        confusion, both = self._fit.confusion, self._predicted + self._actual
        by_recall, recalls = self._weights(self._actual), _ratio(self._right, self._actual)
        by_f1, halves = 2 * self._weights(both), _ratio(self._right, both)
        # How each measure moves when one record of a cell turns from wrong to right.
        slopes = np.empty((len(MEASURES), len(both), BINS))
        slopes[0] = 1 / self._total
        slopes[1] = (by_recall * (1 - recalls) + confusion @ (by_recall * recalls))[:, None]
        slopes[2] = self._weights(self._predicted)[:, None]
        slopes[3] = (by_f1 * (1 - halves) + confusion @ (by_f1 * halves))[:, None]
        slopes[4] = self._auc()[1]
        predicted, right = self._counts.predicted, self._fit.right
        variances = right * (1 - right) * predicted * (1 + predicted / (labels + 1))
        return np.asarray(np.sqrt((slopes**2 * variances).sum(axis=(1, 2))))

    def _weights(self, denominators: Floats) -> Floats:
        """What each class's numerator is multiplied by in the mean of the classes' ratios."""
        counted = denominators > 0
        if self._fit.positive >= 0:
            counted &= np.arange(len(counted)) == self._fit.positive
        return _ratio(counted / max(counted.sum(), 1), denominators)

    def _mean(self, numerators: Floats, denominators: Floats) -> float:
        weights = self._weights(denominators)
        return float(weights @ numerators) if weights.any() else np.nan

    def _auc(self) -> tuple[float, Floats]:
        """Each class against the rest, and the slopes for `errors`.

        Of many classes only the predicted one's score is known. For any other class a record therefore ranks
        below all that were predicted to be of it, and the lower the surer its prediction was.
        """
        fit, counts = self._fit, self._counts
        if fit.positive >= 0:
            other = np.argmax(np.where(np.arange(len(fit.right)) == fit.positive, -1, self._predicted))
            ranks = np.append(fit.confidence[fit.positive], -fit.confidence[other])
        else:
            ranks = np.append(fit.confidence[0], -fit.confidence[0] - 100)
        wins = (1 + np.sign(ranks[:, None] - ranks)) / 2
        members = np.hstack([counts.right, counts.missed])
        rest = np.hstack([counts.predicted, counts.predicted.sum(axis=0) - counts.predicted]) - members
        outside = self._total - self._actual
        beaten = rest @ wins.T
        won, pairs = (members * beaten).sum(axis=1), self._actual * outside
        shift = _ratio(won, pairs) * (outside - self._actual)
        slopes = (beaten - members @ wins - shift[:, None]) * self._weights(pairs)[:, None]
        return self._mean(won, pairs), slopes[:, :BINS] - fit.confusion @ slopes[:, BINS:]


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    return np.where(denominators > 0, numerators / np.maximum(denominators, 1e-100), 0.0)
