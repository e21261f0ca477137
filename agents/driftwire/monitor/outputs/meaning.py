"""What a model's lists mean, told from its first predictions and labels."""

from typing import Literal, NamedTuple

import numpy as np

from driftwire.config.schema import Outputs, Task
from driftwire.extras import MOST_OUTPUTS
from driftwire.monitor.outputs.lists import Lists
from driftwire.monitor.task import is_mostly_text, is_whole
from driftwire.values import Floats, is_text

_STRAY = 0.01
"""The share of rows that may break a rule."""
_ROUNDING = 0.1
"""How far from 1 probabilities with one decimal may sum."""
_LARGEST_LOGIT = 100
_SAME_LENGTH = 0.9
"""The share of lists that must have one length for each place to be an output."""


class Meaning(NamedTuple):
    kind: Outputs | Literal["single"]
    doubt: str | None = None
    """What else the lists may be, if that cannot be told."""


def meaning_of(predictions: Lists, labels: Lists, task: Task | None, names_classes: bool) -> Meaning:
    """`labels` may be empty. `names_classes` is whether the config speaks of classes or a threshold."""
    has_tag_labels = _are_several_tags(labels)
    if predictions.is_given.mean() < _STRAY:
        if has_tag_labels:
            return Meaning("multi_label")
        return Meaning("probabilities" if labels.is_given.any() or are_chances(predictions) else "single")
    lists = predictions.given()
    values = lists.values()
    if not len(values) or is_mostly_text(values):
        return Meaning("multi_label" if are_tag_sets(predictions) else "ranking")
    if is_text(values).any():
        return Meaning("values")
    if task != "regression":
        if are_flags(values):
            return Meaning("multi_label")
        if _are_ids(predictions) and not names_classes:
            is_clear = not _have_one_length(predictions) or (len(labels) and not labels.is_given.any())
            kind: Outputs = "multi_label" if are_tag_sets(predictions) else "ranking"
            return Meaning(kind, None if is_clear else "counts")
        if has_tag_labels:
            return Meaning("multi_label")
        if names_classes or are_chances(predictions) or _name_one_class(labels, lists):
            return Meaning("probabilities")
    has_value_labels = bool(len(labels)) and labels.is_given.mean() > 0.5
    if task != "regression" and not has_value_labels and values.min() >= 0 and values.max() <= 1:
        if _ascend(lists) and len(labels):
            return Meaning("quantiles")
        return Meaning("multi_label", "the scores of one class")
    if task == "classification":
        return Meaning("probabilities")
    if len(labels) and not has_value_labels and _are_quantiles(lists, labels.single):
        return Meaning("quantiles")
    is_sure = task or len(labels) or np.abs(values).max() > _LARGEST_LOGIT or _are_many_and_ascend(lists)
    return Meaning("values", None if is_sure else "the logits of one class")


