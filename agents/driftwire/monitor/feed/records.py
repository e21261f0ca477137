"""Dead letters, and predictions or labels that hold no value."""

import numpy as np

from driftwire.events import ANY_MODEL
from driftwire.monitor.contracts import Finding, Observations, State
from driftwire.monitor.feed import gauges as at
from driftwire.monitor.feed.turns import take_turn
from driftwire.monitor.wording import movement, percent
from driftwire.values import SECOND

_QUIET = 300 * SECOND
_BLANKS = {at.BLANK_PREDICTIONS: "prediction", at.BLANK_LABELS: "label"}


class RecordFaults:
    def __init__(self, model: str) -> None:
        self._model = model
        self._table = np.zeros((at.RECORD_LINES, at.COLUMNS))
        self._count = 0

    def observe(self, batch: Observations) -> list[Finding]:
        findings, row = [], -1
        while True:
            row = at.scan_records(self._table, batch.flags, batch.arrival, batch.time, self._count, row + 1)
            if row == len(batch.flags):
                break
            for line in np.flatnonzero(self._table[:, at.TURN]).tolist():
                findings.append(self._finding(line, row, self._count + row))
        self._count += len(batch.flags)
        return findings

    def tick(self, now: int) -> list[Finding]:
        gauge = self._table[at.DEAD_LETTERS]
        if self._model != ANY_MODEL or not gauge[at.OPEN] or now - gauge[at.LAST_HIT] < _QUIET:
            return []
        gauge[at.TURN] = at.RECOVERED
        finding = self._finding(at.DEAD_LETTERS, 0, self._count)
        gauge[at.PATIENCE] = 0
        return [finding]

    def forget(self) -> None:
        self._table[:] = 0

    def to_state(self) -> State:
        return {"table": self._table, "count": self._count}

    def restore(self, state: State) -> None:
        self._table, self._count = state["table"], state["count"]

    def _finding(self, line: int, row: int, index: int) -> Finding:
        gauge, model = self._table[line], self._model
        hits = int(gauge[at.RUN_HITS])
        turn = take_turn(gauge)
        if turn.kind == "settled" and not turn.returned:
            gauge[at.SEEN], gauge[at.HITS] = at.MEMORY, turn.share * at.MEMORY
        if subject := _BLANKS.get(line):
            cause, advice = "missing", None
            what = f"Missing values among the {subject}s of {model}"
            began = f"{what} {movement(turn.usual, turn.share, percent)}"
            ended = f"{what} are back to their usual share"
        elif line == at.DROPS:
            cause, advice = "dropped", None
            what = f"Predictions of {model} that wait for a label"
            began = ended = f"{what} are now sampled when too many are held, and no longer dropped by age"
        else:
            cause, advice = "dead_letters", "the dead-letter topic has the reasons"
            what = f"Dead letters of {model}"
            began = f"{what} {movement(turn.usual, turn.share, percent)} of its records"
            ended = f"{what} are back to their usual share, after {hits:,} records"
            if model == ANY_MODEL:
                what = "Records too broken to name a model"
                began, ended = f"{what} have been refused {hits:,} times", f"{what} have stopped coming"
        if turn.kind == "settled" and not turn.returned:
            state = "this common" if subject else "lost"
            ended = f"{what} have been {state} for a week, which now counts as usual"
        return turn.finding(cause, began if turn.kind == "drift" else ended, row, index, subject, advice)
