"""An exact online MMD test of the kind that alibi-detect offers, to hold the joint detectors against.

The kernel is Gaussian, with the reference's median distance as its width. Every `STEP` rows, the latest
`WINDOWS` are compared with the whole reference. Thresholds come from the statistic's limit under no change,
a weighted sum of χ² variables, simulated over sliding windows for the run length that is asked for.
"""

import numpy as np

STEP = 50
WINDOWS = (100, 500, 2000)
_SPECTRUM_ROWS = 1000
_SIMULATIONS = 5


def _squared_distances(one, other):
    return np.maximum(np.square(one).sum(1)[:, None] + np.square(other).sum(1) - 2 * one @ other.T, 0)


class OnlineMMD:
    def __init__(self, reference, false_alarm_every, seed=0):
        self._reference = reference = np.asarray(reference, np.float32)
        sample = reference[:_SPECTRUM_ROWS]
        self._width = np.median(_squared_distances(sample, sample))
        count = len(reference)
        means = (self._kernel(reference, reference).sum(1, dtype=float) - 1) / (count - 1)
        self._mean = means.mean()
        own = means[: len(sample)]
        centred = self._kernel(sample, sample) - own - own[:, None] + self._mean
        np.fill_diagonal(centred, 0)
        weights = np.linalg.eigvalsh(centred) / len(sample)
        self._thresholds = self._simulate(weights, false_alarm_every, np.random.default_rng(seed))

    def _kernel(self, one, other):
        return np.exp(_squared_distances(one, other) / -self._width)

    def _simulate(self, weights, false_alarm_every, rng):
        """Half of all runs of ln 2 times the mean run length have an alarm. The windows share the budget."""
        steps = int(np.log(2) * false_alarm_every * len(WINDOWS) / STEP) + max(WINDOWS) // STEP
        peaks = []
        for _ in range(_SIMULATIONS):
            sums = rng.standard_normal((steps, len(weights)), np.float32).cumsum(0)
            # The reference's own mean is off by a little, the same for every window.
            error = rng.standard_normal(len(weights), np.float32) / len(self._reference) ** 0.5
            peaks.append([])
            for window in WINDOWS:
                means = (sums[window // STEP :] - sums[: -window // STEP]) * (STEP**0.5 / window) + error
                peaks[-1].append(((np.square(means) - 1 / window - 1 / len(self._reference)) @ weights).max())
        return np.median(peaks, axis=0)

    def first_alarm(self, rows, start):
        """The first of the rows from `start` on at which a window passes its threshold, or None."""
        rows = np.asarray(rows[: len(rows) // STEP * STEP], np.float32)
        to_reference = self._kernel(rows, self._reference).mean(1, dtype=float)
        blocks = len(rows) // STEP
        within = self._kernel(rows, rows).reshape(blocks, STEP, blocks, STEP).sum((1, 3), dtype=float)
        for stop in range(start // STEP + 1, blocks + 1):
            for window, threshold in zip(WINDOWS, self._thresholds, strict=True):
                part = slice(stop - window // STEP, stop)
                pairs = (within[part, part].sum() - window) / (window * (window - 1))
                across = to_reference[stop * STEP - window : stop * STEP].mean()
                if pairs - 2 * across + self._mean > threshold:
                    return stop * STEP - 1
        return None
