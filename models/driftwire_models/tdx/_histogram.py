"""Time × value histograms, and value bins that suit any shape of distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from driftwire_models.tdx._newton import Floats

_MOST_DISCRETE_VALUES = 20
_LEVELS = np.concatenate([[0.002, 0.005], np.linspace(0.01, 0.99, 66), [0.995, 0.998]])
_TIME_SLICES = 24
_VALUE_BINS = 96


@dataclass(frozen=True)
class Histogram:
    """`counts[i, j]` values in [edges[j], edges[j + 1]) were seen around `times[i]`, which increase."""

    counts: Floats
    edges: Floats
    times: Floats

    @classmethod
    def of(cls, x: Floats, t: Floats) -> "Histogram":
        """Slices hold about equal counts and sit at their median time, so a stray time changes nothing."""
        order = np.argsort(t, kind="stable")
        x, t = x[order], t[order]
        starts = np.flatnonzero(np.diff(t, prepend=-np.inf))
        if len(starts) > 2 * _TIME_SLICES:
            starts = np.unique(np.searchsorted(t, t[np.arange(_TIME_SLICES) * len(t) // _TIME_SLICES]))
        sizes = np.diff(starts, append=len(t))
        edges = value_edges(x, _VALUE_BINS)
        columns = np.searchsorted(edges, x, side="right") - 1
        rows = np.repeat(np.arange(len(starts)), sizes)
        counts = count_cells(rows, columns, (len(starts), len(edges) - 1))
        return cls(counts, edges, (t[starts + sizes // 2] + t[starts + (sizes - 1) // 2]) / 2)

    @property
    def is_atom(self) -> NDArray[np.bool_]:
        """Which bins hold one exact value."""
        return np.asarray(self.edges[1:] == np.nextafter(self.edges[:-1], np.inf))

    @cached_property
    def middles(self) -> Floats:
        """The mean of each slice's central four fifths, atoms left out; NaN where it has only atoms."""
        counts = self.counts * ~self.is_atom
        with np.errstate(invalid="ignore"):
            below = np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)
        kept = np.diff(np.clip(below, 0.1, 0.9), axis=1, prepend=0.1)
        return np.asarray(kept @ (self.edges[:-1] + np.diff(self.edges) / 2) / 0.8)

    def rows(self, start: int, stop: int | None) -> "Histogram":
        return Histogram(self.counts[start:stop], self.edges, self.times[start:stop])


def count_cells(
    rows: NDArray[np.intp], columns: NDArray[np.intp], shape: tuple[int, int], weights: Floats | None = None
) -> Floats:
    cells = np.bincount(rows * shape[1] + columns, weights, minlength=shape[0] * shape[1])
    return cells.reshape(shape).astype(np.float64)


def value_edges(values: Floats, bins: int) -> Floats:
    """Edges of at most `bins` bins (40 or more) that cover these finite values and follow their shape.

    A value that holds a mass of its own, such as the zero of a zero-inflated feature, gets a bin one
    floating-point step wide, which `TDX.fit_histogram` reads as that exact value.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= min(_MOST_DISCRETE_VALUES, max(2, len(values) // 3)):
        return _around(distinct)
    neighbours = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    is_atom = (counts >= max(0.05 * len(values), 5)) & (counts >= 4 * neighbours)
    atoms = _around(distinct[is_atom])
    distinct, counts = distinct[~is_atom], counts[~is_atom]
    if len(distinct) < 2:
        return np.union1d(atoms, _around(distinct))
    # Edges fall halfway between values, so that no bin splits a step of rounded data.
    gaps = np.diff(distinct)
    margin = float(gaps.min()) / 2
    top = np.nextafter(distinct[-1] + margin, np.inf)
    between = np.concatenate([[distinct[0] - margin], distinct[:-1] + gaps / 2, [top]])
    below = np.append(0, np.cumsum(counts)) / counts.sum()
    cuts = spread(between, below, max(bins - len(atoms) - 2, 1))
    chosen = between[np.minimum(np.searchsorted(between, cuts), len(between) - 1)]
    return np.union1d(atoms, chosen)


def spread(points: Floats, below: Floats, cells: int) -> Floats:
    """Cut the distribution whose share `below` each of `points` is given into `cells` cells and two tails.

    Equal shares would leave valleys and tails too coarse, and equal widths would lose a skewed feature's
    bulk. Cells that follow the density's square root lie between the two.
    """
    quantiles = quantiles_of(points, below, _LEVELS)
    length = np.append(0, np.cumsum(np.sqrt(np.diff(_LEVELS) * np.maximum(np.diff(quantiles), 0))))
    position = 0.7 * length / max(length[-1], 1e-300) + 0.3 * _LEVELS
    inner = np.interp(np.linspace(position[0], position[-1], cells + 1), position, quantiles)
    low, high = points[np.flatnonzero(below > 0)[0] - 1], points[np.argmax(below >= below[-1])]
    return np.concatenate([[low], inner, [high]])


def quantiles_of(points: Floats, below: Floats, levels: Floats) -> Floats:
    """Invert a piecewise linear distribution function, which may have flat stretches."""
    upper = np.clip(np.searchsorted(below, levels), 1, len(below) - 1)
    rise = np.maximum(below[upper] - below[upper - 1], 1e-300)
    share = np.clip(levels - below[upper - 1], 0, rise) / rise
    return np.asarray(points[upper - 1] + share * (points[upper] - points[upper - 1]))


def _around(values: Floats) -> Floats:
    return np.union1d(values, np.nextafter(values, np.inf))
