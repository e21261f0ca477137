"""The level at which a series stands after a rise, and what it takes to report it again."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.rises._baseline import Baseline

UNKNOWN = -1
"""The index and time of a rise that an earlier release saw settle, and did not date."""

_CLEAR_WORSENING = 1.5
"""Times the highest level reported. A season widens the bounds, and must not hide a doubling."""
FIRST_SLOW_AVERAGE = 3
"""Only averages of 16 windows and more are held to that factor."""


@dataclass
class Raised:
    """Lasts from a rise until the original level is back, however often it settles in between."""

    change_index: int
    change_time: int
    began_at: int
    """The window of the first report."""
    size: float
    """The root mean square that was last reported or measured."""
    baseline: Baseline | None = None
    """Fitted to the windows that followed the latest report. It does not go on learning."""
    fitted_to: int = 0
    """How many those were."""
    peak: float = 0.0
    """The highest typical value that has followed a report."""
    level_until: list[int] | None = None
    """Index, time and window at which the slowest average last showed no further rise."""

    def bounds(self, original: Floats, every: float, least_change: float) -> Floats:
        """The further rise at which each moving average signals. `original` is the same for the first."""
        own = self.baseline
        assert own is not None
        bounds = np.maximum(own.bounds(every, least_change), original)
        clear = math.log(_CLEAR_WORSENING * self.peak + own.offset) - own.centre
        ceiling = np.maximum(own.independent_bounds(every, least_change), clear)
        slow = slice(FIRST_SLOW_AVERAGE, None)
        bounds[slow] = np.minimum(bounds[slow], ceiling[slow])
        return bounds

    def to_state(self) -> State:
        return vars(self) | {"baseline": self.baseline and dict(vars(self.baseline))}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"baseline": state["baseline"] and Baseline(**state["baseline"])})
