"""Dead letters, and predictions or labels that hold no value."""

import numpy as np

from driftwire.events import ANY_MODEL
from driftwire.monitor import contracts as stream
from driftwire.monitor.contracts import Finding, Observations, State
from driftwire.monitor.feed.fault import fault_of
from driftwire.monitor.wording import movement, percent
from driftwire.values import SECOND
from driftwire_models.feeds import shares as cusum

_QUIET = 300 * SECOND

# The lines of the table. Nothing raises `_DROPS`, but a snapshot of version 1 may hold it open.
_DEAD_LETTERS, _DROPS, _BLANK_PREDICTIONS, _BLANK_LABELS = range(4)
# For each: the flags of a bad record, those of a good one, the threshold, and the records that only teach.
_RULES = np.array(
    [
        [stream.REFUSED, stream.PREDICTION | stream.FEATURES | stream.LABEL_ARRIVED, cusum.THRESHOLD / 2, 0],
        [0, stream.PREDICTION, 0, 0],
        [stream.BLANK_PREDICTION, stream.PREDICTION, cusum.THRESHOLD, 200],
        [stream.BLANK_LABEL, stream.LABEL_ARRIVED, cusum.THRESHOLD, 200],
    ],
    np.int64,
)
_BLANKS = {_BLANK_PREDICTIONS: "prediction", _BLANK_LABELS: "label"}


class RecordFaults:
    def __init__(self, model: str) -> None:
        self._model = model
        self._table = np.zeros((len(_RULES), cusum.FIELDS))
        self._count = 0

    def observe(self, batch: Observations) -> list[Finding]:
        findings, row = [], -1
        while True:
            row = cusum.scan_flags(
                self._table, _RULES, batch.flags, batch.arrival, batch.time, self._count, row + 1
            )
            if row == len(batch.flags):
                break
            for number in np.flatnonzero(self._table[:, cusum.SIGNAL]).tolist():
                findings.append(self._finding(number, row, self._count + row))
        self._count += len(batch.flags)
        return findings

    def tick(self, now: int) -> list[Finding]:
        line = self._table[_DEAD_LETTERS]
        if self._model != ANY_MODEL or not line[cusum.OPEN] or now - line[cusum.LAST_HIT] < _QUIET:
            return []
        line[cusum.SIGNAL] = cusum.RECOVERED
        finding = self._finding(_DEAD_LETTERS, 0, self._count)
        line[cusum.BACKOFF] = 0
        return [finding]

    def reset(self) -> None:
        self._table[:] = 0

    def to_state(self) -> State:
        return {"table": self._table, "count": self._count}

    def restore(self, state: State) -> None:
        self._table, self._count = state["table"], state["count"]

    def _finding(self, number: int, row: int, index: int) -> Finding:
        line, model = self._table[number], self._model
        hits = int(line[cusum.RUN_HITS])
        moved = cusum.take_transition(line)
        if moved.kind == "settled" and not moved.returned:
            line[cusum.SEEN], line[cusum.HITS] = cusum.MEMORY, moved.share * cusum.MEMORY
        if subject := _BLANKS.get(number):
            cause, advice = "missing", None
            what = f"Missing values among the {subject}s of {model}"
            began = f"{what} {movement(moved.usual, moved.share, percent)}"
            ended = f"{what} are back to their usual share"
        elif number == _DROPS:
            cause, advice = "dropped", None
            what = f"Predictions of {model} that wait for a label"
            began = ended = f"{what} are now sampled when too many are held, and no longer dropped by age"
        else:
            cause, advice = "dead_letters", "the dead-letter topic has the reasons"
            what = f"Dead letters of {model}"
            began = f"{what} {movement(moved.usual, moved.share, percent)} of its records"
            ended = f"{what} are back to their usual share, after {hits:,} records"
            if model == ANY_MODEL:
                what = "Records too broken to name a model"
                began, ended = f"{what} have been refused {hits:,} times", f"{what} have stopped coming"
        if moved.kind == "settled" and not moved.returned:
            state = "this common" if subject else "lost"
            ended = f"{what} have been {state} for a week, which now counts as usual"
        return fault_of(moved, cause, began if moved.kind == "drift" else ended, row, index, subject, advice)
