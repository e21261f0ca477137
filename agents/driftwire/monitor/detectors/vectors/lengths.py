"""A vector that goes missing or changes its length is a fault of the feed."""

import numpy as np

from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.feed.fault import fault_of
from driftwire.monitor.wording import percent
from driftwire.values import TEXT_FLOOR, Ints
from driftwire_models.feeds import shares as cusum

_WARM_UP = 200
_VANISHED = 0.9
_MISSING, _LENGTH = range(2)
"""The lines of the CUSUM's table. To it, another length is a value of another type."""


class LengthFaults:
    def __init__(self, name: str, what: str) -> None:
        self._name, self._what = name, f"{what[0].upper()}{what[1:]}"
        self._table = np.zeros((2, cusum.FIELDS))
        self.usual = 0
        self._other = 0
        """The length that raised the open fault."""
        self._cause = "missing"

    @property
    def is_warming_up(self) -> bool:
        return bool(self._table[_LENGTH, cusum.SEEN] < _WARM_UP)

    def observe(self, lengths: Ints, rows: Ints, times: Ints, first: int) -> list[Finding]:
        """`lengths` are 0 where a record has no vector. `first` is the index of the first."""
        findings, place, gaps = list[Finding](), -1, np.zeros(1, np.int64)
        while True:
            values = np.where(lengths == 0, np.nan, np.where(lengths == self.usual, 0.0, TEXT_FLOOR))
            place = cusum.scan_values(
                self._table, gaps, values.reshape(-1, 1), times, first, _WARM_UP, place + 1
            )
            if place == len(lengths):
                return findings
            if self._table[_MISSING, cusum.SIGNAL] in (cusum.FIRST_GAP, cusum.LEARNED):
                self._table[_MISSING, cusum.SIGNAL] = 0
            for line in np.flatnonzero(self._table[:, cusum.SIGNAL]).tolist():
                findings.append(self._finding(line, int(lengths[place]), int(rows[place]), first + place))

    def to_state(self) -> State:
        return {"table": self._table, "usual": self.usual, "other": self._other, "cause": self._cause}

    def restore(self, state: State) -> None:
        self._table, self.usual = state["table"], state["usual"]
        self._other, self._cause = state["other"], state["cause"]

    def _finding(self, line: int, length: int, row: int, index: int) -> Finding:
        moved = cusum.take_transition(self._table[line])
        who, share, advice = self._what, percent(moved.share), None
        if line == _LENGTH:
            self._other = length if moved.kind == "drift" else self._other
            cause, recovery = "length", f"has {self.usual:,} dimensions again"
            state = f"has {self._other:,} dimensions instead of {self.usual:,} in {share} of records"
            advice = "if the model that makes it has changed, `reset`"
        else:
            if moved.kind == "drift":
                self._cause = "vanished" if moved.share >= _VANISHED else "missing"
            cause, recovery, state = self._cause, "is back", f"is missing in {share} of records"
        if moved.kind == "settled":
            state = recovery if moved.returned else f"{state}, which after a week counts as usual"
            if line == _LENGTH and not moved.returned and moved.share > _VANISHED:
                self.usual = self._other
        return fault_of(moved, cause, f"{who} {state}", row, index, self._name, advice)
