"""The loop of `Cusums`, and the layout of its arrays."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Floats, Ints
from driftwire_models.compiled import compiled_in_place

BLOCK = 8
"""Records between tests."""
KEPT_RECORDS = 4096
"""Those whose blocks are remembered."""

# A position in the stream: the records before it, and the index and time of the record at it.
RECORDS, INDEX, TIME = range(3)
# A CUSUM begins with the position at which it last left 0, and ends with each column's total there.
SLOPE, SLACK, LIMIT, HEIGHT, TOTALS = range(3, 8)
# A column: its baseline, the sums of the open block, and sums of powers of the deviations from the baseline.
MEAN, VARIANCE, BLOCK_SUM, BLOCK_VARIANCE, RECENT_VARIANCE, TOTAL, SQUARES, CUBES, FOURTHS = range(9)
COLUMN_FIELDS = 9

# No fewer blocks than this make a jump, so that one or two outliers cannot.
_LEAST_BLOCKS = 3
# The recent variance follows about two blocks. It widens the slack once it is this many times the baseline's,
# which a stable stream seldom reaches.
_VARIANCE_ALLOWANCE = 1.6


@compiled_in_place
def scan(
    values: Floats,
    variances: Floats,
    marks: Ints,
    position: Ints,
    columns: Floats,
    cusums: Floats,
    blocks: NDArray[np.float32],
) -> int:
    """Take records up to the first block in which a CUSUM passes its limit. Returns how many that was."""
    width = len(columns)
    for row in range(len(values)):
        if position[RECORDS] % BLOCK == 0:
            position[INDEX], position[TIME] = marks[row, 0], marks[row, 1]
        position[RECORDS] += 1
        for c in range(width):
            deviation = values[row, c] - columns[c, MEAN]
            square = deviation * deviation
            columns[c, BLOCK_SUM] += values[row, c]
            columns[c, SQUARES] += square
            columns[c, CUBES] += square * deviation
            columns[c, FOURTHS] += square * square
            if len(variances):
                columns[c, BLOCK_VARIANCE] += variances[row, c]
        if position[RECORDS] % BLOCK:
            continue
        has_jumped = False
        for c in range(width):
            columns[c, RECENT_VARIANCE] += (
                columns[c, BLOCK_VARIANCE] / BLOCK - columns[c, RECENT_VARIANCE]
            ) / 2
            ratio = columns[c, RECENT_VARIANCE] / columns[c, VARIANCE]
            widening = max(min(ratio, 1 + 2 * (ratio - _VARIANCE_ALLOWANCE)), 1.0)
            deviation = columns[c, BLOCK_SUM] - BLOCK * columns[c, MEAN]
            for k in range(cusums.shape[1]):
                step = cusums[c, k, SLOPE] * deviation - cusums[c, k, SLACK] * widening
                if cusums[c, k, HEIGHT] == 0 and step > 0:
                    cusums[c, k, RECORDS] = position[RECORDS] - BLOCK
                    cusums[c, k, INDEX], cusums[c, k, TIME] = position[INDEX], position[TIME]
                    for other in range(width):
                        cusums[c, k, TOTALS + other] = columns[other, TOTAL]
                step = min(step, cusums[c, k, LIMIT] / (_LEAST_BLOCKS - 0.5))
                cusums[c, k, HEIGHT] = max(cusums[c, k, HEIGHT] + step, 0.0)
                has_jumped |= cusums[c, k, HEIGHT] > cusums[c, k, LIMIT]
        for c in range(width):
            blocks[(position[RECORDS] // BLOCK - 1) % len(blocks), c] = columns[c, BLOCK_SUM] / BLOCK
            columns[c, TOTAL] += columns[c, BLOCK_SUM]
            columns[c, BLOCK_SUM] = columns[c, BLOCK_VARIANCE] = 0.0
        if has_jumped:
            return row + 1
    return len(values)
