"""Two ways to keep a reference sample of a stream. Neither depends on where the stream is cut."""

import numpy as np

from driftwire_models.arrays import Bools, Floats


class FirstRows:
    """The first `size` rows of a stream, each `width` numbers wide."""

    def __init__(self, size: int, width: int) -> None:
        self.size = size
        self.rows: Floats = np.empty((0, width))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def room(self) -> int:
        return max(self.size - len(self.rows), 0)

    def take(self, rows: Floats) -> int:
        """Keep as many of these rows as fit, and return how many that was."""
        taken = rows[: self.room]
        if len(taken):
            self.rows = np.concatenate([self.rows, taken])
        return len(taken)

    def release(self) -> Floats:
        """Hand over the rows, and start again."""
        rows, self.rows = self.rows, np.empty((0, self.rows.shape[1]))
        return rows


def kept_in_runs(first: int, count: int, length: int, most: int, run: int) -> Bools:
    """Which of `count` rows from position `first` to keep, so that `length` rows thin to about `most`.

    Rows are kept in runs of `run`, spread over the whole length, so the sample still shows autocorrelation.
    """
    stride = -(-length // most)
    kept: Bools = np.arange(first, first + count) // run % stride == 0
    return kept
