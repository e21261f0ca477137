"""Spots numbers such as -200 or 9999 that stand for a missing value."""

import re

import numpy as np

from driftwire.values import TEXT_FLOOR, Floats, number_name

_ROUND = re.compile(r"-?(9{2,}(\.9+)?|[1-9]0{2,}|32767|32768|65535)")
_LEAST_REPEATS = 5
_LEAST_DISTINCT = 20


def likely_marker(codes: Floats) -> float | None:
    """A round, repeated extreme that lies far from all of a column's measurements."""
    values, counts = np.unique(codes[codes < TEXT_FLOOR], return_counts=True)
    if len(values) < _LEAST_DISTINCT:
        return None
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        gap = min(abs(values[end] - rest[0]), abs(values[end] - rest[-1]))
        spread = rest[-1] - rest[0]
        is_apart = gap > spread or (values[end] < 0 <= rest[0] and gap > spread / 10)
        if is_apart and counts[end] >= _LEAST_REPEATS and _ROUND.fullmatch(number_name(float(values[end]))):
            return float(values[end])
    return None
