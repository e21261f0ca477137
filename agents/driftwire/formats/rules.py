"""One model's rules for its values: what is missing, what is a category, and how a score becomes a class."""

import math
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from driftwire.config.scalars import read_scalar, scalar_code
from driftwire.config.schema import Config, ModelConfig
from driftwire.values import LARGEST_NUMBER, TEXT_FLOOR, Floats, number_name, text_code

Texts = dict[float, str]
"""The text behind each text code. Whatever makes a code adds its text."""

LONGEST_TEXT = 100
"""A longer text is told from others in full, but shown cut."""
_CERTAINTIES = frozenset((0.0, 1.0))
"""Probabilities, even where 0 marks a missing feature."""
_VALUE_SETTINGS = (
    *("task", "positive_class", "threshold", "classes", "feature_names", "missing", "timezone"),
    *("categorical", "ignore", "segments"),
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
    """Models often give one value as `[0.3]` or `[[0.3]]`."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value


def rules_by_model(config: Config) -> "dict[str | None, ValueRules]":
    """Under None are those of models that the config does not name. Models that agree share one object."""
    shared: dict[tuple[object, ...], ValueRules] = {}
    rules = {}
    for model, settings in (*config.models.items(), (None, config.defaults)):
        key = tuple(getattr(settings, name) for name in _VALUE_SETTINGS)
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
        self.is_regression = config.task == "regression"
        self._threshold = None if self.is_regression else config.threshold
        self._markers = frozenset(map(scalar_code, config.missing))
        self._class_texts: Texts = {}
        self._classes = [code_of(name, self._class_texts) for name in config.classes]
        self._negative, self._positive = self._two_classes(config)
        named = config.positive_class is not None and self._positive not in (0.0, 1.0)
        self._folds_labels = named and self._threshold is not None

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
            elif name in self.categorical and code < TEXT_FLOOR:
                code = _text_code(number_name(code), texts)
            codes[name] = code
        return codes

    def label(self, value: object, texts: Texts) -> float:
        code = self.code(unwrapped(value), texts)
        return float(self.labels(np.array([code]), texts)[0]) if self._folds_labels else code

    def prediction(self, value: object, texts: Texts) -> float:
        """Takes a class, a number, a score, or the probabilities of the classes in a list or by name."""
        value = unwrapped(value)
        if isinstance(value, (list, dict)):
            return self._likeliest(value, texts)
        code = self.code(value, texts)
        if self._threshold is None or not code < TEXT_FLOOR:
            return code
        return self._cut(code, self._threshold, texts)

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
        if self._threshold is None:
            return codes
        texts.update(self._class_texts)
        classes = np.where(codes >= self._threshold, self._positive, self._negative)
        return np.where(codes < TEXT_FLOOR, classes, codes)

    def labels(self, codes: Floats, texts: Texts) -> Floats:
        """`label` for a column that has been through `codes`.

        A score says only whether a record is of the positive class, so every other label is the negative one.
        """
        if not self._folds_labels:
            return codes
        texts.update(self._class_texts)
        return np.where((codes == self._positive) | np.isnan(codes), codes, self._negative)

    def _cut(self, score: float, threshold: float, texts: Texts) -> float:
        texts.update(self._class_texts)
        return self._positive if score >= threshold else self._negative

    def _likeliest(self, value: Sequence[object] | Mapping[str, object], texts: Texts) -> float:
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
            raise ValueError("holds more than class probabilities. Point the prediction's path inside it")
        if any(math.isnan(score) or score in self._markers - _CERTAINTIES for score in scores):
            return math.nan
        if self._threshold is None:
            return classes[scores.index(max(scores))]
        if self._positive not in classes:
            raise ValueError("has no probability for the positive class. Set `positive_class` and `classes`")
        return self._cut(scores[classes.index(self._positive)], self._threshold, texts)
