"""A classifier's rows as predicted classes, scores and labels, whether or not its scores were cut."""

from typing import NamedTuple, Self

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.monitor.contracts import PAIR, Observations, State
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.rates.classes import Classes
from driftwire.monitor.task import look_like_probabilities, sample_size
from driftwire.values import TEXT_FLOOR, Floats, Ints
from driftwire_models.matching import truths
from driftwire_models.sampling import FirstRows

_SCALE_SAMPLE = 32
"""The uncut scores that tell whether they are probabilities."""


class Scored(NamedTuple):
    """NaN is missing. Classes are whole numbers."""

    predictions: Floats
    scores: Floats
    labels: Floats


def first_scored(batch: Observations, flags: int) -> int | None:
    """The first row with one of these flags and a score, which shows whether scores are cut.

    A prediction of 0 with a score of 0 does not show that, and nor does 1 with 1.
    """
    if np.isnan(batch.score).all():
        return None
    is_telling = (batch.score != batch.prediction) | (batch.score != np.floor(batch.score))
    rows = np.flatnonzero(~np.isnan(batch.score) & is_telling & (batch.flags & flags != 0))
    return int(rows[0]) if len(rows) else None


class Scores:
    """Uncut scores are cut where LFR cuts them, and their classes are then 0 and 1."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._is_uncut = False
        self.positive: float | None = None
        self._negative: float | None = None
        """A text that means no. It is read as 0, so that the other class is the positive one."""
        self._scale, self._is_probability = FirstRows(_SCALE_SAMPLE, 1), False
        self._pairs = FirstRows(sample_size(context.config.reference), 2)
        self._classes: Classes | None = None

    def begin(self, batch: Observations, row: int) -> None:
        """Take the first row that has a score."""
        prediction, named = float(batch.prediction[row]), self._context.config.positive_class
        self._is_uncut = not prediction.is_integer()
        if self._is_uncut:
            self.positive = 1.0
        elif named is not None:
            self.positive = scalar_code(named)
        elif prediction >= TEXT_FLOOR:
            for truth in truths([batch.name_of(prediction)]).values():
                self.positive, self._negative = (prediction, None) if truth else (None, prediction)

    def read(self, batch: Observations, rows: Ints) -> Scored:
        predictions, is_pair = batch.prediction[rows], batch.flags[rows] & PAIR != 0
        labels = np.where(is_pair, batch.label[rows], np.nan)
        if self._is_uncut:
            return self._cut(batch, np.where(predictions < TEXT_FLOOR, predictions, np.nan), labels)
        both = np.array([predictions, labels])
        both[both != np.floor(both)] = np.nan
        if self._negative is not None:
            both[both == self._negative] = 0.0
        return Scored(both[0], batch.score[rows], both[1])

    @property
    def lost(self) -> int:
        """The first predictions, which only show what the scores are."""
        return _SCALE_SAMPLE if self._is_uncut else 0

    @property
    def lost_pairs(self) -> int:
        return self._pairs.size if self._is_uncut else 0

    def to_state(self) -> State:
        return {
            "form": [self._is_uncut, self.positive, self._negative, self._is_probability],
            "samples": [self._scale.rows, self._pairs.rows],
            "classes": self._classes and self._classes.to_state(),
        }

    @classmethod
    def from_state(cls, context: Context, state: State) -> Self:
        scores = cls(context)
        scores._is_uncut, scores.positive, scores._negative, scores._is_probability = state["form"]
        scores._scale.rows, scores._pairs.rows = state["samples"]
        if state["classes"]:
            scores._classes = Classes(context.config, context.limits)
            scores._classes.restore(state["classes"])
        return scores

    def _cut(self, batch: Observations, scores: Floats, labels: Floats) -> Scored:
        """Probabilities can be cut at once. The first pairs show which label is which, and cut the rest."""
        predictions, truth = np.full((2, len(scores)), np.nan)
        known, start = np.flatnonzero(~np.isnan(scores)), 0
        if self._scale.room:
            start = self._scale.take(scores[known, None])
            self._is_probability = not self._scale.room and look_like_probabilities(self._scale.rows)
        if self._is_probability:
            predictions[known[start:]] = scores[known[start:]] >= 0.5
        if self._classes is None:
            paired = known[~np.isnan(labels[known])]
            taken = self._pairs.take(np.column_stack([labels[paired], scores[paired]]))
            if self._pairs.room:
                return Scored(predictions, scores, truth)
            self._classes = Classes(self._context.config, self._context.limits)
            self._classes.learn(self._pairs.release(), batch.name_of)
            known = known[known > paired[taken - 1]]
        if (positive := self._classes.above_cut) is not None:
            is_positive = self._classes.of(np.column_stack([labels[known], scores[known]])) == positive
            predictions[known] = is_positive[:, 1]
            truth[known] = np.where(np.isnan(labels[known]), np.nan, is_positive[:, 0])
        return Scored(predictions, scores, truth)
