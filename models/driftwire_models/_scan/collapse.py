"""A classifier that was reliably right is not excused for being wrong more often than not.

Where accuracy ordinarily swings widely, the tests' limits are so high that even inverted labels can stay
within them. This rule covers that gap. It has no false-alarm rate of its own, so its alarms are rationed,
and it is off for independent records, where the tests are the quicker.
"""

import math

from driftwire_models._scan.layout import (
    BLOCK,
    COUNT,
    DISPERSION,
    EARLIER,
    NEXT_RATION,
    QUIET,
    RATION,
    RIGHT,
    SLOTS,
    Checkpoints,
    Ints,
    Noise,
    between,
)
from driftwire_models.compiled import compiled_step

_LEVEL = 5
_WINDOW = BLOCK << _LEVEL
_LEAST_BASELINE = 64
_LEAST_DISPERSION = 2.0

# Reliability is judged on a baseline of this many records or more; a ration lasts a budget of records.
_PROOF = 4096
_RATION = 6


@compiled_step
def collapse(head: Ints, tally: Ints, checkpoints: Checkpoints, noise: Noise, budget: float) -> int:
    """The slot of the checkpoint at which accuracy collapsed, if it has."""
    total, right = tally[0, COUNT], tally[RIGHT, COUNT]
    accuracy, factor = right / total, noise[RIGHT, DISPERSION, _LEVEL]
    records = head[EARLIER] + total
    if total >= _PROOF and records >= head[NEXT_RATION]:
        reliable = accuracy - 2 * math.sqrt(factor * accuracy * (1 - accuracy) / _WINDOW) > 0.5
        head[RATION] = _RATION if reliable else 0
        # Early estimates of the dispersion err on the high side, so a refusal is reviewed sooner.
        head[NEXT_RATION] = records + min(budget, 1e18 if reliable else float(records))
    if head[RATION] <= 0 or factor < _LEAST_DISPERSION:
        return QUIET
    collapsed, steepest, steepest_slot = False, 0.0, QUIET
    for slot in range(SLOTS):
        window = between(checkpoints[0, slot], total)
        if not 0 < window <= min(2 * _WINDOW, total - _LEAST_BASELINE):
            continue
        recent = between(checkpoints[RIGHT, slot], right)
        was_right = right - recent > (total - window) / 2 + math.sqrt(total - window) / 2
        if window >= _WINDOW and was_right and recent < window / 2 - math.sqrt(window):
            collapsed = True
        fall = (accuracy * window - recent) / math.sqrt(window * (total - window))
        if fall > steepest:
            steepest, steepest_slot = fall, slot
    if not collapsed:
        return QUIET
    head[RATION] -= 1
    return steepest_slot
