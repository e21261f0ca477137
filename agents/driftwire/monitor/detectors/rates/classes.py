"""Turns a classifier's labels and predictions into class codes, whether it gives classes or scores."""

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Limits, ModelConfig, Scalar
from driftwire.monitor.contracts import State
from driftwire.monitor.task import look_like_scores
from driftwire.values import Floats, NameOf, is_text, number_name
from driftwire_models.arrays import Codes
from driftwire_models.coding import POOLED, Coder
from driftwire_models.lfr import positive_of
from driftwire_models.matching import aliases_by_name, truths

_MOST_CLASSES = 120


class Classes:
    """Pairs are rows of a label and a prediction."""

    def __init__(self, config: ModelConfig, limits: Limits) -> None:
        self._named = config.positive_class
        self._coder = Coder(min(limits.categories, _MOST_CLASSES))
        self._coder.add(0)
        self._cut: list[float] | None = None
        """For scores: the threshold, the classes below and above it, and whether the first has been seen."""
        self.positive = 0
        self.width = self._coder.cap + 2
        """The last code is for a wrong prediction where both classes are pooled."""

    def learn(self, pairs: Floats, name_of: NameOf) -> Codes:
        """Takes the first pairs, and returns their codes."""
        positive = None if self._named is None else _code_among(self._named, pairs, name_of)
        if look_like_scores(pairs[:, 1], pairs[:, 0]):
            self._cut = _cut_of(pairs, _yes_among(pairs[:, 0], name_of) if positive is None else positive)
            positive = self._cut[2]
        pairs = self.of(pairs)
        codes = self._coder.learn_categories(0, pairs.ravel(), name_of)[0].reshape(-1, 2)
        known, names = self._coder.marks(0).tolist(), self.names()[1:]
        if positive is not None:
            self.positive = int(self._coder.encode(np.array([[positive]]), name_of)[0][0, 0])
        elif sorted(known) == [0.0, 1.0]:
            self.positive = known.index(1.0) + 1
        elif len(known) > 1:
            self.positive = names.index(str(positive_of(names[::-1]))) + 1
        else:
            # The class that has yet to show is the rare one, unless the only one so far is a plain yes.
            self.positive = 1 if known == [1.0] else len(known) + 1
        return self._mark_pooled_errors(codes, pairs)

    def encode(self, pairs: Floats, name_of: NameOf) -> Codes:
        pairs = self.of(pairs)
        codes, _ = self._coder.encode(pairs.reshape(-1, 1), name_of)
        return self._mark_pooled_errors(codes.reshape(-1, 2), pairs)

    @property
    def above_cut(self) -> float | None:
        """The class that `of` gives a high score. None if the predictions are classes already."""
        return self._cut[2] if self._cut else None

    def names(self) -> list[str]:
        return self._coder.categories(0)

    def name(self, code: int) -> str:
        names = self.names()
        return names[code if code < len(names) else POOLED]

    def to_state(self) -> State:
        return {"coder": self._coder.to_state(), "cut": self._cut, "positive": self.positive}

    def restore(self, state: State) -> None:
        self._coder.restore(state["coder"])
        self._cut, self.positive = state["cut"], state["positive"]

    def of(self, pairs: Floats) -> Floats:
        """The pairs as classes, with any scores cut."""
        if self._cut is None:
            return pairs
        threshold, negative, positive, is_negative_known = self._cut
        labels, scores = pairs.T
        is_positive = labels != negative if is_negative_known else labels == positive
        return np.where(np.column_stack([is_positive, scores >= threshold]), positive, negative)

    def _mark_pooled_errors(self, codes: Codes, pairs: Floats) -> Codes:
        if not codes.all():
            codes[~codes.any(axis=1) & (pairs[:, 0] != pairs[:, 1]), 1] = self.width - 1
        return codes


def _code_among(named: Scalar, pairs: Floats, name_of: NameOf) -> float:
    """The config may spell a class as either the labels or the predictions do."""
    code = scalar_code(named)
    codes = {name_of(value): value for value in np.unique(pairs[pairs == np.floor(pairs)]).tolist()}
    name = named if isinstance(named, str) else number_name(code)
    return code if code in pairs else codes.get(aliases_by_name([name], codes).get(name, name), code)


def _yes_among(labels: Floats, name_of: NameOf) -> float | None:
    codes = {name_of(value): value for value in np.unique(labels[is_text(labels)]).tolist()}
    return next((codes[name] for name, truth in truths(codes).items() if truth), None)


def _cut_of(pairs: Floats, positive: float | None) -> list[float]:
    """A probability is cut at a half, and any other score between the two classes' medians."""
    labels, scores = pairs.T
    medians = {label: float(np.median(scores[labels == label])) for label in np.unique(labels).tolist()}
    is_probability = scores.min() >= 0 and scores.max() <= 1
    threshold = 0.5 if is_probability else sum(medians.values()) / len(medians)
    if positive is None and len(medians) == 2:
        positive = max(medians, key=medians.__getitem__) if is_text(labels).any() else max(medians)
    elif positive is None:
        ((only, median),) = medians.items()
        positive = only if only == 1 or (only != 0 and median >= threshold) else 1.0
    others = [label for label in medians if label != positive]
    return [threshold, others[0] if others else float(positive == 0), positive, len(others) == 1]
