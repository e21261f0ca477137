"""SLWE over many columns: the default detector's own bank, or one published detector for each column."""

from dataclasses import replace
from typing import Self

import numpy as np

from driftwire.config.ranges import MOST_CATEGORIES
from driftwire.config.schema import SLWEConfig
from driftwire.monitor.contracts import State
from driftwire.monitor.watch.coding import Codes
from driftwire.values import Floats
from driftwire_models.signals import Signal
from driftwire_models.slwe import SLWEJump


class PaperBank:
    """Has the methods of `Bank`."""

    def __init__(self, config: SLWEConfig) -> None:
        self._config = config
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
        return SLWEJump.paper(self._config.decay, self._config.threshold, max_categories=MOST_CATEGORIES + 1)
