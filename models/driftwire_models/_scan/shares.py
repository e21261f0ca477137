"""Streams of categories: each code has one row, its share of all records."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from driftwire_models._scan.alarm import Alarm
from driftwire_models._scan.layout import CELL, REPORTED, ROWS, TESTED, Ints
from driftwire_models._scan.streams import Streams
from driftwire_models.signals import Category, Cells, Shift, Signal, _signal


def widen(streams: Streams, stream: int, categories: int) -> None:
    missing = categories + 1 - int(streams.heads[stream, ROWS])
    if missing > 0:
        streams.add_rows(stream, [(0, CELL | TESTED | REPORTED)] * missing)


def estimate(streams: Streams, stream: int) -> NDArray[np.float64]:
    counts = streams.counts(stream)
    return counts[1:] / max(float(counts[0]), 1.0)


def signal(alarm: Alarm, names: Sequence[Category]) -> Signal:
    def cells(counts: Ints) -> Cells:
        return {
            names[code]: float(counts[code + 1] / counts[0]) for code in np.flatnonzero(counts[1:]).tolist()
        }

    shifts = [Shift("share", names[row - 1], before, after, None) for row, before, after in alarm.moved]
    if len(shifts) > 1 and np.count_nonzero(alarm.before[1:] + alarm.after[1:]) == 2:
        # Two shares mirror each other, and the rarer one is what people track.
        shifts.sort(key=lambda shift: shift.before)
    return _signal(
        "drift",
        alarm.index,
        alarm.change_index,
        shifts,
        cells(alarm.before),
        cells(alarm.after),
        alarm.history,
    )
