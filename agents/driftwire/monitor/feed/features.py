"""Features that vanish, go missing, change type or have too many names."""

from collections.abc import Iterable

import numpy as np

from driftwire.monitor.contracts import FEATURES, UNWATCHED_FEATURE, Finding, Observations, State
from driftwire.monitor.feed import gauges as at
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.feed.turns import take_turn
from driftwire.monitor.wording import percent, short
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place

_WARM_UP = 200
_VANISHED = 0.9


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
        self._warned_of_names = False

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

    def too_many_names(self, batch: Observations) -> list[Finding]:
        """For a batch that was just observed, and has an unwatched feature."""
        if self._warned_of_names:
            return []
        self._warned_of_names = True
        row, most = int(batch.rows(UNWATCHED_FEATURE)[0]), len(batch.feature_names)
        index = self._count - int(np.count_nonzero(batch.rows(FEATURES) >= row))
        warning = fault(
            "feature_names",
            "warning",
            f"The features of {self._model} have had over {most:,} names, so new ones go unwatched,",
            row=row,
            index=index,
            began=(index, int(batch.time[row])),
            before=None,
            after=None,
            advice="raise `limits.features`, and `ignore` any object whose keys are data",
        )
        return [warning]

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
            "warned_of_names": self._warned_of_names,
        }

    def restore(self, state: State) -> None:
        self._names, self._table, self._missing = state["names"], state["table"], state["missing"]
        self._vanished, self._count, self._warm_up = state["vanished"], state["count"], state["warm_up"]
        self._warned_of_names = state["warned_of_names"]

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
        turn = take_turn(self._table[line])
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
