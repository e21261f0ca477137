"""Everything that a fit needs, copied out of the monitor so that it can run anywhere."""

from dataclasses import dataclass

import numpy as np

from driftwire.config.schema import TDXConfig
from driftwire.values import SECOND, Floats, Ints, micros
from driftwire_models.tdx.distance import Counts

_ROUND_SECONDS = [
    *(1, 2, 5, 10, 20, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(86_400 * days for days in (1, 2, 3, 5, 7, 10, 14, 21, 30, 45, 60, 90, 180, 365, 730, 1825)),
]


@dataclass(frozen=True, slots=True)
class Window:
    """One feature's time × value histogram and its reference, on the same bins."""

    counts: Counts
    reference: Counts
    edges: Floats
    times: Ints
    """The mean time of each row of `counts`; strictly increasing."""
    now: int
    index: int
    """The position of the latest feature vector in the model's stream."""

    def horizons(self, config: TDXConfig) -> list[int]:
        """In microseconds, ascending. Unless configured they are round, and reach up to half a window."""
        if config.horizons:
            return sorted({micros(horizon) for horizon in config.horizons})
        reaches = [max((self.now - int(self.times[0])) // part, 1) for part in (10, 4, 2)]
        round_ones = [seconds * SECOND for seconds in _ROUND_SECONDS]
        return sorted({max((r for r in round_ones if r <= reach), default=reach) for reach in reaches})


@dataclass(frozen=True, slots=True)
class Sighting:
    """A window frozen at a moment when its feature seemed to be creeping towards a limit."""

    window: Window
    change_time: int
    change_index: int


@dataclass(frozen=True, slots=True)
class ForecastJob:
    model: str
    feature: str
    config: TDXConfig
    window: Window
    sightings: tuple[Sighting, ...]
    """The first few of the latest creep. They never change, so neither does the warning made from them."""
    is_creeping: bool
    """Whether the feature has yet to come back from that creep."""

    @property
    def revision(self) -> int:
        """Differs once the feature has new values."""
        return int(self.window.times[-1]) + int(self.window.counts.sum(dtype=np.int64))
