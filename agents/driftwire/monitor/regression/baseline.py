"""The ordinary level and variation of a positive series, and the bounds that follow from them."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from driftwire.values import Floats
from driftwire_models._compiled import compiled

WEIGHTS = 0.5 ** np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0])
"""Of the newest window in each moving average: memories of 2 to 64 windows."""

# The series is taken for white noise plus a slow AR(1) part. These are the candidates for the slow
# part's persistence and its share of the variance; the data say how likely each pair is.
_PERSISTENCE, _SHARE = (
    grid.ravel()
    for grid in np.meshgrid(
        [0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.96, 0.98], [0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97]
    )
)
_MEMORY = _PERSISTENCE * (1 - WEIGHTS[:, None])
_AVERAGE_VARIANCE = (WEIGHTS / (2 - WEIGHTS))[:, None] * (1 - _SHARE + _SHARE * (1 + _MEMORY) / (1 - _MEMORY))


@dataclass(frozen=True)
class Baseline:
    """Works on log(value + offset), where a rise by a factor is a step and zeros do no harm."""

    offset: float
    centre: float
    spreads: Floats
    """The standard deviation of each moving average about the centre, allowing for all that is uncertain."""
    skew: float

    @classmethod
    def fit(cls, values: Floats, floor: float) -> Self:
        positive = values[values > 0]
        offset = max(0.25 * float(np.median(positive)) if len(positive) else 0.0, floor)
        scores = np.log(values + offset)
        middle, high = np.quantile(scores, [0.5, 0.95])
        # One absurd window must not blind the watcher.
        scores = np.minimum(scores, high + 2 * (high - middle) + 1)
        centre, spread = float(scores.mean()), float(scores.std())
        if spread < 1e-9:
            return cls(offset, centre, np.zeros(len(WEIGHTS)), 0.0)
        standard = (scores - centre) / spread
        likelihood, variance, centre_variance = _weigh_candidates(standard, _PERSISTENCE, _SHARE)
        belief = np.exp(likelihood - likelihood.max())
        belief /= belief.sum()
        variances = variance * (_AVERAGE_VARIANCE + centre_variance)
        expected = (variances * belief).sum(axis=1)
        return cls(offset, centre, spread * np.sqrt(expected), max(float(np.mean(standard**3)), 0.0))

    @property
    def level(self) -> float:
        return self.value_at(0.0)

    def value_at(self, rise: float) -> float:
        return max(math.exp(self.centre + rise) - self.offset, 0.0)

    def rises(self, values: Floats) -> Floats:
        return np.log(values + self.offset) - self.centre

    def least_rise(self, least_change: float) -> float:
        return math.log1p(least_change * max(self.level, self.offset) / math.exp(self.centre))

    def bounds(self, windows_between_false_alarms: float, least_change: float) -> Floats:
        """The rise at which each moving average signals."""
        z = -NormalDist().inv_cdf(1 / (len(WEIGHTS) * min(max(windows_between_false_alarms, 2.0), 1e15)))
        # Cornish and Fisher's correction, with the skew that is left after averaging.
        skew = self.skew * np.sqrt(WEIGHTS * (2 - WEIGHTS) ** 3) / (3 - 3 * WEIGHTS + WEIGHTS**2)
        return np.maximum(self.spreads * (z + skew * (z * z - 1) / 6), self.least_rise(least_change))


@compiled
def _weigh_candidates(series: Floats, persistence: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Each candidate's restricted log-likelihood, its variance, and the share of it left in the mean.

    A Kalman filter whitens the series and a constant side by side, which gives generalised least squares.
    """
    likelihood = np.empty(len(share))
    variance = np.empty(len(share))
    centre_variance = np.empty(len(share))
    for candidate in range(len(share)):
        phi, slow = persistence[candidate], share[candidate]
        doubt = slow
        level = unit = log_determinant = yy = yu = uu = 0.0
        for value in series:
            total = doubt + 1 - slow
            y, u = value - level, 1 - unit
            yy += y * y / total
            yu += y * u / total
            uu += u * u / total
            log_determinant += math.log(total)
            gain = doubt / total
            level, unit = phi * (level + gain * y), phi * (unit + gain * u)
            doubt = phi * phi * doubt * (1 - gain) + slow * (1 - phi * phi)
        residual = yy - yu * yu / uu
        likelihood[candidate] = -0.5 * (
            log_determinant + math.log(uu) + (len(series) - 1) * math.log(residual)
        )
        variance[candidate] = residual / max(len(series) - 3, 1)
        centre_variance[candidate] = 1 / uu
    return likelihood, variance, centre_variance
