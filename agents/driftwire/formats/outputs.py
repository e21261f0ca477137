"""Predictions and labels that are lists or objects.

A reader sees one record at a time, and `[2.1, 0.4]` may be logits or two outputs. So it passes on both the
likeliest class and the items, and the monitor tells which is meant.
"""

import math
from collections.abc import Mapping
from typing import Any

from driftwire.config.scalars import read_scalar

_CLASS_KEYS = (
    *("class", "label", "predicted_class", "predicted_label", "prediction", "class_name", "category"),
    *("decision", "class_id", "id", "item_id", "item", "name"),
)
_SCORE_KEYS = ("confidence", "score", "probability", "prob", "proba", "conf")
_NEAR_ONE = 0.02
"""How far from 1 a row of probabilities may sum and still need no items beside its class and score."""


def class_and_score(value: Mapping[str, Any]) -> tuple[object, object] | None:
    """The two parts of an object such as `{class, confidence}`."""
    by_key = {str(key).lower(): item for key, item in value.items()}
    name = next((key for key in _CLASS_KEYS if key in by_key), None)
    score = next((key for key in _SCORE_KEYS if key in by_key), None)
    if name and score and not isinstance(by_key[name], list | dict):
        return by_key[name], by_key[score]
    if len(value) == 2 and score and not name:
        (other,) = (item for key, item in value.items() if str(key).lower() != score)
        if isinstance(other, str) and isinstance(read_scalar(other), str):
            return other, by_key[score]
    return None


def without_objects(items: list[Any], may_be_one_class: bool) -> list[Any] | dict[str, Any]:
    """A list of `{label, score}` as probabilities by class if they sum to 1, and else as its labels."""
    pairs = [class_and_score(item) if isinstance(item, dict) else None for item in items]
    found = [pair for pair in pairs if pair is not None]
    if len(found) < len(items):
        return items
    scores = [score for _, score in found if isinstance(score, int | float)]
    if may_be_one_class and len(scores) == len(found) and are_plain_probabilities(scores):
        return {str(name): score for name, score in found}
    return [str(name) for name, _ in found]


def scalars_of(value: list[Any] | dict[str, Any]) -> list[float | str] | None:
    """None if an item is itself a list or an object."""
    items = value.values() if isinstance(value, dict) else value
    return None if any(isinstance(item, list | dict) for item in items) else list(map(read_scalar, items))


def are_plain_probabilities(numbers: list[float]) -> bool:
    return bool(numbers) and abs(sum(numbers) - 1) <= _NEAR_ONE and min(numbers) >= 0


def has_text(scalars: list[float | str]) -> bool:
    return str in map(type, scalars)


def is_blank(scalars: list[float | str]) -> bool:
    return bool(scalars) and all(isinstance(scalar, float) and math.isnan(scalar) for scalar in scalars)
