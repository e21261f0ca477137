"""The compiled loop that counts records, and tests and learns after each block."""

from driftwire_models._scan.collapse import collapse
from driftwire_models._scan.evidence import joint_ceiling, margin, suspect
from driftwire_models._scan.layout import (
    ACTIVE,
    BEYOND_CELLS,
    BLOCK,
    CELL,
    COUNT,
    FIRST_ROW,
    FLAPS,
    JOINT_LIMIT,
    LEVELS,
    PACE,
    POSITIONS,
    QUIET,
    RATE_LIMIT,
    ROLE,
    ROWS,
    TESTED,
    WARM_BLOCKS,
    WARM_UNTIL,
    Checkpoints,
    Ints,
    Noise,
    slot_of,
)
from driftwire_models._scan.limits import EAGER_LEVEL, JOINT_SHARE, limit, relief
from driftwire_models._scan.variation import learn, refresh
from driftwire_models._vocabulary import Codes
from driftwire_models.compiled import compiled_in_place, compiled_step

_REFRESH_BLOCKS = 64
_FLAP_BLOCKS = 32
_FLAPS_ALLOWED = 2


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
        # With two cells G takes few values, and its tail can be up to twice that of χ².
        joint_budget = (2 if cells <= 2 else 1) * budget / JOINT_SHARE
        head[JOINT_LIMIT] = 1000 * limit(max(cells - 1.0, 1.0), joint_budget)
        head[RATE_LIMIT] = 1000 * limit(1.0, budget * rates / (1 - JOINT_SHARE))
        # Many cells cost more to test, and need more records to show a change.
        head[PACE] = 1 if cells + rates < 12 else 2 if cells + rates < 32 else 4 if cells + rates < 96 else 8


@compiled_step
def _strongest_window(
    head: Ints, tally: Ints, checkpoints: Checkpoints, noise: Noise, min_change: float
) -> int:
    """Test the windows that are due. After an alarm test all, to find where the change began."""
    block = tally[0, COUNT] // BLOCK
    # Where the cells settle every rate, none has a G above that of all the cells.
    harmless = min(head[RATE_LIMIT], head[JOINT_LIMIT]) / 1000 if tally[0, ROLE] != BEYOND_CELLS else -1.0
    best, best_slot = 0.0, QUIET
    for level in range(LEVELS):
        if best_slot == QUIET and level > EAGER_LEVEL and block & ((1 << (level - EAGER_LEVEL)) - 1):
            break
        # Each level's two newest checkpoints belong to the level below too.
        for age in range(2 if level else 0, 4):
            start = (((block - 1) >> level) - age) << level
            if start <= 0:
                return best_slot
            slot = slot_of(start)
            ceiling = joint_ceiling(tally, checkpoints, slot, (block - start) / block)
            if ceiling + relief(level) > harmless and suspect(
                head, tally, checkpoints, noise, slot, level, ceiling
            ):
                found = margin(head, tally, checkpoints, noise, slot, level, min_change)
                if found > best:
                    best, best_slot = found, slot
    return best_slot


@compiled_step
def _flapping(head: Ints, block: int) -> bool:
    """Alarms that keep coming in quick succession leave no time to learn: put this one off, and learn."""
    if block < _FLAP_BLOCKS and head[WARM_UNTIL] == 0:
        head[FLAPS] += 1
        if head[FLAPS] > _FLAPS_ALLOWED:
            head[WARM_BLOCKS] = _FLAP_BLOCKS
    return bool(head[WARM_BLOCKS] > 0)


@compiled_step
def _save_and_learn(head: Ints, tally: Ints, checkpoints: Checkpoints, noise: Noise, position: int) -> None:
    block = tally[0, COUNT] // BLOCK
    warming = head[WARM_BLOCKS] > 0
    if not warming and block & (head[PACE] - 1) == 0:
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
        head[WARM_BLOCKS] -= 1
        head[WARM_UNTIL] = block
        for level in range(LEVELS):
            if block & ((1 << level) - 1) == 0 and block >= 2 << level:
                learn(tally, checkpoints, noise, level, block)
    due = block & (block - 1) == 0 or block % _REFRESH_BLOCKS == 0
    if head[WARM_BLOCKS] == 0 and (due or warming):
        refresh(noise, block)


@compiled_in_place
def feed(
    heads: Ints,
    tallies: Ints,
    all_checkpoints: Checkpoints,
    all_noise: Noise,
    codes: Codes,
    width: int,
    resume: int,
    position: int,
    budget: float,
    min_change: float,
) -> tuple[int, int]:
    """Count records, a stream at a time, until the first alarm.

    Each stream has `width` columns of codes, and code c adds to its row c + 1. A record whose first code
    has no row is skipped. `resume` and the first result number the records stream by stream; the second
    result is the slot of the checkpoint at which the change began.
    """
    records = len(codes)
    for stream in range(resume // records, len(heads)):
        head = heads[stream]
        first, last = head[FIRST_ROW], head[FIRST_ROW] + head[ROWS]
        tally, checkpoints, noise = tallies[first:last], all_checkpoints[first:last], all_noise[first:last]
        for record in range(max(resume - stream * records, 0), records):
            if not 0 <= codes[record, stream * width] < len(tally) - 1:
                continue
            for column in range(stream * width, (stream + 1) * width):
                tally[codes[record, column] + 1, COUNT] += 1
            tally[0, COUNT] += 1
            if tally[0, COUNT] % BLOCK:
                continue
            if head[WARM_BLOCKS] == 0 and (tally[0, COUNT] // BLOCK) & (head[PACE] - 1) == 0:
                _set_limits(head, tally, budget)
                slot = _strongest_window(head, tally, checkpoints, noise, min_change)
                if slot == QUIET and width > 1:
                    slot = collapse(head, tally, checkpoints, noise, budget)
                if slot != QUIET and not _flapping(head, tally[0, COUNT] // BLOCK):
                    return stream * records + record, slot
            _save_and_learn(head, tally, checkpoints, noise, position + record + 1)
    return 0, QUIET
