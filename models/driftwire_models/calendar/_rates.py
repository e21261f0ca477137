"""The calendar of a classifier's recall and precision."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from driftwire_models.arrays import Codes, Floats, Ints, State
from driftwire_models.calendar._calendar import Calendar
from driftwire_models.calendar._first_week import SUDDEN
from driftwire_models.calendar._steps import lazy_shape
from driftwire_models.calendar._verdicts import Kind, ScanJump, Verdict
from driftwire_models.compiled import compiled_in_place
from driftwire_models.signals import Shift, Signal

_RECALLS = ("tpr", "tnr")
_CLEAR = 2
"""Standard errors, for a rate to be listed beside the one that raised the alarm."""
_MOST_SHIFTS = 4
_CYCLE_OF_A_RATE = 0.4
"""Of an input's. It allows for a recall that swings between 0.7 and 0.86 in a day."""


class RateChange(NamedTuple):
    """`before` of each shift is what the calendar expected, if `by_calendar`."""

    kind: Kind
    shifts: list[Shift]
    change_index: int
    change_time: int
    by_calendar: bool
    was_open: bool = False
    """Whether an earlier drift of the calendar has yet to end."""


@compiled_in_place
def _cells_of_pairs(pairs: Codes, classes: int, cells: Codes) -> int:
    """Class c has columns 2c for recall and 2c + 1 for precision, each of misses and hits.

    Returns the highest class. A code past the classes is a wrong prediction of the pooled class 0.
    """
    highest = 0
    for row in range(len(pairs)):
        label, prediction = pairs[row, 0], pairs[row, 1]
        hit = label == prediction
        prediction *= prediction < classes
        cells[row, 0] = 4 * label + hit if prediction >= 0 else -1
        cells[row, 1] = 4 * prediction + 2 + hit if label >= 0 else -1
        highest = max(highest, label, prediction)
    return highest


