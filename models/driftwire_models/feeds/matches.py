"""The share of labels that match a prediction, window by window, against its running mean."""

from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Floats, Ints
from driftwire_models.compiled import compiled_in_place

# A window lasts until it has this many labels, expected matches and predictions.
_LABELS: Final = 100
_MATCHES: Final = 30
_PREDICTIONS: Final = 50
# A window is poor below the first part of the usual share, and good again above the second.
_POOR: Final = 0.4
_GOOD: Final = 0.6
_HARDLY_ANY: Final = 0.01
_SMOOTHING: Final = 0.1

# The fields of the state. Snapshots hold them in this order.
_COUNT: Final = 0
_ARRIVED: Final = 1
_MATCHED: Final = 2
_PREDICTED: Final = 3
_OPENED: Final = 4
_USUAL: Final = 5
_SHARE: Final = 6
_POOR_WINDOWS: Final = 7
_BEGAN_INDEX: Final = 8
_BEGAN_TIME: Final = 9
_BEGAN_ARRIVAL: Final = 10
_REPORTED: Final = 11
_FIELDS = 12

_WARNED: Final = 1
_ALARMED: Final = 2


class Bits(NamedTuple):
    """The flag of each kind of record."""

    prediction: int
    label: int
    unmatched: int
    """With `label`: it has no prediction yet."""
    found: int
    """A prediction has found a label that came first."""
    ignored: int


class MatchChange(NamedTuple):
    row: int
    kind: Literal["warning", "drift", "settled"]
    usual: float
    """0 if no label has matched yet."""
    share: float
    position: int
    """Among the labels."""
    began: tuple[int, int]
    """A position and a time."""


@compiled_in_place
def _scan(
    state: Floats,
    bits: Ints,
    least: int,
    wait: int,
    flags: NDArray[np.uint16],
    arrival: Ints,
    time: Ints,
    start: int,
) -> int:
    """Stops after a row that ends a window with something to report."""
    prediction, label, unmatched, found, ignored = bits[0], bits[1], bits[2], bits[3], bits[4]
    for row in range(start, len(flags)):
        state[_PREDICTED] += flags[row] & prediction != 0
        if flags[row] & ignored:
            continue
        state[_MATCHED] += flags[row] & found != 0
        if not flags[row] & label:
            continue
        if state[_ARRIVED] == 0:
            state[_OPENED], state[_PREDICTED] = arrival[row], 0
            if state[_POOR_WINDOWS] == 0 and not state[_REPORTED]:
                state[_BEGAN_INDEX], state[_BEGAN_TIME] = state[_COUNT], time[row]
                state[_BEGAN_ARRIVAL] = arrival[row]
        state[_COUNT] += 1
        state[_ARRIVED] += 1
        state[_MATCHED] += flags[row] & unmatched == 0
        usual = state[_USUAL]
        if state[_ARRIVED] < _LABELS or 0 < usual * state[_ARRIVED] < _MATCHES:
            continue
        if state[_PREDICTED] < _PREDICTIONS or arrival[row] - state[_OPENED] < least:
            continue
        share = state[_SHARE] = min(state[_MATCHED] / state[_ARRIVED], 1.0)
        state[_ARRIVED] = state[_MATCHED] = 0
        if share > max(usual * (_GOOD if state[_REPORTED] else _POOR), _HARDLY_ANY):
            state[_POOR_WINDOWS] = 0
            state[_USUAL] = usual + _SMOOTHING * (share - usual) if usual else share
            if state[_REPORTED]:
                return row
            continue
        state[_POOR_WINDOWS] += 1
        # Until a label has matched, they may all be for predictions made before the monitor started.
        due = _ALARMED if usual or arrival[row] - state[_BEGAN_ARRIVAL] > wait else _WARNED
        if state[_POOR_WINDOWS] >= 2 and state[_REPORTED] < due:
            state[_REPORTED] = due
            return row
    return len(flags)


class MatchShare:
    """Two poor windows in a row raise an alarm, and a good one ends it.

    Args:
        bits: What the records' flags mean.
        least: The shortest window, in microseconds.
        wait: How long labels may fail to match from the start before that is more than a warning.

    >>> share, times = MatchShare(Bits(1, 2, 4, 8, 16), least=0, wait=0), np.arange(1000)
    >>> flags = np.where(times < 500, 1 | 2, 1 | 2 | 4).astype(np.uint16)
    >>> [(change.kind, change.row) for change in share.update(flags, times, times)]
    [('drift', 699)]
    """

    def __init__(self, bits: Bits, least: int, wait: int) -> None:
        self._bits, self._least, self._wait = np.array(bits, np.int64), least, wait
        self.state = np.zeros(_FIELDS)

    def update(self, flags: NDArray[np.uint16], arrival: Ints, time: Ints) -> list[MatchChange]:
        changes, row, state = [], -1, self.state
        while (row := _scan(state, self._bits, self._least, self._wait, flags, arrival, time, row + 1)) < len(
            flags
        ):
            is_alarm, is_over = state[_REPORTED] == _ALARMED, not state[_POOR_WINDOWS]
            if is_over:
                state[_REPORTED] = 0
            if is_alarm or not is_over:
                changes.append(
                    MatchChange(
                        row,
                        "settled" if is_over else "drift" if is_alarm else "warning",
                        float(state[_USUAL]),
                        float(state[_SHARE]),
                        int(state[_COUNT]) - 1,
                        (int(state[_BEGAN_INDEX]), int(state[_BEGAN_TIME])),
                    )
                )
        return changes

    def report_again(self) -> None:
        """If labels still fail to match, the next window says so."""
        self.state[_REPORTED] = 0
