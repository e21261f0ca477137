from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from driftwire_models.arrays import Floats, Ints, State
from driftwire_models.calendar import Change
from driftwire_models.joint._base import RowDetector
from driftwire_models.joint._history import History
from driftwire_models.joint._levels import Levels, are_numbers, choose_marks, levels_of, matrix_of
from driftwire_models.joint._pairs import WIDTH, Dependence, Pair, strength
from driftwire_models.joint._story import Kind
from driftwire_models.lifecycle import TimeScales

_MARKS = 128
"""Rows from which each feature's levels are chosen."""
_FIT = 768
_LEAST_FIT = 256
_LEVELS = ((1, 128), (4, 512), (128, 128), (2048, 64))
_BEFORE = 640
"""Rows before a change with which the rows since are compared."""
_FEWEST = 24
"""Rows on either side of a change for its pairs to be tested."""
_LONGEST_INQUIRY = 1024
_BLOCK = 256
"""Rows between two looks at an open drift."""
_UNPROMPTED = 0.2
"""The least effect of a further change that such a look finds. No calendar has vouched for it."""
_SHOWN = 5
_STUCK = 0.98
"""A feature is stuck if this share of its recent rows have one level."""


class ChangedPair(NamedTuple):
    first: str
    second: str
    before: float
    after: float
    is_correlation: bool
    """Otherwise the two values are Cramér's V, from 0 to 1, as for categories and missing values."""


@dataclass(frozen=True, slots=True)
class JointChange:
    kind: Kind
    """`drift`; a provisional `warning`, which the clock may explain; or an end: `returned` or `stayed`."""
    index: int
    change_index: int
    """The row that decided it, and the estimated first row of the change, both counted from 0."""
    change_time: int
    pairs: tuple[ChangedPair, ...]
    """Those whose dependence changed, the most first."""
    features: dict[str, float]
    """Each involved feature's share of the change, the largest first."""


@dataclass
class _Case:
    """A change that is being looked into, or that was told. Positions count the rows since the fit."""

    is_provisional: bool
    since: int
    time: int
    before: Levels
    after: Levels
    """The rows since the change; once it is told, those since the last look."""
    next_look: int
    pairs: list[Pair] = field(default_factory=list)
    told_at: int = 0

    def to_state(self) -> State:
        return vars(self) | {"pairs": [list(pair) for pair in self.pairs]}

    @classmethod
    def from_state(cls, state: State) -> "_Case":
        sides = {side: np.array(state[side], np.int8) for side in ("before", "after")}
        return cls(**state | sides | {"pairs": [Pair(*pair) for pair in state["pairs"]]})


