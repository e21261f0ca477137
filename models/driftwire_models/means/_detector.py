"""The settings, state and review that every detector of means has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from driftwire_models._arguments import check_state, number, whole
from driftwire_models.arrays import Floats, Ints, State
from driftwire_models.means._alarm import Alarm, Change, Doubt, Evidence
from driftwire_models.means._cusum import Cusums, Jump
from driftwire_models.means._stored import Stored

_VERSION = 1
_HOLD = 2000
_TINY_CHANGE = 0.001
"""Stands for a least change of 0, as harm and recovery are measured in least changes."""
_ALIKE = 2.0  # standard errors


def numbers(name: str, values: Any, length: int | None = None) -> Floats:
    """One column of floats, with NaN for None."""
    try:
        column = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of numbers") from None
    if column.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not the shape {column.shape}")
    if length is not None and len(column) != length:
        raise ValueError(f"got {len(column)} {name} for {length} predictions: they must pair up")
    return column


class MeanDetector(Stored, ABC):
    """A subclass turns records into columns for `_cusums`, and calls `_review` whenever that is due."""

    _parts: ClassVar[Mapping[str, Any]] = {"_cusums": Cusums, "_alarm": Alarm}

    def __init__(
        self,
        false_alarm_every: float,
        warm_up: int,
        min_change: float | None,
        zone: str | None,
        shares: list[list[float]],
    ) -> None:
        self.false_alarm_every = false_alarm_every
        if min_change == 0:
            min_change = _TINY_CHANGE
        self._min_change = None if min_change is None else number("min_change", min_change, 0)
        self._cusums = Cusums(np.array(shares), warm_up, zone)
        self._alarm = Alarm()
        self.count = 0
        """Records so far, missing ones included: the index of the next."""
        self.hold = _HOLD
        """The records for which a worse level must last to have settled."""

    @property
    def false_alarm_every(self) -> float:
        """The budget in records, changeable at any time."""
        return self._every

    @false_alarm_every.setter
    def false_alarm_every(self, records: float) -> None:
        self._every = number("false_alarm_every", records, 1)

    @property
    def warming_up(self) -> bool:
        """Whether there has been too little data to tell drift from health."""
        return self._cusums.warming_up

    @property
    def is_trusted(self) -> bool:
        """Whether there have been enough labels."""
        return not self.warming_up

    @property
    def is_drifted(self) -> bool:
        """From a drift until it has settled or recovered."""
        return self._alarm.state == "open"

    @property
    def is_degraded(self) -> bool:
        """From a drift until it has recovered."""
        return self._alarm.state in ("open", "settled")

    @property
    def degraded_to(self) -> float | None:
        """While degraded: the present level of the measure that was last reported."""
        return self._alarm.value if self.is_degraded else None

    def to_state(self) -> State:
        """A copy of all state as plain data and numpy arrays, whose size does not grow with the stream."""
        return {"model": type(self).__name__, "version": _VERSION, "fields": super().to_state()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """A detector that goes on exactly as the saved one would have."""
        check_state(state, cls.__name__, _VERSION)
        return super().from_state(state["fields"])

    @staticmethod
    def _reference_length(reference: int | None, default: int, least: int) -> int:
        return default if reference is None else max(whole("reference", reference, 0), least)

    def _marks(self, indexes: Ints, times: Any) -> Ints:
        """Each record's index and time."""
        marks = np.zeros((len(indexes), 2), np.int64)
        marks[:, 0] = indexes
        if times is not None:
            times = np.asarray(times)
            if times.shape != indexes.shape:
                raise ValueError(f"got {times.size} times for {len(indexes)} predictions: they must pair up")
            marks[:, 1] = times.astype("datetime64[us]") if times.dtype.kind in "MO" else times
        return marks

    def _review(self, mark: Ints) -> list[Change]:
        """`mark` is that of the latest record."""
        index, now = mark.tolist()
        jump = self._cusums.review(self._least(), self._every)
        self._reviewed(jump)
        if not self._cusums.has_reference or (evidence := self._evidence()) is None:
            return []
        # A level differs from the reference only after a jump, which has paid for most of the budget.
        z = max(math.sqrt(2 * math.log(self._every)) - 1.5, 2.0)
        if jump is not None:
            self._alarm.note(jump)
        doubt: Doubt | None = None if self.is_trusted else "few_labels"
        size = float(np.max(evidence.distance / self._cusums.deviation))
        if not doubt and self._cusums.season.may_explain(self._alarm.jump_time, now, size):
            doubt = "calendar"
        change = self._alarm.judge(evidence, index, z, self.hold, doubt)
        is_alike = evidence.distance < np.maximum(evidence.least / 2, _ALIKE * evidence.error)
        if self._alarm.state == "healthy" and is_alike.all() and doubt != "calendar":
            self._cusums.extend_reference()
        if change is None:
            return []
        by_calendar = bool((np.abs(self._cusums.season.of_level()) >= evidence.least / 4).any())
        return [replace(change, by_calendar=by_calendar)]

    @abstractmethod
    def _least(self) -> Floats:
        """Each column's smallest change of interest."""

    @abstractmethod
    def _reviewed(self, jump: Jump | None) -> None:
        """Follow a review of the CUSUMs, before the level is judged."""

    @abstractmethod
    def _evidence(self) -> Evidence | None:
        """The level against the reference, if they can be compared."""
