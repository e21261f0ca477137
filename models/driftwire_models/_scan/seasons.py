"""Recognises seasons too slow for the windows to learn, by the range that a stream creeps to and fro in.

A step comes out of a level baseline. A creep has a slope before it, or follows another in the same
direction. Once creeps have turned round a few times, creeping within their range is no longer news. A step
always is, and so is a decline that is mended at a stroke and begins again.
"""

import numpy as np
from numpy.typing import NDArray

from driftwire_models._scan.alarm import Alarm
from driftwire_models._scan.layout import PARENT, REPORTED, ROLE, TURNS, Ints

# Fields of a row's range, and how far its rate moved in the last slow change and in the last creep.
LOW, HIGH, LAST_MOVE, LAST_CREEP = range(4)
RANGE_FIELDS = 4

_TURNS_OF_A_SEASON = 3
_LONG_WINDOW = 2048
_LONG_WINDOW_ON_A_SLOPE = 512
# The range holds means over windows, which fall short of the peaks by about this much of its width.
_TOLERANCE = 0.15


def is_seasonal(
    alarm: Alarm, head: Ints, tally: Ints, ranges: NDArray[np.float32], in_reference: bool
) -> bool:
    """Whether a change stays within a known season's range. If not, the range learns from it."""
    long_window = min(alarm.before[0] / 8, _LONG_WINDOW_ON_A_SLOPE if alarm.on_a_slope else _LONG_WINDOW)
    if alarm.after[0] < long_window and not in_reference:
        ranges[:, LAST_MOVE] = 0
        return False
    reported, parents = tally[:, ROLE] & REPORTED > 0, tally[:, PARENT]
    sizes = np.maximum(alarm.after[parents], 1)
    old, new = reported * alarm.before / np.maximum(alarm.before[parents], 1), reported * alarm.after / sizes

    def alignment(field: int) -> float:
        return float(np.cumsum((new - old) * ranges[:, field])[-1])  # in order: unused rows change nothing

    outside = np.maximum(ranges[:, LOW] - new, new - ranges[:, HIGH])
    tolerance = _TOLERANCE * (ranges[:, HIGH] - ranges[:, LOW]) + 3 * np.sqrt(new * (1 - new) / sizes)
    within = (outside <= tolerance) | (alarm.after[parents] == 0)
    # A change that passes in silence leaves the edges alone, or a slow drift would push them along unseen.
    seasonal = bool(head[TURNS] >= _TURNS_OF_A_SEASON and within.all() and not in_reference)
    if not seasonal and (in_reference or alarm.on_a_slope or alignment(LAST_MOVE) > 0):
        if not ranges[:, HIGH].any():
            ranges[:, LOW] = old
        ranges[:, LOW] = np.minimum(ranges[:, LOW], np.minimum(old, new))
        ranges[:, HIGH] = np.maximum(ranges[:, HIGH], np.maximum(old, new))
        head[TURNS] += _TURNS_OF_A_SEASON if in_reference else alignment(LAST_CREEP) < 0
        ranges[:, LAST_CREEP] = new - old
    ranges[:, LAST_MOVE] = new - old
    return seasonal
