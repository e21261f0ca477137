"""Holds a model's measured performance to its objectives, in blocks of pairs."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from driftwire.events import Detector, Kind
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.rates.classes import Classes
from driftwire.monitor.detectors.residuals import residuals
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import Degradation, ModelStatus
from driftwire.monitor.task import sample_size
from driftwire.monitor.wording import amount, rate, shortfall
from driftwire.values import Floats, Ints
from driftwire_models.arrays import Bools
from driftwire_models.objectives import (
    CEILINGS,
    FLOORS,
    Block,
    Objective,
    auc_block,
    error_block,
    rate_block,
    trials_of,
)
from driftwire_models.sampling import FirstRows

VALUE = gauge("objective_value", "The recent value of a measure that has an objective.")
LIMIT = gauge("objective_limit", "Its floor or ceiling.")

_BLOCK = 100
"""Pairs."""
_TITLES = {"f1": "F1", "auc": "AUC", "rmse": "RMSE", "mae": "MAE"}
_BLIND_AFTER = 50
"""Blocks in a row that hold no trial of a measure."""
_TELLING = 3
"""Predictions of each class in a block, whose scores do not lie apart by chance."""
_SHARE_MEMORY = 0.998
"""Of the classes' shares, for each block."""
_RAREST = 0.01
"""In an average over classes, one that has less than this part of an even share counts for less."""


