"""The layout of a held row: one line of an int64 table, whose float columns are read through a view."""

from typing import Final

import numpy as np

from driftwire.values import Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

# Rows sort by the columns up to POSITION. Snapshots store this layout.
MODEL: Final = 0
ORDER: Final = 1
"""The row's time, raised so that it never falls within one source and model."""
LABEL_RANK: Final = 2
"""Non-zero for a label on its own, which so follows a prediction of the same instant."""
ARRIVAL: Final = 3
TIME: Final = 4
SOURCE_RANK: Final = 5
POSITION: Final = 6
SOURCE: Final = 7
WALL: Final = 8
FLAGS: Final = 9
ID: Final = 10
PREDICTION: Final = 11
LABEL: Final = 12
LAYOUT: Final = 13
FIRST_VALUE: Final = 14
SEGMENTS: Final = 15
MAX_SEGMENTS: Final = 4
SCORE: Final = SEGMENTS + MAX_SEGMENTS
"""New columns go last: a narrower table from an older snapshot gets NaN in them."""
ALIAS: Final = SCORE + 1
"""The bits of NaN where there is none."""
EXTRAS: Final = ALIAS + 1
"""The number under which the row's extras are kept, or the bits of NaN."""
WIDTH: Final = EXTRAS + 1

UNWATCHED: Final = 256
"""A bit of `FLAGS`, above those of the log: the row is joined and counted, but no detector sees it."""

NEVER: Final = -(2**62)


def sort_scratch(rows: int) -> Ints:
    return np.empty(2 * rows + 2, np.int64)


@compiled_step
def _precedes(table: Ints, a: int, b: int) -> bool:
    for column in range(POSITION + 1):
        if table[a, column] != table[b, column]:
            return bool(table[a, column] < table[b, column])
    return False


@compiled_in_place
def sort_rows(table: Ints, index: Ints, scratch: Ints) -> None:
    """Sort row numbers in place. A natural merge sort, since each source's rows are already a run."""
    count = len(index)
    spare, edges = scratch[:count], scratch[count:]
    runs = 0
    for at in range(count):
        if at == 0 or _precedes(table, index[at], index[at - 1]):
            edges[runs] = at
            runs += 1
    while runs > 1:
        edges[runs] = edges[runs + 1] = count
        for run in range(0, runs, 2):
            left, middle, end = edges[run], edges[run + 1], edges[run + 2]
            right = middle
            for at in range(edges[run], end):
                if left == middle or (right < end and _precedes(table, index[right], index[left])):
                    spare[at] = index[right]
                    right += 1
                else:
                    spare[at] = index[left]
                    left += 1
            edges[run // 2] = edges[run]
        runs = (runs + 1) // 2
        for at in range(count):
            index[at] = spare[at]
