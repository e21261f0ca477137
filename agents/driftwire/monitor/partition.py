"""The monitor of one partition of the internal log. Its state and events are a pure function of that log."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from driftwire import plain
from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Config
from driftwire.events import ANY_MODEL, Event
from driftwire.log import Chunk, Mark, Notice, Record, Reset, Rows, Tick
from driftwire.monitor.contracts import State
from driftwire.monitor.forecast import ForecastJob
from driftwire.monitor.join.join import HELD_FEATURE_VALUES
from driftwire.monitor.model import ModelMonitor
from driftwire.monitor.names import Names
from driftwire.monitor.notices import Notices
from driftwire.monitor.ordering import Merge, Released
from driftwire.monitor.snapshot import Snapshot, SnapshotReader, SnapshotWriter
from driftwire.monitor.stale import StaleRows
from driftwire.monitor.status import ModelStatus, PartitionStatus
from driftwire.monitor.wording import short
from driftwire.values import SECOND, Bools, Ints

References = Mapping[str, Sequence[Rows]]
"""The rows of each model's `reference_file`, with those of the defaults under `ANY_MODEL`."""

_NO_REFERENCES: References = MappingProxyType({})
# Deadlines and silences are checked every second, or less often where there are hundreds of models.
_UPKEEP_PER_MODEL = 20_000
_LEAST_UNMATCHED = 200
_MANY_MODELS = 150
"""Each model's detectors are copied whole, so an uncompressed snapshot of so many takes about 100 MB."""


