"""One model's join: its queues, its clocks and its counts."""

from collections.abc import Iterator

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Limits, ModelConfig
from driftwire.extras import Packed
from driftwire.log import NO_LAYOUT
from driftwire.monitor.contracts import FEATURES, Observations, State
from driftwire.monitor.items import ItemColumns
from driftwire.monitor.join import kernel, sampling
from driftwire.monitor.join import layout as at
from driftwire.monitor.keyed_queue import LIMIT, MISSING, NONE, TAIL, KeyedQueue
from driftwire.monitor.ordering import Released
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering.held import Layout, layouts_in_use
from driftwire.monitor.snapshot import SnapshotReader, SnapshotWriter
from driftwire.monitor.status import LabelDelay, ModelStatus
from driftwire.values import SECOND, Bools, Ints, NameOf, micros
from driftwire_models.compiled import InterpretedAtFirst

HELD_FEATURE_VALUES = 8_000_000
"""Features wait for their predictions until this many values are held."""
KERNEL = InterpretedAtFirst(kernel.run, rows=60_000)
"""It takes as long to compile as all the detectors together. As Python, these rows take a quarter of that."""

_BATCH_VALUES = 1 << 20
_MOST_MATURED = 16_384
_FULL_WIDTH = 16
"""Where the items of several outputs make a prediction wider, fewer are held in the same memory."""
_NOTHING = Released("", np.empty((0, col.WIDTH), np.int64), [], np.empty(0))


