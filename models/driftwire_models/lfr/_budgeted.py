"""The default mode: every class's rates in windows of every length, against those since the last change."""

from typing import Self

import numpy as np

from driftwire_models._arguments import State
from driftwire_models._scan.alarm import Alarm
from driftwire_models._scan.engine import ScanEngine
from driftwire_models._scan.layout import BEYOND_CELLS, CELL, REPORTED, RIGHT, ROLE, TESTED, Ints
from driftwire_models._vocabulary import Codes, Vocabulary
from driftwire_models.compiled import compiled_in_place
from driftwire_models.lfr._classes import positive_of
from driftwire_models.signals import Category, Cells, Rate, Shift, Signal, _signal

# Row 1 counts the right predictions. Then each class has five rows: its labels, its predictions, the records
# that are both, its labels that were missed, and its predictions that were wrong.
_FIRST_CLASS = RIGHT + 1
_LABELS, _PREDICTIONS, _HITS, _MISSED, _WRONG = range(5)
_CLASS_ROWS = 5
_ROWS_A_RECORD = 4


class Budgeted(ScanEngine):
    positive: Category | None = None

    def _widen(self, categories: int) -> None:
        rows = [] if self._categories else [(0, TESTED)]
        for code in range(self._categories, categories):
            first = _FIRST_CLASS + _CLASS_ROWS * code
            rows += [(0, 0), (0, 0), (0, CELL)]
            rows += [(first + _LABELS, CELL | TESTED | REPORTED), (first + _PREDICTIONS, TESTED | REPORTED)]
        self._streams.add_rows(0, rows)
        if categories > 2:  # the cells do not say which class a miss was taken for
            self._streams.tally[0, ROLE] = BEYOND_CELLS

    def _feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]:
        rows = np.empty((len(codes), _ROWS_A_RECORD), np.int16)
        _rows_of_pairs(codes, vocabulary.cap, rows)
        return [self._signal(alarm, vocabulary.names) for alarm in self._streams.feed(rows, _ROWS_A_RECORD)]

    def _signal(self, alarm: Alarm, names: list[Category]) -> Signal:
        subjects = self._subjects(alarm.before + alarm.after, names)
        # The rows count errors, and the rates successes.
        shifts = [Shift(*subjects[row], 1 - old, 1 - new, new > old) for row, old, new in alarm.moved]
        # Lead with harm where there is any.
        shifts.sort(key=lambda shift: not shift.worse)
        before, after = _cells(alarm.before, names), _cells(alarm.after, names)
        return _signal("drift", alarm.index, alarm.change_index, shifts, before, after, alarm.history)

    def rates(self, vocabulary: Vocabulary) -> list[Rate]:
        subjects = self._subjects(self._streams.counts(0), vocabulary.names)
        bands = self._streams.bands(0)
        return [Rate(*subjects[row], 1 - value, 1 - high, 1 - low) for row, value, low, high in bands]

    def _subjects(self, counts: Ints, names: list[Category]) -> dict[int, tuple[str, Category]]:
        """The rate and the class of each reported row."""
        table = counts[_FIRST_CLASS:].reshape(-1, _CLASS_ROWS)
        seen = sorted(np.flatnonzero(table.any(axis=1)).tolist(), key=lambda code: table[code, _LABELS])
        positive = positive_of([names[code] for code in seen]) if self.positive is None else self.positive
        subjects = {}
        for code in seen:
            negative = max(seen) < 2 and names[code] != positive
            first = _FIRST_CLASS + _CLASS_ROWS * code
            subjects[first + _MISSED] = ("tnr" if negative else "tpr", names[code])
            subjects[first + _WRONG] = ("npv" if negative else "ppv", names[code])
        return subjects

    def to_state(self) -> State:
        return {**super().to_state(), "positive": self.positive}

    @classmethod
    def from_state(cls, state: State) -> Self:
        engine = super().from_state(state)
        engine.positive = state["positive"]
        return engine


def _cells(counts: Ints, names: list[Category]) -> Cells:
    table = counts[_FIRST_CLASS:].reshape(-1, _CLASS_ROWS)
    return {
        (name, row == _HITS): float(table[code, row] / counts[0])
        for code, name in enumerate(names)
        for row in (_HITS, _MISSED)
        if table[code, row]
    }


@compiled_in_place
def _rows_of_pairs(codes: Codes, pool: int, rows: Codes) -> None:
    """The rows that each pair adds to, less 1 as the scan wants them."""
    for record in range(len(codes)):
        label = _FIRST_CLASS - 1 + _CLASS_ROWS * codes[record, 0]
        prediction = _FIRST_CLASS - 1 + _CLASS_ROWS * min(codes[record, 1], pool)
        right = codes[record, 0] == codes[record, 1]
        rows[record, 0] = label + _LABELS if codes[record, 0] >= 0 and codes[record, 1] >= 0 else -1
        rows[record, 1] = prediction + _PREDICTIONS
        rows[record, 2] = label + (_HITS if right else _MISSED)
        rows[record, 3] = RIGHT - 1 if right else prediction + _WRONG
