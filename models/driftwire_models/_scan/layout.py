"""How a stream's state lies in flat arrays, so that one compiled call can serve many streams.

A stream is a set of counters, one a row. Each counts some of the records of its parent, so each is a rate:
a category out of all records, or a class's misses out of its labels. Row 0 counts every record.

Records are counted in blocks, and after each block the counters are saved as a checkpoint. Level l keeps the
last four checkpoints whose block number is a multiple of 2^l, so the history thins out with age. A window
runs from a checkpoint to now.
"""

import numpy as np
from numpy.typing import NDArray

from driftwire_models.compiled import compiled_step

Ints = NDArray[np.int64]
Checkpoints = NDArray[np.uint32]
Noise = NDArray[np.float32]

BLOCK = 8
LEVELS = 11
SLOTS = 2 * LEVELS + 2
QUIET = -1  # in place of a slot: no change

# Fields of a stream's head.
(
    FIRST_ROW,
    ROWS,
    EARLIER,  # records before the current baseline
    WARM_BLOCKS,  # blocks to come that are learnt from and not tested
    WARM_UNTIL,  # the last such block so far
    ACTIVE,  # the number of cells and rates for which the next three were worked out
    JOINT_LIMIT,  # in thousandths
    RATE_LIMIT,
    PACE,  # blocks between tests
    FLAPS,  # alarms that came straight after another
    RATION,  # alarms left to the collapse rule
    NEXT_RATION,  # the record from which it may be renewed
    TURNS,  # times that a creep has turned round
    POSITIONS,  # one field a slot: the index of the record after that checkpoint
) = range(14)
HEAD_FIELDS = POSITIONS + SLOTS

# Fields of a row's tally. CARRIED is the count between the last change and its detection.
COUNT, CARRIED, PARENT, ROLE = range(4)
TALLY_FIELDS = 4

# Roles. The CELL rows divide the records among them. A TESTED rate can raise an alarm, but only if a
# REPORTED one has moved.
CELL, TESTED, REPORTED = 1, 2, 4
# The role of row 0 if some rate cannot be worked out from the cells.
BEYOND_CELLS = 8

# In a classifier's stream, the row that counts the right predictions.
RIGHT = 1

# Fields of a row's noise, each with one value a level.
PEARSON, PAIRS, DISPERSION = range(3)


def _slot(block: int) -> int:
    for level in range(LEVELS - 1):
        if block >> level & 1:
            return 2 * level + (block >> (level + 1) & 1)
    return 2 * (LEVELS - 1) + (block >> (LEVELS - 1))


_SLOTS = np.array([_slot(block) for block in range(4 << (LEVELS - 1))], np.uint8)


@compiled_step
def slot_of(block: int) -> int:
    """Where a checkpoint is kept: levels share it, and it is overwritten when the last is done with it."""
    slot: int = _SLOTS[block & (len(_SLOTS) - 1)]
    return slot


@compiled_step
def between(earlier: int, later: int) -> float:
    """The count between two checkpoints. They hold only the low 32 bits, which is enough for a window."""
    return float((np.int64(later) - np.int64(earlier)) & 0xFFFFFFFF)