class JointDrift(RowDetector):
    """Signals when features depend on each other differently, though no single feature explains it.

    Each feature becomes a few levels: quartiles or common categories, and missing. A row then gets two codes:
    how well it agrees with the reference's strongest dependences, and how far it follows the way that the
    correlations have lately moved. When SLWE sees their shares jump, pairs of features are tested on the rows
    before and since, and a change is told only if some pair changed more than either of its features did.

    >>> rng = np.random.default_rng(0)
    >>> age, noise = rng.normal(size=(2, 4000))
    >>> income = np.where(np.arange(4000) < 3000, 0.7, -0.7) * age + 0.7 * noise
    >>> [change] = JointDrift().update_many({"age": age, "income": income, "other": rng.normal(size=4000)})
    >>> list(change.features), change.pairs[0].before > 0 > change.pairs[0].after, change.index < 3100
    (['age', 'income'], True, True)

    Args:
        false_alarm_every: Rows between false alarms on a stable stream, at the least.
        reference: The first rows, which raise no alarm. By default 896 are fitted and 256 more are counted.
        min_change: The least change of a code's share worth looking into. By default 0.02.
        categorical: Features whose numbers are codes. Texts, and numbers with few values, need not be listed.
        timezone: With this and `times`, a cyclic stream is compared with the same time of earlier days.
        scales: `hold`, the rows after which a change has stayed (2,000), and `memory` (a million).
    """

    _model = "JointDrift"

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        categorical: Collection[str] = (),
        timezone: str | None = None,
        scales: TimeScales | None = None,
    ) -> None:
        super().__init__(false_alarm_every, reference, min_change, timezone, scales)
        self._categorical = sorted(categorical)
        self._names: list[str] = []
        self.relearn()

    def relearn(self) -> None:
        """Take the next rows as a new reference. An open drift gets no end."""
        self._sample: Floats = np.zeros((0, 0))
        self._marks: Floats | None = None
        self._levels: Levels = np.zeros((0, 0), np.int8)
        self._dependence: Dependence | None = None
        self._alarms = None
        self._history = History(_LEVELS, self._levels)
        self._inquiry: _Case | None = None
        self._open: _Case | None = None
        self._last: _Case | None = None
        """The latest warning, or drift that stayed: it may yet be confirmed, or return."""

    @property
    def is_open(self) -> bool:
        """Whether a drift has been told and has not yet ended."""
        return self._open is not None

    @property
    def names(self) -> list[str]:
        """Of the features so far. Those of a matrix are x0, x1 and so on."""
        return self._names

    @property
    def features(self) -> list[str] | None:
        """Those that it watches, once it is fitted. Constants, clocks and counters are left out."""
        if self._dependence is None:
            return None
        return [self._names[place] for place in self._dependence.features.tolist()]

    @property
    def is_stale(self) -> bool:
        """Whether it would see more after `relearn`: a feature has come since, or has left its levels."""
        dependence, count = self._dependence, self._history.count
        if dependence is None or self._marks is None or self._open or self._inquiry:
            return False
        if len(self._names) > len(self._marks) or self._alarms is None:
            return True
        rows = self._history.between(count - _LEVELS[2][0] * _LEVELS[2][1], count)
        is_stuck = (rows == rows[-1:]).mean(axis=0) > _STUCK if count > 4 * _FIT else False
        return bool(np.any(is_stuck & (dependence.commonest < 0.8)))

    def update(self, row: Any) -> list[JointChange]:
        """Take one dict or list of features."""
        return self.update_many([row])

    def update_many(self, rows: Any, times: Any = None) -> list[JointChange]:
        """Take a matrix, a list of rows or of dicts, a dict of columns, or a data frame.

        None and NaN are missing values. `times` are datetime64, or microseconds since 1970.
        """
        if not len(rows):
            return []
        values, names = matrix_of(rows, self._names)
        return self.update_coded(values, names, self._times(times, len(values)))

    def update_coded(self, values: Floats, names: list[str], times: Ints) -> list[JointChange]:
        """`update_many` for a C-ordered matrix, with texts from `TEXT_FLOOR` up. `names` only grow."""
        known = len(self._names)
        if values.shape[1] > known:
            # A feature counts from its first value, however early its name was given.
            used = np.flatnonzero(~np.isnan(values[:, known:]).all(axis=0))
            self._names = names[: known + int(used.max(initial=-1)) + 1]
        first = self._count
        while self._dependence is None and self._count - first < len(values):
            self._collect(values[self._count - first :])
        done = self._count - first
        if self._alarms is None or done == len(values):
            self._count = first + len(values)
            return []
        return self._watch(values[done:], times[done:])

    def to_state(self) -> State:
        cases = {"inquiry": self._inquiry, "open": self._open, "last": self._last}
        return super().to_state() | {
            "categorical": list(self._categorical),
            "names": list(self._names),
            "sample": self._sample.copy(),
            "marks": self._marks,
            "levels": self._levels.copy(),
            "dependence": self._dependence and self._dependence.to_state(),
            "history": self._history.to_state(),
            **{name: case and case.to_state() for name, case in cases.items()},
        }

    def _restore(self, state: State) -> None:
        alarms = self._alarms
        self.relearn()
        self._alarms, self._categorical, self._names = alarms, state["categorical"], list(state["names"])
        self._sample, self._marks, self._levels = np.array(state["sample"]), state["marks"], state["levels"]
        self._dependence = state["dependence"] and Dependence.from_state(state["dependence"])
        self._history.restore(state["history"])
        self._inquiry, self._open, self._last = (
            state[name] and _Case.from_state(state[name]) for name in ("inquiry", "open", "last")
        )

    def _collect(self, values: Floats) -> None:
        if self._marks is None:
            new = values[: _MARKS - len(self._sample)]
            width = max(
                self._sample.shape[1], int(np.flatnonzero(~np.isnan(new).all(axis=0)).max(initial=-1)) + 1
            )
            self._sample = np.concatenate([_with_width(part, width) for part in (self._sample, new)])
            self._count += len(new)
            if len(self._sample) == _MARKS:
                categorical = {place for place, name in enumerate(self._names) if name in self._categorical}
                self._marks, self._sample = choose_marks(self._sample, categorical), np.zeros((0, 0))
                self._levels = np.zeros((0, width), np.int8)
            return
        size = self._fit_size(_LEAST_FIT, _FIT)
        new = values[: size - len(self._levels)]
        self._levels = np.concatenate([self._levels, levels_of(new, self._marks)])
        self._count += len(new)
        if len(self._levels) == size:
            rows, self._levels = self._levels, np.zeros((0, 0), np.int8)
            self._dependence = Dependence.fit(rows)
            if len(self._dependence.features) > 1:
                self._start_alarms((WIDTH, WIDTH))
                self._history = History(_LEVELS, np.zeros((0, len(self._dependence.features)), np.int8))

    def _watch(self, values: Floats, times: Ints) -> list[JointChange]:
        alarms, dependence = self._alarms, self._dependence
        assert alarms is not None and dependence is not None and self._marks is not None
        rows = levels_of(values, self._marks)
        if len(dependence.features) < rows.shape[1]:
            rows = rows.take(dependence.features, axis=1)
        alarms.false_alarm_every = self._budget * alarms.columns
        jumps = [jump for jump in alarms.update(dependence.codes(rows), times) if jump.kind != "stayed"]
        first, changes = self._history.count, []
        while (done := self._history.count - first) < len(rows):
            case = self._open or self._inquiry
            stops = [
                len(rows),
                *(jump.row + 1 for jump in jumps[:1]),
                *([case.next_look - first] if case else []),
            ]
            part = rows[done : min(stops)]
            self._history.extend(part)
            self._count += len(part)
            if case:
                case.after = np.concatenate([case.after, part])
            while jumps and jumps[0].row < min(stops):
                self._suspect(jumps.pop(0))
            case = self._open or self._inquiry
            if case and case.next_look == self._history.count:
                changes += self._follow(case, dependence) if self._open else self._inquire(case, dependence)
        return changes

    def _suspect(self, jump: Change) -> None:
        count, last, is_provisional = self._history.count, self._last, jump.kind == "warning"
        if self._open:
            return
        since, time = jump.change_index, jump.change_time
        if jump.kind == "returned":
            # Its start is that of the drift. The way back lies among the latest rows.
            if not last or last.is_provisional:
                return
            since, before = count, last.after
        elif last and last.is_provisional and since <= last.told_at:
            before = last.before
        else:
            before = self._history.between(0, since)[-_BEFORE:]
        known = self._inquiry
        if known and since - known.since < max(_BLOCK, count - since):
            known.is_provisional &= is_provisional
        elif len(before) >= _FEWEST:
            after = self._history.between(since, count)[-_LONGEST_INQUIRY // 2 :]
            self._inquiry = _Case(
                is_provisional, since, time, before, after, count + max(_FEWEST - len(after), 0)
            )

    def _inquire(self, case: _Case, dependence: Dependence) -> list[JointChange]:
        count, last = self._history.count, self._last
        case.pairs = dependence.changed(case.before, case.after)
        if not case.pairs:
            case.next_look = count + max(len(case.after) // 4, 8)
            self._inquiry = case if len(case.after) < _LONGEST_INQUIRY else None
            return []
        if last and not last.is_provisional and _is_among(last.pairs[0], case.pairs):
            # It may be the way back, which takes more rows to be sure of, and none from before it began.
            if len(case.after) < _BLOCK:
                case.next_look = count + _BLOCK - len(case.after)
                return []
            if _is_back(last, latest := case.after[len(case.after) // 3 :], dependence):
                self._inquiry = self._last = None
                return [self._change("returned", replace(last, after=latest))]
        self._inquiry, case.told_at = None, count
        if case.is_provisional:
            self._last = case
            return [self._change("warning", case)]
        change = self._change("drift", case)
        self._open, case.after, case.next_look = case, case.after[:0], count + _BLOCK
        return [change]

    def _follow(self, case: _Case, dependence: Dependence) -> list[JointChange]:
        count, changes = self._history.count, []
        blamed = {feature for pair in case.pairs for feature in pair[:2]}
        found = dependence.changed(case.before, case.after)
        if others := [pair for pair in found if blamed.isdisjoint(pair[:2]) and pair.effect > _UNPROMPTED]:
            case.pairs, case.told_at = case.pairs + others, count
            changes.append(self._change("drift", replace(case, pairs=others)))
        elif not found and _is_back(case, case.after, dependence):
            self._open = self._last = None
            return [self._change("returned", case)]
        elif count - case.told_at >= self._scales.hold:
            self._open, self._last = None, case
            return [self._change("stayed", case)]
        if count - case.told_at <= _BLOCK and found:
            # The rows that raised it were picked for being extreme, and these are not.
            effects = {pair[:2]: pair.effect for pair in found}
            case.pairs = [pair._replace(effect=effects.get(pair[:2], pair.effect)) for pair in case.pairs]
        # A slight change needs more rows before it can be said to be gone.
        rows = min(max(_BLOCK, int(120 / case.pairs[0].effect)), _LONGEST_INQUIRY)
        case.after, case.next_look = case.after[:0], count + rows
        return changes

    def _change(self, kind: Kind, case: _Case) -> JointChange:
        assert self._dependence is not None and self._marks is not None
        places, blame, pairs = self._dependence.features.tolist(), dict[str, float](), list[ChangedPair]()
        for pair in case.pairs:
            own = [places[feature] for feature in pair[:2]]
            first, second = (self._names[place] for place in own)
            for name in (first, second):
                blame[name] = blame.get(name, 0.0) + pair.effect
            if len(pairs) < _SHOWN:
                old, new = (strength(side, pair, False) for side in (case.before, case.after))
                is_correlation = False
                if are_numbers(self._marks[own]):
                    linear = [strength(side, pair, True) for side in (case.before, case.after)]
                    is_correlation = abs(linear[1] - linear[0]) >= abs(new - old) or kind == "returned"
                    old, new = linear if is_correlation else (old, new)
                pairs.append(ChangedPair(first, second, old, new, is_correlation))
        total = sum(blame.values())
        features = {name: blame[name] / total for name in sorted(blame, key=lambda name: -blame[name])}
        return JointChange(kind, self._count - 1, self._first + case.since, case.time, tuple(pairs), features)


def _is_among(pair: Pair, others: list[Pair]) -> bool:
    return any(not {*pair[:2]}.isdisjoint(other[:2]) for other in others)


def _is_back(case: _Case, rows: Levels, dependence: Dependence) -> bool:
    """Whether the case's clearest pair depends in `rows` as it did before the case."""
    return dependence.effect(case.before, rows, case.pairs[0]) < case.pairs[0].effect / 4


def _with_width(values: Floats, width: int) -> Floats:
    return np.pad(values[:, :width], ((0, 0), (0, max(width - values.shape[1], 0))), constant_values=np.nan)
