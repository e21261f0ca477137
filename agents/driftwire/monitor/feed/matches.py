"""Labels that match no prediction. Labels that only come first are matched when their predictions follow."""

from typing import Final

import numpy as np

from driftwire.events import Kind
from driftwire.monitor.contracts import (
    LABEL_ARRIVED,
    LABEL_FOUND,
    LABEL_UNMATCHED,
    PREDICTION,
    UNSAMPLED,
    Finding,
    Flags,
    Observations,
    State,
)
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.wording import movement, percent
from driftwire.values import SECOND, Floats, Ints
from driftwire_models.compiled import compiled_in_place

# A window lasts until it has this many labels, expected matches, predictions and seconds.
_LABELS: Final = 100
_MATCHES: Final = 30
_PREDICTIONS: Final = 50
_LEAST_TIME = 30 * SECOND
_HARDLY_ANY: Final = 0.01

# Elements of the gauge.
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
_ELEMENTS = 12

_WARNED: Final = 1
_ALARMED: Final = 2


@compiled_in_place
def _scan(gauge: Floats, least: int, wait: int, flags: Flags, arrival: Ints, time: Ints, start: int) -> int:
    """Stops after a row that ends a window with something to report."""
    for row in range(start, len(flags)):
        gauge[_PREDICTED] += flags[row] & PREDICTION != 0
        if flags[row] & UNSAMPLED:
            continue
        gauge[_MATCHED] += flags[row] & LABEL_FOUND != 0
        if not flags[row] & LABEL_ARRIVED:
            continue
        if gauge[_ARRIVED] == 0:
            gauge[_OPENED], gauge[_PREDICTED] = arrival[row], 0
            if gauge[_POOR_WINDOWS] == 0 and not gauge[_REPORTED]:
                gauge[_BEGAN_INDEX], gauge[_BEGAN_TIME] = gauge[_COUNT], time[row]
                gauge[_BEGAN_ARRIVAL] = arrival[row]
        gauge[_COUNT] += 1
        gauge[_ARRIVED] += 1
        gauge[_MATCHED] += flags[row] & LABEL_UNMATCHED == 0
        usual = gauge[_USUAL]
        if gauge[_ARRIVED] < _LABELS or 0 < usual * gauge[_ARRIVED] < _MATCHES:
            continue
        if gauge[_PREDICTED] < _PREDICTIONS or arrival[row] - gauge[_OPENED] < least:
            continue
        share = gauge[_SHARE] = min(gauge[_MATCHED] / gauge[_ARRIVED], 1.0)
        gauge[_ARRIVED] = gauge[_MATCHED] = 0
        if share > max(usual * (0.6 if gauge[_REPORTED] else 0.4), _HARDLY_ANY):
            gauge[_POOR_WINDOWS] = 0
            gauge[_USUAL] = usual + 0.1 * (share - usual) if usual else share
            if gauge[_REPORTED]:
                return row
            continue
        gauge[_POOR_WINDOWS] += 1
        # Until a label has matched, they may all be for predictions made before the monitor started.
        due = _ALARMED if usual or arrival[row] - gauge[_BEGAN_ARRIVAL] > wait else _WARNED
        if gauge[_POOR_WINDOWS] >= 2 and gauge[_REPORTED] < due:
            gauge[_REPORTED] = due
            return row
    return len(flags)


class Matches:
    def __init__(self, model: str, silence: int | None, label_wait: int) -> None:
        self._model, self._wait = model, label_wait
        self._least = min(silence or _LEAST_TIME, _LEAST_TIME)
        self._gauge = np.zeros(_ELEMENTS)

    def observe(self, batch: Observations) -> list[Finding]:
        findings: list[Finding] = []
        row = -1
        while True:
            row = _scan(self._gauge, self._least, self._wait, batch.flags, batch.arrival, batch.time, row + 1)
            if row == len(batch.flags):
                return findings
            findings += self._turn(row)

    def to_state(self) -> State:
        return {"gauge": self._gauge}

    def restore(self, state: State) -> None:
        self._gauge = state["gauge"]

    def _turn(self, row: int) -> list[Finding]:
        gauge = self._gauge
        usual, share = float(gauge[_USUAL]), float(gauge[_SHARE])
        kind: Kind = "drift" if gauge[_REPORTED] == _ALARMED else "warning"
        advice = "check that labels and predictions carry the same ids"
        if not gauge[_POOR_WINDOWS]:
            gauge[_REPORTED] = 0
            if kind == "warning":
                return []
            kind, summary = "settled", f"Labels for {self._model} match predictions again ({percent(share)})"
        elif usual:
            moved = movement(usual, share, percent)
            summary = f"The share of labels for {self._model} that match a prediction {moved}"
        else:
            summary = f"Labels for {self._model} have matched no prediction"
            if kind == "warning":
                advice += ", unless the predictions are older than the monitor"
        finding = fault(
            "labels_unmatched",
            kind,
            summary,
            row=row,
            index=int(gauge[_COUNT]) - 1,
            began=(int(gauge[_BEGAN_INDEX]), int(gauge[_BEGAN_TIME])),
            before=usual or None,
            after=share,
            advice=advice,
        )
        return [finding]
