"""Features that vanish, go missing or change type; dead letters; predictions dropped at the cap."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from driftwire.events import ANY_MODEL, Kind
from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.watch.feed import gauges as at
from driftwire.monitor.watch.feed.fault import fault
from driftwire.monitor.watch.wording import movement, percent, short
from driftwire.values import SECOND, Floats, Ints
from driftwire_models._compiled import compiled_in_place

_WARM_UP = 200
_VANISHED = 0.9
_PARTLY = 0.5
_SWING = 1.5
_QUIET = 300 * SECOND


class _Turn(NamedTuple):
    kind: Kind
    returned: bool
    usual: float
    share: float
    began: tuple[int, int]

    def finding(
        self, cause: str, summary: str, row: int, index: int, subject: str | None, advice: str | None
    ) -> Finding:
        return fault(
            cause,
            self.kind,
            summary,
            row=row,
            index=index,
            began=self.began,
            before=self.usual,
            after=self.usual if self.kind == "settled" and self.returned else self.share,
            subject=subject,
            advice=advice,
            returned=self.returned,
        )


def _turn(gauge: Floats) -> _Turn:
    """Read a gauge that has turned, and set it for what follows."""
    turn = _Turn(
        "drift" if gauge[at.TURN] == at.RISEN else "settled",
        bool(gauge[at.TURN] == at.RECOVERED),
        float(gauge[at.HITS] / max(gauge[at.SEEN], 1)),
        float(gauge[at.RUN_HITS] / gauge[at.RUN_SEEN]),
        (int(gauge[at.BEGAN_INDEX]), int(gauge[at.BEGAN_TIME])),
    )
    if gauge[at.TURN] == at.ACCEPTED:
        gauge[:] = 0
    elif turn.returned:
        if gauge[at.PATIENCE] and turn.share < _PARTLY:
            gauge[at.LEAST_BAR] = max(gauge[at.LEAST_BAR], _SWING * turn.share)
        gauge[at.PATIENCE], gauge[at.LAST_FAULT] = 2 * gauge[at.PATIENCE] + 1, gauge[at.BEGAN_TIME]
    gauge[at.OPEN], gauge[at.EXCESS], gauge[at.TURN] = turn.kind == "drift", 0, 0
    return turn


@compiled_in_place
def _count_missing(values: Floats, missing: Ints) -> None:
    """A count is -1 until its feature's first value."""
    for row in range(len(values)):
        for column in range(values.shape[1]):
            if values[row, column] == values[row, column]:
                missing[column] = max(missing[column], 0)
            elif missing[column] >= 0:
                missing[column] += 1


