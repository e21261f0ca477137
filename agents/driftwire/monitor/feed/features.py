"""Features that vanish, appear, go missing more or less often, change type or have too many names.

A CUSUM on each feature finds a rise in missing values at once. Once a feature is known to have some as a
rule, its share is watched like any other share, and the CUSUM speaks only if it vanishes.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import FEATURES, UNWATCHED_FEATURE, Finding, Observations, State
from driftwire.monitor.feed.fault import fault, fault_of
from driftwire.monitor.feed.gaps import GapShares
from driftwire.monitor.wording import percent, short
from driftwire.values import SECOND, Floats, Ints
from driftwire_models.calendar import Change
from driftwire_models.feeds import shares as cusum

_WARM_UP = 200
_VANISHED = 0.9
"""The share of missing values from which the fault is `vanished`, and not `missing`."""
_LEAST_RUN = 12
_BY_CHANCE = 1e-4
"""A feature has vanished if its latest run of gaps is that long, and this unlikely at its usual share."""
_GAPPY = 0.005
"""The usual share of missing values from which a feature of an older snapshot counts as having some."""
_LEAST_ABSENCE = 1000
_LEAST_EXPECTED = 30
"""Values that a feature would have had by its first, at its present rate, for it to count as new."""
_LEAST_NIGHT = 3600 * SECOND
"""A fault that ends after this long may come back every day, so the calendar takes the feature over."""
_BEFORE_ALL = -(1 << 50)
_PROVISIONAL = "this is provisional, as the clock may explain it, until a like day has been seen"


class FeatureFaults:
    def __init__(self, model: str, config: ModelConfig, budget: Budget) -> None:
        self._model, self._reference = model, config.reference or 0
        self._warm_up = min(max(config.reference or _WARM_UP, _WARM_UP // 2), cusum.MEMORY)
        self._names: list[str] = []
        self._table = np.zeros((0, cusum.FIELDS))
        self._missing = np.zeros(0, np.int64)
        self._gaps = GapShares(config, budget)
        self._open: dict[str, list[str]] = {}
        """For a feature with an alarm on its missing values: the fault, then what holds the alarm open."""
        self._count = 0
        self._origin = 0
        """The index from which the features were learned; negative after a reference file."""
        self._warned_of_names = False

    def learn_reference(self, batch: Observations) -> None:
        values, _ = self._vectors(batch)
        times = batch.predicted_at[batch.rows(FEATURES)]
        uncounted, start = self._missing.copy(), 0
        while start < len(values):
            row = cusum.scan_values(self._table, uncounted, values, times, _BEFORE_ALL, -_BEFORE_ALL, start)
            self._gaps.update(values[start : row + 1], times[start : row + 1], 0)
            for line in np.flatnonzero(self._table[:, cusum.SIGNAL]).tolist():
                self._gaps.add(line // 2)
            self._table[:, cusum.SIGNAL], start = 0, row + 1
        self._origin -= len(values)
        self._reference = 0

    def observe(self, batch: Observations) -> list[Finding]:
        values, rows = self._vectors(batch)
        is_all = len(rows) == len(batch.time)
        times, predicted_at = (own if is_all else own[rows] for own in (batch.time, batch.predicted_at))
        findings, start = [], 0
        while start < len(values):
            place = cusum.scan_values(
                self._table, self._missing, values, times, self._count, self._warm_up, start
            )
            part = slice(start, place + 1)
            for change, run in self._gaps.update(values[part], predicted_at[part], self._count + start):
                findings += self._of_share(change, run, int(rows[start + change.row]))
            for line in np.flatnonzero(self._table[:, cusum.SIGNAL]).tolist() if place < len(values) else ():
                findings += self._of_signal(line, int(rows[place]), self._count + place, int(times[place]))
            start = place + 1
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
        self._origin = self._count
        for column, name in enumerate(self._names):
            if names is None or name in names:
                self._table[2 * column : 2 * column + 2] = 0
                self._gaps.stop(column)
                self._open.pop(name, None)

    def missing(self) -> dict[str, int]:
        return {name: n for name, n in zip(self._names, self._missing.tolist(), strict=True) if n >= 0}

    def to_state(self) -> State:
        # A name may show before its first value, depending on how the stream was cut.
        used = np.flatnonzero((self._missing >= 0) | (self._table[::2, cusum.SEEN] > 0))
        width = int(used.max(initial=-1)) + 1
        return {
            "names": self._names[:width],
            "table": self._table[: 2 * width],
            "missing": self._missing[:width],
            "gaps": self._gaps.to_state(),
            "open": self._open,
            "count": self._count,
            "origin": self._origin,
            "warm_up": self._warm_up,
            "warned_of_names": self._warned_of_names,
        }

    def restore(self, state: State) -> None:
        self._names, self._table, self._missing = state["names"], state["table"], state["missing"]
        self._count, self._warm_up = state["count"], state["warm_up"]
        self._warned_of_names, self._origin = state["warned_of_names"], state.get("origin", self._count)
        self._reference *= self._origin >= 0
        if "gaps" in state:
            self._gaps.restore(state["gaps"])
            self._open = state["open"]
            return
        for column, (name, line) in enumerate(zip(self._names, self._table[::2], strict=True)):
            if line[cusum.OPEN]:
                self._open[name] = ["vanished" if name in state["vanished"] else "missing", "cusum"]
            elif cusum.usual_share(line) >= _GAPPY:
                self._gaps.add(column)

    def _vectors(self, batch: Observations) -> tuple[Floats, Ints]:
        values = np.ascontiguousarray(batch.features_of(FEATURES))
        added = values.shape[1] - len(self._names)
        if added > 0:
            self._names = batch.feature_names[: values.shape[1]]
            self._table = np.concatenate([self._table, np.zeros((2 * added, cusum.FIELDS))])
            self._missing = np.concatenate([self._missing, np.full(added, -1)])
        return values, batch.rows(FEATURES)

    def _who(self, column: int) -> str:
        return f"Feature {short(self._names[column])} of {self._model}"

    def _of_signal(self, number: int, row: int, index: int, time: int) -> list[Finding]:
        line, column = self._table[number], number // 2
        if number % 2:
            return [self._of_type(line, column, row, index)]
        signal = line[cusum.SIGNAL]
        if signal not in (cusum.FIRST_GAP, cusum.LEARNED):
            return self._of_rise(cusum.take_transition(line), column, row, index, time)
        line[cusum.SIGNAL] = 0
        if signal == cusum.LEARNED:
            return self._of_arrival(line, column, row, index)
        self._gaps.add(column)
        return []

    def _of_type(self, line: Floats, column: int, row: int, index: int) -> Finding:
        usual, other = ("text", "a number") if line[cusum.USUALLY_TEXT] else ("a number", "text")
        moved = cusum.take_transition(line)
        summary = self._sentence(column, moved, f"{other} instead of {usual}", f"is {usual} again")
        return fault_of(moved, "type", summary, row, index, self._names[column])

    def _of_rise(
        self, moved: cusum.Transition, column: int, row: int, index: int, time: int
    ) -> list[Finding]:
        name, cause = self._names[column], "vanished" if moved.share >= _VANISHED else "missing"
        is_left_to_share = self._gaps.has_cycle(column) or (cause == "missing" and self._gaps.knows(column))
        if moved.kind == "drift" and is_left_to_share:
            return []
        if moved.kind == "settled" and not moved.returned:
            self._origin = index
        elif moved.kind == "settled" and time - moved.began[1] >= _LEAST_NIGHT:
            self._gaps.add(column)
        told = self._hold(name, cause, "cusum", moved.kind == "drift")
        if told is None:
            return []
        summary = self._sentence(column, moved, "missing", "is back")
        if moved.kind == "drift" and told == "vanished":
            summary = f"{self._who(column)} has vanished: it is missing in {percent(moved.share)} of records"
        return [fault_of(moved, told, summary, row, index, name)]

    def _of_share(self, change: Change, run: int, row: int) -> list[Finding]:
        name, before, after = self._names[change.column], float(change.before[1]), float(change.after[1])
        # The first estimate of a new share is blurred by the records just before it.
        is_gone = after > before and run >= _LEAST_RUN and before**run < _BY_CHANCE
        cause = "vanished" if is_gone else "missing"
        if change.index < self._reference or (change.kind == "warning" and name in self._open):
            return []
        if change.kind == "warning" or (change.kind == "returned" and name not in self._open):
            told: str | None = cause
        else:
            told = self._hold(name, cause, "share", change.kind == "drift")
        if told is None:
            return []
        is_end = change.kind in ("returned", "stayed")
        now = f"{self._who(change.column)} is missing in {percent(after)} of records"
        if told == "vanished" and is_gone and change.kind == "drift":
            summary = f"{self._who(change.column)} has vanished: it is missing in the last {run:,} records"
        elif change.kind == "returned":
            summary = f"{now}, as it used to be"
        elif change.by_calendar and not is_end:
            summary = f"{now} (usually {percent(before)} at this hour)"
        else:
            ending = " and has settled there" if is_end else ""
            summary = f"{now}, {'up' if after > before else 'down'} from {percent(before)},{ending}"
        finding = fault(
            told,
            "settled" if is_end else "warning" if change.kind == "warning" else "drift",
            summary,
            row=row,
            index=change.index,
            began=(change.change_index, change.change_time),
            before=before,
            after=after,
            subject=name,
            advice=_PROVISIONAL if change.kind == "warning" else None,
            returned=change.kind == "returned",
        )
        details = finding.details | ({"provisional": True} if change.kind == "warning" else {})
        details |= {"baseline": "calendar", "expected": before} if change.by_calendar else {}
        return [replace(finding, worse=finding.worse and after > before, details=details)]

    def _of_arrival(self, line: Floats, column: int, row: int, index: int) -> list[Finding]:
        share, absence = cusum.usual_share(line), cusum.began(line)[0] - self._origin
        if absence < _LEAST_ABSENCE or absence * (1 - share) < _LEAST_EXPECTED:
            return []
        warning = fault(
            "appeared",
            "warning",
            f"{self._who(column)} had no value in {absence:,} records, and has one in {percent(1 - share)}",
            row=row,
            index=index,
            began=cusum.began(line),
            before=1.0,
            after=share,
            subject=self._names[column],
        )
        return [replace(warning, worse=None)]

    def _hold(self, name: str, cause: str, holder: str, is_open: bool) -> str | None:
        """A feature has one alarm, open while either holder's is. Returns its fault, if there is news."""
        cause, *holders = self._open.get(name, [cause])
        others = [other for other in holders if other != holder]
        if is_open or others:
            self._open[name] = [cause, *others, *[holder] * is_open]
        else:
            self._open.pop(name, None)
        return None if others or not (is_open or holders) else cause

    def _sentence(self, column: int, moved: cusum.Transition, fault_is: str, recovery: str) -> str:
        who, share = self._who(column), percent(moved.share)
        if moved.kind == "drift":
            return f"{who} is {fault_is} in {share} of records, up from {percent(moved.usual)},"
        lasting = f"has been {fault_is} in {share} of records for a week, which now counts as usual"
        return f"{who} {recovery if moved.returned else lasting}"
