"""How often each code of each column has come, so that a chart can draw the shares that were observed."""

import numpy as np

from driftwire.values import Ints
from driftwire_models.arrays import Codes


class Tally:
    def __init__(self, counts: Ints | None = None) -> None:
        self.counts = np.zeros((0, 0), np.int64) if counts is None else counts
        """By column and by code plus 1: the first place takes the missing values."""

    def add(self, codes: Codes) -> None:
        if not codes.size:
            return
        columns, width = self.counts.shape
        wanted = max(columns, codes.shape[1]), max(width, int(codes.max()) + 2)
        if wanted != self.counts.shape:
            self.counts = np.pad(self.counts, ((0, wanted[0] - columns), (0, wanted[1] - width)))
        cells = codes + np.arange(1, codes.shape[1] * wanted[1] + 1, wanted[1])
        self.counts += np.bincount(cells.ravel(), minlength=self.counts.size).reshape(wanted)

    def of(self, column: int) -> list[int]:
        counts: list[int] = self.counts[column, 1:].tolist() if column < len(self.counts) else []
        return counts

    def clear(self, column: int) -> None:
        self.counts[column : column + 1] = 0