class FeatureFaults:
    def __init__(self, model: str, reference: int | None) -> None:
        self._model = model
        self._warm_up = min(max(reference or _WARM_UP, _WARM_UP // 2), at.MEMORY)
        self._names: list[str] = []
        self._table = np.zeros((0, at.COLUMNS))
        self._missing = np.zeros(0, np.int64)
        self._vanished: list[str] = []
        self._count = 0

    def learn_reference(self, batch: Observations) -> None:
        values, times = self._vectors(batch)
        at.scan_features(self._table, values, times, 0, 1 << 62, 0)

    def observe(self, batch: Observations) -> list[Finding]:
        values, times = self._vectors(batch)
        _count_missing(values, self._missing)
        findings, place = [], -1
        while True:
            place = at.scan_features(self._table, values, times, self._count, self._warm_up, place + 1)
            if place == len(values):
                break
            row = int(batch.rows(FEATURES)[place])
            for line in np.flatnonzero(self._table[:, at.TURN]).tolist():
                findings.append(self._finding(line, row, self._count + place))
        self._count += len(values)
        return findings

    def forget(self, names: Iterable[str] | None = None) -> None:
        """Learn anew what is usual for these features, or for all."""
        for column, name in enumerate(self._names):
            if names is None or name in names:
                self._table[2 * column : 2 * column + 2] = 0
                self._vanished = [other for other in self._vanished if other != name]

    def missing(self) -> dict[str, int]:
        return {name: n for name, n in zip(self._names, self._missing.tolist(), strict=True) if n >= 0}

    def to_state(self) -> State:
        # A name may show before its first value, depending on how the stream was cut.
        used = np.flatnonzero((self._missing >= 0) | (self._table[::2, at.SEEN] > 0))
        width = int(used.max(initial=-1)) + 1
        return {
            "names": self._names[:width],
            "table": self._table[: 2 * width],
            "missing": self._missing[:width],
            "vanished": self._vanished,
            "count": self._count,
            "warm_up": self._warm_up,
        }

    def restore(self, state: State) -> None:
        self._names, self._table, self._missing = state["names"], state["table"], state["missing"]
        self._vanished, self._count, self._warm_up = state["vanished"], state["count"], state["warm_up"]

    def _vectors(self, batch: Observations) -> tuple[Floats, Ints]:
        values = np.ascontiguousarray(batch.features_of(FEATURES))
        added = values.shape[1] - len(self._names)
        if added > 0:
            self._names = batch.feature_names[: values.shape[1]]
            self._table = np.concatenate([self._table, np.zeros((2 * added, at.COLUMNS))])
            self._missing = np.concatenate([self._missing, np.full(added, -1)])
        return values, batch.time if len(values) == len(batch.time) else batch.time[batch.rows(FEATURES)]

    def _finding(self, line: int, row: int, index: int) -> Finding:
        name = self._names[line // 2]
        types = ("a number", "text")
        usual, other = types[::-1] if self._table[line, at.USUALLY_TEXT] else types
        turn = _turn(self._table[line])
        who, share = f"Feature {short(name)} of {self._model}", percent(turn.share)
        if line % 2:
            cause, fault_is, recovery = "type", f"{other} instead of {usual}", f"is {usual} again"
        else:
            if turn.kind == "drift" and turn.share >= _VANISHED:
                self._vanished.append(name)
            cause = "vanished" if name in self._vanished else "missing"
            fault_is, recovery = "missing", "is back"
            if turn.kind == "settled" and cause == "vanished":
                self._vanished.remove(name)
        if turn.kind == "settled":
            lasting = f"has been {fault_is} in {share} of records for a week, which now counts as usual"
            summary = f"{who} {recovery if turn.returned else lasting}"
        elif cause == "vanished":
            summary = f"{who} has vanished: it is missing in {share} of records"
        else:
            summary = f"{who} is {fault_is} in {share} of records, up from {percent(turn.usual)},"
        return turn.finding(cause, summary, row, index, name, None)


class RecordFaults:
    def __init__(self, model: str) -> None:
        self._model = model
        self._table = np.zeros((2, at.COLUMNS))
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
        turn = _turn(gauge)
        if turn.kind == "settled" and not turn.returned:
            gauge[at.SEEN], gauge[at.HITS] = at.MEMORY, turn.share * at.MEMORY
        if line == at.DROPS:
            gauge[at.LEAST_BAR] = 0
            cause, advice = "dropped", "raise `limits.held_predictions` or shorten `label_wait`"
            what = f"Predictions of {model} that wait for a label"
            began, ended = f"{what} are being dropped, because too many are held,", f"{what} are kept again"
        else:
            cause, advice = "dead_letters", "the dead-letter topic has the reasons"
            what = f"Dead letters of {model}"
            began = f"{what} {movement(turn.usual, turn.share, percent)} of its records"
            ended = f"{what} are back to their usual share, after {hits:,} records"
            if model == ANY_MODEL:
                what = "Records too broken to name a model"
                began, ended = f"{what} have been refused {hits:,} times", f"{what} have stopped coming"
        if turn.kind == "settled" and not turn.returned:
            ended = f"{what} have been lost for a week, which now counts as usual"
        return turn.finding(cause, began if turn.kind == "drift" else ended, row, index, None, advice)
