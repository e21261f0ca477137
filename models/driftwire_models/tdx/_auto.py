"""TDX with no settings: a trend is used only if it would have forecast the recent data better."""

import math
from functools import cached_property

import numpy as np

from driftwire_models.tdx._density import Bases, Density
from driftwire_models.tdx._histogram import Histogram
from driftwire_models.tdx._newton import Floats, Problem
from driftwire_models.tdx._placement import drift_velocity, place_bases

# Each backtest trains on this share of the time slices and forecasts all the rest.
_ORIGINS = (0.8, 0.6, 0.4)
_LEAST_SLICES = 5
_CLEAR_GAIN = 4.0  # nats; chance alone seldom gives a needless trend this much
_SLOPE_SPREAD = 1.0  # prior standard deviation of a logit's change over the window
_SCORE_BINS = 24


def choose(histogram: Histogram) -> tuple[Density, float]:
    """Backtest the candidates against a static density, and return the winner, fitted to all the data, and its skill."""
    static = _Candidate(histogram, order=0, half_life=math.inf)
    if len(histogram.times) < _LEAST_SLICES:
        return static.fit(), 0.0
    recent = _Candidate(histogram, order=0, half_life=0.06, like=static)
    reweighted = _Candidate(histogram, order=1, half_life=0.5, like=static)
    trends = [reweighted]
    if static.loss(0) - recent.loss(0) > _CLEAR_GAIN or reweighted.beats(static):
        trends.append(_Candidate(histogram, order=1, half_life=0.5, moves=True))
    # A season or a step also looks like a trend for a while, but one that stops: the last slices then
    # forecast better than the trend does.
    lasting = [
        trend for trend in trends if trend.beats(static) and trend.loss(0) < recent.loss(0) + _CLEAR_GAIN / 2
    ]
    if lasting:
        best = min(lasting, key=_Candidate.total_loss)
    else:
        best = recent if recent.beats(static) and recent.loss(0) < static.loss(0) / 4 else static
    skill = 1 - best.loss(0) / static.loss(0) if best is not static else 0.0
    return best.fit(), skill


class _Candidate:
    """One way to forecast. Time is measured in windows, and ends at 0."""

    def __init__(
        self,
        histogram: Histogram,
        order: int,
        half_life: float,
        moves: bool = False,
        like: "_Candidate | None" = None,
    ) -> None:
        self._histogram, self._order, self._half_life = histogram, order, half_life
        self._moves, self._like = moves, like
        self._span = float(np.ptp(histogram.times)) or 1.0
        self._times: Floats = (histogram.times - histogram.times[-1]) / self._span
        self._losses: dict[int, float] = {}

    def fit(self) -> Density:
        coefficients, velocity = self._train(len(self._times))[:2]
        return Density(self._bases, coefficients, float(self._histogram.times[-1]), self._span, velocity)

    def loss(self, backtest: int) -> float:
        """The nats by which a backtest's forecast falls short of the held-out data's own histogram."""
        if backtest not in self._losses:
            slices = round(_ORIGINS[backtest] * len(self._times))
            coefficients, velocity, design = self._train(slices)
            weights = Density(self._bases, coefficients, 0.0, 1.0, velocity).weights(self._times[slices:])
            forecast = ((design[slices:] if len(design) > 1 else design) @ weights[:, :, None])[:, :, 0]
            self._losses[backtest] = _deviance(self._histogram.counts[slices:], forecast)
        return self._losses[backtest]

    def total_loss(self) -> float:
        return self.loss(0) + self.loss(1)

    def beats(self, other: "_Candidate") -> bool:
        """Clearly better on the latest data, and no worse from the earlier origins."""
        return other.loss(0) - self.loss(0) > _CLEAR_GAIN and all(
            self.loss(backtest) < 1.1 * other.loss(backtest) + _CLEAR_GAIN
            for backtest in range(1, len(_ORIGINS))
        )

    @cached_property
    def _bases(self) -> Bases:
        if self._like:
            return self._like._bases
        return place_bases(self._histogram, self._velocity(len(self._times)) * self._times)

    @cached_property
    def _still_design(self) -> Floats:
        return self._like._still_design if self._like else self._design(np.zeros(1))

    def _velocity(self, slices: int) -> float:
        return drift_velocity(self._histogram.rows(0, slices), self._times[:slices]) if self._moves else 0.0

    def _design(self, shifts: Floats) -> Floats:
        below = self._bases.below(self._histogram.edges, shifts)
        # The end bins stand for everything beyond them.
        below[:, 0], below[:, -1] = 0.0, 1.0
        return np.ascontiguousarray(np.maximum(np.diff(below, axis=1), 1e-12))

    def _train(self, slices: int) -> tuple[Floats, float, Floats]:
        """Coefficients and velocity from the first `slices` slices, and the design for all slices."""
        times, velocity = self._times[:slices], self._velocity(slices)
        design = self._design(velocity * self._times) if velocity else self._still_design
        counts = self._histogram.counts[:slices] * np.exp2((times - times[-1]) / self._half_life)[:, None]
        if self._order == 0:
            counts, times = counts.sum(axis=0, keepdims=True), times[-1:]
        powers = np.vander(times, self._order + 1, increasing=True)
        problem = Problem(counts, design[:slices], powers, _prior(self._bases, self._order))
        start = problem.static_start()
        return problem.solve(start, 0.02 + 1e-7 * counts.sum()), velocity, design


def _prior(bases: Bases, order: int) -> Floats:
    """A penalty under which neighbouring bases trend together, and no weight quite vanishes."""
    count = len(bases.centres)
    identity = np.eye(count)
    penalty = np.zeros((count, order + 1, count, order + 1))
    penalty[:, 0, :, 0] = 0.01 * (identity - 1 / count)
    if order:
        rank = np.arange(count)
        smooth = np.outer(~bases.is_atom, ~bases.is_atom)
        related = np.where(smooth, np.exp(-0.5 * ((rank[:, None] - rank) / 1.5) ** 2), identity)
        penalty[:, 1, :, 1] = np.linalg.inv(related + 0.05 * identity) / (2 * _SLOPE_SPREAD**2)
    return penalty.reshape(count * (order + 1), -1)


def _deviance(counts: Floats, forecast: Floats) -> float:
    """On coarse bins and two blocks of time, so that sampling noise is a small part of it."""
    columns = np.arange(0, counts.shape[1], math.ceil(counts.shape[1] / _SCORE_BINS))
    rows = np.unique([0, len(counts) // 2])
    expected = counts.sum(axis=1, keepdims=True) * (0.999 * forecast + 0.001 / counts.shape[1])
    seen, expected = (np.add.reduceat(np.add.reduceat(a, columns, axis=1), rows) for a in (counts, expected))
    return float(np.sum(seen[seen > 0] * np.log(seen[seen > 0] / expected[seen > 0])))
