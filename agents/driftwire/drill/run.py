"""Replays a history once as it is, and its last part again for each fault."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from driftwire.config.schema import Config
from driftwire.drill.faults import Fault, faults_for, plant
from driftwire.drill.outcome import Baseline, Outcome, is_about, why_blind, why_missed
from driftwire.errors import DriftwireError
from driftwire.events import Event
from driftwire.formats.files import History
from driftwire.formats.files.block import Block
from driftwire.formats.files.history import Progress, no_progress
from driftwire.monitor.partition import References
from driftwire.monitor.status import ModelStatus
from driftwire.replay.run import Branch, Recorder, Replay
from driftwire.values import SECOND, Ints, from_datetime, to_datetime

_PLANTED_SHARE = 0.25
_MOST_PLANTED_BYTES = 64 << 20
"""The rows after the planting are held in memory, so a large history has its faults planted later."""


@dataclass(frozen=True)
class _Model:
    name: str
    rows: Ints
    """Its rows among those after the planting."""
    status: ModelStatus
    """At the planting."""


class Drill:
    def __init__(self, history: History, config: Config, references: References) -> None:
        self._history = history
        self.replay = Replay(history, config, references)
        self.planted_row = 0
        self._branch: Callable[[], Branch] | None = None
        self._before: dict[str, ModelStatus] = {}
        self._parts: list[Block] = []
        self._late_events: list[Event] = []

    def untouched(
        self, recorder: Recorder | None = None, progress: Progress = no_progress
    ) -> Iterator[Event]:
        """The events of the history as it is. Take them all before `outcomes`."""
        for event in self.replay.events(recorder, progress, self._keep):
            if self._branch:
                self._late_events.append(event)
            yield event

    def outcomes(self, progress: Progress = no_progress) -> Iterator[Outcome]:
        if self._branch is None:
            raise DriftwireError("There are too few rows to plant a fault in. Give a few thousand or more.")
        rows, trials = Block.join(self._parts), []
        for number, name in enumerate(self._history.models.names):
            model = _Model(
                name, np.flatnonzero(rows.model == number), self._before.get(name, ModelStatus(name))
            )
            trials += [(model, fault) for fault in faults_for(rows[model.rows])]
        for number, (model, fault) in enumerate(trials):
            progress("Planting faults", number, len(trials))
            yield self._trial(self._branch(), rows, model, fault)

    def _keep(self, done: int, part: Block) -> None:
        left = self._history.rows - done
        is_late = left <= _PLANTED_SHARE * self._history.rows and left * part.row_bytes <= _MOST_PLANTED_BYTES
        if is_late and self._branch is None:
            self._before = {status.model: status for status in self.replay.statuses()}
            self._branch, self.planted_row = self.replay.fork(), done
        if self._branch:
            self._parts.append(part)

    def _trial(self, branch: Branch, rows: Block, model: _Model, fault: Fault) -> Outcome:
        faulty, changed = plant(fault, rows, model.rows, np.random.default_rng(0))
        untouched = [event for event in self._late_events if event.model == model.name]
        times = rows.time[model.rows]
        outcome = Outcome(
            model=model.name,
            feature=fault.feature,
            fault=fault.kind,
            description=fault.description,
            planted_at=to_datetime(times[0]),
            result="missed",
        )
        baseline = Baseline(untouched)
        for event in self._events(branch, faulty):
            is_caused = event.model == model.name and is_about(event, fault) and baseline.is_new(event)
            if is_caused and (event.kind == "drift" or outcome.event is None):
                time = max(from_datetime(event.time), int(times[0]))
                outcome.result, outcome.event = "found" if event.kind == "drift" else "warned", event
                outcome.delay_records = int(np.searchsorted(times, time, "right"))
                outcome.delay_seconds = (time - int(times[0])) / SECOND
                if outcome.result == "found":
                    return outcome
        if outcome.result == "warned":
            outcome.reason = "the history ended before a drift confirmed the warning"
        elif reason := why_blind(fault, branch.monitor.status(model.name)):
            outcome.result, outcome.reason = "blind", reason
        else:
            outcome.reason = why_missed(fault, model.status, untouched, changed, len(times))
        return outcome

    def _events(self, branch: Branch, rows: Block) -> Iterator[Event]:
        edges = np.cumsum([0, *map(len, self._parts)]).tolist()
        for start, stop in pairwise(edges):
            yield from branch.step(rows[start:stop], goes_on=stop < len(rows))
