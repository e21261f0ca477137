"""Whether a model classifies or regresses, told from its first predictions and pairs."""

import numpy as np

from driftwire.config.schema import ModelConfig, Task
from driftwire.monitor.contracts import PAIR, PREDICTION, Observations, State
from driftwire.values import Floats, is_text
from driftwire_models.sampling import FirstRows

_SAMPLE = 200
_LEAST_SAMPLE = 30
_FEW = 10


def sample_size(reference: int | None) -> int:
    return max(min(reference or _SAMPLE, _SAMPLE), _LEAST_SAMPLE)


def is_mostly_text(values: Floats) -> bool:
    return bool(2 * np.count_nonzero(is_text(values)) > len(values))


def is_whole(values: Floats) -> bool:
    """Text codes are whole numbers too."""
    return bool((values == np.floor(values)).all())


def look_like_classes(values: Floats) -> bool:
    """Texts, a few whole numbers, or whole numbers that count up from the first class."""
    if is_mostly_text(values):
        return True
    distinct = np.unique(values[~is_text(values)])
    if not is_whole(distinct):
        return False
    return len(distinct) <= 2 * _FEW or bool(distinct[0] in (0, 1) and distinct[-1] <= 1.25 * len(distinct))


def look_like_probabilities(predictions: Floats) -> bool:
    return bool(predictions.min() >= 0 and predictions.max() <= 1)


def look_like_scores(predictions: Floats, labels: Floats) -> bool:
    """Predictions on a scale, for labels of two classes."""
    classes = np.unique(labels)
    if len(classes) > 2 or not is_whole(classes) or is_text(predictions).any():
        return False
    if is_whole(predictions):
        return len(classes) == 2 and len(np.unique(predictions)) > _FEW
    return len(classes) == 2 or look_like_probabilities(predictions)


def _task_of_pairs(predictions: Floats, labels: Floats) -> Task:
    if is_mostly_text(predictions) or is_mostly_text(labels) or look_like_scores(predictions, labels):
        return "classification"
    both = np.concatenate([predictions, labels])
    distinct, wrong = len(np.unique(both)), predictions != labels
    if not is_whole(both):
        return "classification" if distinct <= _FEW and wrong.mean() < 0.5 else "regression"
    is_counted_from_one = max(np.mean(labels - predictions == shift) for shift in (-1, 1)) > 0.5
    if distinct <= _FEW or wrong.mean() < 0.5 or (is_counted_from_one and look_like_classes(both)):
        return "classification"
    # A regression's misses are near misses, while the numbers of classes have no order.
    miss = np.abs(predictions - labels)[wrong].mean()
    by_chance = np.abs(predictions[:, None] - labels).mean()
    return "classification" if miss > 0.8 * by_chance and look_like_classes(both) else "regression"


def task_of_predictions(predictions: Floats) -> Task:
    """The guess without labels. A regression of a share looks like scores until its labels come."""
    is_classifier = look_like_classes(predictions) or look_like_probabilities(predictions)
    return "classification" if is_classifier else "regression"


def configured_task(config: ModelConfig) -> Task | None:
    names_classes = config.threshold is not None or config.positive_class is not None or config.classes
    return config.task or ("classification" if names_classes else None)


class TaskGuess:
    """The first predictions give a guess, and the first pairs, however late, the verdict."""

    def __init__(self, config: ModelConfig) -> None:
        self.task = configured_task(config)
        self.is_final = self.task is not None
        size = sample_size(config.reference)
        self._predictions, self._pairs = FirstRows(size, 1), FirstRows(size, 2)

    def rows_until_verdict(self, batch: Observations, start: int, stop: int) -> int:
        """`stop`, or less if the task may change before it."""
        for flag, wanted in self._wanted():
            rows = np.flatnonzero(batch.flags[start:stop] & flag)
            if len(rows) >= wanted:
                stop = start + int(rows[wanted - 1]) + 1
        return stop

    def learn(self, batch: Observations) -> None:
        """Take rows that `rows_until_verdict` allowed."""
        if self.task is None:
            self._predictions.take(batch.prediction[batch.rows(PREDICTION), None])
        rows = batch.rows(PAIR)
        self._pairs.take(np.column_stack([batch.prediction[rows], batch.label[rows]]))
        if not (self._pairs.room and self._predictions.room):
            self.task, self.is_final = self._guess(), not self._pairs.room
            self._predictions.release()
            if self.is_final:
                self._pairs.release()

    def best_guess(self) -> Task | None:
        return self.task or self._guess()

    def to_state(self) -> State:
        return {
            "task": self.task,
            "is_final": self.is_final,
            "size": self._pairs.size,
            "predictions": self._predictions.rows[:, 0],
            "pairs": self._pairs.rows,
        }

    def restore(self, state: State) -> None:
        self.task, self.is_final = state["task"], state["is_final"]
        self._predictions.size = self._pairs.size = state["size"]
        self._predictions.rows, self._pairs.rows = state["predictions"][:, None], state["pairs"]

    def _wanted(self) -> list[tuple[int, int]]:
        pairs = (PAIR, self._pairs.room)
        return [pairs] if self.task else [pairs, (PREDICTION, self._predictions.room)]

    def _guess(self) -> Task | None:
        if len(self._pairs) >= _LEAST_SAMPLE:
            return _task_of_pairs(*self._pairs.rows.T)
        if not len(self._predictions):
            return None
        return task_of_predictions(self._predictions.rows[:, 0])