class RateCalendar:
    """Compares each class's recall and precision with the same time of earlier days, beside `LFR`.

    Pairs count at the time of their prediction, however late the label. While the rates show no cycle,
    `judge` leaves LFR's signals alone. One fault moves several rates, and is reported as one change.

    Args:
        zone: The name of the time zone.
        classes: Class codes run from 0 to one less than this.
        positive: Gives the code of the positive class, which names the rates where there are two classes.
        reference: The first pairs, which raise no alarm.
        min_change: The least change of a rate worth reporting. By default 0.02, and less near 0 or 1.
    """

    def __init__(
        self,
        zone: str,
        classes: int,
        positive: Callable[[], int],
        reference: int | None = None,
        min_change: float | None = None,
    ) -> None:
        self._calendar = Calendar(zone, min_change, of_rates=True)
        self._classes, self._positive, self._reference = classes, positive, reference or 0
        self._calendar.is_reference = self._reference > 0
        self._columns = 0
        self._open: dict[int, bool] = {}
        """The columns that have departed, and whether for the worse."""
        self._has_stayed = False
        self._is_told = False
        """Whether the open departures have been reported, or only those of LFR."""
        self._told_worse: list[int] = []
        """The columns whose fall that report named, whether or not they had departed."""

    @property
    def is_open(self) -> bool:
        return self._is_told

    @property
    def has_cycle(self) -> bool:
        return self._calendar.has_cycle(0)

    @property
    def known_share(self) -> float | None:
        return self._calendar.known_share

    def cells(self, pairs: Codes, false_alarm_every: float) -> Codes:
        """Prepare rows of a label's and a prediction's code for `count`."""
        cells = np.empty((len(pairs), 2), np.int16)
        highest = _cells_of_pairs(np.ascontiguousarray(pairs), self._classes, cells)
        while self._columns < 2 * highest + 2:
            self._calendar.widen(self._columns, 2)
            self._columns += 1
        self._calendar.false_alarm_every = false_alarm_every
        return cells

    def count(
        self, cells: Codes, times: Ints, start: int, index: int, is_scan_open: Callable[[int, int], bool]
    ) -> tuple[int, int, RateChange | None]:
        """Count from row `start` until the calendar has verdicts. `index` is that of row 0.

        Returns the next row, the row that decided, and the change to report. `is_scan_open` is given the rows
        that were counted, and says whether LFR has an open alarm after them.
        """
        calendar, first = self._calendar, start
        if calendar.is_reference and (left := self._reference - index) < len(times):
            start = calendar.count(cells[: max(left, 0)], times[: max(left, 0)], start, index)[0]
            calendar.end_reference(self._reference > 0)
        stop, row, verdicts = calendar.count(cells, times, start, index)
        is_open = is_scan_open(first, stop)
        return stop, row, self._merge(verdicts, is_open) if verdicts else None

    def judge(
        self, signal: Signal, locate: Callable[[int], tuple[int, int]], time: int, is_scan_open: bool
    ) -> RateChange | Literal["scan", "quiet"]:
        """What to say of a signal whose pair has been counted: `scan` leaves it to LFR's own alarm."""
        if signal.history is None:
            return "scan"
        shape, where = lazy_shape(signal.history, locate, _CYCLE_OF_A_RATE), locate(signal.change_index)
        jumps = [
            ScanJump(
                _column(shift),
                _pair(shift.before),
                _pair(shift.after),
                _size(signal, shift),
                *where,
                time,
                shape,
            )
            for shift in signal.shifts
        ]
        jumps = [jump for jump in jumps if jump.column < 2 * self._classes]
        if not jumps:
            return "scan"
        harmed = [jump for jump in jumps if jump.after[1] < jump.before[1] and _weight(jump) > 0]
        # Any rate can show that a change was sudden, but only a fall can make it gross.
        lead = max(jumps if time - where[1] < SUDDEN else harmed or jumps, key=_weight)
        verdict = self._calendar.judge(lead)
        for jump in jumps:
            self._calendar.hold(jump, lead.column)
        if not isinstance(verdict, Verdict):
            # With two classes any further signal is about the fault that the calendar is following.
            return "quiet" if self._is_told and self._calendar.columns <= 6 else verdict
        change = self._merge([verdict], is_scan_open)
        if change and not change.by_calendar:
            return change._replace(shifts=list(signal.shifts))
        return change or "quiet"

    def bands(self) -> dict[tuple[bool, int], tuple[float, float, float, float | None]]:
        """By whether it is a recall, and class: the rate expected now, its ordinary range, and its value."""
        bands = {}
        for column, (expected, low, high) in self._calendar.bands().items():
            latest = self._calendar.latest(column)
            value = None if latest is None else float(latest[1])
            bands[column % 2 == 0, column // 2] = float(expected[1]), float(low[1]), float(high[1]), value
        return bands

    def to_state(self) -> State:
        return {
            "calendar": self._calendar.to_state(),
            "columns": self._columns,
            "alarm": [sorted(self._open.items()), self._has_stayed, self._is_told],
            "told_worse": self._told_worse,
        }

    def restore(self, state: State) -> None:
        self._calendar.restore(state["calendar"])
        opened, self._has_stayed, self._is_told = state["alarm"]
        self._open, self._columns = dict(opened), state["columns"]
        self._told_worse = state.get("told_worse", [])

    def _merge(self, verdicts: Sequence[Verdict], is_scan_open: bool) -> RateChange | None:
        """Several rates' verdicts at one row."""
        drifts = [one for one in verdicts if one.kind == "drift"]
        is_news = any(self._is_news(one, is_scan_open) for one in drifts)
        endings = [one for one in verdicts if one.kind in ("returned", "stayed")]
        for ending in endings:
            # Harm that has stayed outweighs a rate that has come back.
            was_worse = self._open.pop(ending.column, False)
            self._has_stayed |= ending.kind == "stayed" and (was_worse or not any(self._open.values()))
        self._open |= {one.column: bool(one.after[1] < one.before[1]) for one in drifts}
        if is_news:
            was_open, self._is_told, self._has_stayed = self._is_told, True, False
            change = self._change("drift", drifts)._replace(was_open=was_open)
            self._told_worse = [_column(shift) for shift in change.shifts if shift.worse]
            return change
        if endings and not self._open:
            kind: Kind = "stayed" if self._has_stayed else "returned"
            is_due = self._is_told or kind == "returned"
            self._is_told, self._has_stayed, self._told_worse = False, False, []
            return self._change(kind, endings) if is_due else None
        warnings = [one for one in verdicts if one.kind == "warning"]
        return self._change("warning", warnings) if warnings and not (self._open or is_scan_open) else None

    def _is_news(self, drift: Verdict, is_scan_open: bool) -> bool:
        if drift.column in self._open or not (self._open or is_scan_open or self._calendar.is_following_scan):
            return True
        if drift.after[1] >= drift.before[1] or not self._open or drift.column in self._told_worse:
            return False
        # Precision follows from recall, so with an alarm open only another class's recall is another fault.
        return not any(self._open.values()) or (drift.column % 2 == 0 and self._calendar.columns > 6)

    def _change(self, kind: Kind, verdicts: Sequence[Verdict]) -> RateChange:
        first = min(verdicts, key=lambda one: one.change_index)
        rates = {one.column: (float(one.before[1]), float(one.after[1])) for one in verdicts}
        for column, (expected, seen, worth) in self._calendar.since(first.change_index).items():
            if kind != "drift" or abs(_angle(seen[1]) - _angle(expected[1])) * math.sqrt(worth) > _CLEAR:
                rates.setdefault(column, (float(expected[1]), float(seen[1])))
        shifts = [Shift(self._subject(c), c // 2, old, new, new < old) for c, (old, new) in rates.items()]
        shifts = shifts[: {"drift": _MOST_SHIFTS, "warning": len(verdicts)}.get(kind)]
        return RateChange(kind, shifts, first.change_index, first.change_time, first.is_expected)

    def _subject(self, column: int) -> str:
        is_negative = self._calendar.columns <= 6 and column // 2 != self._positive()
        return (("tpr", "ppv"), ("tnr", "npv"))[is_negative][column % 2]


def _column(shift: Shift) -> int:
    return 2 * (shift.category if isinstance(shift.category, int) else 0) + (shift.subject not in _RECALLS)


def _weight(jump: ScanJump) -> float:
    """The rate that moved furthest speaks for a signal, once its noise is taken off."""
    return abs(_angle(jump.after[1]) - _angle(jump.before[1])) - _CLEAR / math.sqrt(jump.size)


def _pair(rate: float) -> Floats:
    return np.array([1 - rate, rate])


def _angle(rate: float) -> float:
    """On this scale the standard error of n records is 1 / √n."""
    return 2 * math.asin(math.sqrt(min(max(rate, 0), 1)))


def _size(signal: Signal, shift: Shift) -> float:
    """The pairs since the change among which the rate is measured."""
    hits, missed = (signal.cells_after.get((shift.category, is_right), 0.0) for is_right in (True, False))
    share = hits + missed if shift.subject in _RECALLS or not shift.after else hits / shift.after
    return max(share * (signal.index - signal.change_index + 1), 1.0)
