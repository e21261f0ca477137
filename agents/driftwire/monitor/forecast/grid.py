"""A feature's value bins: a core that never moves, and outer bins that follow the feature as it leaves.

A grid is `BINS - 1` ascending edges, with open bins at both ends. Unused core edges repeat the last one.
"""

from typing import Final

import numpy as np

from driftwire.values import Floats
from driftwire_models.tdx import value_edges
from driftwire_models.tdx.distance import Counts

OUTER: Final = 19
"""Edges, and so bins, on each side of the core."""
_CORE_BINS = 40
BINS: Final = _CORE_BINS + 2 * OUTER + 2
_REACH = np.cumsum(1.35 ** np.arange(OUTER))
_KEPT_FOR_REFERENCE = 7
_AHEAD = np.array([0.1, 0.25, 0.5, 1.0, 3.0])


def first_grid(sample: Floats) -> Floats:
    core = value_edges(sample, _CORE_BINS)
    size = max(abs(core[0]), abs(core[-1]))
    extent = core[-1] - core[0] if len(core) > 2 else abs(sample[0]) or 1.0
    steps = _REACH * max(extent / 24, 1e-12 * size)
    below = core[0] - steps[::-1]
    if sample.min() > 0 > below[0] and core[0] > 0:
        # Values a little smaller than any yet seen must not be spread over negative ones.
        below[np.flatnonzero(below < 0)[-1]] = 0.0
    return np.concatenate([below, core, np.full(_CORE_BINS + 1 - len(core), core[-1]), core[-1] + steps])


def closed_edges(grid: Floats, least: float, greatest: float) -> Floats:
    """The grid with its end bins closed just past the extreme values seen."""
    low, high = np.nextafter([min(least, grid[0]), max(greatest, grid[-1])], [-np.inf, np.inf])
    return np.concatenate([[low], grid, [high]])


def needs_new_bins(latest: Counts) -> Floats:
    """By feature and side (lower, upper): whether much of the latest slot is crowded into few outer bins."""
    totals = latest.sum(axis=1, keepdims=True)
    shares = latest / np.maximum(totals, 30)
    crowding = [(shares[:, side] ** 2).sum(axis=1) for side in (slice(0, OUTER), slice(-OUTER, None))]
    return np.asarray((np.stack(crowding, axis=1) > 0.3) | (shares[:, [0, -1]] > 0.1))


def follow(grid: Floats, counts: Counts, latest: int, extremes: Floats, is_upper: bool) -> None:
    """Lay one side's outer bins where the data now are, in place. `counts` ends with the reference."""
    # The lower side is handled as the upper side of the mirror image.
    sign = 1 if is_upper else -1
    cells = counts[:, ::sign][:, -OUTER - 1 :]
    old = (sign * closed_edges(grid, *extremes)[::sign])[-OUTER - 2 :]
    new = _outer_edges(old, cells, latest, float(sign * extremes[int(is_upper)]))
    if len(new) != OUTER:
        return
    below = np.pad(np.cumsum(cells, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    for row, through in zip(cells, below, strict=True):
        row[:] = np.diff(np.round(np.interp(new, old, through)), prepend=0, append=through[-1])
    grid[::sign][-OUTER:] = sign * new


def _outer_edges(old: Floats, cells: Counts, latest: int, extreme: float) -> Floats:
    # Edges among the reference's values stay, since splitting their bins anew would blur the reference.
    held = np.flatnonzero(cells[-1, :-1])
    kept = old[1 : held[-1] + 2] if len(held) else old[1:2]
    kept = kept[np.unique(np.linspace(len(kept) - 1, 0, _KEPT_FOR_REFERENCE).astype(int))]
    window = cells[:-1].sum(axis=0)
    mass = window / window.sum() + cells[latest] / cells[latest].sum()
    points = np.clip(old, kept[-1], max(extreme, kept[-1]))
    mass[points[1:] == points[:-1]] = 0
    if not mass.any():
        return old[1:-1]
    levels = np.linspace(0.02, 0.98, OUTER - len(kept) - len(_AHEAD)) * mass.sum()
    among = np.interp(levels, np.append(0, np.cumsum(mass)), points)
    return np.unique(np.concatenate([kept, among, among[-1] + _AHEAD * (among[-1] - among[0])]))
