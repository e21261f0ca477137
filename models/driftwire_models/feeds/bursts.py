"""Holds back a change in the share of missing values until it is more than a short burst.

SLWE signals after a handful of gaps in a row, which one failed batch can cause.
"""

import numpy as np

from driftwire_models.arrays import Codes, State
from driftwire_models.calendar import Change
from driftwire_models.feeds.shares import THRESHOLD


class BurstFilter:
    """Passes a drift on once it has added or taken away `THRESHOLD` missing values, or has lasted.

    Columns have the codes 0 and 1, for missing. Of a burst, only the return is passed on.
    """

    def __init__(self) -> None:
        self._held: dict[int, State] = {}
        """By column: its drift, and the records and the missing values since the change."""

    def update(self, codes: Codes, changes: list[Change], first: int) -> list[Change]:
        """`changes` are those that these rows gave, in order. `first` is the index of the first row."""
        passed, start = [], 0
        for change in changes:
            passed += self._follow(codes[: change.row + 1], start, first)
            passed += self._take(change)
            start = change.row + 1
        passed += self._follow(codes, start, first)
        return sorted(passed, key=lambda change: (change.row, change.column))

    def forget(self, column: int) -> None:
        self._held.pop(column, None)

    def to_state(self) -> list[State]:
        return [self._held[column] for column in sorted(self._held)]

    def restore(self, state: list[State]) -> None:
        self._held = {held["column"]: held for held in state}

    def _take(self, change: Change) -> list[Change]:
        if change.kind == "warning":
            return [change]
        held = self._held.pop(change.column, None)
        if change.kind != "drift":
            lasted = [_drift(held, change.row, change.index)] if held and change.kind == "stayed" else []
            return [*lasted, change]
        records, usual, share = change.index - change.change_index + 1, change.before[1], change.after[1]
        if change.by_calendar or abs(share - usual) * records >= THRESHOLD:
            return [change]
        self._held[change.column] = {
            "column": change.column,
            "began": [change.change_index, change.change_time],
            "usual": float(usual),
            "sign": 1 if share > usual else -1,
            "records": records,
            "missing": round(share * records),
        }
        return []

    def _follow(self, codes: Codes, start: int, first: int) -> list[Change]:
        passed = []
        for column, held in list(self._held.items()) if start < len(codes) else ():
            missing = held["missing"] + np.cumsum(codes[start:, column], dtype=np.int64)
            records = held["records"] + np.arange(1, len(missing) + 1)
            is_past = held["sign"] * (missing - held["usual"] * records) >= THRESHOLD
            last = int(is_past.argmax()) if is_past.any() else len(missing) - 1
            held["missing"], held["records"] = int(missing[last]), int(records[last])
            if is_past[last]:
                passed.append(_drift(self._held.pop(column), start + last, first + start + last))
        return passed


def _drift(held: State, row: int, index: int) -> Change:
    before, after = (np.array([1 - one, one]) for one in (held["usual"], held["missing"] / held["records"]))
    change_index, change_time = held["began"]
    return Change(held["column"], row, "drift", before, after, index, change_index, change_time, False)
