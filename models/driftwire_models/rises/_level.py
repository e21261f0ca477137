"""One level of a series: its reference, and what has been learned about it since."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.rises._baseline import Baseline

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
    refit_at: int = 0
    """The length of the history at which it learns again."""

    def keep(self, history: Floats) -> None:
        self.history = history if len(history) < _LEARN_UNTIL else np.empty(0)
        self.refit_at = len(history) * 4 // 3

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
        return {
            "first": dict(vars(self.first)),
            "baseline": dict(vars(self.baseline)),
            "usual": self.usual,
            "history": self.history,
            "lesson_due": self.refit_at,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        baselines = Baseline(**state["first"]), Baseline(**state["baseline"])
        return cls(*baselines, state["usual"], state["history"], state["lesson_due"])
