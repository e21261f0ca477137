"""The latest times of each source and model, from which new rows get their sort keys."""

import zlib

import numpy as np

from driftwire.log import Chunk
from driftwire.monitor.contracts import State
from driftwire.monitor.ordering import instants, watermarks
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering.sources import Sources
from driftwire.values import Ints

_ROWS_FOR_MEDIAN = 15


class LatestTimes:
    def __init__(self) -> None:
        self.orders = np.empty((0, 0), np.int64)
        """The latest `ORDER` of each source and model."""
        self.odd_times = np.empty((0, len(watermarks.ODD_TIMES)), np.int64)
        self.instants = np.empty((0, 0, instants.FIELDS), np.int64)
        """The latest instant of each topic and model."""
        self._future_run = np.empty((0, 0), np.int64)
        self._topics = np.empty(0, np.int64)

    def fit(self, sources: Sources, models: int) -> None:
        """Make room for new sources and models."""
        if len(self._topics) != len(sources.progress):
            self._topics = sources.topic_numbers()
        elif self.orders.shape[1] == models:
            return
        more = ((0, len(self._topics) - len(self.orders)), (0, models - self.orders.shape[1]))
        self.orders = np.pad(self.orders, more, constant_values=col.NEVER)
        self._future_run = np.pad(self._future_run, more)
        self.odd_times = np.pad(self.odd_times, (more[1], (0, 0)))
        topics, known = self.instants.shape[:2]
        more_topics = int(self._topics.max(initial=-1)) + 1 - topics
        self.instants = np.pad(self.instants, ((0, more_topics), (0, models - known), (0, 0)))

    def set_sort_keys(self, lines: Ints, chunk: Chunk, source: int) -> None:
        """`lines` are the chunk's new rows, with their `MODEL`. `source` is the number of its source."""
        lines[:, col.SOURCE] = source
        lines[:, col.SOURCE_RANK] = zlib.crc32(chunk.source.topic.encode()) << 24 | chunk.source.partition
        first_times = sorted(lines[:_ROWS_FOR_MEDIAN, col.TIME].tolist())
        watermarks.set_sort_keys(
            lines,
            chunk.wall,
            first_times[len(first_times) // 2],
            self.orders[source],
            self._future_run[source],
            self.odd_times,
            self.instants[self._topics[source]],
        )

    def note_released(self, released: Ints) -> None:
        watermarks.note_released(released, self._topics, self.orders)

    def forget(self, model: int) -> None:
        self.orders[:, model], self.instants[:, model] = col.NEVER, 0

    def to_state(self) -> State:
        return {
            "marks": self.orders,
            "future_run": self._future_run,
            "odd_times": self.odd_times,
            "instants": self.instants,
        }

    def restore(self, state: State) -> None:
        self.orders, self._future_run = state["marks"], state["future_run"]
        self.odd_times, self.instants = state["odd_times"], state.get("instants", self.instants)
        self._topics = np.empty(0, np.int64)
