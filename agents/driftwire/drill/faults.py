"""The faults that a drill plants. Each changes one model's rows, and nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from driftwire.formats.files.block import Block
from driftwire.monitor.task import is_mostly_text, look_like_classes
from driftwire.values import Floats, Ints, is_text, number_name, text_code

Kind = Literal["unit", "stuck", "nulls", "renamed", "shuffled", "inverted"]

_MILES_TO_KILOMETRES = 1.609344
"""The mildest common change of unit. Whatever finds it finds cents for dollars too."""
_NULL_SHARE = 0.5
_FEW_VALUES = 10
"""A number with no more values than this is also drilled as a category."""


@dataclass(frozen=True)
class Fault:
    kind: Kind
    feature: str | None
    """None for a fault of the predictions."""
    description: str
    value: float = 0.0
    """What a feature is stuck at, or the category that is renamed."""
    is_class: bool = False
    """Whether predictions are classes."""


def faults_for(rows: Block) -> Iterator[Fault]:
    """The faults that can be planted in these rows of one model."""
    for name, column in zip(rows.names, rows.features.T, strict=True):
        known = column[~np.isnan(column)]
        if not len(known):
            continue
        values, counts = np.unique(known, return_counts=True)
        is_category = is_mostly_text(known) or len(values) <= _FEW_VALUES
        commonest = float(values[counts.argmax()])
        if not is_mostly_text(known) and known.any():
            yield Fault("unit", name, "multiplied by 1.609")
        if len(values) > 1:
            value = (
                commonest if is_category else float(np.quantile(known[~is_text(known)], 0.5, method="lower"))
            )
            yield Fault("stuck", name, f"stuck at {_name(rows, value)}", value)
        yield Fault("nulls", name, f"{_NULL_SHARE:.0%} nulls")
        if is_category:
            yield Fault("renamed", name, f"{_name(rows, commonest)} renamed", commonest)
    predictions = rows.prediction[~np.isnan(rows.prediction)]
    if len(np.unique(predictions)) > 1:
        is_class = look_like_classes(predictions)
        yield Fault("shuffled", None, "shuffled", is_class=is_class)
        yield Fault("inverted", None, "inverted", is_class=is_class)


def plant(fault: Fault, rows: Block, own: Ints, rng: np.random.Generator) -> tuple[Block, int]:
    """A copy with the fault in the rows `own`, and the number of values that it changed."""
    if fault.feature is None:
        own = own[~np.isnan(rows.prediction[own])]
        prediction, score = rows.prediction.copy(), rows.score.copy()
        prediction[own], score[own] = _predictions(fault, prediction[own], score[own], rng)
        return replace(rows, prediction=prediction, score=score), _changes(rows.prediction, prediction)
    place, texts = rows.names.index(fault.feature), dict(rows.texts)
    values = rows.features[own, place]
    if fault.kind == "unit":
        values = values * np.where(is_text(values), 1, _MILES_TO_KILOMETRES)
    elif fault.kind == "stuck":
        values = np.where(np.isnan(values), np.nan, fault.value)
    elif fault.kind == "nulls":
        values = np.where(rng.random(len(values)) < _NULL_SHARE, np.nan, values)
    elif fault.value in texts:
        renamed = f"{texts[fault.value]} (renamed)"
        texts[text_code(renamed)] = renamed
        values = np.where(values == fault.value, text_code(renamed), values)
    else:
        values = np.where(values == fault.value, np.nanmax(values[~is_text(values)]) + 1, values)
    features = rows.features.copy()
    features[own, place] = values
    return replace(rows, features=features, texts=texts), _changes(
        rows.features[:, place], features[:, place]
    )


def _predictions(
    fault: Fault, values: Floats, scores: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    if fault.kind == "shuffled":
        order = rng.permutation(len(values))
        return values[order], scores[order]
    if not fault.is_class:
        return _mirrored(values), _mirrored(scores)
    classes = np.unique(values)
    # Each class becomes the next. With more than two, a score is the confidence, which stays.
    rotated = np.roll(classes, -1)[np.searchsorted(classes, values)]
    return rotated, _mirrored(scores) if len(classes) == 2 else scores


def _mirrored(values: Floats) -> Floats:
    """A probability about a half, and any other number about its median."""
    numbers = values[~np.isnan(values) & ~is_text(values)]
    if not len(numbers):
        return values
    centre = 0.5 if numbers.min() >= 0 and numbers.max() <= 1 else float(np.median(numbers))
    return np.where(is_text(values), values, 2 * centre - values)


def _changes(old: Floats, new: Floats) -> int:
    return int(np.count_nonzero((old != new) & ~np.isnan(old)))


def _name(rows: Block, value: float) -> str:
    if value in rows.texts:
        return f'"{rows.texts[value]}"'
    return number_name(value) if value.is_integer() else f"{value:.4g}"
