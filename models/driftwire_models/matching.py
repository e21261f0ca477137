"""Which predicted class each label stands for, where the two are spelt differently.

Names decide where they can: `Fraud` is `fraud`, `yes` is 1, and `LABEL_2` is 2. Counts of pairs only confirm
a reading that is natural already, such as 1/2 for 0/1. They never pair two arbitrary names, since a model
that is always wrong would then pass for one that is always right.

>>> counts = {("no", "0"): 130, ("no", "1"): 10, ("yes", "0"): 10, ("yes", "1"): 50}
>>> match_classes(counts).aliases
{'no': '0', 'yes': '1'}
>>> unknown = match_classes({("stayed", "0"): 130, ("stayed", "1"): 10, ("churned", "1"): 50})
>>> unknown.is_blind, unknown.guess
(True, {'stayed': '0', 'churned': '1'})
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

Counts = Mapping[tuple[str, str], int]
"""Pairs, by the names of their label and their prediction."""

_TRUE = {"1", "true", "t", "yes", "y", "positive", "pos", "on", "ja", "oui", "si", "sí", "sim"}
_FALSE = {"0", "-1", "false", "f", "no", "n", "negative", "neg", "off", "nein", "non", "não"}
_WRAPPED = re.compile(r"""b?(['"])(.+)\1|__label__(.+)""")
_NUMBERED = re.compile(r"(?:label|class|cls|category) ?(\d{1,9})")
_INTEGER = re.compile(r"-?\d{1,15}", re.ASCII)
_NEGATED = re.compile(r"(?:not|non|no) ?(.+)")
_FEW_CLASSES = 3
_LEAST_TOGETHER = 5
"""Pairs that must have both names before counts may tie the two."""
_LEAST_UNMATCHED = 20
_LOPSIDED = 0.8
"""Where the association is not significant, the share of pairs that must agree with one way of matching."""
_SURE = 3.0
"""In standard errors."""


@dataclass(frozen=True)
class Match:
    aliases: dict[str, str]
    """The prediction's name for each label that needs one."""
    learned: dict[str, str] = field(default_factory=dict)
    """The aliases that counts decided. Pass them back, so that a model's failure never undoes them."""
    is_blind: bool = False
    """No label is a class that is predicted."""
    unmatched: tuple[list[str], list[str]] = ([], [])
    """Common labels that are never predicted, and the predictions that seem to be meant for them."""
    guess: dict[str, str] = field(default_factory=dict)
    """For those labels: the prediction that each comes with most."""
    is_proven: bool = False
    """Labels and predictions agree on at least two classes."""


@lru_cache(maxsize=8192)
def spelling(name: str) -> str:
    """What is left of a class's name without letter case, separators and the wrapping of common tools."""
    text = unicodedata.normalize("NFKC", name).strip()
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[2] or wrapped[3]
    text = re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", text.casefold()).rstrip(".") or text
    numbered = _NUMBERED.fullmatch(text)
    return str(int(numbered[1])) if numbered else text


def truths(names: Collection[str]) -> dict[str, bool]:
    """The names that say yes or no, if the classes are those of a yes-or-no question."""
    keys = {name: spelling(name) for name in names}
    words = set(keys.values())
    found = {word: word in _TRUE for word in words & (_TRUE | _FALSE) - ({"-1"} if "0" in words else set())}
    for word in words if len(words) == 2 else ():
        if (negated := _NEGATED.fullmatch(word)) and negated[1] in words:
            found = {word: False, negated[1]: True}
    others = len(words) - len(found)
    if others > (len(set(found.values())) == 2):
        return {}
    return {name: found[key] for name, key in keys.items() if key in found}


def aliases_by_name(labels: Collection[str], predictions: Collection[str]) -> dict[str, str]:
    """For each label that is no predicted class, but is another spelling of exactly one."""
    by_key: dict[str, list[str]] = {}
    for name in predictions:
        by_key.setdefault(spelling(name), []).append(name)
    are_numbers = all(map(_INTEGER.fullmatch, predictions))
    label_truths, by_truth = truths(labels), {truth: name for name, truth in truths(predictions).items()}
    if are_numbers and by_truth:
        by_truth = {False: "0", True: "1"} | by_truth
    aliases = {}
    for label in labels:
        key = spelling(label)
        twins = by_key.get(key, [key] if are_numbers and _INTEGER.fullmatch(key) else [])
        if label in twins:
            continue
        # Among many letters, `A` and `a` may well be two classes.
        if len(twins) == 1 and not (len(key) == 1 and twins[0] in labels and len(by_key) > _FEW_CLASSES):
            aliases[label] = twins[0]
        elif label in label_truths and label_truths[label] in by_truth:
            aliases[label] = by_truth[label_truths[label]]
    return aliases


def one_spelling(names: Collection[str]) -> dict[str, str]:
    """For each name that is another spelling of an earlier one: that one."""
    meanings, first = truths(names), dict[object, str]()
    twins = {name: first.setdefault(meanings.get(name, spelling(name)), name) for name in names}
    return {name: twin for name, twin in twins.items() if twin != name}


def orphans(
    labels: Collection[str], predictions: Collection[str], aliases: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """The labels that are never predicted, and the predictions that are never a label."""
    meant = {aliases.get(label, label) for label in labels}
    return (
        [label for label in labels if aliases.get(label, label) not in predictions],
        [prediction for prediction in predictions if prediction not in meant],
    )


def match_classes(
    counts: Counts,
    labels: Collection[str] = (),
    predictions: Collection[str] = (),
    *,
    learned: Mapping[str, str] | None = None,
    is_proven: bool = False,
    are_places: bool = False,
) -> Match:
    """`labels` and `predictions` may name classes besides those in `counts`.

    `learned` and `is_proven` are from the match of an earlier sample. `are_places` says that the predictions
    are places among probabilities, or sides of a cut, so that they have no names of their own to go by.
    """
    labels = dict.fromkeys([*labels, *(label for label, _ in counts)])
    predictions = dict.fromkeys([*predictions, *(prediction for _, prediction in counts)])
    named, learned = aliases_by_name(labels, predictions), dict(learned or {})
    lost, stray = orphans(labels, predictions, named | learned)
    if lost and stray and not (is_proven or learned):
        learned = _renumbering(counts, labels, predictions, named)
    if shifts := {_shift(label, target) for label, target in learned.items()}:
        learned |= _shifted(labels, shifts.pop()) if len(shifts) == 1 and len(learned) > 2 else {}
    lost, stray = orphans(labels, predictions, named | learned)
    guess = _companions(counts, lost, stray)
    is_only_pair = len(predictions) == 2 and len(lost) == len(stray) == 1 and len(labels) > 1
    if are_places and not (learned or is_proven) and len(lost) == len(labels):
        learned = _two_sides(counts, lost) if len(labels) <= 2 and set(predictions) <= {"0", "1"} else guess
    elif are_places or (is_only_pair and not all(map(_INTEGER.fullmatch, [*labels, *predictions]))):
        learned |= guess
    aliases = {label: target for label, target in (named | learned).items() if label != target}
    lost, stray = orphans(labels, predictions, aliases)
    agreeing = {prediction for label, prediction in counts if aliases.get(label, label) == prediction}
    is_proven = is_proven or len(agreeing) > 1
    sizes: Counter[str] = Counter()
    for (label, _), count in counts.items():
        sizes[label] += count
    is_blind = len(lost) == len(labels) or (
        not is_proven and bool(stray) and 2 * sum(sizes[label] for label in lost) > sizes.total()
    )
    if is_blind:
        every = _two_sides(counts, list(labels), list(predictions)) if len(labels) == 2 else {}
        return Match({}, {}, True, (list(labels), list(predictions)), every or guess)
    lost = [name for name in lost if sizes[name] >= _LEAST_UNMATCHED and (name in guess or is_only_pair)]
    meant = [guess.get(name, stray[0]) for name in lost]
    return Match(aliases, learned, False, (lost, meant), {n: guess[n] for n in lost if n in guess}, is_proven)


def _agreement(counts: Counts, aliases: Mapping[str, str]) -> int:
    return sum(
        count for (label, prediction), count in counts.items() if aliases.get(label, label) == prediction
    )


def _shift(label: str, prediction: str) -> int | None:
    keys = spelling(label), prediction
    return int(keys[1]) - int(keys[0]) if all(map(_INTEGER.fullmatch, keys)) else None


def _shifted(labels: Collection[str], shift: int | None) -> dict[str, str]:
    numbered = (label for label in labels if shift is not None and _INTEGER.fullmatch(spelling(label)))
    return {label: str(int(spelling(label)) + (shift or 0)) for label in numbered}


def _renumbering(
    counts: Counts, labels: Collection[str], predictions: Collection[str], named: Mapping[str, str]
) -> dict[str, str]:
    """Numbered classes in the same order, as 1/2 and 0/1 are, if the pairs bear that out."""
    if len(labels) < 2 or not all(_INTEGER.fullmatch(spelling(name)) for name in (*labels, *predictions)):
        return {}
    readings = [_shifted(labels, -1), _shifted(labels, 1)]
    if len(labels) == len(predictions):
        in_order = (sorted(names, key=lambda name: int(spelling(name))) for names in (labels, predictions))
        readings.insert(0, dict(zip(*in_order, strict=True)))
    reading = max(readings, key=lambda aliases: _agreement(counts, aliases))
    agreeing, as_written = _agreement(counts, reading), _agreement(counts, named)
    most = _agreement(counts, _assignment(counts))
    # A sample of many classes flatters the best assignment, so there less of it is asked for.
    is_clear = len(labels) > 2 and agreeing >= max(2 * as_written + _LEAST_UNMATCHED, 0.6 * most)
    return reading if is_clear or agreeing >= max(as_written + _LEAST_TOGETHER, 0.9 * most) else {}


def _assignment(counts: Counts) -> dict[str, str]:
    """One prediction for each label, taking the commonest pairs first."""
    chosen: dict[str, str] = {}
    taken = set()
    for label, prediction in sorted(counts, key=lambda pair: (-counts[pair], pair)):
        if label not in chosen and prediction not in taken:
            chosen[label] = prediction
            taken.add(prediction)
    return chosen


def _companions(counts: Counts, labels: Collection[str], predictions: Collection[str]) -> dict[str, str]:
    """The labels and predictions among these that make up most of each other's pairs."""
    of_label, of_prediction = Counter[str](), Counter[str]()
    for (label, prediction), count in counts.items():
        of_label[label] += count
        of_prediction[prediction] += count
    labels, predictions = set(labels), set(predictions)
    return {
        label: prediction
        for label, prediction in _assignment(counts).items()
        if label in labels
        and prediction in predictions
        and counts[label, prediction] >= _LEAST_TOGETHER
        and 2 * counts[label, prediction] > min(of_label[label], of_prediction[prediction])
    }


def _two_sides(counts: Counts, labels: list[str], sides: list[str] | None = None) -> dict[str, str]:
    """Two labels go with the sides that they are correlated with, or else the common with the common."""
    sides = sides or ["0", "1"]
    if len(sides) != 2:
        return {}
    (a, b), (c, d) = ([counts.get((label, side), 0) for side in sides] for label in [*labels, ""][:2])
    total, margins = a + b + c + d, (a + b) * (c + d) * (a + c) * (b + d)
    lean = (a * d - b * c) * math.sqrt(total / margins) if margins else 0.0
    if abs(lean) < _SURE:
        lean = (a + d >= _LOPSIDED * total) - (b + c >= _LOPSIDED * total)
    return dict(zip(labels, sides if lean > 0 else sides[::-1], strict=False)) if lean else {}
