"""The original level of a series: its reference, and what has been learned about it since."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.rises._baseline import Baseline

_LEARN_UNTIL = 2048
"""Windows."""
_TRIPLED = 2.0
"""As a relative rise. A short reference of a slow series can be off by less than this by chance."""
_LEAST_CREEP = 256
_CREEP_PARTS = 8
_CREEP_CORRELATION = 0.85
"""Of the parts' means with time. Independent windows reach it once in 270 tries."""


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
    began: float = math.inf
    """The time of the reference's first window."""

    def is_creeping(self, time: float, longest_cycle: float) -> bool:
        """Whether the history is one steady climb, too long to be part of a cycle."""
        if len(self.history) < _LEAST_CREEP or time - self.began < longest_cycle:
            return False
        whole = self.history[len(self.history) % _CREEP_PARTS :]
        parts = self.baseline.rises(whole).reshape(_CREEP_PARTS, -1).mean(axis=1)
        return bool(
            parts.std() > 1e-9 and np.corrcoef(parts, np.arange(_CREEP_PARTS))[0, 1] > _CREEP_CORRELATION
        )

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
            "began": self.began,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        baselines = Baseline(**state["first"]), Baseline(**state["baseline"])
        return cls(
            *baselines, state["usual"], state["history"], state["lesson_due"], state.get("began", math.inf)
        )
