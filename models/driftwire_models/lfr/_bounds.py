"""The quantiles of a decayed rate, which the paper's Algorithm 2 draws by Monte Carlo.

R starts at 0.5, and each update gives it the distribution F′(x) = (1−p)·F(x/η) + p·F((x−1+η)/η). Iterating
that on a grid reaches levels far below what simulation could, and always gives the same bounds.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from driftwire_models.compiled import compiled

Floats = NDArray[np.float64]

# Fields of a rate's settings.
WARN, DETECT, DECAY = range(3)

_STEPS = 256
# The bounds stop changing once the starting value's weight is this small.
_FORGOTTEN = 1e-3


@lru_cache(maxsize=16)
def bound_table(warn: float, detect: float, decay: float) -> Floats:
    """Room for the lower bounds by rate, number of updates and level, shared among detectors."""
    return np.zeros((_STEPS, math.ceil(math.log(_FORGOTTEN) / math.log(decay)) + 1, 2))


@compiled
def bounds(table: Floats, settings: Floats, rate: float, updates: int, level: int) -> tuple[float, float]:
    """The range of R after `updates` updates at `rate`. The table is filled as it is needed."""
    # Even steps on the arcsine scale are finest near 0 and 1, where the bounds move fastest.
    step = min(int(math.asin(math.sqrt(rate)) * 2 / math.pi * _STEPS), _STEPS - 1)
    mirror = _STEPS - 1 - step
    for side in (step, mirror):
        if table[side, 0, WARN] == 0:
            _fill(table[side], settings, math.sin((side + 0.5) / _STEPS * math.pi / 2) ** 2)
    updates = min(updates, table.shape[1] - 1)
    return table[step, updates, level], 1 - table[mirror, updates, level]


@compiled
def _fill(lower: Floats, settings: Floats, rate: float) -> None:
    decay = settings[DECAY]
    # Interpolation blurs the distribution a little at every update, so a long memory needs a fine grid.
    points = 2 * max(2048, int(8 / (1 - decay)))
    old, new = np.zeros(points + 1), np.zeros(points + 1)
    for point in range(points // 2, points + 1):
        old[point] = 1.0
    for update in range(1, len(lower)):
        for point in range(points + 1):
            after_miss = _interpolate(old, point / decay)
            after_hit = _interpolate(old, (point - (1 - decay) * points) / decay)
            new[point] = (1 - rate) * after_miss + rate * after_hit
        for level in (WARN, DETECT):
            point = 0
            while new[point] <= settings[level]:
                point += 1
            # Two points lower, so that rounding cannot put a likely value outside.
            lower[update, level] = (point - 2) / points
        old, new = new, old
    # With no update nothing is out of bounds. This also marks the step as filled.
    lower[0, DETECT] = lower[0, WARN] = -1.0


@compiled
def _interpolate(distribution: Floats, place: float) -> float:
    if place < 0:
        return 0.0
    if place >= len(distribution) - 1:
        return 1.0
    point = int(place)
    return float(distribution[point] + (place - point) * (distribution[point + 1] - distribution[point]))
