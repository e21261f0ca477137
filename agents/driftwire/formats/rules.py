"""One model's rules for its values: what is missing, what is a category, and how a score becomes a class."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from driftwire.config.scalars import exact_spelling, kind_of, read_scalar, scalar_code
from driftwire.config.schema import Config, ModelConfig
from driftwire.extras import MOST_OUTPUTS, NO_ITEMS, SEVERAL_ITEMS, Items
from driftwire.formats import outputs
from driftwire.formats.vectors import VectorRules
from driftwire.values import LARGEST_NUMBER, TEXT_FLOOR, Floats, number_name, text_code
from driftwire_models.lfr import positive_of
from driftwire_models.matching import aliases_by_name

Texts = dict[float, str]
"""The text behind each text code. Whatever makes a code adds its text."""

_ByClass = Sequence[object] | Mapping[str, object]

LONGEST_TEXT = 100
"""A longer text is told from others in full, but shown cut."""
_CERTAINTIES = frozenset((0.0, 1.0))
"""Probabilities, even where 0 marks a missing feature."""
_ROUNDING = 0.05
"""How far from 1 rounded probabilities may sum."""
WRAPPERS = frozenset(
    (
        "prediction",
        "predictions",
        "score",
        "scores",
        "probability",
        "probabilities",
        "output",
        "outputs",
        "result",
    )
)
"""The only key of an object, which names no class."""
_VALUE_SETTINGS = (
    *("task", "positive_class", "threshold", "classes", "feature_names", "missing", "timezone"),
    *("categorical", "ignore", "segments", "outputs", "vectors", "vector_length"),
)


def shown(text: str) -> str:
    """The text as it is stored: bounded, and without the lone surrogates that JSON can spell."""
    cut = text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 8]}…{text_code(text).hex()[4:11]}"
    return cut if cut.isascii() else cut.encode("utf-8", "replace").decode()


def code_of(value: object, texts: Texts) -> float:
    scalar = read_scalar(value)
    return _text_code(scalar, texts) if isinstance(scalar, str) else scalar


def _text_code(text: str, texts: Texts) -> float:
    code = text_code(text)
    if code not in texts:
        texts[code] = shown(text)
    return code


def unwrapped(value: object) -> object:
    """Models often give one value as `[0.3]`, `[[0.3]]` or `{"predictions": [{"score": 0.3}]}`."""
    while isinstance(value, (list, dict)) and len(value) == 1:
        if isinstance(value, list):
            value = value[0]
        elif WRAPPERS.isdisjoint(value):
            break
        else:
            (value,) = value.values()
    return value


def rules_by_model(config: Config) -> "dict[str | None, ValueRules]":
    """Under None are those of models that the config does not name. Models that agree share one object."""
    shared: dict[tuple[object, ...], ValueRules] = {}
    rules = {}
    for model, settings in (*config.models.items(), (None, config.defaults)):
        key = (*(getattr(settings, name) for name in _VALUE_SETTINGS), *settings.label_map.items())
        rules[model] = shared[key] = shared.get(key) or ValueRules(settings)
    return rules


class ValueRules:
    """Methods for one value raise ValueError, with the reason, if it cannot be used."""

    def __init__(self, config: ModelConfig) -> None:
        self.zone = ZoneInfo(config.timezone)
        self.categorical = frozenset(config.categorical)
        self.ignored = frozenset(config.ignore)
        self.segments = config.segments
        self.feature_names = config.feature_names
        self.vectors = VectorRules(config)
        self.outputs = config.outputs
        self._may_be_one_class = config.outputs in (None, "probabilities")
        self.is_regression = config.task == "regression"
        self.threshold = None if self.is_regression else config.threshold
        self._markers = frozenset(map(scalar_code, config.missing))
        self.has_markers = bool(self._markers)
        self._score_markers = self._markers - _CERTAINTIES
        self._class_texts: Texts = {}
        self._classes = [code_of(name, self._class_texts) for name in config.classes]
        self._negative, self._positive = self._two_classes(config)
        named = config.positive_class is not None and self._positive not in (0.0, 1.0)
        self._folds_labels = named and self.threshold is not None
        self._label_map = {
            scalar_code(label): code_of(name, self._class_texts) for label, name in config.label_map.items()
        }

    def _two_classes(self, config: ModelConfig) -> tuple[float, float]:
        if config.positive_class is None:
            return (self._classes[0], self._classes[1]) if len(self._classes) == 2 else (0.0, 1.0)
        positive = code_of(config.positive_class, self._class_texts)
        others = [code for code in self._classes if code != positive]
        if len(others) == 1:
            return others[0], positive
        if positive in (0.0, 1.0):
            return 1.0 - positive, positive
        return _text_code(f"not {config.positive_class}", self._class_texts), positive

    def code(self, value: object, texts: Texts) -> float:
        code = code_of(value, texts)
        return math.nan if code in self._markers else code

    def features(self, values: Mapping[str, object], texts: Texts) -> dict[str, float]:
        codes = {}
        for name, value in values.items():
            if name in self.ignored:
                continue
            try:
                code = read_scalar(value)
            except ValueError as error:
                raise ValueError(f"{name!r} {error}. Put it in `ignore`") from None
            if isinstance(code, str):
                code = _text_code(code, texts)
            if code in self._markers:
                code = math.nan
            elif name in self.categorical and not code >= TEXT_FLOOR:
                code = self.category(value, texts)
            codes[name] = code
        return codes

    def category(self, value: object, texts: Texts) -> float:
        """`code` for a feature in `categorical`, whose numbers are texts too."""
        code = self.segment(value, texts)
        return _text_code(number_name(code), texts) if code < TEXT_FLOOR else code

    def segment(self, value: object, texts: Texts) -> float:
        """`code`, except that a code which only looks like a number keeps its spelling."""
        code = code_of(value, texts)
        if code in self._markers:
            return math.nan
        spelling = None if code >= TEXT_FLOOR else exact_spelling(value)
        return code if spelling is None else _text_code(spelling, texts)

    def label(self, value: object, texts: Texts) -> float:
        """A list or an object gives its likeliest class, as a one-hot label must. See `label_items`."""
        code = self.label_as_sent(value, texts)
        if not (self._folds_labels or self._label_map):
            return code
        texts.update(self._class_texts)
        return self._class_of(code, texts)

    def label_as_sent(self, value: object, texts: Texts) -> float:
        """`label` before `labels`."""
        value = unwrapped(value)
        return self._main_label(value, texts) if isinstance(value, (list, dict)) else self.code(value, texts)

    def prediction(self, value: object, texts: Texts) -> float:
        """Takes a class, a number, a score, or the probabilities of the classes in a list or by name."""
        return self.scored_prediction(value, None, False, texts)[0]

    def scored_prediction(
        self, value: object, score: object, is_named: bool, texts: Texts
    ) -> tuple[float, float]:
        """`prediction`, and its score. `score` is the value beside the prediction, or None.

        If the config names that value as the score, it counts. Otherwise it is only called `score` and may be
        a feature, so it gives way to a prediction that is a score itself. A bad score is a missing one.
        """
        value = unwrapped(value)
        if isinstance(value, (list, dict)):
            value, confidence = self._opened(value)
            if not isinstance(value, (list, dict)):
                has_own = is_named and not math.isnan(self.score(score, 0.0, True))
                return self.scored_prediction(value, score if has_own else confidence, True, texts)
            if (stand_in := self._stand_in(value, texts)) is not None:
                return stand_in, math.nan
            prediction, implied = self._likeliest(value, texts)
            own = self.score(score, prediction, is_named) if is_named else math.nan
            return prediction, implied if math.isnan(own) else own
        code = self.code(value, texts)
        own = math.nan if score is None else self.score(score, code, is_named)
        if not code < TEXT_FLOOR:
            return code, own
        if self.threshold is None:
            return code, own if is_named or code.is_integer() else math.nan
        counts = not math.isnan(own) if is_named else code in _CERTAINTIES and 0 <= own <= 1
        return self._cut(code, self.threshold, texts), own if counts else code

    def prediction_items(self, value: object) -> Items | None:
        """The items of a prediction that `scored_prediction` took, unless its class and score say it all."""
        value = unwrapped(value)
        if self.outputs == "probabilities" or not isinstance(value, (list, dict)):
            return None
        value = self._opened(value)[0]
        scalars = outputs.scalars_of(value) if isinstance(value, (list, dict)) else None
        if scalars is None:
            return None
        numbers = [scalar for scalar in scalars if isinstance(scalar, float)]
        if self.outputs is None and not self.is_regression and numbers and len(numbers) == len(scalars):
            is_logits = bool(self._classes) and not 0 <= min(numbers) <= max(numbers) <= 1
            is_cut = self.threshold is not None and len(numbers) > 2
            if is_logits or (outputs.are_plain_probabilities(numbers) and not is_cut):
                return None
        return self._items(value, scalars)

    def label_items(self, value: object) -> Items | None:
        """The items of a label that `label` took, if it is a list or an object."""
        value = unwrapped(value)
        if self.outputs == "probabilities" or not isinstance(value, (list, dict)):
            return None
        return self._items(value, outputs.scalars_of(value) or [])

    def score(self, value: object, prediction: float, is_named: bool) -> float:
        """The number that a value beside this prediction gives as its score, or NaN."""
        value = unwrapped(value)
        if not self.is_regression and not math.isnan(prediction):
            with suppress(ValueError):
                if not isinstance(value, (list, dict)):
                    score = read_scalar(value)
                    return math.nan if isinstance(score, str) or score in self._score_markers else score
                texts: Texts = {}
                classes, scores = self._by_class(value, texts)
                if is_named or _are_probabilities(scores):
                    return self._score_among(classes, scores, prediction, texts)
        return math.nan

    def codes(self, codes: Floats) -> Floats:
        """`code` for a column of text codes and numbers. Blank any number above 1e100 before mixing them."""
        usable = (np.abs(codes) <= LARGEST_NUMBER) | ((codes >= TEXT_FLOOR) & (codes < 2 * TEXT_FLOOR))
        for marker in self._markers:
            usable &= codes != marker
        return np.where(usable, codes + 0.0, np.nan)

    def categories(self, codes: Floats, texts: Texts) -> Floats:
        """`features` for a categorical column that has been through `codes`."""
        numbers = codes < TEXT_FLOOR
        distinct, places = np.unique(codes[numbers], return_inverse=True)
        result = codes.copy()
        result[numbers] = np.array([_text_code(number_name(n), texts) for n in distinct.tolist()])[places]
        return result

    def predictions(self, codes: Floats, texts: Texts) -> Floats:
        """`prediction` for a column that has been through `codes`."""
        if self.threshold is None:
            return codes
        texts.update(self._class_texts)
        classes = np.where(codes >= self.threshold, self._positive, self._negative)
        return np.where(codes < TEXT_FLOOR, classes, codes)

    def scores(self, codes: Floats, beside: Floats, is_named: bool) -> Floats:
        """The scores of `scored_prediction` for a column of predictions that has been through `codes`."""
        if self.is_regression:
            return np.full(len(codes), np.nan)
        usable = (np.abs(beside) <= LARGEST_NUMBER) & ~np.isnan(codes)
        for marker in self._score_markers:
            usable &= beside != marker
        own = np.where(usable, beside + 0.0, np.nan)
        if self.threshold is None:
            return own if is_named else np.where(codes == np.floor(codes), own, np.nan)
        counts = usable if is_named else ((codes == 0) | (codes == 1)) & (own >= 0) & (own <= 1)
        return np.where(counts | (codes >= TEXT_FLOOR), own, codes)

    def labels(self, codes: Floats, texts: Texts) -> Floats:
        """`label` for a column that has been through `codes`.

        A score says only whether a record is of the positive class, so every other label is the negative one.
        """
        if not (self._folds_labels or self._label_map):
            return codes
        texts.update(self._class_texts)
        distinct, places = np.unique(codes, return_inverse=True)
        return np.array([self._class_of(label, texts) for label in distinct.tolist()], np.float64)[places]

    def _class_of(self, label: float, texts: Texts) -> float:
        label = self._label_map.get(label, label)
        if not self._folds_labels or label == self._positive or math.isnan(label):
            return label
        name, positive = (texts.get(code) or number_name(code) for code in (label, self._positive))
        is_twin = label not in self._classes and _is_spelling_of(name, positive)
        return self._positive if is_twin else self._negative

    def _opened(self, value: list[Any] | dict[str, Any]) -> tuple[object, object]:
        """A prediction without the objects that pair a class with its confidence, and that confidence."""
        if isinstance(value, list):
            if value and isinstance(value[0], dict):
                return outputs.without_objects(value, self._may_be_one_class), None
            return value, None
        pair = outputs.class_and_score(value) if self.outputs != "values" else None
        return pair or (value, None)

    def _stand_in(self, value: list[Any] | dict[str, Any], texts: Texts) -> float | None:
        """The one value that goes through the join for a prediction that cannot be probabilities."""
        is_several = self.is_regression or not self._may_be_one_class
        may_name_items = isinstance(value, list) and (not value or isinstance(value[0], str))
        if self.outputs == "probabilities" or not (is_several or may_name_items) or value == {}:
            return None
        scalars = outputs.scalars_of(value)
        if scalars is None or (scalars and not is_several and not outputs.has_text(scalars)):
            return None
        if outputs.has_text(scalars) and isinstance(value, dict) and self.outputs is None:
            return None
        return self._first_item(scalars, texts)

    def _first_item(self, scalars: list[float | str], texts: Texts) -> float:
        if outputs.is_blank(scalars):
            return math.nan
        first = scalars[0] if scalars else NO_ITEMS
        return _text_code(first if isinstance(first, str) else SEVERAL_ITEMS, texts)

    def _main_label(self, value: Any, texts: Texts) -> float:
        scalars = outputs.scalars_of(value)
        is_record = isinstance(value, dict) and (not scalars or outputs.has_text(scalars))
        if scalars is None or (is_record and self._may_be_one_class):
            raise ValueError(f"is {kind_of(value)}, not one number or text. Point the label's path inside it")
        numbers = [scalar for scalar in scalars if isinstance(scalar, float) and not math.isnan(scalar)]
        if not numbers or len(numbers) < len(scalars):
            return self._first_item(scalars, texts)
        place = numbers.index(max(numbers))
        if isinstance(value, dict):
            return code_of(list(value)[place], texts)
        texts.update(self._class_texts)
        return self._classes[place] if len(self._classes) == len(numbers) else float(place)

    def _items(self, value: Any, scalars: list[float | str]) -> Items:
        keys = [shown(str(key)) for key in value] if isinstance(value, dict) else None
        if keys and self.outputs == "ranking" and not outputs.has_text(scalars):
            ranked = sorted(zip(scalars, keys, strict=True), key=lambda pair: pair[0], reverse=True)
            scalars, keys = [key for _, key in ranked], None
        values = [
            math.nan
            if scalar_code(item) in self._score_markers
            else shown(item)
            if isinstance(item, str)
            else item
            for item in scalars[:MOST_OUTPUTS]
        ]
        return Items(values, keys and keys[:MOST_OUTPUTS], len(scalars))

    def _cut(self, score: float, threshold: float, texts: Texts) -> float:
        texts.update(self._class_texts)
        return self._positive if score >= threshold else self._negative

    def _likeliest(self, value: _ByClass, texts: Texts) -> tuple[float, float]:
        """The predicted class and its score."""
        classes, scores = self._by_class(value, texts)
        if not scores:
            return math.nan, math.nan
        if self.threshold is None:
            likeliest = classes[scores.index(max(scores))]
            return likeliest, self._score_among(classes, scores, likeliest, texts)
        if self._positive not in classes:
            raise ValueError("has no probability for the positive class. Set `positive_class` and `classes`")
        score = scores[classes.index(self._positive)]
        return self._cut(score, self.threshold, texts), score

    def _score_among(
        self, classes: list[float], scores: list[float], prediction: float, texts: Texts
    ) -> float:
        """The positive class's probability for two classes, and the predicted class's for more."""
        if not scores:
            return math.nan
        if self._positive in classes and (len(classes) == 2 or self.threshold is not None):
            place = classes.index(self._positive)
        elif len(classes) == 2:
            names = [texts.get(code) or number_name(code) for code in classes]
            place = names.index(str(positive_of(sorted(names, reverse=True))))
        else:
            place = classes.index(prediction) if prediction in classes else scores.index(max(scores))
        return _as_probabilities(scores)[place]

    def _by_class(self, value: _ByClass, texts: Texts) -> tuple[list[float], list[float]]:
        """The classes and a number for each; no numbers if one is missing."""
        if self.is_regression or not value:
            raise ValueError("is not one number. Point the prediction's path at one, as in prediction[0]")
        if isinstance(value, Mapping):
            classes = [self.code(name, texts) for name in value]
            value = list(value.values())
        elif self._classes and len(self._classes) != len(value):
            raise ValueError(f"has {len(value)} probabilities, but `classes` names {len(self._classes)}")
        else:
            texts.update(self._class_texts)
            classes = self._classes or [float(place) for place in range(len(value))]
        scalars = [None if isinstance(item, list | dict) else read_scalar(item) for item in value]
        scores = [scalar for scalar in scalars if isinstance(scalar, float)]
        if len(scores) < len(scalars):
            raise ValueError(
                "holds more than class probabilities. Point the prediction's path inside it, or set `outputs`"
            )
        is_missing = any(math.isnan(score) or score in self._score_markers for score in scores)
        return classes, [] if is_missing else scores


@lru_cache(maxsize=1024)
def _is_spelling_of(label: str, name: str) -> bool:
    return aliases_by_name([label], [name]).get(label) == name


def _are_probabilities(scores: list[float]) -> bool:
    return abs(sum(scores) - 1) <= _ROUNDING and min(scores) >= 0


def _as_probabilities(scores: list[float]) -> list[float]:
    """Percentages are scaled, and logits go through softmax."""
    least, most = min(scores), max(scores)
    if least >= 0 and most <= 1:
        return scores
    if _are_probabilities(shares := [score / 100 for score in scores]):
        return shares
    weights = [math.exp(score - most) for score in scores]
    total = sum(weights)
    return [weight / total for weight in weights]
