"""The tests of one window against the records before it."""

import math

from driftwire_models._scan.layout import (
    CELL,
    COUNT,
    JOINT_LIMIT,
    PARENT,
    RATE_LIMIT,
    REPORTED,
    ROLE,
    TESTED,
    Checkpoints,
    Ints,
    Noise,
    between,
)
from driftwire_models._scan.limits import relief
from driftwire_models._scan.variation import dispersion
from driftwire_models.compiled import compiled_step

# The default least change: this much, or for a rate near 0 or 1 half its distance from there, to a floor.
_LEAST_CHANGE = 0.02
_LEAST_RARE_CHANGE = 0.002


@compiled_step
def _deviance(recent: float, overall: float, share: float) -> float:
    """One cell's part of G, where the window holds `share` of the records."""
    older = overall - recent
    value = recent * math.log(recent / (overall * share)) if recent > 0 else 0.0
    return 2 * (value + (older * math.log(older / (overall * (1 - share))) if older > 0 else 0.0))


@compiled_step
def _worth_reporting(recent: float, size: float, overall: float, whole: float, min_change: float) -> bool:
    """Whether a rate has moved by the least change, with two standard errors to spare."""
    after, before, pooled = recent / size, (overall - recent) / (whole - size), overall / whole
    if min_change < 0:
        min_change = min(max(min(before, 1 - before) / 2, _LEAST_RARE_CHANGE), _LEAST_CHANGE)
    variance = max(pooled * (1 - pooled), after * (1 - after)) / size + pooled * (1 - pooled) / (whole - size)
    return abs(after - before) - 2 * math.sqrt(variance) > min_change


@compiled_step
def joint_ceiling(tally: Ints, checkpoints: Checkpoints, slot: int, share: float) -> float:
    """An upper bound of the cells' G that needs no logarithm, for a window with `share` of the records."""
    pearson, shortfall = 0.0, 0.0
    for row in range(1, len(tally)):
        overall = tally[row, COUNT]
        if overall > 0 and tally[row, ROLE] & CELL:
            excess = between(checkpoints[row, slot], overall) / overall - share
            term = overall * excess * excess
            pearson += term
            # A side that falls short of its expected count by a fraction f adds up to f times the χ².
            shortfall += term * (abs(excess) + (2 * share - 1) * excess)
    variance = share * (1 - share)
    return (pearson + shortfall / (2 * variance)) / variance


@compiled_step
def suspect(
    head: Ints, tally: Ints, checkpoints: Checkpoints, noise: Noise, slot: int, level: int, ceiling: float
) -> bool:
    """A cheap screen: a window that fails it has no positive margin."""
    total = tally[0, COUNT]
    window = between(checkpoints[0, slot], total)
    rate_limit = head[RATE_LIMIT] / 1000 - relief(level)
    joint_limit = head[JOINT_LIMIT] / 1000 - relief(level)
    for row in range(1, len(tally)):
        overall, whole = tally[row, COUNT], tally[tally[row, PARENT], COUNT]
        size = between(checkpoints[tally[row, PARENT], slot], whole)
        # G is at most twice Pearson's χ², which is spread / variance.
        spread = 2 * (between(checkpoints[row, slot], overall) * whole - size * overall) ** 2 * whole
        variance = size * (whole - size) * overall * (whole - overall)
        alone = spread > rate_limit * variance and tally[row, ROLE] & TESTED != 0
        if variance > 0 and (alone or ceiling > joint_limit):
            factor = dispersion(noise, row, window, total)
            joint_limit += (factor - 1) * rate_limit
            if alone and spread > factor * rate_limit * variance:
                return True
    return bool(ceiling > joint_limit)


@compiled_step
def margin(
    head: Ints,
    tally: Ints,
    checkpoints: Checkpoints,
    noise: Noise,
    slot: int,
    level: int,
    min_change: float,
) -> float:
    """How far the strongest test, of all cells together or of one rate, is past its limit."""
    total = tally[0, COUNT]
    window = between(checkpoints[0, slot], total)
    rate_limit = head[RATE_LIMIT] / 1000 - relief(level)
    joint, excess, best, moved = 0.0, 0.0, -math.inf, False
    for row in range(1, len(tally)):
        role, parent = tally[row, ROLE], tally[row, PARENT]
        overall, whole = float(tally[row, COUNT]), float(tally[parent, COUNT])
        recent = between(checkpoints[row, slot], tally[row, COUNT])
        size = between(checkpoints[parent, slot], tally[parent, COUNT])
        if role & CELL:
            joint += _deviance(recent, overall, window / total)
        if not (0 < size < whole and 0 < overall < whole):
            continue
        factor = dispersion(noise, row, window, total)
        excess += factor - 1
        worth = _worth_reporting(recent, size, overall, whole, min_change)
        moved = moved or (worth and role & REPORTED != 0)
        if worth and role & TESTED:
            g = _deviance(recent, overall, size / whole)
            g += _deviance(size - recent, whole - overall, size / whole)
            best = max(best, g / factor - rate_limit)
    # At worst, all the ordinary variation moves the cells in one direction.
    joint_margin = (joint - head[JOINT_LIMIT] / 1000 + relief(level) - excess * rate_limit) / (1 + excess)
    return float(max(best, joint_margin)) if moved else -math.inf
