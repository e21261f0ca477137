"""Holds rows back until their place in their model's stream is certain."""

from collections.abc import Container, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from driftwire.config.schema import Limits
from driftwire.events import ANY_MODEL
from driftwire.extras import Packed
from driftwire.log import DEFAULT_MODEL, NO_LAYOUT, UNNAMED, Chunk
from driftwire.monitor.contracts import State
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering import watermarks
from driftwire.monitor.ordering.held import HeldRows, Layout
from driftwire.monitor.ordering.instants import OversizedInstants, unfinished_from
from driftwire.monitor.ordering.sources import Sources
from driftwire.monitor.ordering.times import LatestTimes
from driftwire.monitor.ordering.unnamed import Holds, UnnamedLabels
from driftwire.values import SECOND, Bools, Floats, Ints

_OVER_LIMIT, _NO_MODEL = -1, -2
_LEAST_SAMPLED = 64
_WAIT_FOR_INPUTS = 5 * SECOND
"""Longer than a router takes to tell that it has read a prediction."""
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
    extras: Packed | None = None
    """One for each line of `table`."""


@dataclass(slots=True)
class _DefaultModel:
    """Whether the model `default` takes every label that names no model, matched or not."""

    has_inputs: bool = False
    """It has sent predictions or features."""
    label_topics: list[str] = field(default_factory=list)
    """Those that have brought such labels. Only its own partition of the log lists any."""
    has_only_labels: bool = False
    """No other topic has had a record, so there is no other model for them."""

    @property
    def takes_labels(self) -> bool:
        return self.has_inputs or self.has_only_labels


def _holds_nothing(model: str, ids: Ints) -> Bools:
    return np.zeros(len(ids), np.bool_)


