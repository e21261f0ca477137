"""Holds rows back until their place in their model's stream is certain."""

import zlib
from dataclasses import dataclass

import numpy as np

from driftwire.config.schema import Limits
from driftwire.events import ANY_MODEL
from driftwire.log import Chunk
from driftwire.monitor.contracts import State
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering import watermarks
from driftwire.monitor.ordering.held import HeldRows, Layout
from driftwire.monitor.ordering.sources import Sources
from driftwire.values import SECOND, Floats, Ints

_RELEASE_EVERY = 65_536
_VALUES_PER_HELD_ROW = 24
# A call to a model's detectors costs the same as some hundred rows. So where many models are busy, each
# waits for a worthwhile batch, for longer the more there are.
_WORTHWHILE_ROWS = 512
_FEW_MODELS = 16
_PATIENCE_PER_MODEL = 10_000
_LONGEST_PATIENCE = 4 * SECOND
_BACKLOG_PATIENCE = 30 * SECOND


@dataclass(frozen=True, slots=True)
class Released:
    """One model's next rows, in order. Valid until more rows are added to the merge."""

    model: str
    table: Ints
    layouts: list[Layout]
    values: Floats


class Merge:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.sources = Sources()
        self._held = HeldRows()
        self._models: list[str] = []
        self._numbers: dict[str, int] = {}
        self._marks = np.empty((0, 0), np.int64)
        """The latest ORDER of each source and model."""
        self._future_run = np.empty((0, 0), np.int64)
        self._odd_times = np.empty((0, len(watermarks.ODD_TIMES)), np.int64)
        self._since_release = 0
        self.counts = dict.fromkeys(("rows", "repeated_rows", "forced_rows", "rows_over_model_limit"), 0)

    def __len__(self) -> int:
        return len(self._held)

    def add(self, chunk: Chunk) -> list[Released]:
        self._hold(chunk)
        return self.release() if self._since_release >= _RELEASE_EVERY or self._overfull() else []

    def _hold(self, chunk: Chunk) -> None:
        rows, progress = chunk.rows, self.sources.of(chunk.source)
        progress.heard = progress.last_row = self.sources.uptime
        fresh = self.sources.unread(chunk)
        fresh_count = int(fresh.sum())
        self.counts["repeated_rows"] += len(rows) - fresh_count
        if not fresh_count:
            return
        models = np.array(self._number_all(rows.models), np.int64)[rows.model]
        wanted = fresh & (models >= 0)
        lines = self._held.extend(rows, wanted)
        self.counts["rows"] += fresh_count
        self.counts["rows_over_model_limit"] += fresh_count - len(lines)
        if not len(lines):
            return
        self._since_release += len(lines)
        self._fit_marks()
        lines[:, col.MODEL] = models[wanted]
        lines[:, col.SOURCE] = progress.number
        lines[:, col.SOURCE_RANK] = zlib.crc32(chunk.source.topic.encode()) << 24 | chunk.source.partition
        first_times = sorted(lines[:15, col.TIME].tolist())
        watermarks.stamp(
            lines,
            chunk.wall,
            first_times[len(first_times) // 2],
            self._marks[progress.number],
            self._future_run[progress.number],
            self._odd_times,
        )

    def _number_all(self, models: list[str]) -> list[int]:
        """Each model's number, or -1 for one that the limit leaves out."""
        numbers = self._numbers
        try:
            return [numbers[model] for model in models]
        except KeyError:
            for model in models:
                has_room = len(numbers) - (ANY_MODEL in numbers) < self._limits.models
                if model not in numbers and (has_room or model == ANY_MODEL):
                    numbers[model] = len(numbers)
                    self._models.append(model)
            return [numbers.get(model, -1) for model in models]

    def _fit_marks(self) -> None:
        sources, models = self._marks.shape
        more = ((0, len(self.sources.progress) - sources), (0, len(self._models) - models))
        if more != ((0, 0), (0, 0)):
            self._marks = np.pad(self._marks, more, constant_values=col.NEVER)
            self._future_run = np.pad(self._future_run, more)
            self._odd_times = np.pad(self._odd_times, (more[1], (0, 0)))

    def _overfull(self) -> bool:
        most = self._limits.merge_rows
        return len(self._held) > most or self._held.value_count > most * _VALUES_PER_HELD_ROW

    def release(self) -> list[Released]:
        """The rows whose turn has come, and the earliest of the others if too many are held."""
        self._since_release = 0
        if not len(self._held):
            return []
        self._fit_marks()
        table = self._held.table
        bounds = np.full(len(self._models), col.NEVER - 1)
        if self.sources.known:
            watermarks.raise_bounds(table, self._marks, self.sources.awaited(), bounds)
        if self._overfull():
            certain = table[:, col.ORDER] <= bounds[table[:, col.MODEL]]
            if certain.sum() < len(table) // 4:
                earliest = np.partition(table[:, col.ORDER], len(table) // 4)[len(table) // 4]
                self.counts["forced_rows"] += int((~certain & (table[:, col.ORDER] <= earliest)).sum())
                bounds = np.maximum(bounds, earliest)
            return self._take(bounds)
        busy = int((bounds >= col.NEVER).sum())
        if busy <= _FEW_MODELS:
            return self._take(bounds)
        patience = min(busy * _PATIENCE_PER_MODEL, _LONGEST_PATIENCE)
        # In a backlog, haste would shrink the batches just when the worker is short of time.
        now = max(self.sources.caught_up(), self.sources.wall - _BACKLOG_PATIENCE)
        return self._take(bounds, _WORTHWHILE_ROWS, now - patience)

    def drain(self) -> list[Released]:
        self._since_release = 0
        return self._take(np.full(len(self._models), -col.NEVER))

    def restart(self, model: str) -> list[Released]:
        """Release a model's rows and forget its times, so that it may start again from earlier ones."""
        bounds = np.full(len(self._models), col.NEVER - 1)
        bounds[self._numbers[model]] = -col.NEVER
        released = self._take(bounds)
        self._marks[:, self._numbers[model]] = col.NEVER
        return released

    def _take(self, bounds: Ints, least_rows: int = 1, routed_by: int = 0) -> list[Released]:
        self._fit_marks()
        leaving = np.empty(len(self._held), np.bool_)
        watermarks.choose(self._held.table, bounds, least_rows, routed_by, leaving)
        if not leaving.any():
            return []
        taken = self._held.take(leaving)
        watermarks.close_past(taken, self.sources.topic_numbers(), self._marks)
        tables = np.split(taken, np.flatnonzero(np.diff(taken[:, col.MODEL])) + 1)
        layouts, values = self._held.layouts, self._held.values
        return [Released(self._models[table[0, col.MODEL]], table, layouts, values) for table in tables]

    def models(self) -> list[str]:
        return list(self._models)

    def knows(self, model: str) -> bool:
        return model in self._numbers

    def holding(self) -> set[str]:
        """The models that have rows here."""
        return {
            self._models[number] for number in np.flatnonzero(np.bincount(self._held.table[:, col.MODEL]))
        }

    def odd_times(self, model: str) -> dict[str, int]:
        return dict(zip(watermarks.ODD_TIMES, self._odd_times[self._numbers[model]].tolist(), strict=True))

    def to_state(self) -> State:
        self._fit_marks()
        return {
            "sources": self.sources.to_state(),
            "held": self._held.to_state(),
            "models": self._models,
            "marks": self._marks,
            "future_run": self._future_run,
            "odd_times": self._odd_times,
            "since_release": self._since_release,
            "counts": self.counts,
        }

    @classmethod
    def from_state(cls, limits: Limits, state: State) -> "Merge":
        merge = cls(limits)
        merge.sources = Sources.from_state(state["sources"])
        merge._held = HeldRows.from_state(state["held"])
        merge._models = state["models"]
        merge._numbers = {model: number for number, model in enumerate(merge._models)}
        merge._marks, merge._future_run = state["marks"], state["future_run"]
        merge._odd_times = state["odd_times"]
        merge._since_release, merge.counts = state["since_release"], state["counts"]
        return merge
