"""Thresholds for the indicator, from the training windows alone."""

import numpy as np

from driftwire_models.drifter._segments import Bounds
from driftwire_models.drifter._table import Floats

PAPER_C = 5.0


def ranked(distances: Floats, rank: int) -> Floats:
    """The indicator of Algorithm 2: each window's `rank`-th smallest distance."""
    return np.partition(distances, rank - 1, axis=1)[:, rank - 1]


def held_out(distances: Floats, bounds: Bounds, window: int, rank: int) -> Floats:
    """Training windows' indicators without the segments that saw them, as new data would score.

    Infinite where too few segments remain.
    """
    starts = window * np.arange(len(distances))[:, None]
    seen = (starts < bounds[:, 1]) & (starts + window > bounds[:, 0])
    return ranked(np.where(seen, np.inf, distances), rank)


def paper_threshold(indicators: Floats, c: float) -> float:
    """Equation 7."""
    return float(indicators.mean() + c * indicators.std(ddof=1))


def record_threshold(indicators: Floats) -> float:
    """The largest held-out indicator: in any distribution, a like window beats n others once in n + 1.

    The maximum of a few windows is too low, and one wild window would make it useless, so it is kept
    between three standard deviations and Tukey's far fence on the log scale.
    """
    lower, upper = np.quantile(indicators, [0.25, 0.75])
    if lower > 0 and upper > lower:
        indicators = np.minimum(indicators, upper * (upper / lower) ** 3)
    return max(float(indicators.max()), paper_threshold(indicators, 3.0))