class Merge:
    def __init__(
        self, limits: Limits, configured: Container[str] = (), holds: Holds = _holds_nothing
    ) -> None:
        """Labels that name no model are for those that `holds` their ids, but for the `configured` ones.

        Routers give such labels to those by name, since each has rules of its own for reading them.
        """
        self._limits, self._configured, self._holds = limits, configured, holds
        self.sources = Sources()
        self.unnamed = UnnamedLabels(limits.merge_rows)
        self._held = HeldRows()
        self._models: list[str] = []
        self._numbers: dict[str, int] = {}
        self._times = LatestTimes()
        self._oversized = OversizedInstants()
        self._since_release = 0
        self._unmatched_rows = 0
        """How many of the last held rows have not yet been matched against labels that name no model."""
        self.default = _DefaultModel()
        self.counts = dict.fromkeys(("rows", "repeated_rows", "forced_rows", "rows_over_model_limit"), 0)

    def __len__(self) -> int:
        return len(self._held)

    def add(self, chunk: Chunk, unwatched: Sequence[str] = ()) -> list[Released]:
        """The chunk's rows of the `unwatched` models will be joined and counted, but not watched."""
        first = len(self._held)
        self._hold(chunk)
        if unwatched:
            self.leave_unwatched(unwatched, first)
        return self.release() if self._since_release >= _RELEASE_EVERY or self._overfull() else []

    def leave_unwatched(self, models: Sequence[str], first: int = 0) -> None:
        """Flag these models' held rows, from the line `first` on."""
        lines = self._held.table[first:]
        numbers = [self._numbers[model] for model in models if model in self._numbers]
        lines[np.isin(lines[:, col.MODEL], numbers), col.FLAGS] |= col.UNWATCHED

    def _hold(self, chunk: Chunk) -> None:
        rows, progress = chunk.rows, self.sources.of(chunk.source)
        progress.heard = progress.last_row = self.sources.uptime
        fresh = self.sources.unread(chunk)
        fresh_count = int(fresh.sum())
        self.counts["repeated_rows"] += len(rows) - fresh_count
        if not fresh_count:
            return
        self.counts["rows"] += fresh_count
        self._since_release += fresh_count
        unnamed = rows.flags & UNNAMED != 0
        if DEFAULT_MODEL in rows.models and not self.default.has_inputs:
            has_input = ~np.isnan(rows.prediction) | (rows.layout != NO_LAYOUT)
            own = rows.model == rows.models.index(DEFAULT_MODEL)
            self.default.has_inputs = bool((own & has_input & fresh).any())
        if self.default.takes_labels and self.unnamed.oldest_not_given() is not None:
            self._give_labels_to_default()
        if unnamed.any():
            models = self._hold_unnamed(chunk, fresh, unnamed)
        else:
            models = np.array(self._number_all(rows.models), np.int64)[rows.model]
        wanted = fresh & (models >= 0)
        self.counts["rows_over_model_limit"] += int((fresh & (models == _OVER_LIMIT)).sum())
        if not wanted.any():
            return
        lines = self._held.extend(rows, wanted)
        self._unmatched_rows += len(lines)
        lines[:, col.MODEL] = models[wanted]
        lines[:, col.FLAGS] &= ~UNNAMED
        self._times.fit(self.sources, len(self._models))
        self._times.set_sort_keys(lines, chunk, progress.number)

    def _hold_unnamed(self, chunk: Chunk, fresh: Bools, unnamed: Bools) -> Ints:
        """Keep the labels that name no model. Returns the number of the model that takes each row."""
        rows, default = chunk.rows, self.default
        used = np.unique(rows.model[~unnamed])
        numbers = np.full(len(rows.models), _NO_MODEL)
        numbers[used] = self._number_all([rows.models[model] for model in used.tolist()])
        models = numbers[rows.model]
        models[unnamed] = self._number_all([DEFAULT_MODEL])[0] if default.takes_labels else _NO_MODEL
        is_own_partition = rows.models[rows.model[unnamed.argmax()]] == DEFAULT_MODEL
        if is_own_partition and chunk.source.topic not in default.label_topics:
            default.label_topics = [*default.label_topics, chunk.source.topic]
        if (fresh & unnamed).any() and (not default.takes_labels or self.named_models()):
            lines = self._held.extend(rows, fresh & unnamed)
            lines[:, col.MODEL] = 0
            self.unnamed.times.fit(self.sources, 1)
            self.unnamed.times.set_sort_keys(lines, chunk, self.sources.of(chunk.source).number)
            self.unnamed.add(lines, default.takes_labels, self._held.drop_last(len(lines)))
        return models

    def named_models(self) -> dict[int, str]:
        """Those that take a label with no model if they hold its id, by number."""
        models = enumerate(self._models)
        return {n: m for n, m in models if m not in (ANY_MODEL, DEFAULT_MODEL) and m not in self._configured}

    def _give_labels_to_default(self) -> None:
        lines = self.unnamed.give_all()
        if (number := self._number_all([DEFAULT_MODEL])[0]) >= 0:
            lines[:, col.MODEL] = number
            lines[:, col.FLAGS] &= ~UNNAMED
            self._held.add_labels(lines, self.unnamed.extras_of(lines))
            self._unmatched_rows += len(lines)

    def _match_unnamed(self, is_final: bool = False) -> None:
        """Give the labels that name no model to their models. It must be done before any row leaves."""
        default, new_rows, self._unmatched_rows = self.default, self._unmatched_rows, 0
        if not (len(self.unnamed) or default.has_only_labels):
            return
        models = self.named_models()
        lines = self.unnamed.match(self._held.table, new_rows, models, self._holds)
        self._held.add_labels(lines, self.unnamed.extras_of(lines))
        if default.label_topics and not default.has_inputs:
            if models or self._configured or self.sources.has_records_outside(default.label_topics):
                default.has_only_labels = False
            elif (oldest := self.unnamed.oldest_not_given()) is not None:
                default.has_only_labels = is_final or self.sources.caught_up() > oldest + _WAIT_FOR_INPUTS
                if default.has_only_labels:
                    self._give_labels_to_default()
                    self._unmatched_rows = 0
        self.unnamed.expire(self.sources.caught_up(), bool(models or default.label_topics))

    def _number_all(self, models: list[str]) -> list[int]:
        """Each model's number, or `_OVER_LIMIT` for one that the limit leaves out."""
        numbers = self._numbers
        try:
            return [numbers[model] for model in models]
        except KeyError:
            for model in models:
                has_room = len(numbers) - (ANY_MODEL in numbers) < self._limits.models
                if model not in numbers and (has_room or model == ANY_MODEL):
                    numbers[model] = len(numbers)
                    self._models.append(model)
            return [numbers.get(model, _OVER_LIMIT) for model in models]

    def _overfull(self) -> bool:
        most = self._limits.merge_rows
        values = self._held.value_count + self._held.extras_bytes // 8
        return len(self._held) > most or values > most * _VALUES_PER_HELD_ROW

    def release(self) -> list[Released]:
        """The rows whose turn has come, and the earliest of the others if too many are held."""
        self._since_release = 0
        self._match_unnamed()
        if not len(self._held):
            return []
        bounds = self._watermarks()
        if self._overfull():
            return self._make_room(bounds)
        busy = int((bounds >= col.NEVER).sum())
        if busy <= _FEW_MODELS:
            return self._take(bounds)
        patience = min(busy * _PATIENCE_PER_MODEL, _LONGEST_PATIENCE)
        # In a backlog, haste would shrink the batches just when the worker is short of time.
        now = max(self.sources.caught_up(), self.sources.wall - _BACKLOG_PATIENCE)
        return self._take(bounds, _WORTHWHILE_ROWS, now - patience)

    def _watermarks(self) -> Ints:
        """For each model, the `ORDER` up to which all its rows are here."""
        self._times.fit(self.sources, len(self._models))
        bounds = np.full(len(self._models), col.NEVER - 1)
        if not self.sources.known:
            return bounds
        latest, now = self._times.orders, self.sources.caught_up()
        unfinished = [unfinished_from(self._times.instants, now)]
        if self.unnamed.count:
            self.unnamed.times.fit(self.sources, 1)
            is_named = np.isin(np.arange(len(bounds)), list(self.named_models()))
            latest = np.where(is_named, np.maximum(latest, self.unnamed.times.orders), latest)
            if (labels := unfinished_from(self.unnamed.times.instants, now)) is not None:
                unfinished.append(np.where(is_named, labels, -col.NEVER))
        watermarks.raise_watermarks(self._held.table, latest, self.sources.awaited(), bounds)
        for orders in unfinished:
            if orders is not None:
                bounds = np.minimum(bounds, orders - 1)
        return bounds

    def _make_room(self, bounds: Ints) -> list[Released]:
        """Release a quarter of the rows, or sample the batch that they belong to."""
        table = self._held.table
        order, time = table[:, col.ORDER], table[:, col.TIME]
        uncertain = order > bounds[table[:, col.MODEL]]
        if len(table) - uncertain.sum() >= len(table) // 4:
            return self._take(bounds)
        earliest, unwatched = int(np.partition(order, len(table) // 4)[len(table) // 4]), None
        tied = uncertain & (order == earliest)
        if tied.any():
            tied &= time == np.sort(time[tied])[tied.sum() // 2]
        if tied.sum() > max(len(table) // 8, _LEAST_SAMPLED):
            earliest, unwatched = earliest - 1, self._oversized.thin(table, tied)
        self.counts["forced_rows"] += int((uncertain & (order <= earliest)).sum())
        return self._take(np.maximum(bounds, earliest), also=unwatched)

    def drain(self, before: int | None = None) -> list[Released]:
        """Release all rows, or those `before` a time of which a file has more rows to come."""
        self._since_release = 0
        self._match_unnamed(is_final=True)
        return self._take(np.full(len(self._models), -col.NEVER if before is None else before - 1))

    def restart(self, model: str) -> list[Released]:
        """Release a model's rows and forget its times, so that it may start again from earlier ones."""
        self._match_unnamed()
        bounds = np.full(len(self._models), col.NEVER - 1)
        bounds[self._numbers[model]] = -col.NEVER
        released = self._take(bounds)
        self._times.forget(self._numbers[model])
        if self.unnamed.times.orders.size:
            self.unnamed.times.forget(0)
        return released

    def _take(
        self, bounds: Ints, least_rows: int = 1, routed_by: int = 0, also: Bools | None = None
    ) -> list[Released]:
        self._times.fit(self.sources, len(self._models))
        leaving = np.empty(len(self._held), np.bool_)
        watermarks.choose(self._held.table, bounds, least_rows, routed_by, leaving)
        if also is not None:
            leaving |= also
        if not leaving.any():
            return []
        self._oversized.mark(self._held.table, leaving)
        taken = self._held.take(leaving)
        self._times.note_released(taken)
        tables = np.split(taken, np.flatnonzero(np.diff(taken[:, col.MODEL])) + 1)
        layouts, values = self._held.layouts, self._held.values
        return [
            Released(self._models[table[0, col.MODEL]], table, layouts, values, self._held.take_extras(table))
            for table in tables
        ]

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
        counts = self._times.odd_times[self._numbers[model]].tolist()
        return dict(zip(watermarks.ODD_TIMES, counts, strict=True))

    def to_state(self) -> State:
        """Without `unnamed`, which is saved in increments."""
        self._times.fit(self.sources, len(self._models))
        return {
            "sources": self.sources.to_state(),
            "held": self._held.to_state(),
            "models": self._models,
            **self._times.to_state(),
            "since_release": self._since_release,
            "counts": self.counts,
            "oversized": self._oversized.to_state(),
            "unmatched_rows": self._unmatched_rows,
            "default": asdict(self.default),
        }

    @classmethod
    def from_state(
        cls, limits: Limits, state: State, configured: Container[str] = (), holds: Holds = _holds_nothing
    ) -> "Merge":
        merge = cls(limits, configured, holds)
        merge.sources = Sources.from_state(state["sources"])
        merge._held = HeldRows.from_state(state["held"])
        merge._models = state["models"]
        merge._numbers = {model: number for number, model in enumerate(merge._models)}
        merge._times.restore(state)
        merge._since_release, merge.counts = state["since_release"], state["counts"]
        merge._oversized.restore(state.get("oversized", {"bounds": []}))
        merge._unmatched_rows = state.get("unmatched_rows", 0)
        # In version 1, `default` took every such label.
        merge.default = _DefaultModel(**state.get("default", {"has_inputs": DEFAULT_MODEL in merge._numbers}))
        return merge