def are_flags(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def are_tag_sets(predictions: Lists) -> bool:
    """Lists of any length that name some of a few tags. A ranking is as long as was asked for."""
    members = predictions.members()
    return (
        not _have_one_length(predictions) and len(np.unique(members[~np.isnan(members)])) <= 2 * MOST_OUTPUTS
    )


def name_their_items(predictions: Lists) -> bool:
    """Whether the lists say which tags or items there are, and not how much of each."""
    values = predictions.values()
    if not len(values):
        return bool(predictions.is_given.any()) or is_mostly_text(predictions.single)
    return is_mostly_text(values) or (not _have_one_length(predictions) and _are_ids(predictions))


def _have_one_length(lists: Lists) -> bool:
    counts = np.where(lists.is_given, lists.counts, 1)
    return bool(np.unique(counts, return_counts=True)[1].max() >= _SAME_LENGTH * len(counts))


def _are_several_tags(labels: Lists) -> bool:
    """Whether some labels name no tag, or more than one."""
    lists = labels.given()
    if not len(lists):
        return False
    if lists.has_texts().any() or (lists.counts == 0).any():
        return True
    is_whole_list = lists.counts <= MOST_OUTPUTS
    ones = np.nansum(lists.items, axis=1)
    return are_flags(lists.values()) and bool(((ones > 1) | (ones == 0) & is_whole_list).mean() >= _STRAY)


def are_chances(predictions: Lists) -> bool:
    """Rounded probabilities, percentages or their logarithms."""
    lists = predictions.given()
    if not len(lists) or lists.has_texts().any() or (lists.counts == 0).any():
        return False
    items = lists.items
    with np.errstate(over="ignore"):
        sums = (np.nansum(form, axis=1) for form in (items, items / 100, np.exp(items)))
        misses = min(np.count_nonzero(np.abs(total - 1) > _ROUNDING + 1e-9) for total in sums)
    # Values that are each steady may sum to about 100 by chance. Percentages do so far more exactly.
    totals = np.nansum(items, axis=1)
    is_exact = totals.mean() < 10 or bool(np.abs(totals - 100).mean() < 0.3 * np.sqrt(items.shape[1]))
    return bool(misses <= _STRAY * len(predictions) and is_exact)


def _are_ids(predictions: Lists) -> bool:
    """Whole numbers that never repeat within a list, and whose places have nothing else in common."""
    lists = predictions.given()
    items = lists.items
    if lists.is_object.any() or not is_whole(lists.values()) or lists.values().min() < 0:
        return False
    if np.any(np.diff(np.sort(items, axis=1), axis=1) == 0, axis=1).mean() > _STRAY:
        return False
    if not _have_one_length(predictions):
        return True
    full = items[:, :3][~np.isnan(items[:, :3]).any(axis=1)]
    if full.shape[1] < 3 or len(full) < 2:
        return False
    # Among ids, the first is as likely to be the smaller as the larger, and says nothing of the second.
    is_shuffled = (
        0.2 < (full[:, 0] < full[:, 1]).mean() < 0.8 and 0.2 < (full[:, 1] < full[:, 2]).mean() < 0.8
    )
    is_high = full > np.median(full)
    return bool(is_shuffled and (is_high[:, 0] == is_high[:, 1]).mean() < 0.65)


def _name_one_class(labels: Lists, predictions: Lists) -> bool:
    if not len(labels) or _are_many_and_ascend(predictions):
        return False
    if labels.is_given.any():
        return are_flags(labels.values())
    single = labels.single
    is_place = is_whole(single) and single.min() >= -1 and single.max() <= predictions.counts.max()
    return is_mostly_text(single) or bool(
        is_place
        or (
            predictions.is_object.any()
            and is_whole(single)
            and len(np.unique(single)) <= predictions.counts.max()
        )
    )


def _ascend(lists: Lists) -> bool:
    """Quantiles that are fitted one by one may cross now and then."""
    items = lists.items[:, ~np.isnan(lists.items).all(axis=0)]
    if lists.is_object.any():
        items = items[:, np.argsort(np.nanmedian(items, axis=0))]
    return bool((np.diff(items, axis=1) < 0).mean() < 0.1) if items.shape[1] > 1 else False


def _are_many_and_ascend(lists: Lists) -> bool:
    """Logits of two classes ascend too, where the first class is rare."""
    return bool(lists.counts.min() > 2) and not lists.is_object.any() and _ascend(lists)


def _are_quantiles(lists: Lists, labels: Floats) -> bool:
    """They ascend, and are of the labels' size: outputs such as a price and a count of days are not."""
    if not _ascend(lists) or is_text(labels).any():
        return False
    medians = np.nanmedian(lists.items[:, ~np.isnan(lists.items).all(axis=0)], axis=0)
    low, middle, high = np.quantile(labels, [0, 0.5, 1])
    reach = 3 * (high - low)
    return bool(medians.min() >= middle - reach and medians.max() <= middle + reach)
