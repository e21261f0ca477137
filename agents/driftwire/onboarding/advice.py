"""Settings that a sample of values suggests."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from driftwire.formats.files.markers import likely_marker
from driftwire.formats.rules import Texts
from driftwire.monitor.task import is_mostly_text, look_like_classes, look_like_scores
from driftwire.onboarding.contents import ModelContents
from driftwire.values import Bools, Floats, is_text, number_name

_FEWEST_VALUES = 30
_NEARLY_ALL = 0.9
_CLEAR = 3
"""Standard errors."""


class Advice(NamedTuple):
    key: str
    value: object
    why: str


def advise(models: Mapping[str, ModelContents], texts: Texts) -> Iterator[Advice]:
    """What holds for all the models. Where they differ, the worker's own inference does better."""
    columns = [(name, _present(codes)) for model in models.values() for name, codes in model.features.items()]
    outcomes = [_present(codes) for model in models.values() for codes in (model.predictions, model.labels)]
    found = {likely_marker(codes) for codes in (*outcomes, *(codes for _, codes in columns)) if len(codes)}
    markers = sorted(marker for marker in found if marker is not None)
    tasks = sorted((list(_task(model, markers, texts)) for model in models.values()), key=len, reverse=True)
    # A model with few records or no labels says less, which is no disagreement about the task.
    best = [advice[:2] for advice in tasks[0]] if tasks else []
    if all([advice[:2] for advice in own] in (best, best[:1], []) for own in tasks):
        yield from tasks[0] if tasks else ()
    if markers:
        yield Advice(
            "missing", [_plain(marker, texts) for marker in markers], "These seem to mean 'no value'."
        )
    if unique := list(dict.fromkeys(name for name, codes in columns if _is_unique_text(codes))):
        yield Advice("ignore", unique, "Nearly every value of these differs, as with ids and free text.")


def _task(model: ModelContents, markers: list[float], texts: Texts) -> Iterator[Advice]:
    predictions, labels = (_present(codes, markers) for codes in (model.predictions, model.labels))
    if len(predictions) < _FEWEST_VALUES:
        return
    pairs, classes = model.pairs(), Counter(labels.tolist())
    # Of two labels, 1 is the positive one, and otherwise the rarer.
    positive = None if len(classes) != 2 else 1.0 if set(classes) == {0, 1} else classes.most_common()[1][0]
    why = "A guess: the rarer label. Recall is of this class."
    if len(labels) and look_like_scores(predictions, labels):
        yield Advice("task", "classification", "The predictions are scores, and the labels are two classes.")
        if positive not in (None, 1) and _agreement(pairs[:, 0], pairs[:, 1] == positive) < -_CLEAR:
            positive, why = classes.most_common()[0][0], "The label with the higher scores."
        if predictions.min() >= 0 and predictions.max() <= 1:
            yield Advice("threshold", 0.5, "A guess: use the score at which your application acts.")
        else:
            share = 0.5 if positive is None else classes[positive] / len(labels)
            cut = float(np.quantile(predictions, 1 - share, method="higher"))
            yield Advice(
                "threshold", cut, "A guess, from how common each label is: use your application's own."
            )
    elif is_mostly_text(predictions) or look_like_classes(np.concatenate([predictions, labels])):
        yield Advice("task", "classification", "The predictions are texts or a few whole numbers.")
        if positive is not None and (mapped := _label_map(model, pairs, positive, set(classes), texts)):
            yield from mapped
            return
    elif is_mostly_text(labels):
        return
    elif len(labels) >= _FEWEST_VALUES or predictions.min() < 0 or predictions.max() > 1:
        yield Advice("task", "regression", "The predictions are numbers on a scale.")
        return
    if positive is not None and set(classes) != {0.0, 1.0}:
        yield Advice("positive_class", _plain(positive, texts), why)


def _label_map(
    model: ModelContents, pairs: Floats, positive: float, labels: set[float], texts: Texts
) -> list[Advice]:
    """For two predicted classes that are not the two labels, or that mean their opposites."""
    predictions, scores = np.array(model.predictions), np.array(model.scores)
    counts = Counter(predictions[~np.isnan(predictions)].tolist())
    if len(counts) != 2:
        return []
    (common, _), (rare, _) = counts.most_common()
    agreement = _agreement(pairs[:, 0] == rare, pairs[:, 1] == positive)
    if abs(agreement) > _CLEAR:
        is_rare, why = agreement > 0, f"Each label went with this class in {len(pairs):,} pairs."
    elif set(counts) == labels:
        return []
    elif len(scores) and not np.isnan(scores).any():
        is_rare = _agreement(scores, predictions == rare) > 0
        why = "A guess: the class with the higher scores is taken for the positive label."
    else:
        is_rare, why = True, "A guess: the rarer class is taken for the positive label."
    classes = (common, rare) if is_rare else (rare, common)
    mapped = dict(zip((*(labels - {positive}), positive), classes, strict=True))
    if all(label == own for label, own in mapped.items()):
        return []
    plain = {str(_plain(label, texts)): _plain(own, texts) for label, own in mapped.items()}
    return [
        Advice("label_map", plain, f"The class that each label stands for. {why}"),
        Advice("positive_class", _plain(mapped[positive], texts), "Recall is of this class."),
    ]


def _agreement(first: Floats | Bools, second: Bools) -> float:
    """Their correlation, in standard errors of one that is due to chance."""
    if len(first) < _FEWEST_VALUES or first.min() == first.max() or second.min() == second.max():
        return 0.0
    return float(np.corrcoef(first, second)[0, 1] * np.sqrt(len(first)))


def _present(codes: list[float], markers: list[float] | None = None) -> Floats:
    column = np.array(codes, np.float64)
    return column[~np.isnan(column) & ~np.isin(column, markers or [])]


def _is_unique_text(codes: Floats) -> bool:
    if len(codes) < _FEWEST_VALUES or not is_mostly_text(codes):
        return False
    return len(np.unique(codes[is_text(codes)])) > _NEARLY_ALL * len(codes)


def _plain(code: float, texts: Texts) -> object:
    return texts.get(code) or (int(code) if number_name(code).lstrip("-").isdigit() else code)
