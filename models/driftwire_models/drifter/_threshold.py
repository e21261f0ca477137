"""Thresholds for the indicator, from the training windows alone."""

import numpy as np

from driftwire_models.drifter._segments import Bounds
from driftwire_models.drifter._table import Floats

# The middle half of the best values of c in the paper's Table 2 lies between these.
_LEAST_C, _MOST_C = 5.0, 7.0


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


def record_threshold(indicators: Floats, unseen: Floats) -> float:
    """The largest held-out indicator: in any distribution, a like window beats n others once in n + 1.

    A maximum is fickle, too low for few windows and too high after one wild one, so it only chooses
    among the paper's thresholds that are known to work.
    """
    lower, upper = np.quantile(indicators, [0.25, 0.75])
    if upper > lower > 0:
        # Tukey's far fence on the log scale: one wild window must not inflate the standard deviation.
        indicators = np.minimum(indicators, upper * (upper / lower) ** 3)
    record = float(unseen.max(initial=0.0))
    return min(max(record, paper_threshold(indicators, _LEAST_C)), paper_threshold(indicators, _MOST_C))
