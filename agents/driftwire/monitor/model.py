"""One model: its join feeding its watch. An exception in either sets the model aside until it is reset."""

import dataclasses
import logging
from collections.abc import Iterable, Sequence

import numpy as np

from driftwire.config.schema import Config
from driftwire.errors import FormatVersionError
from driftwire.events import Event
from driftwire.log import Chunk, Rows, Source
from driftwire.monitor.contracts import Observations, State
from driftwire.monitor.forecast import ForecastJob
from driftwire.monitor.join import Join
from driftwire.monitor.names import Names
from driftwire.monitor.ordering import Merge, Released
from driftwire.monitor.ordering import table as col
from driftwire.monitor.set_aside import SetAside, describe_error
from driftwire.monitor.snapshot import SnapshotReader, SnapshotWriter
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.values import DAY, NameOf

_log = logging.getLogger(__name__)


class ModelMonitor:
    """While a model is set aside its join goes on, so its records are counted and its labels find it."""

    def __init__(self, name: str, config: Config, name_of: NameOf) -> None:
        self._name, self._config, self._name_of = name, config, name_of
        self._set_aside: SetAside | None = None
        self._times_set_aside = 0
        self._ended: SetAside | None = None
        """Its end is yet to be announced."""
        self._unread: State | None = None
        """A stored watch that could not be restored. It is stored again, for a release that can read it."""
        self._has_logged = False
        self._saved: list[str] | None = None
        """The pieces of the last save, while nothing has changed since."""
        self.join = Join(config.model(name), config.limits, name_of)
        self._watch = self._new_watch()

    def _new_watch(self) -> ModelWatch | None:
        try:
            return ModelWatch(self._name, self._config.model(self._name), self._config.limits)
        except Exception as error:
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        self._report(error)
        self._saved = None
        if self._set_aside is None:
            self._set_aside = SetAside(self._name, describe_error(error), self._times_set_aside)
            self._times_set_aside += 1

    def _report(self, error: Exception) -> None:
        # Neither is the fault of one model, and the worker must stop with its stored state untouched.
        if isinstance(error, MemoryError | FormatVersionError):
            raise error
        if not self._has_logged:
            self._has_logged = True
            _log.error("Monitoring the model %r failed.", self._name, exc_info=error)

    def _announcements(self, time: int) -> list[Event]:
        events = []
        if self._ended:
            events.append(self._ended.end(time))
            self._ended = None
        if self._set_aside and not self._set_aside.time:
            events.append(self._set_aside.announce(time))
        return events

    def learn_reference(self, reference: Sequence[Rows], names: Names) -> None:
        merge = Merge(self._config.limits)
        batches: list[Observations] = []
        for number, rows in enumerate(reference):
            names.learn(rows.texts, len(names))
            own = dataclasses.replace(rows, models=[self._name], model=np.zeros_like(rows.model))
            latest = int(rows.time.max(initial=0))
            released = merge.add(Chunk(Source("reference", number), latest + DAY, own))
            released += merge.drain(latest if number + 1 < len(reference) else None)
            batches += (batch for part in released for batch in self.join.take(part))
        # Pairs that are judged at their deadline would otherwise be missing from the reference.
        batches += self.join.mature_all()
        self.join.forget()
        try:
            if self._watch:
                self._watch.learn_reference(batches)
        except Exception as error:
            self._fail(error)

    def take(self, released: Released) -> list[Event]:
        events = self._observe(self.join.take(released))
        if self._set_aside or self._ended:
            events += self._announcements(int(released.table[-1, col.TIME]))
        return events

    def tick(self, now: int) -> list[Event]:
        events = self._observe(self.join.advance(now)) if self.join.is_due(now) else []
        try:
            events += self._watch.tick(now) if self._watch and not self._set_aside else []
        except Exception as error:
            self._fail(error)
        events += self._announcements(now)
        if events:
            self._saved = None
        return events

    def shed(self, predictions: int, labels: int, values: int) -> list[Event]:
        return self._observe(self.join.shed(predictions, labels, values))

    def reset(self, now: int) -> list[Event]:
        events = self._announcements(now)
        was_set_aside = self._set_aside
        self._saved = self._set_aside = self._unread = None
        self._ended, self._has_logged = was_set_aside, False
        self.join.disown_held()
        try:
            events += self._watch.reset(now) if self._watch else []
        except Exception as error:
            self._report(error)
            self._watch = None
        self._watch = self._watch or self._new_watch()
        self._hold_items()
        return events + self._announcements(now)

    def _observe(self, batches: Iterable[Observations]) -> list[Event]:
        self._saved = None
        events = []
        try:
            for batch in batches:
                events += self._watch_batch(batch)
            self._hold_items()
        except Exception as error:
            self._fail(error)
            # Its queues may be half changed, and compiled code does not check their bounds.
            self.join = Join(self._config.model(self._name), self._config.limits, self._name_of)
        return events

    def _hold_items(self) -> None:
        self.join.want_items(self._watch is None or self._watch.wants_items)

    def _watch_batch(self, batch: Observations) -> list[Event]:
        try:
            return self._watch.observe(batch) if self._watch and not self._set_aside else []
        except Exception as error:
            self._fail(error)
            return []

    def describe(self, status: ModelStatus, brief: bool) -> None:
        """Reading is no part of the log, so an error here sets nothing aside."""
        self.join.describe(status)
        try:
            if self._watch:
                self._watch.describe(status, brief)
        except Exception as error:
            self._report(error)
        if self._set_aside:
            self._set_aside.describe(status)

    def forecast_jobs(self) -> list[ForecastJob]:
        try:
            return self._watch.forecast_jobs() if self._watch and not self._set_aside else []
        except Exception as error:
            self._report(error)
            return []

    def _own_state(self) -> State:
        return {
            "watch": self._unread or (self._watch and self._watch.to_state()),
            "is_unread": self._unread is not None,
            "set_aside": [self._set_aside, self._ended, self._times_set_aside],
        }

    def contents(self) -> State:
        """The whole logical state, however it was saved."""
        return {"join": self.join.contents()} | self._own_state()

    def save(self, writer: SnapshotWriter) -> list[str]:
        if self._saved is None:
            join = {"join": self.join.save(writer)}
            try:
                self._saved = writer.put(join | self._own_state())
            except Exception as error:
                self._fail(error)
                self._watch = None
                self._saved = writer.put(join | self._own_state())
        writer.keep(self._saved + self.join.keys())
        return self._saved

    def restore(self, reader: SnapshotReader, keys: list[str]) -> list[str]:
        """Returns sentences on what the config invalidated."""
        state, config = reader.get(keys), self._config
        changes = self.join.restore(reader, state["join"])
        *stored, self._times_set_aside = state.get("set_aside", [None, None, 0])
        self._set_aside, self._ended = (fields and SetAside(**fields) for fields in stored)
        self._watch = None
        if state["watch"] is None:
            return changes
        try:
            self._watch, resets = ModelWatch.from_state(
                self._name, config.model(self._name), config.limits, state["watch"]
            )
        except Exception as error:
            self._unread = None if self._set_aside and not state["is_unread"] else state["watch"]
            self._fail(error)
            return changes
        if state.get("is_unread") and self._set_aside:
            self._ended, self._set_aside = self._set_aside if self._set_aside.time else None, None
        self._hold_items()
        return changes + resets
