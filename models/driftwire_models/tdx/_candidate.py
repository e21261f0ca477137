"""The ways of forecasting that TDX() chooses among, and their scores. Time is in windows, and ends at 0."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from driftwire_models.tdx._density import Bases, Density
from driftwire_models.tdx._histogram import Histogram
from driftwire_models.tdx._newton import Floats, Problem
from driftwire_models.tdx._placement import drift_velocity, place_bases

_WIDTHS = (1.8, 1.25, 0.8, 0.5)  # of a basis, in cells
_SLOPE_SPREAD = 0.5  # prior standard deviation of a logit's change over the window
_SCORE_BINS = 16


class Layout:
    """Bases for a histogram whose values slide at `velocity`, as smooth as the data allow."""

    def __init__(self, histogram: Histogram, velocity: float = 0.0, first_slice: int = 0) -> None:
        self.histogram, self.velocity = histogram, velocity
        self.span = float(np.ptp(histogram.times)) or 1.0
        self.times: Floats = (histogram.times - histogram.times[-1]) / self.span
        cells, pooled = place_bases(histogram.rows(first_slice, None), velocity * self.times[first_slice:])
        least = math.inf
        for width in _WIDTHS:
            bases = replace(cells, widths=np.where(cells.is_atom, 1.0, width) * cells.widths)
            criterion = _akaike(bases, pooled)
            if criterion >= least:
                break
            least, self.bases = criterion, bases
        self.design = _design(self.bases, histogram.edges, velocity * self.times)


@dataclass
class Candidate:
    layout: Layout
    half_life: float = math.inf
    memory: float = 1.0  # the share of the time slices, before a forecast's origin, that it learns from
    trends: bool = False
    _forecasts: dict[int, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def density(self) -> Density:
        layout = self.layout
        origin = float(layout.histogram.times[-1])
        return Density(
            layout.bases, self._train(self._slices, layout.design), origin, layout.span, layout.velocity
        )

    def sliding(self) -> "Candidate | None":
        """The same trend on bases that move with the bulk of the data, if it moves."""
        velocity = self._velocity(self._slices)
        first = self._remembered(self._slices).start
        return replace(self, layout=Layout(self.layout.histogram, velocity, first)) if velocity else None

    @property
    def surprise(self) -> float:
        """The negative log-likelihood of the data that it learnt from."""
        rows = self._remembered(self._slices)
        return -float(np.sum(self.layout.histogram.counts[rows] * np.log(self._forecast(self._slices)[rows])))

    def loss(self, origin: float, horizon: float = 0.2) -> float:
        """The nats by which a forecast from `origin` falls short of the held-out data's own histogram."""
        start, stop = round(origin * self._slices), round((origin + horizon) * self._slices)
        seen, expected = _coarse(
            self.layout.histogram.counts[start:stop], self._forecast(start)[start:stop], 2
        )
        return _deviance(seen, expected)

    def misfit(self, blocks: int, until: float = 1.0) -> tuple[float, float]:
        """The nats of change over time that the fit leaves unexplained, and those that chance would leave."""
        rows = slice(round(until * self._slices))
        seen, expected = _coarse(
            self.layout.histogram.counts[rows], self._forecast(self._slices)[rows], blocks
        )
        used = seen.sum(axis=0) > 0
        seen, expected = seen[:, used], expected[:, used]
        # An error of shape that is the same at all times says nothing about a trend.
        expected *= seen.sum(axis=0) / expected.sum(axis=0)
        expected *= (seen.sum(axis=1) / expected.sum(axis=1))[:, None]
        return _deviance(seen, expected), max((len(seen) - 1) * (int(used.sum()) - 1) / 2, 0.5)

    @property
    def _slices(self) -> int:
        return len(self.layout.times)

    def _remembered(self, origin: int) -> slice:
        return slice(max(0, origin - max(3, round(self.memory * self._slices))), origin)

    def _velocity(self, origin: int) -> float:
        rows = self._remembered(origin)
        weights = np.exp2(self.layout.times[rows] / self.half_life)
        return drift_velocity(
            self.layout.histogram.rows(rows.start, origin), self.layout.times[rows], weights
        )

    def _forecast(self, origin: int) -> Floats:
        """Each slice's bin probabilities, from the weights and velocity learnt before slice `origin`."""
        if origin not in self._forecasts:
            layout, design = self.layout, self.layout.design
            if layout.velocity and origin < self._slices:
                design = _design(layout.bases, layout.histogram.edges, self._shifts(origin))
            coefficients = (
                self.density.coefficients if origin == self._slices else self._train(origin, design)
            )
            weights = softmax(
                np.vander(layout.times, 1 + self.trends, increasing=True) @ coefficients.T, axis=-1
            )
            self._forecasts[origin] = (design @ weights[:, :, None])[:, :, 0]
        return self._forecasts[origin]

    def _shifts(self, origin: int) -> Floats:
        """The bases stand on the data remembered at `origin`, and move on at the speed known by then."""

        def start(at: int, velocity: float) -> float:
            rows = self._remembered(at)
            residuals = (self.layout.histogram.middles - velocity * self.layout.times)[rows]
            return float(np.nanmean(residuals)) if np.isfinite(residuals).any() else 0.0

        velocity = self._velocity(origin)
        return (
            start(origin, velocity) - start(self._slices, self.layout.velocity) + velocity * self.layout.times
        )

    def _train(self, origin: int, design: Floats) -> Floats:
        rows = self._remembered(origin)
        times = self.layout.times[rows]
        counts = self.layout.histogram.counts[rows] * np.exp2((times - times[-1]) / self.half_life)[:, None]
        design = design[rows] if len(design) > 1 else design
        if self.trends:
            powers = np.vander(times, 2, increasing=True)
            return _solve(Problem(counts, design, powers, _trend_prior(self.layout.bases, self.memory)))
        return _solve(_static_problem(counts, design))


