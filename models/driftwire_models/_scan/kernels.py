"""The compiled loops that count records, and test after each block."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models._compiled import compiled_in_place, compiled_step
from driftwire_models._scan.evidence import margin, suspect
from driftwire_models._scan.layout import (
    ACTIVE,
    BLOCK,
    CELL,
    COUNT,
    FIRST_ROW,
    JOINT_LIMIT,
    LEVELS,
    POSITIONS,
    RATE_LIMIT,
    ROLE,
    ROWS,
    TESTED,
    WARM_BLOCKS,
    WARM_UNTIL,
    Ints,
    slot_of,
)
from driftwire_models._scan.limits import EAGER_LEVEL, JOINT_SHARE, limit
from driftwire_models._scan.variation import learn, refresh

QUIET = -1
_REFRESH_BLOCKS = 32


@compiled_step
def _set_limits(head: Ints, tally: Ints, budget: float) -> None:
    """Share the budget between the test of all cells and those of the rates that have been seen."""
    cells, rates = 0, 0
    for row in range(1, len(tally)):
        if tally[row, COUNT] > 0:
            cells += tally[row, ROLE] & CELL != 0
            rates += tally[row, ROLE] & TESTED != 0
    if head[ACTIVE] != cells + rates:
        head[ACTIVE] = cells + rates
        head[JOINT_LIMIT] = int(1000 * limit(max(cells - 1.0, 1.0), budget / JOINT_SHARE))
        head[RATE_LIMIT] = int(1000 * limit(1.0, budget * max(rates, 1) / (1 - JOINT_SHARE)))


@compiled_step
def _strongest_window(
    head: Ints, tally: Ints, checkpoints: NDArray[np.uint32], noise: NDArray[np.float32], min_change: float
) -> int:
    """Test the windows that are due. After an alarm test all, to find where the change began."""
    block = tally[0, COUNT] // BLOCK
    best, best_slot = 0.0, QUIET
    for level in range(LEVELS):
        if best_slot == QUIET and block & ((1 << max(level - EAGER_LEVEL, 0)) - 1):
            break
        # Each level's two newest checkpoints belong to the level below too.
        for age in range(2 if level else 0, 4):
            start = (((block - 1) >> level) - age) << level
            if start <= 0:
                return best_slot
            slot = slot_of(start)
            if suspect(head, tally, checkpoints, noise, slot, level):
                found = margin(head, tally, checkpoints, noise, slot, level, min_change)
                if found > best:
                    best, best_slot = found, slot
    return best_slot


@compiled_step
def _end_block(
    head: Ints,
    tally: Ints,
    checkpoints: NDArray[np.uint32],
    noise: NDArray[np.float32],
    position: int,
    budget: float,
    min_change: float,
) -> int:
    """Return the slot of the checkpoint at which a change began, or learn from the block and save it."""
    block = tally[0, COUNT] // BLOCK
    warming = head[WARM_BLOCKS] > 0
    if warming:
        head[WARM_BLOCKS] -= 1
        head[WARM_UNTIL] = block
    else:
        _set_limits(head, tally, budget)
        slot = _strongest_window(head, tally, checkpoints, noise, min_change)
        if slot != QUIET:
            return slot
        # Learning lags behind the tests, so that a change is found before it can pass for ordinary.
        for level in range(LEVELS):
            end = block - (2 << level)
            if block & ((1 << level) - 1) or end < 2 << level:
                break
            if end > head[WARM_UNTIL]:
                learn(tally, checkpoints, noise, level, end)
    slot = slot_of(block)
    head[POSITIONS + slot] = position
    for row in range(len(tally)):
        checkpoints[row, slot] = tally[row, COUNT] & 0xFFFFFFFF
    if warming:
        for level in range(LEVELS):
            if block & ((1 << level) - 1) == 0 and block >= 2 << level:
                learn(tally, checkpoints, noise, level, block)
    if block % _REFRESH_BLOCKS == 0 or (warming and head[WARM_BLOCKS] == 0):
        refresh(noise, block)
    return QUIET


@compiled_in_place
def feed(
    heads: Ints,
    tallies: Ints,
    checkpoints: NDArray[np.uint32],
    noise: NDArray[np.float32],
    codes: NDArray[np.int16],
    width: int,
    resume: int,
    position: int,
    budget: float,
    min_change: float,
) -> tuple[int, int]:
    """Count records, a stream at a time, until the first alarm.

    Each stream has `width` columns of codes, and code c adds to its row c + 1. A record whose first code
    has no row is skipped. `resume` and the first result number the records stream by stream; the second
    result is the slot at which the change began.
    """
    records = len(codes)
    for stream in range(resume // records, len(heads)):
        head = heads[stream]
        first, last = head[FIRST_ROW], head[FIRST_ROW] + head[ROWS]
        tally = tallies[first:last]
        for record in range(max(resume - stream * records, 0), records):
            if not 0 <= codes[record, stream * width] < len(tally) - 1:
                continue
            for column in range(stream * width, (stream + 1) * width):
                if codes[record, column] >= 0:
                    tally[codes[record, column] + 1, COUNT] += 1
            tally[0, COUNT] += 1
            if tally[0, COUNT] % BLOCK == 0:
                after = position + record + 1
                slot = _end_block(
                    head, tally, checkpoints[first:last], noise[first:last], after, budget, min_change
                )
                if slot != QUIET:
                    return stream * records + record, slot
    return 0, QUIET
