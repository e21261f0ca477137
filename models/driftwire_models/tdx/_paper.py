"""TDX as published: evenly spaced bases, and a polynomial in t as it is given."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from driftwire_models.tdx._density import NARROWEST, Bases, Density
from driftwire_models.tdx._histogram import Histogram, count_cells, quantiles_of
from driftwire_models.tdx._newton import Floats, Problem

_TIME_BINS = 48
_MOST_VALUE_BINS = 1024


@dataclass(frozen=True)
class Settings:
    bases: int = 14
    bandwidth: float | None = None  # None: the middle of the range that the paper searches
    order: int = 2
    penalty: float = 1.0
    half_life: float | None = None  # None: half the training window, or no weighting for the static model


def fit_points(settings: Settings, x: Floats, t: Floats) -> Density:
    """Bin finely enough that the optimum is that of the raw points."""
    bases = _even_bases(settings, *np.percentile(x, [1, 99]))
    half_life = _half_life(settings, t)
    age = t.max() - t
    weights = np.exp2(-age / half_life)
    # Points twenty half-lives old weigh nothing, so the time bins are not spent on them.
    rows = _bin(age, 0.0, min(float(age.max()), 20 * half_life), _TIME_BINS)
    width = float(bases.widths[0])
    low, high = max(x.min(), bases.centres[0] - 4 * width), min(x.max(), bases.centres[-1] + 4 * width)
    value_bins = int(min(max(5 * (high - low) / width, 4 * settings.bases), _MOST_VALUE_BINS))
    columns = _bin(x, low, high, value_bins)
    counts = count_cells(rows, columns, (_TIME_BINS, value_bins), weights)
    by_time, by_value = counts.sum(axis=1), counts.sum(axis=0)
    ages = np.bincount(rows, weights * age, _TIME_BINS)[by_time > 0] / by_time[by_time > 0]
    values = np.bincount(columns, weights * x, value_bins)[by_value > 0] / by_value[by_value > 0]
    return _fit(settings, bases, counts[by_time > 0][:, by_value > 0], values, t.max() - ages)


def fit_histogram(settings: Settings, histogram: Histogram) -> Density:
    counts, edges, times = histogram.counts, histogram.edges, histogram.times
    below = np.append(0, np.cumsum(counts.sum(axis=0))) / counts.sum()
    bases = _even_bases(settings, *quantiles_of(edges, below, np.array([0.01, 0.99])))
    weights = np.exp2((times - times[-1]) / _half_life(settings, times))
    return _fit(settings, bases, counts * weights[:, None], (edges[:-1] + edges[1:]) / 2, times)


def select(x: Floats, t: Floats, half_life: float | None) -> Settings:
    """The paper's section 4.2: first the bases and their bandwidth, then the order and the penalty."""
    is_training = t < t.max() - 0.1 * np.ptp(t)
    if is_training.sum() < 2 or np.ptp(x[~is_training]) == 0:
        raise ValueError(
            "TDX.select needs varying values in the last tenth of the time range, and data before it"
        )
    train_x, train_t = x[is_training], t[is_training]
    low, high = np.percentile(train_x, [1, 99])
    held_out, when = np.sort(x[~is_training]), np.array([t[~is_training].mean()])
    # The paper's splines through coarse histograms blur peaks, and so favour too wide a bandwidth.
    # Comparing the masses of the same bins has no such bias.
    sturges = round(math.log2(len(held_out))) + 1
    grids = [np.linspace(low, high, bins + 1) for bins in range(2 * sturges, 2 * sturges + 9)]

    def error(settings: Settings) -> float:
        density = fit_points(settings, train_x, train_t)
        gaps = (
            density.below(grid, when)[0] - np.searchsorted(held_out, grid) / len(held_out) for grid in grids
        )
        return sum(float(np.abs(np.diff(gap)).sum()) for gap in gaps)

    shapes = [
        Settings(bases, float(factor * _extent(low, high) / bases), half_life=half_life)
        for bases, factor in product((10, 12, 14), np.linspace(0.5, 1.2, 8))
    ]
    shape = min(shapes, key=error)
    trends = product((1, 2, 3), (1.0, 2.0, 3.0, 4.0, 5.0))
    return min((replace(shape, order=order, penalty=penalty) for order, penalty in trends), key=error)


def _fit(settings: Settings, bases: Bases, counts: Floats, values: Floats, times: Floats) -> Density:
    # Scaling a value's row leaves the optimum alone, and keeps far values from underflowing.
    exponents = -0.5 * np.clip((values[:, None] - bases.centres) / bases.widths, -1e6, 1e6) ** 2
    design = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    # Powers of raw epoch times lose every digit. The fit runs on standardised time instead, with the
    # penalty carried over exactly, so the model is still the one in t as given.
    origin, span = float(np.average(times, weights=counts.sum(axis=1))), float(np.ptp(times)) / 2 or 1.0
    terms = settings.order + 1
    to_raw = np.zeros((terms, terms))
    for power in range(terms):
        for raw in range(1, power + 1):
            to_raw[raw, power] = math.comb(power, raw) * (-origin / span) ** (power - raw) / span**raw
    problem = Problem(
        np.ascontiguousarray(counts),
        design[None],
        np.vander((times - origin) / span, terms, increasing=True),
        np.asarray(settings.penalty * np.kron(np.eye(settings.bases), to_raw.T @ to_raw), dtype=np.float64),
    )
    return Density(bases, problem.solve(problem.static_start(), 2e-6 * counts.sum()), origin, span)


def _even_bases(settings: Settings, low: float, high: float) -> Bases:
    count = settings.bases
    width = settings.bandwidth or 0.85 * _extent(low, high) / count
    return Bases(
        np.linspace(low, high, count), np.full(count, max(width, NARROWEST)), np.zeros(count, dtype=bool)
    )


def _extent(low: float, high: float) -> float:
    """The width of a range, or for a constant its size."""
    return float(high - low if high > np.nextafter(low, np.inf) else abs(low) or 1.0)


def _half_life(settings: Settings, t: Floats) -> float:
    default = float(np.ptp(t)) / 2 if settings.order else math.inf
    return settings.half_life or default or math.inf


def _bin(values: Floats, low: float, high: float, bins: int) -> np.typing.NDArray[np.intp]:
    return np.clip((values - low) * (bins / ((high - low) or 1.0)), 0, bins - 1).astype(np.intp)
