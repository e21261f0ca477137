"""Which waiting predictions are held once there are too many: those whose id has a low hash.

A label has its prediction's id, so both are in the sample or neither is. The hash says nothing about the
prediction or the label, so rates measured on the sample are unbiased.

The rate falls when the sample is full, by taking the highest hashes out of it. It rises again at a review,
if too few predictions were admitted since the last one to fill the sample within `label_wait`.
"""

import numpy as np

from driftwire.monitor.join import layout as at
from driftwire.monitor.keyed_queue import KEY, STATE, KeyedQueue
from driftwire.values import HASHES, Ints, sampling_hash

_FILL = 0.75
"""Thinning leaves the sample this full. Fuller would mean copying it more often."""
_REVIEWS_PER_WAIT = 8


def capacity(limit: int) -> int:
    """Half of the cap. The rest holds every recent prediction, for repeats, features and quick labels."""
    return max(limit // 2, 1)


def rate(variables: Ints) -> float:
    return 1 - int(variables[at.EXCLUDED]) / HASHES


def thin(sample: KeyedQueue, room: int, variables: Ints, counts: Ints, now: int, wait: int) -> None:
    """Drop what is already judged, and then lower the rate until the rest fits well within `room`."""
    state = sample.column(STATE)
    kept, waiting = state & at.JUDGED == 0, state & at.HAS_LABEL == 0
    del state
    hashes, most = sampling_hash(sample.column(KEY)).astype(np.int32), int(_FILL * room)
    if np.count_nonzero(kept) > most:
        bound = max(int(np.partition(hashes[kept], most)[most]), 1)
        kept &= hashes < bound
        if not most:
            kept[:] = False
        if not variables[at.MOST_EXCLUDED]:
            variables[at.PERIOD_END] = now + wait
        for variable in (at.EXCLUDED, at.MOST_EXCLUDED, at.MOST_EXCLUDED_IN_PERIOD):
            variables[variable] = max(variables[variable], HASHES - bound)
        variables[at.NEXT_REVIEW], variables[at.ADMITTED] = now + wait // _REVIEWS_PER_WAIT, 0
        variables[at.LAST_DROP], variables[at.SAMPLE_ROOM] = now, room
    dropped = np.count_nonzero(waiting & ~kept)
    counts[at.DROPPED] += dropped
    variables[at.WAITING] -= dropped
    sample.keep(kept)


def is_review_due(variables: Ints, now: int) -> bool:
    return bool(variables[at.MOST_EXCLUDED] and now > variables[at.NEXT_REVIEW])


def review(variables: Ints, now: int, wait: int) -> None:
    """Raise the rate as far as the latest traffic allows."""
    elapsed = now - int(variables[at.NEXT_REVIEW]) + wait // _REVIEWS_PER_WAIT
    # One more than was counted, so that a short lull does not look like no traffic at all.
    expected = (int(variables[at.ADMITTED]) + 1) * max(wait / elapsed, 1)
    growth = _FILL * int(variables[at.SAMPLE_ROOM]) / expected
    if growth > 1:
        variables[at.EXCLUDED] = max(HASHES - int(growth * rate(variables) * HASHES), 0)
    variables[at.NEXT_REVIEW], variables[at.ADMITTED] = now + wait // _REVIEWS_PER_WAIT, 0
    if now > variables[at.PERIOD_END]:
        variables[at.MOST_EXCLUDED] = variables[at.MOST_EXCLUDED_IN_PERIOD]
        variables[at.MOST_EXCLUDED_IN_PERIOD], variables[at.PERIOD_END] = variables[at.EXCLUDED], now + wait
