"""Bases that suit the data: dense where it is, wide in its tails, and an atom for each exact value."""

import numpy as np

from driftwire_models.tdx._density import NARROWEST, Bases
from driftwire_models.tdx._histogram import Histogram, quantiles_of, spread
from driftwire_models.tdx._newton import Floats


def place_bases(histogram: Histogram, shifts: Floats) -> tuple[Bases, Histogram]:
    """Bases one cell wide for the time slices, each moved back by its shift, and those slices pooled."""
    totals = histogram.counts.sum(axis=0)
    atoms = histogram.edges[:-1][histogram.is_atom & (totals > 0)]
    counts = histogram.counts * ~histogram.is_atom
    gaps = np.diff(atoms)
    pooled = Histogram(totals[None], histogram.edges, np.zeros(1))
    if not counts.any():
        nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        widths = nearest / 6 if len(gaps) else np.array([0.02 * (abs(atoms[0]) or 1.0)])
        return Bases(atoms, np.maximum(widths, NARROWEST), np.ones(len(atoms), dtype=bool)), pooled

    points, below = _pooled(histogram.edges, counts, shifts)
    if shifts.any():
        cuts = np.unique(spread(points, below, len(totals)))
        pooled = Histogram(counts.sum() * np.diff(_below_at(cuts, points, below))[None], cuts, np.zeros(1))
    occupied = np.count_nonzero(counts.sum(axis=0))
    cells = int(max(2, min(1.35 * counts.sum() ** (1 / 3), 28, 0.75 * occupied)))
    cuts = spread(points, below, cells)
    shares = _below_at(cuts, points, below)
    lower, centres, upper = (
        quantiles_of(points, below, shares[:-1] + part * np.diff(shares)) for part in (0.25, 0.5, 0.75)
    )
    # A cell that reaches into an empty stretch is only as wide as its data.
    widths = np.minimum(np.diff(cuts), 2.5 * (upper - lower))
    widths[0], widths[-1] = max(widths[0], widths[1] / 2), max(widths[-1], widths[-2] / 2)
    widths = np.maximum(widths, np.maximum(100 * np.spacing(np.abs(centres)), NARROWEST))
    # The tail cells are tiny at a hard bound, so no mass leaks past it, and wide where the data thin out.
    low = min(2 * cuts[0] - cuts[1], (centres - widths / 100).min())
    high = max(2 * cuts[-1] - cuts[-2], (centres + widths / 100).max())
    bases = Bases(
        np.concatenate([centres, atoms]),
        np.concatenate([widths, np.full(len(atoms), np.median(widths) / 4)]),
        np.arange(len(centres) + len(atoms)) >= len(centres),
        float(low),
        float(high),
    )
    return bases, pooled


def drift_velocity(histogram: Histogram, times: Floats, weights: Floats) -> float:
    """How far the bulk moves in one unit of `times`: the weighted slope of the slices' middles."""
    filled = np.isfinite(histogram.middles)
    if filled.sum() < 2:
        return 0.0
    middles, weights = histogram.middles[filled], (weights * histogram.counts.sum(axis=1))[filled]
    offsets = times[filled] - np.average(times[filled], weights=weights)
    return float((weights * offsets) @ (middles - middles[0]) / (weights @ offsets**2))


def _pooled(edges: Floats, counts: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """The distribution function of all slices together, as points and the share below each."""
    rows = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
    if not shifts.any():
        return edges, rows.sum(axis=0) / counts.sum()
    points = np.unique(edges[None, :] - shifts[:, None])
    below = np.sum(
        [_below_at(points, edges - shift, row) for shift, row in zip(shifts, rows, strict=True)], axis=0
    )
    return points, below / below[-1]


def _below_at(x: Floats, points: Floats, below: Floats) -> Floats:
    """As `np.interp`, whose slopes overflow across a bin that is only a few floating-point steps wide."""
    return quantiles_of(below, points, x)
