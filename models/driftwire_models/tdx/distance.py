"""How far a distribution is from the reference: the one definition, for screening and for forecasts."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Floats, Ints

Counts = NDArray[np.uint32]

_RANGE_TAIL = 0.005
_INNER_GROUPS = 10
GROUPS = _INNER_GROUPS + 2


def groups_of(reference: Counts) -> Ints:
    """Each bin's group: 0 below the reference range, then the reference's tenths, and last above the range.

    The range holds at least the central 99%. Works along the last axis.
    """
    through = np.cumsum(reference, axis=-1, dtype=np.float64)
    total = np.maximum(through[..., -1:], 1)
    before = through - reference
    groups: Ints = 1 + np.minimum(
        (before + through) * (_INNER_GROUPS / 2) // total, _INNER_GROUPS - 1
    ).astype(np.int64)
    groups[through <= _RANGE_TAIL * total] = 0
    groups[before >= (1 - _RANGE_TAIL) * total] = GROUPS - 1
    return groups


def group_shares(mass: Counts | Floats, groups: Ints) -> Floats:
    """Each row's share in each group. `groups` has one row for all, or one for each."""
    cells = groups + GROUPS * np.arange(len(mass))[:, None]
    sums = np.bincount(cells.ravel(), mass.ravel(), GROUPS * len(mass)).reshape(-1, GROUPS)
    return np.asarray(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300))


def distance(shares: Floats, reference_shares: Floats) -> Floats:
    """Total variation: the share of the mass that would have to move for the two to match."""
    return np.asarray(np.minimum(np.abs(shares - reference_shares).sum(axis=-1) / 2, 1.0))


def outside(shares: Floats) -> Floats:
    return np.minimum(shares[..., 0] + shares[..., -1], 1.0)


def reference_range(reference: Counts, edges: Floats) -> tuple[float, float]:
    inside = np.flatnonzero((groups_of(reference) % (GROUPS - 1) > 0) & (reference > 0))
    return float(edges[inside[0]]), float(np.nextafter(edges[inside[-1] + 1], -np.inf))


def quantiles(counts: Counts, edges: Floats, levels: Floats) -> Floats:
    below = np.append(0, np.cumsum(counts, dtype=np.float64))
    return np.asarray(np.interp(levels * below[-1], below, edges))
