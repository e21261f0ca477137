"""Notices a cut that never predicts one of two classes, and finds a cut that shows the scores' ranking."""

import math
from typing import NamedTuple

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints, State

_FIRST_TEST = 20
"""Labels of a class. A recall of 0.2 leaves so many without a hit one time in a hundred."""
_LAST_TEST = 160
_LABELS_A_HIT = 30
"""A recall below one in this many counts as never."""
_RECOVERY_WINDOW = 40
_RECOVERED = 0.2
"""The recall at which a class counts as predicted again. The gap to the rule above is hysteresis."""
_KEPT_SCORES = 256
_MOST_PASSED = 0.3
"""Of the other class, by the new cut."""


class Cut(NamedTuple):
    value: float
    is_above: bool
    """Whether the class that is never predicted has the higher scores."""

    def passes(self, scores: Floats) -> Bools:
        passed: Bools = scores >= self.value if self.is_above else scores <= self.value
        return passed


def ranking_cut(own: Floats, others: Floats) -> Cut | None:
    """The cut that half of a class's scores pass, since a recall near a half shows a change soonest.

    >>> ranking_cut(np.array([0.1, 0.2, 0.3]), np.array([0.0, 0.01, 0.02, 0.03]))
    Cut(value=0.2, is_above=True)
    """
    own, others = own[~np.isnan(own)], others[~np.isnan(others)]
    if not len(own) or not len(others):
        return None
    sign = 1 if (own[:, None] > others).sum() >= (own[:, None] < others).sum() else -1
    own, others = sign * own, sign * others
    higher = np.concatenate([own, others])
    higher = higher[higher > np.quantile(others, 1 - _MOST_PASSED, method="lower")]
    return Cut(sign * float(max(np.median(own), higher.min())), sign > 0) if len(higher) else None


class UnpredictedClass:
    """Follows the pairs of a two-class model until both classes prove to be predicted.

    >>> watch = UnpredictedClass()
    >>> labels = np.tile([0, 0, 0, 1], 50)
    >>> watch.update(labels, np.zeros(200, int), labels * 0.3), watch.unpredicted, watch.cut
    (80, 1, Cut(value=0.3, is_above=True))
    """

    def __init__(self) -> None:
        self.unpredicted: int | None = None
        self.cut: Cut | None = None
        self.is_done = False
        self._table = np.zeros((2, 2), np.int64)
        """Pairs by label and prediction."""
        self._due = np.full(2, _FIRST_TEST)
        """The labels of each class at which it is tested next; 0 once it has passed."""
        self._scores = [np.empty(0), np.empty(0)]

    def update(self, labels: Ints, predictions: Ints, scores: Floats) -> int:
        """Classes are 0 and 1. Returns the pairs taken, which end with one that changes `unpredicted`."""
        taken, before = 0, self.unpredicted
        while taken < len(labels) and self.unpredicted == before and not self.is_done:
            stop = len(labels)
            for code in np.flatnonzero(self._due).tolist():
                own, wanted = (
                    np.flatnonzero(labels[taken:] == code),
                    self._due[code] - self._table[code].sum(),
                )
                stop = min(stop, taken + int(own[wanted - 1]) + 1) if len(own) >= wanted else stop
            part = slice(taken, stop)
            self._table += np.bincount(2 * labels[part] + predictions[part], minlength=4).reshape(2, 2)
            for code in (0, 1) if self.unpredicted is None else ():
                new = scores[part][labels[part] == code]
                self._scores[code] = np.concatenate([self._scores[code], new])[-_KEPT_SCORES:]
            taken, code = stop, int(labels[stop - 1])
            if self._table[code].sum() == self._due[code]:
                self._test(code)
        return taken if self.unpredicted != before else len(labels)

    def to_state(self) -> State:
        return vars(self) | {"cut": self.cut and list(self.cut)}

    def restore(self, state: State) -> None:
        vars(self).update(state, cut=state["cut"] and Cut(*state["cut"]))

    def _test(self, code: int) -> None:
        labelled, hits, predicted = (
            self._table[code].sum(),
            self._table[code, code],
            self._table[:, code].sum(),
        )
        if self.unpredicted is not None:
            if hits >= _RECOVERED * labelled:
                self.unpredicted, self.cut, self._due[:] = None, None, 0
            self._table[:] = 0
        elif hits <= labelled // _LABELS_A_HIT and predicted <= math.ceil(labelled / 4):
            self.unpredicted, self.cut = code, ranking_cut(self._scores[code], self._scores[1 - code])
            self._table[:], self._due[code], self._due[1 - code] = 0, _RECOVERY_WINDOW, 0
        else:
            has_passed = labelled >= _LAST_TEST or hits > _LAST_TEST // _LABELS_A_HIT
            self._due[code] = 0 if has_passed else 2 * labelled
        self.is_done = not self._due.any()
        if self.is_done or self.unpredicted is not None:
            self._scores = [np.empty(0), np.empty(0)]
