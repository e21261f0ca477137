"""How much more the mean of a stretch varies than it would if records were independent."""

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.means._kernel import BLOCK
from driftwire_models.means._stored import Stored

_SCALES = 8
"""Stretches of 1, 2, 4 and so on up to 128 blocks."""
_MEMORY = 512  # pairs, after which the old ones count half
# One pair counts for at most this many times the dispersion so far. Chance passes it once in 2,000 pairs.
_CLIP = 12.0
_PRIOR_PAIRS = 2.0
"""The weight, in pairs, of what the shorter lengths predict for a longer one."""
# The excess over independence is an estimate, and wandering streams have heavy tails.
_CAUTION = 1.5


class Dispersion(Stored):
    """Neighbouring stretches are compared at each length, which gives a Haar spectrum.

    Pairs that span a jump are left out, and so is the largest difference at each length, which may span one
    that was not found yet. So real changes cost no sensitivity afterwards.
    """

    def __init__(self, width: int, blocks: int = 0) -> None:
        """It learns from block number `blocks` on."""
        self._sums, self._largest = np.zeros((2, _SCALES, width))
        self._pairs = np.zeros(_SCALES)
        self._spectrum = np.ones((_SCALES, width))
        self._factors = np.ones((_SCALES, width))
        self._first = self._blocks = blocks

    def learn(self, means: Floats, blocks: int, jump: int, variances: Floats) -> None:
        """`means` are those of the latest of `blocks` blocks. The last jump was at block number `jump`."""
        first = blocks - len(means)
        earliest = max(first, jump, self._first)
        totals = np.zeros((len(means) + 1, means.shape[1]))
        np.cumsum(means, axis=0, out=totals[1:])
        for scale in range(_SCALES):
            length = 1 << scale
            begin = max(self._blocks // (2 * length), -(-earliest // (2 * length))) * 2 * length
            edges = totals[begin - first :: length]
            if len(edges) < 3:
                break
            differences = edges[2::2] - 2 * edges[1:-1:2] + edges[:-2:2]
            ratios = differences**2 * (BLOCK / (2 * length) / variances)
            ratios = np.minimum(ratios, _CLIP * self._spectrum[scale])
            self._sums[scale] += ratios.sum(axis=0)
            self._largest[scale] = np.maximum(self._largest[scale], ratios.max(axis=0))
            self._pairs[scale] += len(ratios)
        self._blocks = blocks
        kept = np.where(self._pairs > _MEMORY, 0.5, 1.0)
        self._pairs *= kept
        self._sums *= kept[:, None]
        self._largest *= kept[:, None]
        self._refresh()

    def at(self, records: Floats) -> Floats:
        """The factor on the variance of a mean of this many records. The first axis is by column."""
        scales = np.clip(np.log2(np.maximum(records, 1) / BLOCK).round(), 0, _SCALES - 1).astype(np.intp)
        factors: Floats = self._factors[scales.T, np.arange(len(scales))].T
        return factors

    def _refresh(self) -> None:
        sums, pairs = self._sums - self._largest, np.maximum(self._pairs - 1, 0)[:, None]
        # Sensitivity is given up only from the first length at which chance hardly explains the differences.
        is_dependent = np.logical_or.accumulate(sums > pairs + 3.5 * np.sqrt(2 * pairs) + 2, axis=0)
        self._spectrum[:] = self._factors[:] = 1.0
        if not is_dependent.any():
            return
        below = growth = np.ones(sums.shape[1])
        for scale in range(_SCALES):
            # Where pairs are few, the spectrum goes on growing as it did over the shorter lengths.
            value = (sums[scale] + _PRIOR_PAIRS * below * growth) / (pairs[scale] + _PRIOR_PAIRS)
            value = np.where(is_dependent[scale], np.maximum(value, np.maximum(below / 2, 1)), 1)
            self._spectrum[scale], growth, below = value, np.clip(value / below, 1, 2), value
        # Half of a mean's variance comes from its own length, and half from the longer ones.
        for scale in reversed(range(_SCALES)):
            below = (self._spectrum[scale] + below) / 2
            self._factors[scale] = 1 + _CAUTION * (below - 1)
