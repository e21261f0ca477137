"""Settings that a sample of values suggests."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from driftwire.formats.files.markers import likely_marker
from driftwire.formats.rules import Texts
from driftwire.monitor.task import is_mostly_text, look_like_classes, look_like_scores
from driftwire.onboarding.contents import ModelContents
from driftwire.values import Floats, is_text, number_name

_FEWEST_VALUES = 30
_NEARLY_ALL = 0.9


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
    tasks = [list(_task(model, markers, texts)) for model in models.values()]
    if tasks and all([advice[:2] for advice in own] == [advice[:2] for advice in tasks[0]] for own in tasks):
        yield from tasks[0]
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
    classes = Counter(labels.tolist())
    if len(labels) and look_like_scores(predictions, labels):
        yield Advice("task", "classification", "The predictions are scores, and the labels are two classes.")
        if predictions.min() >= 0 and predictions.max() <= 1:
            yield Advice("threshold", 0.5, "A guess: use the score at which your application acts.")
        else:
            yield Advice(
                "threshold", float(np.median(predictions)), "The median score: use your application's own."
            )
    elif look_like_classes(np.concatenate([predictions, labels])):
        yield Advice("task", "classification", "The predictions are texts or a few whole numbers.")
    elif len(labels) >= _FEWEST_VALUES or predictions.min() < 0 or predictions.max() > 1:
        yield Advice("task", "regression", "The predictions are numbers on a scale.")
        return
    if len(classes) == 2 and set(classes) != {0.0, 1.0}:
        rarer = classes.most_common()[1][0]
        yield Advice(
            "positive_class", _plain(rarer, texts), "A guess: the rarer label. Recall is of this class."
        )


def _present(codes: list[float], markers: list[float] | None = None) -> Floats:
    column = np.array(codes, np.float64)
    return column[~np.isnan(column) & ~np.isin(column, markers or [])]


def _is_unique_text(codes: Floats) -> bool:
    if len(codes) < _FEWEST_VALUES or not is_mostly_text(codes):
        return False
    return len(np.unique(codes[is_text(codes)])) > _NEARLY_ALL * len(codes)


def _plain(code: float, texts: Texts) -> object:
    return texts.get(code) or (int(code) if number_name(code).lstrip("-").isdigit() else code)
