"""The default SLWEJump over every column of a matrix of codes, in one compiled call."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models._arguments import State, check_state, whole
from driftwire_models._scan import shares
from driftwire_models._scan.streams import Streams
from driftwire_models.signals import Signal

_VERSION = 1
_STORED_NAME = "Bank"
_MOST_CATEGORIES = 1024


class SLWEColumns:
    """Each column has the whole budget, and its own reference period. Signals count the matrix's rows."""

    def __init__(
        self, false_alarm_every: float = 1e6, *, reference: int | None = None, min_change: float | None = None
    ) -> None:
        self._streams = Streams(false_alarm_every, reference, min_change)

    @property
    def false_alarm_every(self) -> float:
        return self._streams.budget

    @false_alarm_every.setter
    def false_alarm_every(self, records: float) -> None:
        self._streams.set_budget(records)

    @property
    def count(self) -> int:
        return self._streams.count

    @property
    def columns(self) -> int:
        return len(self._streams.heads)

    def add_column(self, categories: int) -> int:
        """Add a column for the codes from 0 to `categories` - 1, and return its number."""
        whole("categories", categories, 1, _MOST_CATEGORIES)
        column = self._streams.add_stream()
        self.widen(column, categories)
        return column

    def widen(self, column: int, categories: int) -> None:
        shares.widen(self._streams, column, whole("categories", categories, 1, _MOST_CATEGORIES))

    def reset(self, column: int) -> None:
        self._streams.reset(column)

    def update(self, codes: NDArray[np.int16]) -> list[tuple[int, Signal]]:
        """Signals with their columns, in order of index. A code outside its column's range is skipped."""
        if codes.ndim != 2 or codes.shape[1] != self.columns or codes.dtype != np.int16:
            raise ValueError(
                f"codes must be int16 with {self.columns} columns, not {codes.dtype} {codes.shape}"
            )
        alarms = self._streams.feed(np.ascontiguousarray(codes), 1)
        alarms.sort(key=lambda alarm: alarm.index)
        return [(alarm.stream, shares.signal(alarm, range(_MOST_CATEGORIES))) for alarm in alarms]

    def estimate(self, column: int) -> NDArray[np.float64]:
        """The share of each code since the column's last change."""
        return shares.estimate(self._streams, column)

    def warming_up(self, column: int) -> bool:
        return self._streams.warming_up(column)

    def to_state(self) -> State:
        return {"model": _STORED_NAME, "version": _VERSION, "streams": self._streams.to_state()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        check_state(state, _STORED_NAME, _VERSION)
        columns = cls.__new__(cls)
        columns._streams = Streams.from_state(state["streams"])
        return columns
