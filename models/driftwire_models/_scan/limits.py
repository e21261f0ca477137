"""From a false-alarm budget to the limits of the G statistic."""

import math

from driftwire_models._scan.layout import BLOCK
from driftwire_models.compiled import compiled_step

# Windows of this level and below are tested after every block, and longer ones ever less often.
EAGER_LEVEL = 2

# A window that is tested half as often gets a limit lower by this much, so √2 times the chance a test.
_RELIEF = math.log(2)

# The tests of one block, weighted by their chances: 8 eager windows, and 2·Σ 2^(−l/2) for the rest.
_TESTS = 12.5

# Windows overlap, so their false alarms coincide: simulation finds this many crossings or more to an alarm.
_OVERLAP = 1.5

# The budget's share for the test of all cells together. The single rates have the rest.
JOINT_SHARE = 0.7


@compiled_step
def limit(freedom: float, budget: float) -> float:
    """The value that the eager windows' χ² statistic passes once in `budget` records."""
    log_chance = math.log(BLOCK * _OVERLAP / _TESTS / min(budget, 1e300))
    half = freedom / 2
    low, high = half, 2 * half - 2 * log_chance + 10
    for _ in range(24):
        x = (low + high) / 2
        # An upper bound of the gamma distribution's tail, tight where the tail is small.
        log_tail = half * math.log(x) - x - math.lgamma(half) - math.log(x - max(half - 1, 0.0))
        if log_tail > log_chance:
            low = x
        else:
            high = x
    return 2 * high


@compiled_step
def relief(level: int) -> float:
    return _RELIEF * max(level - EAGER_LEVEL, 0)
