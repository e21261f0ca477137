"""The ordinary level and variation of a positive series, and the bounds that follow from them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from driftwire_models.arrays import Floats
from driftwire_models.compiled import compiled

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
_WHITE_VARIANCE = WEIGHTS / (2 - WEIGHTS)
_AVERAGE_VARIANCE = _WHITE_VARIANCE[:, None] * (1 - _SHARE + _SHARE * (1 + _MEMORY) / (1 - _MEMORY))

# These were set on simulated stable streams; `benchmarks.reproduce.drifter` measures the result.
# The centre's error is made once, not at every test, so it needs no more standard deviations than this.
_CENTRE_DEVIATIONS = 3.0
# A slow series has rare long swells that a short history seldom shows, so it is assumed to be this skewed.
_SLOW_SKEW = 0.5
_LARGEST_LOG = 600.0


@dataclass(frozen=True)
class Margins:
    """What a series must do to have risen, beyond being unlikely."""

    least_change: float
    """The smallest relative rise worth a report."""
    floor: float
    """A value too small to matter."""
    slow_deviations: float
    """No amount of averaging makes a rise count that is fewer deviations of the series' slow part."""
    unseen_ground: float = 0.0
    """A margin on the log scale for inputs that move so slowly that the history has seen little of their
    range; it shrinks with the root of the history's length."""
    longest_cycle: float = math.inf
    """In the series' time. A steady climb that lasts longer is a creep, and is not learned as ordinary."""
    proves_return: bool = False
    """Whether a return must be close to the original level, and not merely well within its bounds."""


@dataclass(frozen=True)
class Baseline:
    """Works on log(value + offset), where a rise by a factor is a step and zeros do no harm."""

    offset: float
    centre: float
    spreads: Floats
    skews: Floats
    """Standard deviation and skewness of each moving average."""
    centre_doubt: float = 0.0
    """The margin for the centre's own sampling error."""
    swell: float = 0.0
    """The largest rise that the series' own slow wandering explains."""
    margin: float = 0.0

    @classmethod
    def fit(cls, values: Floats, margins: Margins) -> Self:
        positive = values[values > 0]
        offset = max(0.25 * float(np.median(positive)) if len(positive) else 0.0, margins.floor)
        scores = np.log(values + offset)
        middle, high = np.sort(scores)[[len(scores) // 2, (len(scores) - 1) * 95 // 100]]
        # One absurd window must not blind the detector.
        scores = np.minimum(scores, high + 2 * (high - middle) + 1)
        centre, spread = float(scores.mean()), float(scores.std())
        if spread < 1e-9:
            return cls(offset, centre, np.zeros(len(WEIGHTS)), np.zeros(len(WEIGHTS)))
        standard = (scores - centre) / spread
        likelihood, variance, centre_share = _weigh_candidates(standard, _PERSISTENCE, _SHARE)
        belief = np.exp(likelihood - likelihood.max())
        variance *= spread**2 * belief / belief.sum()
        total = variance.sum()
        kept = (variance * _AVERAGE_VARIANCE).sum(axis=1) / total
        slow = np.maximum(kept - _WHITE_VARIANCE, 0.0)
        skew = max(np.mean(standard**3), 0.0) + _SLOW_SKEW * slow[0] / (1 - _WHITE_VARIANCE[0])
        return cls(
            offset,
            centre,
            spreads=np.sqrt(total * kept),
            skews=skew * np.sqrt(kept),
            centre_doubt=_CENTRE_DEVIATIONS * math.sqrt((variance * centre_share).sum()),
            swell=margins.slow_deviations * math.sqrt(total * slow[2]),
            margin=margins.unseen_ground / math.sqrt(len(values)),
        )

    def value_at(self, rise: float) -> float:
        return max(math.exp(min(self.centre + rise, _LARGEST_LOG)) - self.offset, 0.0)

    def rises(self, values: Floats) -> Floats:
        return np.log(values + self.offset) - self.centre

    def least_rise(self, least_change: float) -> float:
        growth = max(least_change, 1e-6) * max(self.value_at(0.0), self.offset)
        return math.log1p(growth / math.exp(self.centre))

    def bounds(self, windows_between_false_alarms: float, least_change: float) -> Floats:
        """The rise at which each moving average signals."""
        z = -ndtri(1 / (len(WEIGHTS) * min(max(windows_between_false_alarms, 2.0), 1e15)))
        # Cornish and Fisher's quantile of a skewed distribution.
        chance = np.hypot(self.spreads * (z + self.skews * (z * z - 1) / 6), self.centre_doubt)
        # Noise must not carry a smaller change over the least one.
        least = self.least_rise(least_change) + 2.5 * self.spreads
        return np.asarray(np.maximum(np.maximum(chance, least), self.swell) + self.margin)

    @property
    def window_spread(self) -> float:
        """The standard deviation of one window, taking windows to be independent."""
        return float(self.spreads[0] / math.sqrt(_WHITE_VARIANCE[0]))

    def independent_bounds(self, windows_between_false_alarms: float, least_change: float) -> Floats:
        """`bounds` if none of the variation were slow."""
        spreads = self.window_spread * np.sqrt(_WHITE_VARIANCE)
        white = replace(self, spreads=spreads, centre_doubt=0.0, swell=0.0)
        return white.bounds(windows_between_false_alarms, least_change)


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
        level = unit = log_determinant = yy = yu = uu = total = precision = log_total = 0.0
        for value in series:
            # The filter soon reaches its steady state, which saves the logarithm and the division.
            if abs(doubt + 1 - slow - total) > 1e-9:
                total = doubt + 1 - slow
                precision, log_total = 1 / total, math.log(total)
            y, u = value - level, 1 - unit
            yy += y * y * precision
            yu += y * u * precision
            uu += u * u * precision
            log_determinant += log_total
            gain = doubt * precision
            level, unit = phi * (level + gain * y), phi * (unit + gain * u)
            doubt = phi * phi * doubt * (1 - gain) + slow * (1 - phi * phi)
        residual = yy - yu * yu / uu
        likelihood[candidate] = -0.5 * (
            log_determinant + math.log(uu) + (len(series) - 1) * math.log(residual)
        )
        variance[candidate] = residual / max(len(series) - 3, 1)
        centre_variance[candidate] = 1 / uu
    return likelihood, variance, centre_variance
