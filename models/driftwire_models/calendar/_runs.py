"""How much more neighbouring steps differ than independent records would make them."""

from typing import ClassVar

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.calendar._profile import TINY
from driftwire_models.calendar._tables import Array, Tables

_STEPS = 200
"""After these, the windows have measured the dispersion for themselves."""


class RunFactors(Tables):
    """The dispersion from one step to the next, which needs no expectation and so is known on the first day.

    It follows the median χ² of second differences, which neither a smooth cycle nor a few steps move.
    """

    BY_CELL: ClassVar = {"shares": ((2,), np.float32)}
    BY_COLUMN: ClassVar = {
        "noise": ((2,), np.float32),
        "logs": ((), np.float64),
        "steps": ((), np.int64),
        "tries": ((), np.int64),
    }
    shares: Array
    noise: Array
    logs: Array
    steps: Array
    tries: Array

    def values(self) -> Floats:
        return np.asarray(np.exp(np.maximum(self.logs - 0.6 / np.sqrt(self.steps + 1), 0)))

    def add(self, counts: Floats, sizes: Floats) -> None:
        if not (sizes * (self.tries < _STEPS)).any():
            return
        self.tries += sizes > 0
        layout, noise = self.layout, 1 / np.maximum(sizes, 1) * (sizes > 0)
        shares = counts * layout.spread(noise)
        mean = (shares + self.shares[0] + self.shares[1]) / 3
        variance = noise + 4 * self.noise[0] + self.noise[1]
        bends = layout.totals((shares - 2 * self.shares[0] + self.shares[1]) ** 2 / (mean + TINY))
        freedom = layout.totals(np.sign(mean)) - 1
        is_used = (noise * self.noise[0] * self.noise[1] > 0) & (freedom > 0)
        freedom = np.maximum(freedom, 1)
        median = freedom * (1 - 2 / (9 * freedom)) ** 3 * variance
        self.steps += is_used
        # Clipping the logarithm both ways makes it a robust mean.
        moves = (np.log((bends + TINY) / (median + TINY)) - self.logs).clip(-1, 1)
        self.logs += is_used * moves * np.maximum(2 / (self.steps + 1), 0.02)
        self.shares[1], self.noise[1] = self.shares[0], self.noise[0]
        self.shares[0], self.noise[0] = shares, noise
