"""How a stream's state lies in flat arrays, so that one compiled call can serve many streams.

A stream is a set of counters, one a row. Each counts some of the records of its parent, so each is a rate:
a category out of all records, or a class's misses out of its labels. Row 0 counts every record.

Records are counted in blocks, and after each block the counters are saved as a checkpoint. Level l keeps the
last four checkpoints whose block number is a multiple of 2^l, so the history thins out with age. A window
runs from a checkpoint to now.
"""

import numpy as np
from numpy.typing import NDArray

from driftwire_models._compiled import compiled_step

Ints = NDArray[np.int64]

BLOCK = 8
LEVELS = 11
SLOTS = 2 * LEVELS + 2

# Fields of a stream's head. The limits are in thousandths, for ACTIVE cells; POSITIONS has one field a slot.
FIRST_ROW, ROWS, WARM_BLOCKS, WARM_UNTIL, ACTIVE, JOINT_LIMIT, RATE_LIMIT, POSITIONS = range(8)
HEAD_FIELDS = POSITIONS + SLOTS

# Fields of a row's tally. CARRIED is the count between the last change and its detection.
COUNT, CARRIED, PARENT, ROLE = range(4)
TALLY_FIELDS = 4

# Roles. The CELL rows divide the records among them. A TESTED rate can raise an alarm, but only if a
# REPORTED one has moved.
CELL, TESTED, REPORTED = 1, 2, 4

# Fields of a row's noise, each with one value a level.
PEARSON, PAIRS, DISPERSION = range(3)


@compiled_step
def slot_of(block: int) -> int:
    """Where a checkpoint is kept: levels share it, and it is overwritten when the last is done with it."""
    for level in range(LEVELS - 1):
        if block >> level & 1:
            return 2 * level + (block >> (level + 1) & 1)
    return 2 * (LEVELS - 1) + (block >> (LEVELS - 1) & 3)


@compiled_step
def between(earlier: int, later: int) -> float:
    """The count between two checkpoints. They hold only the low 32 bits, which is enough for a window."""
    return float((np.int64(later) - np.int64(earlier)) & 0xFFFFFFFF)