class Join:
    def __init__(self, config: ModelConfig, limits: Limits, name_of: NameOf) -> None:
        self._limits, self._name_of = limits, name_of
        self._segments = list(config.segments)
        self._wait = micros(config.label_wait)
        default_label = np.nan if config.default_label is None else scalar_code(config.default_label)
        self._default_label = int(np.array(default_label).view(np.int64))
        self._in_prediction_order = config.default_label is not None or config.judge_order == "prediction"
        self._may_classify = config.task != "regression"
        self._optional: list[str] = []
        """The optional columns that the table of predictions has, in their order."""
        self.items = ItemColumns(config)
        self._item_width = 0
        """What the queues have room for."""
        self._names: list[str] = []
        self._columns: dict[str, int] = {}
        self._unwatched: set[str] = set()
        """Some of the names that got no column, for the status alone."""
        self._described: dict[Layout, list[int]] = {}
        self._begin(first_entry=0)

    def _begin(self, first_entry: int) -> None:
        most = self._limits.held_predictions
        self._predictions = KeyedQueue(self._prediction_width, most, first_entry)
        self._sample = KeyedQueue(self._prediction_width, sampling.capacity(most))
        self._aliases = KeyedQueue(at.ALIAS_WIDTH, most)
        self._labels = KeyedQueue(at.LABEL_WIDTH + self._item_width, most)
        self._features = KeyedQueue(self._feature_width, HELD_FEATURE_VALUES // self._feature_width)
        self._counts, self._variables = np.zeros(at.COUNTS, np.int64), np.zeros(at.VARIABLES, np.int64)
        self._restore_limits()

    @property
    def _prediction_width(self) -> int:
        return at.SEGMENTS + len(self._segments) + len(self._optional) + 2 * self._item_width

    @property
    def _feature_width(self) -> int:
        return at.FEATURE_SEGMENTS + len(self._segments) + len(self._names)

    @property
    def _queues(self) -> tuple[KeyedQueue, ...]:
        """In the order of snapshots. Version 1 has the first three."""
        return self._predictions, self._labels, self._features, self._sample, self._aliases

    def _set_limits(self, predictions: int, labels: int, values: int) -> None:
        most = max(self._limits.held_predictions * _FULL_WIDTH // max(self._prediction_width, _FULL_WIDTH), 1)
        predictions, labels = min(predictions, most), min(labels, most)
        limits = (
            predictions,
            labels,
            values // self._feature_width,
            sampling.capacity(predictions),
            predictions,
        )
        for queue, limit in zip(self._queues, limits, strict=True):
            queue.ends[LIMIT] = limit

    def _restore_limits(self) -> None:
        self._set_limits(self._limits.held_predictions, self._limits.held_predictions, HELD_FEATURE_VALUES)

    def forget(self) -> None:
        """Drop everything held and counted. Sequence numbers and feature columns carry on."""
        self._begin(int(self._predictions.ends[TAIL]))

    def disown_held(self) -> None:
        """The predictions held so far still take their labels, but are no longer judged."""
        self._variables[at.JUDGE_FROM] = self._predictions.ends[TAIL]

    def take(self, released: Released) -> Iterator[Observations]:
        rows, count, segments = released.table, len(released.table), len(self._segments)
        columns = self._describe(released)
        self._add_optional_columns(rows)
        items = self._items_of(released)
        index, scratch = np.arange(count), col.sort_scratch(count)
        cursor = np.zeros(at.CURSORS, np.int64)
        cursor[at.NOW] = self._variables[at.EVENT_CLOCK]
        changes = 4 * count * (at.MAX_VERSIONS if segments else 1)
        # Only a row with no prediction can leave features waiting, and room for them is costly.
        early = np.isnan(rows[:, col.PREDICTION].view(np.float64))
        early_features = int(np.count_nonzero(rows[early, col.LAYOUT] != NO_LAYOUT))
        predictions = int(np.count_nonzero(rows[:, col.PREDICTION] != MISSING))
        has_aliases = "alias" in self._optional
        done = False
        while not done:
            left = count - int(cursor[at.NEXT_ROW])
            # Sized for the usual batch. One that overflows is finished in another round.
            held = len(self._predictions) + len(self._sample)
            room = left + min(held, left // 2 if count else _MOST_MATURED) + 2 * at.ROW_MARGIN
            overflows = held + left > self._predictions.ends[LIMIT]
            if cursor[at.OUT_ROWS]:
                room += _MOST_MATURED
            vectors = min(room, _BATCH_VALUES // (len(self._names) + 1) + 2 * at.ROW_MARGIN)
            cursor[at.OUT_ROWS] = cursor[at.OUT_VECTORS] = 0
            work = at.Work(
                self._predictions.open(min(left, predictions), changes),
                self._sample.open(max(left, 1) if overflows else 0, changes),
                self._aliases.open(left if has_aliases else 0, 0),
                self._labels.open(left, changes),
                self._features.open(min(left, early_features), changes),
                self._counts,
                self._variables,
                cursor,
                np.empty((at.OUT_SEGMENTS + segments, room), np.int64),
                np.empty((vectors, len(self._names)), np.int64),
                np.empty(segments + len(self._names), np.int64),
                items,
                np.empty((room, items.shape[1]), np.int64),
                segments,
                self._wait,
                self._in_prediction_order,
                self._default_label,
                self._optional_column("score"),
                self._optional_column("alias"),
                self._may_classify,
            )
            done = KERNEL.run(room, work, rows, index, scratch, released.values.view(np.int64), columns)
            for queue in self._queues:
                queue.close()
            self._labels.shrink_if_empty()
            if cursor[at.OUT_ROWS]:
                yield self._observations(work, released.extras)
            if not done:
                self._tend_sample()

    def _tend_sample(self) -> None:
        now = int(self._variables[at.EVENT_CLOCK if self._in_prediction_order else at.ARRIVAL_CLOCK])
        if len(self._sample) > (room := int(self._sample.ends[LIMIT])):
            sampling.thin(self._sample, room, self._variables, self._counts, now, self._wait)
        if sampling.is_review_due(self._variables, now):
            sampling.review(self._variables, now, self._wait)

    def has_only_waited(self, predictions: int) -> bool:
        """Whether at least so many predictions are waiting, and no label has come."""
        return bool(self._variables[at.WAITING] >= predictions and not self._counts[at.N_LABELS])

    def holds(self, ids: Ints) -> Bools:
        """Which of these are the id or the alias of a held prediction."""
        held = np.zeros(len(ids), np.bool_)
        for queue in filter(len, (self._predictions, self._sample, self._aliases)):
            held |= queue.newest(ids) != NONE
        return held

    def _observations(self, work: at.Work, extras: Packed | None) -> Observations:
        count = work.cursor[at.OUT_ROWS]
        out, floats = work.out[:, :count], work.out.view(np.float64)[:, :count]
        if extras is not None:
            extras = extras[out[at.OUT_INPUT_ROW]]
            extras[out[at.OUT_FLAGS] & FEATURES == 0] = None
        return Observations(
            flags=out[at.OUT_FLAGS].astype(np.uint16),
            time=out[at.OUT_TIME],
            arrival=out[at.OUT_ARRIVAL],
            predicted_at=out[at.OUT_PREDICTED_AT],
            sequence=out[at.OUT_SEQUENCE],
            prediction=floats[at.OUT_PREDICTION],
            label=floats[at.OUT_LABEL],
            segments=np.ascontiguousarray(floats[at.OUT_SEGMENTS :].T),
            feature_names=self._names,
            features=work.out_vectors[: work.cursor[at.OUT_VECTORS]].view(np.float64),
            name_of=self._name_of,
            score=floats[at.OUT_SCORE],
            sample_rate=sampling.rate(self._variables),
            extras=extras,
            items=work.out_items[:count].view(np.float64) if self._item_width else None,
            item_columns=self.items,
        )

    def _items_of(self, released: Released) -> Ints:
        """The `items` of `Work`, for which it makes room in the queues."""
        items = None if released.extras is None else self.items.columns(released.extras).view(np.int64)
        self._fit_items()
        return np.full((len(released.table), 2 * self._item_width), MISSING) if items is None else items

    def want_items(self, is_wanted: bool) -> None:
        self.items.want(is_wanted)
        self._fit_items()

    def _fit_items(self) -> None:
        old, self._item_width = self._item_width, self.items.width
        if old != self._item_width:
            widths = (self._prediction_width, self._prediction_width, at.LABEL_WIDTH + self._item_width)
            for queue, width in zip((self._predictions, self._sample, self._labels), widths, strict=True):
                if old < self._item_width:
                    queue.widen(width)
                else:
                    queue.clear_columns(width, queue.table.shape[1], 0)
            self._restore_limits()

    def _add_optional_columns(self, rows: Ints) -> None:
        for name, column in at.OPTIONAL_COLUMNS.items():
            if name not in self._optional and (rows[:, column] != MISSING).any():
                self._optional = [*self._optional, name]
                place = self._optional_column(name)
                for queue in (self._predictions, self._sample):
                    if self._item_width:
                        queue.clear_columns(place, place, 1)
                    else:
                        queue.widen(self._prediction_width)
                self._restore_limits()

    def _optional_column(self, name: str) -> int:
        first = at.SEGMENTS + len(self._segments)
        return first + self._optional.index(name) if name in self._optional else NONE

    def _describe(self, released: Released) -> Ints:
        """The `columns` of `kernel.run`, giving each new feature name a column."""
        used = layouts_in_use(released.table)
        first = max(used, default=-1) + 1
        starts, described = np.zeros(first, np.int64), list[int]()
        if len(self._described) > 64:
            self._described.clear()
        for number in used:
            layout = released.layouts[number]
            if layout not in self._described:
                self._described[layout] = [len(layout), *map(self._column, layout)]
            starts[number] = first + len(described)
            described += self._described[layout]
        if self._features.table.shape[1] < self._feature_width:
            self._features.widen(self._feature_width)
            self._features.ends[LIMIT] = HELD_FEATURE_VALUES // self._feature_width
        return np.concatenate([starts, np.array(described, np.int64)])

    def _column(self, name: str) -> int:
        if name not in self._columns and len(self._names) < self._limits.features:
            self._columns[name] = len(self._names)
            # A new list, so that batches already handed out keep matching their matrices.
            self._names = [*self._names, name]
        if name not in self._columns and len(self._unwatched) < self._limits.features:
            self._unwatched.add(name)
        return self._columns.get(name, -1)

    def _clocks_at(self, now: int) -> tuple[int, int]:
        """While nothing comes, both clocks run on from the latest row at the pace of the wall clock."""
        variables = self._variables.tolist()
        if not variables[at.LATEST_WALL]:
            return now, 0
        quiet = now - variables[at.LATEST_WALL]
        return min(now, variables[at.LAST_ARRIVAL] + quiet), variables[at.LATEST_TIME] + quiet

    def is_due(self, now: int) -> bool:
        """Whether any deadline has passed, given that nothing more came up to wall time `now`."""
        arrival, event = self._clocks_at(now)
        deadline = event if self._in_prediction_order else arrival
        clocks = (deadline, arrival, arrival, deadline, arrival)
        oldest = (queue.oldest_since() for queue in self._queues)
        return any(
            since is not None and since + self._wait < clock
            for since, clock in zip(oldest, clocks, strict=True)
        )

    def advance(self, now: int) -> Iterator[Observations]:
        for variable, clock in zip((at.ARRIVAL_CLOCK, at.EVENT_CLOCK), self._clocks_at(now), strict=True):
            self._variables[variable] = max(self._variables[variable], clock)
        return self.take(_NOTHING)

    def mature_all(self) -> Iterator[Observations]:
        self._variables[at.EVENT_CLOCK] += self._wait + 1
        return self.take(_NOTHING)

    def load(self) -> tuple[int, int, int]:
        """Predictions, labels and feature values held."""
        predictions = len(self._predictions) + len(self._sample)
        return predictions, len(self._labels), len(self._features) * self._feature_width

    def shed(self, predictions: int, labels: int, values: int) -> Iterator[Observations]:
        """Let go of what is held, as at the cap, down to this `load`."""
        self._set_limits(predictions, labels, values)
        yield from self.take(_NOTHING)
        self._restore_limits()

    def describe(self, status: ModelStatus) -> None:
        counts, variables = self._counts.tolist(), self._variables.tolist()
        status.records = dict(zip(at.RECORDS, counts[: at.JOINED], strict=True))
        status.joins = dict(zip(at.OUTCOMES, counts[at.JOINED : at.DELAYS], strict=True))
        status.unwatched |= dict.fromkeys(sorted(self._unwatched), "it is past `limits.features`")
        status.waiting = variables[at.WAITING]
        status.sample_rate = sampling.rate(self._variables)
        status.label_delay = LabelDelay(
            [bound / SECOND for bound in at.DELAY_BOUNDS],
            counts[at.DELAYS :],
            variables[at.DELAY_MILLISECONDS] / 1000,
        )
        if status.records["predictions"] or status.records["features"]:
            status.last_time = variables[at.LAST_INPUT_TIME]
        status.last_arrival = variables[at.LAST_ARRIVAL] or None

    def _own_state(self) -> State:
        return {
            "segments": self._segments,
            "optional": self._optional,
            "items": self.items.to_state(),
            "features": self._names,
            "counts": self._counts,
            "gauges": self._variables,
        }

    def contents(self) -> State:
        """The whole logical state, however it was saved."""
        return self._own_state() | {"ledgers": [queue.lines(queue.entries()) for queue in self._queues]}

    def save(self, writer: SnapshotWriter) -> State:
        return self._own_state() | {"ledgers": [queue.save(writer) for queue in self._queues]}

    def keys(self) -> list[str]:
        return [key for queue in self._queues for key in queue.keys()]  # noqa: SIM118

    def restore(self, reader: SnapshotReader, state: State) -> list[str]:
        """Returns sentences on what the config invalidated."""
        self._names = state["features"]
        self._columns = {name: column for column, name in enumerate(self._names)}
        self._optional = state.get("optional", [])
        if "items" in state:
            self.items.restore(state["items"])
            self._item_width = self.items.width
        # New outcomes go after the others, and so before the delays.
        outcomes, delays = np.split(state["counts"], [at.DELAYS - at.COUNTS])
        self._counts = np.concatenate([np.pad(outcomes, (0, at.DELAYS - len(outcomes))), delays])
        self._variables = np.pad(state["gauges"], (0, at.VARIABLES - len(state["gauges"])))
        most = self._limits.held_predictions
        limits = most, most, HELD_FEATURE_VALUES // self._feature_width, sampling.capacity(most), most
        stored = zip(state["ledgers"], limits, strict=False)
        queues = [KeyedQueue.load(reader, saved, limit) for saved, limit in stored]
        if len(queues) < len(limits):
            queues += KeyedQueue(queues[0].table.shape[1], sampling.capacity(most)), self._aliases
        self._predictions, self._labels, self._features, self._sample, self._aliases = queues
        self._restore_limits()
        if state["segments"] == self._segments:
            return []
        firsts = (
            (self._predictions, at.SEGMENTS),
            (self._sample, at.SEGMENTS),
            (self._features, at.FEATURE_SEGMENTS),
        )
        for queue, first in firsts:
            queue.clear_columns(first, first + len(state["segments"]), len(self._segments))
        return ["`segments` changed, so predictions that still wait for labels belong to no segment"]
