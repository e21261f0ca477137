"""What a change in a column's shares means, in the column's own terms."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftwire.events import Evidence
from driftwire.monitor.wording import Move, amount, movement, percent, short
from driftwire.values import TEXT_FLOOR, Bools, Floats

_CATEGORIES_SHOWN = 12
_LEAST_STUCK = 6


class Account(NamedTuple):
    before: Evidence
    after: Evidence
    change: str
    """A sentence without an ending."""
    back: str
    """The sentence for when the two levels agree."""


def distance(before: Floats, after: Floats) -> float:
    """Total variation: the share of records that would have to move."""
    return round(float(np.abs(after - before).sum()) / 2, 4)


def _just_below_next(edges: Floats) -> Bools:
    """The edges that are there only to give the next one's value a bin of its own."""
    return np.append(np.nextafter(edges[:-1], np.inf) == edges[1:], False)


def bin_names(edges: Floats) -> list[str]:
    distinct = edges[~_just_below_next(edges)]
    digits = next((n for n in range(14) if len({amount(edge, n) for edge in distinct}) == len(distinct)), 14)
    written = {edge: amount(distinct[np.searchsorted(distinct, edge)], digits) for edge in edges.tolist()}
    names = [
        written[high] if written[low] == written[high] else f"{written[low]} to {written[high]}"
        for low, high in pairwise(edges.tolist())
    ]
    return [f"below {written[edges[0]]}", *names, f"above {written[edges[-1]]}"]


def median(edges: Floats, shares: Floats, examples: Floats) -> float:
    """Interpolated within its bin; but the outer bins are wide, so there `examples` of the values decide."""
    total = np.cumsum(shares)
    code = int(np.searchsorted(total, 0.5))
    within = float((0.5 - total[code] + shares[code]) / shares[code])
    low, high = (
        float(edge) for edge in np.concatenate([[-np.inf], edges, [TEXT_FLOOR / 2]])[code : code + 2]
    )
    if 2 <= code <= len(edges) - 2:
        return high if np.nextafter(low, np.inf) == high else low + within * (high - low)
    inside = examples[(examples > low) & (examples <= high)]
    if len(inside):
        return float(np.quantile(inside, within))
    return high if code < 2 else low


def stuck_value(edges: Floats, before: Floats, examples: Floats) -> float | None:
    """The one value that nearly all examples have, if its bin used to be the exception."""
    values, counts = np.unique(examples[examples < TEXT_FLOOR], return_counts=True)
    if not len(values) or counts.max() < max(_LEAST_STUCK, 0.8 * counts.sum()):
        return None
    value = float(values[counts.argmax()])
    return value if before[np.searchsorted(edges, value)] < 0.5 and before.max() < 1 else None


def commonest_pooled(listed: Floats, examples: Floats) -> float | None:
    """The one value that most of the examples with no code of their own have."""
    values, counts = np.unique(examples[~np.isin(examples, listed) & ~np.isnan(examples)], return_counts=True)
    is_clear = len(values) and counts.max() >= max(_LEAST_STUCK, counts.sum() / 3)
    return float(values[counts.argmax()]) if is_clear else None


def of_numbers(
    what: str,
    edges: Floats,
    before: Floats,
    after: Floats,
    medians: tuple[float, float],
    move: Move = movement,
) -> Account:
    """Speaks of the median where that tells the story, and otherwise of the range that does."""
    below = np.cumsum([before, after], axis=1)[:, :-1]
    gaps = below[1] - below[0]
    middle = min(int(np.searchsorted(below[0], 0.5)), len(gaps) - 1)
    # Of equal gaps, the one nearest the reference's values says most.
    order = np.argsort(np.abs(np.arange(len(gaps)) - middle + 0.25), kind="stable")
    gained, lost = int(order[np.argmax(gaps[order])]), int(order[np.argmin(gaps[order])])
    widest = gained if gaps[gained] > -gaps[lost] else lost
    is_open = _just_below_next(edges)
    marks = np.where(is_open, np.roll(edges, -1), edges)
    at_middle = np.abs(gaps[max(middle - 1, 0) : middle + 1])
    if min(gaps[gained], -gaps[lost]) > abs(gaps[widest]) / 3:
        low, high = sorted((gained, lost))
        shares, where = (
            below[:, high] - below[:, low],
            f"between {amount(marks[low])} and {amount(marks[high])}",
        )
        if marks[low] == marks[high]:
            where = f"equal to {amount(marks[low])}"
    elif at_middle.max() >= min(0.6 * abs(gaps[widest]), 0.3) and medians[0] != medians[1]:
        return _numeric(what, medians, f"The median of {what} {move(*medians, amount)}")
    elif below[0, widest] < 0.5:
        shares, where = below[:, widest], f"{'below' if is_open[widest] else 'up to'} {amount(marks[widest])}"
    else:
        shares, where = (
            1 - below[:, widest],
            f"{'from' if is_open[widest] else 'above'} {amount(marks[widest])}",
        )
    old, new = np.clip(shares, 0, 1).round(9).tolist()
    return _numeric(what, medians, f"The share of values {where} in {what} {move(old, new, percent)}")


def _numeric(what: str, medians: tuple[float, float], change: str) -> Account:
    back = f"The distribution of {what} is back to what it was, with a median of {amount(medians[1])}"
    return Account(*medians, change, back)


def of_categories(
    what: str, names: Sequence[str], before: Floats, after: Floats, move: Move = movement
) -> Account:
    moved = np.arcsin(np.sqrt(np.minimum(after, 1))) - np.arcsin(np.sqrt(np.minimum(before, 1)))
    # Of two that moved alike, the one that rose is the news.
    code = int(np.argmax(np.abs(moved) * np.where(moved > 0, 1.2, 1)))
    if np.count_nonzero(before + after) == 2 and before.max() < 1:
        pair = np.flatnonzero(before + after).tolist()
        code = min(pair, key=lambda one: (names[one] != "1", before[one]))
    weight = np.abs(moved) + 1e-3 * (before + after)
    shown = [int(i) for i in np.argsort(-weight, kind="stable")[:_CATEGORIES_SHOWN] if weight[i] > 0]
    old, new = float(before[code]), float(after[code])
    subject = (
        f'The share of "{short(names[code])}" in {what}' if code else f"The share of rare values in {what}"
    )
    return Account(
        {names[i]: float(before[i]) for i in shown},
        {names[i]: float(after[i]) for i in shown},
        f"{subject} {move(old, new, percent)}",
        f"The mix of {what} is back to what it was",
    )
