"""Learns how much more a stream ordinarily varies, at each time scale, than independent records would.

Neighbouring stretches of one length are compared with Pearson's χ², whose mean is 1 for independent records.
That mean at each length is a Haar spectrum, and a window's variance is a weighted sum of it over the
window's own length and the longer ones. The result, the dispersion, multiplies the limits of the tests.
"""

import math

from driftwire_models._scan.layout import (
    BLOCK,
    DISPERSION,
    LEVELS,
    PAIRS,
    PARENT,
    PEARSON,
    REPORTED,
    ROLE,
    Checkpoints,
    Ints,
    Noise,
    between,
    slot_of,
)
from driftwire_models.compiled import compiled_step

_MEMORY = 4096  # pairs, after which the old ones count half
_PRIOR_PAIRS = 2.0
_MOST_GROWTH = 2.0
"""Dispersion at most doubles when the length of a window does."""
# The excess over independence is an estimate, and bursts have heavier tails than χ².
_CAUTION = 1.5


@compiled_step
def learn(tally: Ints, checkpoints: Checkpoints, noise: Noise, level: int, end: int) -> None:
    """Compare the two stretches of 2^level blocks that end at block `end`."""
    first, middle, last = slot_of(end - (2 << level)), slot_of(end - (1 << level)), slot_of(end)
    for row in range(1, len(tally)):
        parent = tally[row, PARENT]
        early = between(checkpoints[row, first], checkpoints[row, middle])
        late = between(checkpoints[row, middle], checkpoints[row, last])
        early_size = between(checkpoints[parent, first], checkpoints[parent, middle])
        late_size = between(checkpoints[parent, middle], checkpoints[parent, last])
        size = early_size + late_size
        variance = early_size * late_size * (early + late) * (size - early - late)
        if variance == 0:
            continue
        pearson = (early * late_size - late * early_size) ** 2 * (size - 1) / variance
        noise[row, PEARSON, level] += pearson
        noise[row, PAIRS, level] += 1
        if tally[row, ROLE] & REPORTED:
            # Row 0 pools the rates. They are correlated, so each counts half.
            noise[0, PEARSON, level] += pearson / 2
            noise[0, PAIRS, level] += 0.5


@compiled_step
def _excessive(pearson: float, pairs: float) -> bool:
    """Whether independent records would hardly ever give this sum. Only then is sensitivity given up."""
    excess = pearson - pairs - 10
    return excess > 0 and excess * excess > 36 * pairs


@compiled_step
def refresh(noise: Noise, blocks: int) -> None:
    """Turn the sums into the dispersion of each rate's windows, in a stream of `blocks` blocks."""
    onset = noise.shape[2]
    for row in range(len(noise)):
        start, pairs = onset, 0.0
        for level in range(LEVELS):
            pairs += noise[row, PAIRS, level]
            if level < start and _excessive(noise[row, PEARSON, level], noise[row, PAIRS, level]):
                start = level
            if noise[row, PAIRS, level] > _MEMORY:
                noise[row, PEARSON, level] /= 2
                noise[row, PAIRS, level] /= 2
        if row == 0:
            onset = start
        _spectrum(noise, row, start)
        if pairs == 0:  # as for a row that is added later
            for level in range(LEVELS):
                noise[row, DISPERSION, level] = noise[0, DISPERSION, level]
    for row in range(len(noise)):
        for level in range(LEVELS - 2, -1, -1):
            if 2 << level <= blocks:
                noise[row, DISPERSION, level] += noise[row, DISPERSION, level + 1]
                noise[row, DISPERSION, level] /= 2


@compiled_step
def _spectrum(noise: Noise, row: int, start: int) -> None:
    """Records are dependent from level `start` on. Where pairs are few, follow the shorter levels."""
    below, growth = 1.0, 1.0
    for level in range(LEVELS):
        value = 1.0
        if level >= start:
            prior = below * growth
            if row > 0:
                prior = max(prior, noise[0, DISPERSION, level])
            pairs = noise[row, PAIRS, level] + _PRIOR_PAIRS
            value = max((noise[row, PEARSON, level] + _PRIOR_PAIRS * prior) / pairs, 1.0)
            # A season leaves no trace at lengths that are multiples of its period, but does at those between.
            value = max(value, below / 2)
            growth = min(max(value / below, 1.0), _MOST_GROWTH)
            below = value
        noise[row, DISPERSION, level] = value


@compiled_step
def _at_length(noise: Noise, row: int, length: float) -> float:
    fraction, level = math.frexp(max(length / BLOCK, 1.0))
    if level >= LEVELS:
        return float(noise[row, DISPERSION, LEVELS - 1])
    weight = 2 * fraction - 1
    return float((1 - weight) * noise[row, DISPERSION, level - 1] + weight * noise[row, DISPERSION, level])


@compiled_step
def dispersion(noise: Noise, row: int, window: float, total: float) -> float:
    """The factor on the variance of a rate's difference between the last `window` records and the rest."""
    share = window / total
    factor = (1 - share) * _at_length(noise, row, window) + share * _at_length(noise, row, total - window)
    return 1 + _CAUTION * (factor - 1)
