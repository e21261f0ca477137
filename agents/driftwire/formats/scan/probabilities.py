"""Classes and scores from columns of plain probabilities.

Which class wins, and whose probability is the score, depends only on where the largest one stands. So the
rules are asked once for each such place, with a made-up row whose numbers all differ.
"""

import math
from functools import lru_cache

import numpy as np

from driftwire.formats.rules import Texts, ValueRules
from driftwire.formats.scan.plan import Classes
from driftwire.formats.scan.tokens import groups_of, mix
from driftwire.values import TEXT_FLOOR, Bools, Floats

_NEAR_ONE = 0.0199
"""Just inside the general reader's bound, so that the order of adding cannot matter."""
_UNUSUAL = -1


def are_plain(matrix: Floats, rules: ValueRules) -> Bools:
    codes = rules.codes(matrix)
    plain: Bools = ((codes >= 0) & (codes <= 1)).all(axis=1) & (np.abs(codes.sum(axis=1) - 1) <= _NEAR_ONE)
    return plain


def predicted(matrix: Floats, classes: Classes, rules: ValueRules, texts: Texts) -> tuple[Floats, Floats]:
    """Each row's class and score. The score is NaN where the general reader must decide."""
    largest = matrix.argmax(axis=1)
    groups, firsts = groups_of(largest)
    answers = [_prediction(rules, classes, place) for place in largest[firsts].tolist()]
    for _, _, own_texts in answers:
        texts.update(own_texts)
    scores = _picked(matrix, np.array([place for _, place, _ in answers])[groups])
    if rules.threshold is not None:
        return rules.predictions(scores, texts), scores
    return np.array([code for code, _, _ in answers])[groups], scores


def scores_beside(matrix: Floats, classes: Classes, predictions: Floats, rules: ValueRules) -> Floats:
    """The score that each row gives its prediction; NaN where the general reader must decide."""
    # A fraction is no class, whatever its value.
    names = np.where((predictions < TEXT_FLOOR) & (predictions != np.floor(predictions)), 0.5, predictions)
    largest = matrix.argmax(axis=1)
    groups, firsts = groups_of(mix(names.view(np.int64), largest))
    pairs = zip(largest[firsts].tolist(), names[firsts].tolist(), strict=True)
    return _picked(matrix, np.array([_score_place(rules, classes, *pair) for pair in pairs])[groups])


def _picked(matrix: Floats, places: np.ndarray) -> Floats:
    return np.where(places == _UNUSUAL, np.nan, matrix[np.arange(len(matrix)), places] + 0.0)


@lru_cache(maxsize=16_384)
def _prediction(rules: ValueRules, classes: Classes, largest: int) -> tuple[float, int, Texts]:
    value, numbers = _made_up(classes, largest)
    texts: Texts = {}
    try:
        code, score = rules.scored_prediction(value, None, False, texts)
        if score in numbers and rules.prediction_items(value) is None:
            return code, numbers.index(score), {code: texts[code]} if code in texts else {}
    except ValueError:
        pass
    return math.nan, _UNUSUAL, {}


@lru_cache(maxsize=16_384)
def _score_place(rules: ValueRules, classes: Classes, largest: int, prediction: float) -> int:
    value, numbers = _made_up(classes, largest)
    score = rules.score(value, prediction, True)
    return numbers.index(score) if score in numbers else _UNUSUAL


def _made_up(classes: Classes, largest: int) -> tuple[object, list[float]]:
    weights = np.arange(classes if isinstance(classes, int) else len(classes)) + math.pi
    weights[largest] = weights[-1] + 1
    numbers = (weights / weights.sum()).tolist()
    return numbers if isinstance(classes, int) else dict(zip(classes, numbers, strict=True)), numbers
