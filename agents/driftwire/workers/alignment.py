"""Keeps the sources of a backlog level in event time, so that the monitors need hold little back."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from driftwire.log import Mark, Source

# A slice counts as at least this many rows, which bounds the number of slices kept when traffic is thin.
_LEAST_ROWS = 32


class Alignment:
    """Counts the rows routed here that a monitor must still hold for a slower source, on any worker."""

    def __init__(self, allowance: int) -> None:
        self._allowance = allowance
        self._slices: dict[Source, list[tuple[int, int, int]]] = defaultdict(list)
        self._latest: dict[Source, tuple[int, int, int]] = {}
        self._rows = 0

    def note(self, source: Source, time: int, wall: int, rows: int) -> None:
        rows = max(rows, _LEAST_ROWS)
        self._latest[source] = (time, wall, rows)
        self._slices[source].append(self._latest[source])
        self._rows += rows

    @property
    def exceeded(self) -> bool:
        """Until this is true no source need pause."""
        return self._rows > self._allowance

    def too_far_ahead(self, marks: Sequence[Mark]) -> set[Source]:
        """The sources to pause, given the marks of all. The slowest is never among them."""
        times = np.array([mark.time for mark in marks], np.int64)
        caught_up = np.array([mark.caught_up for mark in marks], np.int64)
        ahead = set()
        for source, slices in self._slices.items():
            others = np.array([mark.source != source for mark in marks], np.bool_)
            lines = np.array(slices, np.int64).reshape(-1, 3)
            held = ((lines[:, :1] > times) & (lines[:, 1:2] > caught_up) & others).any(axis=1)
            slices[:] = [slices[index] for index in np.flatnonzero(held)]
            # Only the latest slice tells where a source is: an earlier one may have had stray times.
            if slices and slices[-1] is self._latest[source]:
                ahead.add(source)
        held_rows = {source: sum(rows for _, _, rows in slices) for source, slices in self._slices.items()}
        self._rows = sum(held_rows.values())
        # Sources that are only a little ahead go on. Otherwise each round would route a single source.
        share = self._allowance / max(len(self._slices), 1)
        return {source for source in ahead if self.exceeded and held_rows[source] > share}
