"""Parts of a batch, and the count of each stream in it."""

from typing import Final

import numpy as np

from driftwire.monitor.contracts import FEATURES, SCORED, Flags, Observations
from driftwire.values import Ints
from driftwire_models.compiled import compiled_in_place

STREAMS: Final = 5
"""The lowest bits of the flags: the streams that detectors read."""


def place(flag: int) -> int:
    """Where a stream's count is kept."""
    return flag.bit_length() - 1


@compiled_in_place
def count_streams(flags: Flags, counts: Ints) -> int:
    """Add each stream's rows to its count. Returns every flag that occurs."""
    present = 0
    for row in range(len(flags)):
        present |= flags[row]
        for bit in range(STREAMS):
            counts[bit] += (flags[row] >> bit) & 1
    return present


def stretch(batch: Observations, start: int, stop: int) -> Observations:
    if stop - start == len(batch.flags):
        return batch
    has_vector = batch.flags[:stop] & (FEATURES | SCORED)
    vectors = slice(np.count_nonzero(has_vector[:start]), np.count_nonzero(has_vector))
    return select(batch, slice(start, stop), vectors, batch.flags[start:stop])


def select(batch: Observations, rows: slice | Ints, vectors: slice | Ints, flags: Flags) -> Observations:
    return Observations(
        flags=flags,
        time=batch.time[rows],
        arrival=batch.arrival[rows],
        predicted_at=batch.predicted_at[rows],
        sequence=batch.sequence[rows],
        prediction=batch.prediction[rows],
        label=batch.label[rows],
        segments=batch.segments[rows],
        feature_names=batch.feature_names,
        features=batch.features[vectors],
        name_of=batch.name_of,
        score=batch.score[rows],
        sample_rate=batch.sample_rate,
        extras=None if batch.extras is None else batch.extras[rows],
        items=None if batch.items is None else batch.items[rows],
        item_columns=batch.item_columns,
    )
