"""The published SLWE with jumps over every column of a matrix of codes: one detector a column."""

from dataclasses import replace
from typing import Self

import numpy as np

from driftwire_models.arrays import Codes, Floats, State
from driftwire_models.signals import Signal
from driftwire_models.slwe._slwe import SLWEJump


class PaperColumns:
    """Has the methods of `SLWEColumns`."""

    def __init__(self, decay: float, threshold: float, max_categories: int) -> None:
        self._decay, self._threshold, self._max_categories = decay, threshold, max_categories
        self._detectors: list[SLWEJump] = []
        self._widths: list[int] = []
        self.count = 0
        self.false_alarm_every = 0.0

    @property
    def columns(self) -> int:
        return len(self._widths)

    def add_column(self, categories: int) -> int:
        self._detectors.append(self._detector())
        self._widths.append(categories)
        return len(self._widths) - 1

    def widen(self, column: int, categories: int) -> None:
        self._widths[column] = categories

    def reset(self, column: int) -> None:
        self._detectors[column] = self._detector()

    def update(self, codes: Codes) -> list[tuple[int, Signal]]:
        signals = []
        for column, detector in enumerate(self._detectors):
            behind = self.count - detector.count
            for signal in detector.update_many(np.where(codes[:, column] < 0, np.nan, codes[:, column])):
                moved = replace(
                    signal, index=signal.index + behind, change_index=signal.change_index + behind
                )
                signals.append((column, moved))
        self.count += len(codes)
        return sorted(signals, key=lambda found: (found[1].index, found[0]))

    def estimate(self, column: int) -> Floats:
        shares = np.zeros(self._widths[column])
        for code, share in self._detectors[column].estimate.items():
            shares[int(code)] = share
        return shares

    def warming_up(self, column: int) -> bool:
        return False

    def to_state(self) -> State:
        detectors = [detector.to_state() for detector in self._detectors]
        return {"detectors": detectors, "widths": self._widths, "count": self.count}

    def restored(self, state: State) -> Self:
        self._detectors = [SLWEJump.from_state(detector) for detector in state["detectors"]]
        self._widths, self.count = state["widths"], state["count"]
        return self

    def _detector(self) -> SLWEJump:
        return SLWEJump.paper(self._decay, self._threshold, max_categories=self._max_categories)