def _design(bases: Bases, edges: Floats, shifts: Floats) -> Floats:
    below = bases.below(edges, shifts if shifts.any() else shifts[:1])
    # The end bins stand for everything beyond them.
    below[:, 0], below[:, -1] = 0.0, 1.0
    return np.ascontiguousarray(np.maximum(np.diff(below, axis=1), 1e-9))


def _solve(problem: Problem) -> Floats:
    return problem.solve(problem.static_start(), 0.02 + 1e-7 * problem.counts.sum())


def _static_problem(counts: Floats, design: Floats) -> Problem:
    return Problem(counts.sum(axis=0, keepdims=True), design, np.ones((1, 1)), _level_prior(design.shape[2]))


def _akaike(bases: Bases, pooled: Histogram) -> float:
    """Akaike's criterion, counting only the parameters that the data pin down."""
    problem = _static_problem(pooled.counts, _design(bases, pooled.edges, np.zeros(1)))
    value, _, hessian = problem.evaluate(_solve(problem))
    curvatures = np.maximum(np.linalg.eigvalsh(hessian), 0)
    return value + float(np.sum(curvatures / (curvatures + 1)))


def _level_prior(bases: int) -> Floats:
    """Just enough that no weight vanishes."""
    return 0.01 * (np.eye(bases) - 1 / bases)


def _trend_prior(bases: Bases, memory: float) -> Floats:
    """Neighbouring bases trend together; atoms each go their own way."""
    count = len(bases.centres)
    rank, identity = np.arange(count), np.eye(count)
    reach = max(np.count_nonzero(~bases.is_atom) / 9, 1.0)
    smooth = np.outer(~bases.is_atom, ~bases.is_atom)
    related = np.where(smooth, np.exp(-0.5 * ((rank[:, None] - rank) / reach) ** 2), identity)
    slopes = np.linalg.inv(related + 0.02 * identity) * (memory / _SLOPE_SPREAD) ** 2 / 2
    return np.asarray(np.kron(_level_prior(count), [[1, 0], [0, 0]]) + np.kron(slopes, [[0, 0], [0, 1]]))


def _coarse(counts: Floats, forecast: Floats, blocks: int) -> tuple[Floats, Floats]:
    """Seen and expected counts in few cells, so that sampling noise is a small part of their difference."""
    totals = counts.sum(axis=0)
    group = (_SCORE_BINS * (np.cumsum(totals) - totals / 2) / totals.sum()).astype(int)
    columns = np.flatnonzero(np.diff(group, prepend=-1))
    rows = np.unique(np.arange(blocks) * len(counts) // blocks)
    expected = counts.sum(axis=1, keepdims=True) * (0.999 * forecast + 0.001 / counts.shape[1])
    seen, expected = (np.add.reduceat(np.add.reduceat(a, columns, axis=1), rows) for a in (counts, expected))
    return seen, expected


def _deviance(seen: Floats, expected: Floats) -> float:
    return float(np.sum(seen[seen > 0] * np.log(seen[seen > 0] / expected[seen > 0])))
