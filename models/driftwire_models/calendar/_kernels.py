"""The arithmetic of one step. Each detector takes 48 steps a day, so numpy's overhead would show."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Bools, Floats, Ints
from driftwire_models.calendar.clock import DAY_SLOTS
from driftwire_models.compiled import compiled_in_place

Singles = NDArray[np.float32]

ONE = 65_535
"""The stored square root of a share of 1."""
BLOCK = 8
# The rings hold the last 8 steps, then the last 8 whole blocks of 8. A long window is whole blocks,
# and the steps since the latest of them.
LENGTHS = np.array([1, 2, 3, 4, 6, *(BLOCK * blocks for blocks in (1, 2, 3, 4, 6, 8))])
CAUTION = 1.3
_RUN_CAUTION = 1.15
"""The excess over independence is an estimate, and has heavier tails than χ²."""
_FIRST_WANDER = 0.04
"""How far one day is assumed to differ from the next until that has been measured: about 2 points."""
_WANDER_STEPS = 100
"""Two days of steps halve that assumption. It fades faster after a week, once long windows are measured."""
_CLIP = 12
"""No window teaches more than this many times the present dispersion."""


@compiled_in_place
def pool_days(
    roots: NDArray[np.uint16],
    sizes: Singles,
    likeness: Floats,
    owners: Ints,
    slots: Ints,
    shares: Floats,
    worth: Floats,
) -> None:
    """The weighted mean of each slot's shares over the seven days, and the records that it is worth."""
    for line in range(len(slots)):
        today, time = slots[line] // DAY_SLOTS, slots[line] % DAY_SLOTS
        for cell in range(len(owners)):
            column, mean, total, squares = owners[cell], 0.0, 1e-100, 1e-100
            for day in range(7):
                slot = day * DAY_SLOTS + time
                weight = likeness[today, day, column] * sizes[slot, column]
                mean += weight * (roots[slot, cell] / ONE) ** 2
                total += weight
                squares += weight * likeness[today, day, column]
            shares[line, cell], worth[line, column] = mean / total, total * total / squares


@compiled_in_place
def push(ring: Singles, new: Floats, open_steps: int, windows: Floats) -> None:
    """Put a step into a ring, and sum each window. `open_steps` are those since the last whole block."""
    for item in range(len(new)):
        block = 0.0
        for age in range(BLOCK - 1, -1, -1):
            ring[age, item] = ring[age - 1, item] if age else new[item]
            block += ring[age, item]
        if not open_steps:
            for age in range(2 * BLOCK - 1, BLOCK - 1, -1):
                ring[age, item] = ring[age - 1, item] if age > BLOCK else block
        for window in range(len(LENGTHS)):
            length, total = LENGTHS[window], 0.0
            for age in range(length if length < BLOCK else open_steps):
                total += ring[age, item]
            for age in range(length // BLOCK):
                total += ring[BLOCK + age, item]
            windows[window, item] = total


@compiled_in_place
def score(
    seen: Floats,
    expected: Floats,
    sizes: Floats,
    doubt: Floats,
    slack: Floats,
    excess: Singles,
    usual_sizes: Singles,
    taught: Singles,
    of_runs: Floats,
    owners: Ints,
    scores: Floats,
    dispersion: Floats,
) -> None:
    """Each cell's χ² in each window, and what it ordinarily is."""
    for window in range(len(seen)):
        for cell in range(len(owners)):
            column = owners[cell]
            size, noise = sizes[window, column] + 1e-12, doubt[window, column]
            pooled = (seen[window, cell] * noise + expected[window, cell] * size) / (size * (size + noise))
            gap = max(abs(seen[window, cell] - expected[window, cell]) - slack[cell] * size, 0.0)
            scores[window, cell] = gap * gap / (max(pooled * (1 - pooled), 0.0) * (size + noise) + 1e-3)
            # In a window that is larger than usual, a day's own level weighs more against sampling noise.
            usual = usual_sizes[window, column]
            growth = max(size / usual, 1.0) if usual else 1.0
            measured = taught[column] / _WANDER_STEPS
            assumed = _FIRST_WANDER**2 / (1 + measured + (measured / 3) ** 2)
            wander = assumed * expected[window, cell] * size / (size + noise)
            runs = min(excess[window, cell], of_runs[column])
            dispersion[window, cell] = (
                1 + _RUN_CAUTION * runs + CAUTION * growth * (excess[window, cell] - runs) + wander
            )


@compiled_in_place
def note_lessons(
    seen: Floats,
    expected: Floats,
    sizes: Floats,
    scores: Floats,
    dispersion: Floats,
    wanted: Bools,
    streak: NDArray[np.int8],
    owners: Ints,
    pace: float,
    pending: Singles,
    usual_sizes: Singles,
) -> None:
    for window in range(len(seen)):
        for cell in range(len(owners)):
            column = owners[cell]
            size, usual = sizes[window, column], usual_sizes[window, column]
            # A window that is no larger than the one before it has been cut short by a restart.
            if not (
                wanted[column] and sizes[0, column] > 0 and (window == 0 or size > sizes[window - 1, column])
            ):
                continue
            if cell == 0 or owners[cell - 1] != column:
                usual_sizes[window, column] += (size - usual) * (pace if usual else 1.0)
            # A surplus that has lasted for days is a trend, and must not pass for ordinary variation.
            is_trend = (streak[cell] if seen[window, cell] > expected[window, cell] else -streak[cell]) >= 2
            if not is_trend and seen[window, cell] + expected[window, cell] > 0.5:
                pending[0, window, cell] += min(scores[window, cell], _CLIP * dispersion[window, cell])
                pending[1, window, cell] += 1
                pending[2, window, cell] += dispersion[window, cell]
