"""What a change in a column's shares means, in the column's own terms."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftwire.events import Evidence
from driftwire.monitor.watch.wording import amount, movement, percent, short
from driftwire.values import TEXT_FLOOR, Bools, Floats

_CATEGORIES_SHOWN = 12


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


def of_numbers(
    what: str, edges: Floats, before: Floats, after: Floats, medians: tuple[float, float]
) -> Account:
    """Speaks of the median where that tells the story, and otherwise of the tail or tails that do."""
    below_before, below_after = np.cumsum(before)[:-1], np.cumsum(after)[:-1]
    gaps = below_after - below_before
    middle = min(int(np.searchsorted(below_before, 0.5)), len(gaps) - 1)
    # Of equal gaps, those nearest the reference's values say most.
    order = np.argsort(np.abs(np.arange(len(gaps)) - middle), kind="stable")
    gained, lost = int(order[np.argmax(gaps[order])]), int(order[np.argmin(gaps[order])])
    widest = gained if gaps[gained] > -gaps[lost] else lost
    is_open = _just_below_next(edges)
    edges = np.where(is_open, np.roll(edges, -1), edges)
    if min(gaps[gained], -gaps[lost]) > abs(gaps[widest]) / 2:
        low, high = sorted((gained, lost))
        where = f"between {amount(edges[low])} and {amount(edges[high])}"
        shares = below_before[high] - below_before[low], below_after[high] - below_after[low]
    elif below_before[widest] < 0.5:
        where = f"{'below' if is_open[widest] else 'up to'} {amount(edges[widest])}"
        shares = below_before[widest], below_after[widest]
    else:
        where = f"{'at or above' if is_open[widest] else 'above'} {amount(edges[widest])}"
        shares = 1 - below_before[widest], 1 - below_after[widest]
    is_shift = (
        abs(gaps[middle]) >= 0.6 * abs(gaps[widest])
        and min(gaps[gained], -gaps[lost]) < abs(gaps[middle]) / 2
    )
    if is_shift and medians[0] != medians[1]:
        change = f"The median of {what} {movement(*medians, amount)}"
    else:
        old, new = (min(max(float(share), 0.0), 1.0) for share in shares)
        change = f"The share of {what} {where} {movement(old, new, percent)}"
    back = f"The median of {what} is back at {amount(medians[1])}, with its old distribution"
    return Account(*medians, change, back)


def of_categories(what: str, names: Sequence[str], before: Floats, after: Floats) -> Account:
    moved = np.arcsin(np.sqrt(np.minimum(after, 1))) - np.arcsin(np.sqrt(np.minimum(before, 1)))
    # Of two that moved alike, the one that rose is the news.
    code = int(np.argmax(np.abs(moved) * np.where(moved > 0, 1.2, 1)))
    if np.count_nonzero(before + after) == 2 and before.max() < 1:
        code = int(np.argmin(np.where(before + after > 0, before, 2)))
    weight = np.abs(moved) + 1e-3 * (before + after)
    shown = [int(i) for i in np.argsort(-weight, kind="stable")[:_CATEGORIES_SHOWN] if weight[i] > 0]
    old, new = float(before[code]), float(after[code])
    subject = (
        f'The share of "{short(names[code])}" in {what}' if code else f"The share of rare values in {what}"
    )
    return Account(
        {names[i]: float(before[i]) for i in shown},
        {names[i]: float(after[i]) for i in shown},
        f"{subject} {movement(old, new, percent)}",
        f"The mix of {what} is back to what it was",
    )