class _Objectives(Watcher):
    """Rows are a time, and then what the measures need of a pair."""

    _detector: ClassVar[Detector]
    _names: ClassVar[tuple[str, ...]]
    _columns: ClassVar[int]

    def __init__(self, context: Context) -> None:
        self._context, limits = context, context.config.objectives or {}
        self._objectives = [
            Objective(name, limits[name], context.zone) for name in self._names if name in limits
        ]
        self._pending = np.empty((0, self._columns))
        self._pairs = 0
        """In whole blocks."""
        self._settle_at: dict[str, int] = {}
        """For each objective with an open alarm."""
        self._empty = dict.fromkeys(limits, 0)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if self._pairs > (self._context.config.reference or 0):
            status.phases["objectives"] = "drifted" if self._settle_at else "watching"
        else:
            status.phases["objectives"] = "warming_up" if self._has_pairs() else "needs_labels"

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        for objective in self._objectives:
            yield Reading(VALUE, {"objective": objective.name}, objective.value)
            yield Reading(LIMIT, {"objective": objective.name}, objective.limit)

    def degradations(self) -> Iterator[Degradation]:
        return (
            self._degradation(one, one.value or 0.0, one.breach[1]) for one in self._objectives if one.breach
        )

    def to_state(self) -> State:
        return {
            "objectives": [objective.to_state() for objective in self._objectives],
            "pending": self._pending,
            "pairs": self._pairs,
            "settle_at": self._settle_at,
            "empty": self._empty,
        }

    def restore(self, state: State) -> None:
        for objective, saved in zip(self._objectives, state["objectives"], strict=True):
            objective.restore(saved)
        self._pending, self._pairs = state["pending"], state["pairs"]
        self._settle_at, self._empty = state["settle_at"], state["empty"]

    @abstractmethod
    def _block(self, objective: Objective, pairs: Floats) -> Block: ...

    def _has_pairs(self) -> bool:
        return bool(self._pairs or len(self._pending))

    def _take(self, pairs: Floats, rows: Ints, false_alarm_every: float) -> list[Finding]:
        findings: list[Finding] = []
        held = len(self._pending)
        pairs = np.concatenate([self._pending, pairs])
        every = false_alarm_every * len(self._objectives) / _BLOCK
        for stop in range(_BLOCK, len(pairs) + 1, _BLOCK):
            self._pairs += _BLOCK
            for objective in self._objectives:
                findings += self._judge(
                    objective, pairs[stop - _BLOCK : stop], int(rows[stop - held - 1]), every
                )
        self._pending = pairs[len(pairs) // _BLOCK * _BLOCK :].copy()
        return findings

    def _judge(self, objective: Objective, pairs: Floats, row: int, every: float) -> Iterator[Finding]:
        name, first, time = objective.name, self._pairs - _BLOCK, int(pairs[0, 0])
        block = self._block(objective, pairs)
        empty, self._empty[name] = self._empty[name], 0 if block.weight else self._empty[name] + 1
        place: dict[str, Any] = {
            "row": row,
            "index": self._pairs - 1,
            "time": time,
            "part": f"objective {name}",
        }
        if self._empty[name] == _BLIND_AFTER:
            yield blind("no_trials", *self._why_unmeasured(name, pairs), **place)
        elif block.weight and empty >= _BLIND_AFTER:
            yield sees_again(**place)
        is_live = first >= (self._context.config.reference or 0)
        if crossing := objective.update(block, first, time, every, judge=is_live):
            change = (crossing.change_index, crossing.change_time)
            if crossing.kind == "breached":
                self._settle_at[name] = self._pairs + self._context.budget.hold
                yield self._finding("drift", objective, crossing.value, *change, row)
            elif crossing.kind == "provisional":
                yield self._finding("warning", objective, crossing.value, *change, row)
            else:
                self._settle_at.pop(name, None)
                yield self._finding("settled", objective, crossing.value, *change, row)
        elif objective.breach and self._pairs >= self._settle_at.get(name, np.inf):
            del self._settle_at[name]
            yield self._finding(
                "settled", objective, objective.value or 0.0, objective.breach[0], objective.breach[1], row
            )

    def _why_unmeasured(self, name: str, pairs: Floats) -> tuple[str, str]:
        reason = f"the last {_BLIND_AFTER * _BLOCK:,} pairs gave nothing to measure it on"
        return reason, "check that `positive_class` is among the labels and the predictions"

    def _degradation(self, objective: Objective, value: float, since: int) -> Degradation:
        name, is_floor = objective.name, objective.name in FLOORS
        measure = f"{_TITLES.get(name, name.capitalize())} of {self._context.model}"
        return Degradation(
            self._detector,
            "objective",
            measure,
            objective.limit,
            value,
            since,
            is_floor,
            "floor" if is_floor else "ceiling",
        )

    def _finding(
        self, kind: Kind, objective: Objective, value: float, index: int, time: int, row: int
    ) -> Finding:
        standing = self._degradation(objective, value, time)
        returned = kind == "settled" and not objective.breach
        details: dict[str, Any] = {"method": "objective", "part": objective.name}
        summary = shortfall(standing)
        if kind == "warning":
            details["provisional"] = True
            details["advice"] = "it may be the time of day or week, which is not yet known"
        elif kind == "settled":
            details["returned"] = returned
        if returned:
            now = (rate if standing.is_ratio else amount)(value)
            summary = (
                f"{standing.measure} is back at {now}, within its {standing.against} of {objective.limit:g}"
            )
        return Finding(
            row=row,
            detector=self._detector,
            kind=kind,
            subject="objective",
            index=self._pairs - 1,
            change_index=index,
            change_time=time,
            before=objective.limit,
            after=value,
            worse=not returned,
            summary=summary,
            details=details,
            degradation=standing if objective.breach else None,
        )


class RegressionObjectives(_Objectives):
    _detector, _names, _columns = "drifter", CEILINGS, 2

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows, errors = residuals(batch)
        return self._take(np.column_stack([batch.predicted_at[rows], errors]), rows, false_alarm_every)

    def _block(self, objective: Objective, pairs: Floats) -> Block:
        return error_block(objective.name, pairs[:, 1], objective.limit)


class ClassifierObjectives(_Objectives):
    """Recall, precision and F1 are the positive class's; with more classes and none named, their average."""

    _detector, _names, _columns = "lfr", FLOORS, 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._classes = Classes(context.config, context.limits)
        self._sample: FirstRows | None = FirstRows(sample_size(context.config.reference), 4)
        self._trials: dict[str, Floats] = {}
        """The recent denominators of each class, by measure."""
        self._labelled = np.zeros(self._classes.width)
        """The recent labels of each class."""
        self._orientation: list[float] = []
        """What makes scores rise towards the positive class: of negative predictions, then positive."""

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows = batch.rows(PAIR)
        columns = (batch.predicted_at, batch.label, batch.prediction, batch.score)
        pairs, findings = np.column_stack([column[rows] for column in columns]).astype(float), []
        if self._sample is not None:
            wanted = self._sample.take(pairs)
            if self._sample.room:
                return []
            sample, self._sample = self._sample.release(), None
            sample[:, 1:3] = self._classes.learn(sample[:, 1:3].copy(), batch.name_of)
            findings = self._take(sample, np.full(len(sample), rows[wanted - 1]), false_alarm_every)
            rows, pairs = rows[wanted:], pairs[wanted:]
        if len(rows):
            pairs[:, 1:3] = self._classes.encode(pairs[:, 1:3].copy(), batch.name_of)
        return findings + self._take(pairs, rows, false_alarm_every)

    def to_state(self) -> State:
        sample = None if self._sample is None else self._sample.rows
        own = {"classes": self._classes.to_state(), "sample": sample}
        return (
            super().to_state()
            | own
            | {"trials": self._trials, "labelled": self._labelled, "orientation": self._orientation}
        )

    def restore(self, state: State) -> None:
        super().restore(state)
        self._classes.restore(state["classes"])
        self._trials, self._labelled = state["trials"], state["labelled"]
        self._orientation = state["orientation"]
        if state["sample"] is None:
            self._sample = None
        elif self._sample is not None:
            self._sample.rows = state["sample"]

    def _has_pairs(self) -> bool:
        return self._sample is None or len(self._sample) > 0

    def _block(self, objective: Objective, pairs: Floats) -> Block:
        name, width = objective.name, self._classes.width
        pairs = pairs[pairs[:, 1:3].min(axis=1) >= 0]
        labels, predictions = pairs[:, 1:3].T.astype(np.int64)
        if objective is self._objectives[0]:
            self._labelled = _SHARE_MEMORY * self._labelled + np.bincount(labels, minlength=width)
        if name == "auc":
            scores = self._oriented(pairs[:, 3], predictions == self._classes.positive)
            return auc_block(labels == self._classes.positive, scores + (0 if self._is_binary() else np.nan))
        if name == "accuracy":
            weights = np.ones(width)
        elif self._is_binary() or self._context.config.positive_class is not None:
            weights = np.asarray(np.arange(width) == self._classes.positive, float)
        else:
            trials = _SHARE_MEMORY * self._trials.get(name, 0.0) + trials_of(name, labels, predictions, width)
            self._trials[name], seen = trials, self._labelled > 0
            even = trials.sum() / np.count_nonzero(seen)
            weights = seen * even / np.maximum(trials, _RAREST * even)
        return rate_block(name, labels, predictions, weights)

    def _oriented(self, scores: Floats, is_predicted: Bools) -> Floats:
        """The predictions tell whether a score is the positive class's, the other's or their own."""
        known = ~np.isnan(scores)
        above, below = scores[known & is_predicted], scores[known & ~is_predicted]
        if not self._orientation and len(above) and len(below):
            is_confidence = scores[known].min() >= 0.5 and scores[known].max() <= 1
            is_apart = above.min() >= below.max() or above.max() <= below.min()
            sign = 1.0 if above.mean() >= below.mean() else -1.0
            is_clear = not is_confidence or min(len(above), len(below)) >= _TELLING
            if not is_apart and is_confidence:
                self._orientation = [-1.0, 1.0]
            elif is_clear:
                self._orientation = [sign, sign]
        # Until both classes are predicted, the score is taken for the positive class's, unless it cannot be.
        is_reversed = len(below) > 0 and below.min() >= 0.5 and below.max() <= 1
        signs = self._orientation or [-1.0 if is_reversed else 1.0, 1.0]
        return np.asarray(scores * np.where(is_predicted, signs[1], signs[0]))

    def _is_binary(self) -> bool:
        """A stray label does not make a third class."""
        return bool(np.sort(self._labelled)[:-2].sum() <= 0.002 * self._labelled.sum())

    def _why_unmeasured(self, name: str, pairs: Floats) -> tuple[str, str]:
        if name == "auc" and not self._is_binary():
            return "AUC needs two classes, and the labels have more", "remove `auc` from `objectives`"
        if name == "auc" and np.isnan(pairs[:, 3]).all():
            return (
                "the predictions have no score",
                "send a `score`, or name it in `predictions.score` or --score",
            )
        return super()._why_unmeasured(name, pairs)
