"""One model: its join feeding its watch."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from driftwire.config.schema import Config
from driftwire.events import Event
from driftwire.log import Chunk, Rows, Source
from driftwire.monitor.contracts import Observations
from driftwire.monitor.join import Join
from driftwire.monitor.names import Names
from driftwire.monitor.ordering import Merge, Released
from driftwire.monitor.snapshot import SnapshotReader, SnapshotWriter
from driftwire.monitor.watch import ModelWatch
from driftwire.values import DAY, NameOf


class ModelMonitor:
    def __init__(self, name: str, config: Config, name_of: NameOf) -> None:
        self._name, self._config = name, config
        self.join = Join(config.model(name), config.limits, name_of)
        self.watch = ModelWatch(name, config.model(name), config.limits)
        self._saved: list[str] | None = None
        """The pieces of the last save, while nothing has changed since."""

    def learn_reference(self, reference: Sequence[Rows], names: Names) -> None:
        merge = Merge(self._config.limits)
        batches: list[Observations] = []
        for number, rows in enumerate(reference):
            names.learn(rows.texts, len(names))
            own = dataclasses.replace(rows, models=[self._name], model=np.zeros_like(rows.model))
            wall = int(rows.time.max(initial=0)) + DAY
            released = merge.add(Chunk(Source("reference", number), wall, own)) + merge.drain()
            batches += (batch for part in released for batch in self.join.take(part))
        # Pairs that are judged at their deadline would otherwise be missing from the reference.
        batches += self.join.mature_all()
        self.join.forget()
        self.watch.learn_reference(batches)

    def take(self, released: Released) -> list[Event]:
        return self._observe(self.join.take(released))

    def tick(self, now: int) -> list[Event]:
        events = self._observe(self.join.advance(now)) if self.join.is_due(now) else []
        events += self.watch.tick(now)
        if events:
            self._saved = None
        return events

    def shed(self, predictions: int, labels: int, values: int) -> list[Event]:
        return self._observe(self.join.shed(predictions, labels, values))

    def reset(self, now: int) -> list[Event]:
        self._saved = None
        self.join.disown_held()
        return self.watch.reset(now)

    def _observe(self, batches: Iterable[Observations]) -> list[Event]:
        self._saved = None
        return [event for batch in batches for event in self.watch.observe(batch)]

    def save(self, writer: SnapshotWriter) -> list[str]:
        if self._saved is None:
            self._saved = writer.put({"join": self.join.save(writer), "watch": self.watch.to_state()})
        writer.keep(self._saved + self.join.keys())
        return self._saved

    def restore(self, reader: SnapshotReader, keys: list[str]) -> list[str]:
        """Returns sentences on what the config invalidated."""
        state, config = reader.get(keys), self._config
        changes = self.join.restore(reader, state["join"])
        self.watch, resets = ModelWatch.from_state(
            self._name, config.model(self._name), config.limits, state["watch"]
        )
        return changes + resets
