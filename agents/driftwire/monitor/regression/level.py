"""One level of a series: its reference, and what has been learned about it since."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.monitor.regression.baseline import Baseline
from driftwire.values import Floats

_LEARN_UNTIL = 2048
_TRIPLED = 2.0


@dataclass
class Level:
    first: Baseline
    """From the reference alone, or as it was after the last rise that came back."""
    baseline: Baseline
    usual: float
    """The reference's value as events report it."""
    history: Floats = field(default_factory=lambda: np.empty(0))
    """The windows that the baseline learns from; empty once it has had enough."""
    lesson_due: int = 0
    """The length of the history at which it learns again."""

    def keep(self, history: Floats) -> None:
        self.history = history if len(history) < _LEARN_UNTIL else np.empty(0)
        self.lesson_due = len(history) * 4 // 3

    def bounds(self, every: float, least_change: float) -> Floats:
        """Learning would follow a creep for ever, so the slowest average also answers to the reference."""
        bounds = self.baseline.bounds(every, least_change)
        anchor = max(self.first.bounds(every, least_change)[-1], self.first.least_rise(_TRIPLED))
        anchored = (
            math.log(self.first.value_at(anchor + self.first.margin) + self.baseline.offset)
            - self.baseline.centre
        )
        bounds[-1] = min(bounds[-1], max(anchored, self.baseline.least_rise(least_change)))
        return bounds

    def to_state(self) -> State:
        return vars(self) | {"first": dict(vars(self.first)), "baseline": dict(vars(self.baseline))}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"first": Baseline(**state["first"]), "baseline": Baseline(**state["baseline"])})
