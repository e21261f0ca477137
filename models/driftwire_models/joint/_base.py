"""What the two detectors of whole rows have in common: their settings, and SLWE on their codes."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from driftwire_models._arguments import check_state, number, whole
from driftwire_models.arrays import Ints, State
from driftwire_models.calendar import ShareAlarms
from driftwire_models.calendar.clock import clock_of
from driftwire_models.lifecycle import TimeScales

_VERSION = 1
_LEAST_BASELINE = 256


class _DefaultScales(NamedTuple):
    hold: int = 2000
    memory: int = 1_000_000


class RowDetector:
    _model: ClassVar[str]

    def __init__(
        self,
        false_alarm_every: float,
        reference: int | None,
        min_change: float | None,
        timezone: str | None,
        scales: TimeScales | None,
    ) -> None:
        self.false_alarm_every = false_alarm_every
        self._reference = None if reference is None else whole("reference", reference, 1)
        self._min_change = (
            None if min_change is None else min_change and number("min_change", min_change, 0, 1)
        )
        if timezone is not None:
            clock_of(timezone)
        self._timezone = timezone
        self._scales = scales or _DefaultScales()
        self._count = 0
        self._alarms: ShareAlarms | None = None
        self._first = 0
        """The index of the first row that `_alarms` took."""

    @property
    def count(self) -> int:
        """Rows so far: the index of the next."""
        return self._count

    @property
    def false_alarm_every(self) -> float:
        """The budget in rows, changeable at any time."""
        return self._budget

    @false_alarm_every.setter
    def false_alarm_every(self, rows: float) -> None:
        self._budget = number("false_alarm_every", rows, 1)

    @property
    def warming_up(self) -> bool:
        return self._alarms is None or self._alarms.warming_up(0)

    def to_state(self) -> State:
        """A copy of all state as plain data and numpy arrays, whose size does not grow with the stream."""
        return {
            "model": self._model,
            "version": _VERSION,
            "settings": [self._budget, self._reference, self._min_change, self._timezone],
            "positions": [self._count, self._first],
            "alarms": self._alarms and self._alarms.to_state(),
        }

    @classmethod
    def from_state(cls, state: State, scales: TimeScales | None = None) -> Self:
        """A detector that goes on exactly as the saved one would have, given the same `scales`."""
        check_state(state, cls._model, _VERSION)
        detector = cls.__new__(cls)
        RowDetector.__init__(detector, *state["settings"], scales)  # type: ignore[call-arg]
        detector._count, detector._first = state["positions"]
        if state["alarms"]:
            detector._alarms = detector._new_alarms()
            detector._alarms.restore(state["alarms"])
        detector._restore(state)
        return detector

    def _restore(self, state: State) -> None:
        raise NotImplementedError

    def _fit_size(self, least: int, most: int) -> int:
        """Half of the reference is fitted, and the other half gives the codes their baseline."""
        return most if self._reference is None else min(max(self._reference // 2, least), most)

    def _new_alarms(self) -> ShareAlarms:
        left = (self._reference or 0) - self._first
        return ShareAlarms(
            self._scales, self._timezone, max(left, _LEAST_BASELINE) if left > 0 else None, self._min_change
        )

    def _start_alarms(self, widths: Sequence[int]) -> None:
        self._first = self._count
        self._alarms = self._new_alarms()
        for width in widths:
            self._alarms.add_column(width)

    def _times(self, times: Any, rows: int) -> Ints:
        """In microseconds. Rows without times get their indexes, which the calendar knows to be no times."""
        if times is None:
            return np.arange(self._count, self._count + rows)
        given = np.asarray(times)
        if given.shape != (rows,):
            raise ValueError(f"times must hold one time for each of the {rows} rows, not shape {given.shape}")
        if given.dtype.kind in "MO":
            given = given.astype("datetime64[us]")
        elif given.dtype.kind not in "iu":
            raise TypeError(f"times must be datetime64, or whole microseconds since 1970, not {given.dtype}")
        return given.astype(np.int64, copy=False)