class Monitor:
    def __init__(self, config: Config, references: References = _NO_REFERENCES) -> None:
        self.offset = 0
        """The next offset of the log to read."""
        self.changes: list[str] = []
        """After `restore`: what a change of config reset."""
        self._config, self._references = config, references
        self._merge = Merge(config.limits, config.models, self._holds)
        self._names = Names(_configured_texts(config))
        self._notices = Notices()
        self._stale = StaleRows(config)
        self._models: dict[str, ModelMonitor] = {}
        self._last_upkeep = 0

    def feed(self, record: Record, offset: int | None = None) -> list[Event]:
        if offset is not None and offset < self.offset:
            return []
        self.offset = (self.offset if offset is None else offset) + 1
        match record:
            case Chunk():
                self._names.learn(record.rows.texts, len(self._merge))
                released = self._merge.add(record, self._stale.models_in(record))
                return self._take(released) + self._model_limit_events(record.wall)
            case Tick():
                self._merge.sources.apply(record)
                self._stale.note(record)
                return self._take(self._merge.release()) + self._upkeep()
            case Notice():
                return self._notices.take(record)
            case Reset():
                if not self._merge.knows(record.model):
                    return []
                events = self._take(self._merge.restart(record.model))
                return events + self._model(record.model).reset(record.wall)

    def drain(self, before: int | None = None) -> list[Event]:
        """Release the rows held for ordering, as at the end of a file: all, or those `before` a time."""
        return self._take(self._merge.drain(before)) + self._share_limits()

    def _holds(self, model: str, ids: Ints) -> Bools:
        return self._models[model].join.holds(ids) if model in self._models else np.zeros(len(ids), np.bool_)

    def _take(self, released: Iterable[Released]) -> list[Event]:
        return [event for rows in released for event in self._model(rows.model).take(rows)]

    def _model(self, name: str) -> ModelMonitor:
        if name not in self._models:
            self._models[name] = ModelMonitor(name, self._config, self._names.name_of)
            reference = self._references.get(name if name in self._config.models else ANY_MODEL)
            if reference and name != ANY_MODEL:
                self._models[name].learn_reference(reference, self._names)
        return self._models[name]

    def _model_limit_events(self, wall: int) -> list[Event]:
        if not self._merge.counts["rows_over_model_limit"]:
            return []
        limit = self._config.limits.models
        summary = (
            f"More than {limit} models share a partition, so records of new ones are only counted; "
            "check that `model` holds no id, or raise `limits.models`"
        )
        return self._notices.take(Notice(wall, f"models/{limit}", "model", "too_many_models", summary))

    def _unmatched_label_events(self) -> list[Event]:
        """Labels that name no model count for none until they match, so no model's feed can report this."""
        merge = self._merge
        if merge.unnamed.found or merge.unnamed.count < _LEAST_UNMATCHED or merge.default.takes_labels:
            return []
        named = (name for name in merge.named_models().values() if name in self._models)
        waiting = [name for name in named if self._models[name].join.has_only_waited(_LEAST_UNMATCHED)]
        if not waiting:
            return []
        summary = (
            f"Labels that name no model have matched no prediction of {', '.join(map(short, waiting[:3]))}"
            f"{' and others' if waiting[3:] else ''}; check that labels and predictions carry the same ids, "
            "unless the labels are for other models or for predictions older than the monitor"
        )
        return self._notices.take(
            Notice(merge.sources.wall, "unnamed", "labels", "labels_unmatched", summary)
        )

    def _upkeep(self) -> list[Event]:
        sources = self._merge.sources
        if sources.uptime - self._last_upkeep < max(SECOND, len(self._models) * _UPKEEP_PER_MODEL):
            return []
        self._last_upkeep = sources.uptime
        events = self._share_limits() + self._unmatched_label_events()
        # Time passes for a model only once all that was produced has reached it: a backlog is no silence.
        if now := sources.caught_up():
            holding = self._merge.holding()
            for name, model in self._models.items():
                if name not in holding:
                    events += model.tick(now)
        return events

    def _share_limits(self) -> list[Event]:
        """Where models together hold too much, those that hold most give way."""
        if len(self._models) < 2:
            return []
        most = self._config.limits.held_predictions
        loads = np.array([model.join.load() for model in self._models.values()], np.int64)
        budgets = (most, most, HELD_FEATURE_VALUES)
        levels = [_fair_level(held, budget) for held, budget in zip(loads.T, budgets, strict=True)]
        over = np.count_nonzero(loads > levels, axis=1).tolist()
        models = (model for model, is_over in zip(self._models.values(), over, strict=True) if is_over)
        return [event for model in models for event in model.shed(*levels)]

    def models(self) -> list[str]:
        return list(self._models)

    def status(self, model: str, brief: bool = False) -> ModelStatus:
        """A brief one lacks the shares of features, which are most of the work."""
        status = ModelStatus(model, odd_times=self._merge.odd_times(model))
        self._models[model].describe(status, brief)
        return status

    def partition_status(self) -> PartitionStatus:
        merge = self._merge
        return PartitionStatus(len(self._models), len(merge), dict(merge.counts), merge.sources.quiet())

    def forecast_jobs(self, model: str) -> list[ForecastJob]:
        return self._models[model].forecast_jobs()

    def marks(self) -> list[Mark]:
        """The latest mark of every source that is waited for, whichever router sent it."""
        return self._merge.sources.marks()

    def _own_state(self) -> State:
        return {
            "merge": self._merge.to_state(),
            "names": self._names.to_state(),
            "notices": self._notices.to_state(),
            "stale": self._stale.to_state(),
            "last_upkeep": self._last_upkeep,
        }

    def capture(self, prefix: str) -> Snapshot:
        """Copy what changed since the last capture, whose pieces must be stored. Never reuse a `prefix`."""
        writer = SnapshotWriter(prefix, compress_now=len(self._models) >= _MANY_MODELS)
        models = {name: model.save(writer) for name, model in self._models.items()}
        unnamed = self._merge.unnamed.save(writer)
        return writer.finish(self.offset, self._own_state() | {"models": models, "unnamed": unnamed})

    @classmethod
    def restore(
        cls, config: Config, head: bytes, pieces: Mapping[str, bytes], references: References = _NO_REFERENCES
    ) -> "Monitor":
        reader = SnapshotReader(head, pieces)
        monitor, root = cls(config, references), reader.root
        monitor.offset = reader.offset
        monitor._merge = Merge.from_state(config.limits, root["merge"], config.models, monitor._holds)
        if "unnamed" in root:
            monitor._merge.unnamed.restore(reader, root["unnamed"], config.limits.merge_rows)
        monitor._names.restore(root["names"])
        monitor._notices = Notices.from_state(root["notices"])
        monitor._last_upkeep = root["last_upkeep"]
        for name, keys in root["models"].items():
            model = monitor._models[name] = ModelMonitor(name, config, monitor._names.name_of)
            monitor.changes += [f"Model {name!r}: {change}." for change in model.restore(reader, keys)]
        if "stale" in root:
            changed, with_other_predictions = monitor._stale.restore(root["stale"], monitor._merge.models())
            monitor._merge.leave_unwatched(changed)
            for name in monitor._models.keys() & with_other_predictions:
                monitor._models[name].join.disown_held()
        return monitor

    def digest(self) -> str:
        """A hash of the logical state, which does not depend on when snapshots were taken."""
        own = [self.offset, self._own_state(), self._merge.unnamed.contents()]
        digest = hashlib.blake2b(plain.encode(own), digest_size=16)
        for name, model in self._models.items():
            digest.update(plain.encode([name, model.contents()]))
        return digest.hexdigest()


def _configured_texts(config: Config) -> dict[float, str]:
    """Classes that the config names, and that may be in no record."""
    models = (config.defaults, *config.models.values())
    classes = (value for model in models for value in (model.default_label, model.positive_class))
    return {scalar_code(value): value for value in classes if isinstance(value, str)}


def _fair_level(loads: Ints, budget: int) -> int:
    """The highest cap on each load that keeps their sum within the budget."""
    if loads.sum() <= budget:
        return budget
    ascending = np.sort(loads)
    shares = (budget - (ascending.cumsum() - ascending)) // np.arange(len(loads), 0, -1)
    return int(shares[np.argmax(shares < ascending)])
