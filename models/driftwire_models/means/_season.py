"""The daily and weekly cycle of the columns, and how much of it the level and the reference hold."""

from typing import Self

import numpy as np

from driftwire_models.arrays import Floats, Ints, State
from driftwire_models.calendar import SeasonalProfile
from driftwire_models.calendar.clock import EARLIEST, SLOT, WEEK_SLOTS, clock_of
from driftwire_models.means._kernel import BLOCK, KEPT_RECORDS

_NO_CLOCK = WEEK_SLOTS
"""The slot of a record that has no real time. Its offset is 0."""


class Season:
    """A level may cover only a night, so its records are counted by slot, to be corrected as the cycle shows.

    The offsets change only in `learn`.
    """

    def __init__(self, zone: str | None, width: int) -> None:
        self._zone, self._width = zone, width
        self._profile = SeasonalProfile(zone, width)
        self._values, self._times = np.empty((0, width), np.float32), np.empty(0, np.int64)
        """Since the last `learn`."""
        self._recent = np.empty(0, np.uint16)
        """The slot of each of the latest blocks."""
        self._level, self._reference = np.zeros((2, WEEK_SLOTS + 1), np.float32)

    @property
    def has_cycle(self) -> bool:
        return self._profile.has_cycle

    @property
    def spread(self) -> Floats:
        """The standard deviation of the offsets over the week."""
        return np.asarray(self._profile.week.std(axis=0)) if self.has_cycle else np.zeros(self._width)

    def offsets(self, times: Ints) -> Floats:
        return self._table()[self._slots(times)]

    def add(self, values: Floats, times: Ints) -> None:
        if self._zone is not None:
            self._values = np.concatenate([self._values, values], dtype=np.float32)
            self._times = np.concatenate([self._times, times])

    def learn(self, since_jump: int, is_reference: bool) -> tuple[Floats, Floats]:
        """Returns how far the new offsets lower the level and the reference.

        `since_jump` is the records of a new level, or 0. `is_reference` says that those before it are that.
        """
        slots = self._slots(self._times)
        self._recent = np.concatenate([self._recent, slots[::BLOCK].astype(np.uint16)])
        self._recent = self._recent[-KEPT_RECORDS // BLOCK :]
        self._level += np.bincount(slots, minlength=len(self._level))
        if is_reference:
            self._reference = self._level.copy()
        if since_jump:
            latest = np.bincount(self._recent[-since_jump // BLOCK :], minlength=len(self._level))
            self._level = (latest * (since_jump / max(latest.sum(), 1))).astype(np.float32)
            if is_reference:
                self._reference = np.maximum(self._reference - self._level, 0)
        level, reference = self.of_level(), self.of_reference()
        self._profile.update(self._values.astype(np.float64), self._times)
        self._values, self._times = np.empty((0, self._width), np.float32), np.empty(0, np.int64)
        return self.of_level() - level, self.of_reference() - reference

    def of_level(self) -> Floats:
        """The mean offset of its records."""
        return self._mean(self._level)

    def of_reference(self) -> Floats:
        return self._mean(self._reference)

    def of_recent(self, records: int) -> Floats:
        if not self.has_cycle:
            return np.zeros(self._width)
        slots = np.concatenate([self._recent, self._slots(self._times[::BLOCK])])
        return self._mean(
            np.bincount(slots[-min(records, KEPT_RECORDS) // BLOCK :], minlength=len(self._level))
        )

    def may_explain(self, change_time: int, now: int, size: float) -> bool:
        return self._profile.may_explain(change_time, now, size)

    def to_state(self) -> State:
        arrays = (self._values, self._times, self._recent, self._level, self._reference)
        return {"zone": self._zone, "profile": self._profile.to_state(), "arrays": [a.copy() for a in arrays]}

    @classmethod
    def from_state(cls, state: State) -> Self:
        season = cls(state["zone"], state["arrays"][0].shape[1])
        season._profile.restore(state["profile"])
        arrays = (array.copy() for array in state["arrays"])
        season._values, season._times, season._recent, season._level, season._reference = arrays
        return season

    def _table(self) -> Floats:
        return np.vstack([self._profile.week, np.zeros(self._width)])

    def _mean(self, counts: np.ndarray) -> Floats:
        if not self.has_cycle:
            return np.zeros(self._width)
        return np.asarray(counts @ self._table() / max(float(counts.sum()), 1.0))

    def _slots(self, times: Ints) -> Ints:
        local = times if self._zone is None else clock_of(self._zone).local(times)
        return np.where(times >= EARLIEST, local // SLOT % WEEK_SLOTS, _NO_CLOCK)
