"""Feeds a history to the monitor, a step at a time."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from driftwire.config.schema import Config
from driftwire.events import Event
from driftwire.formats.files import History
from driftwire.formats.files.block import Block
from driftwire.formats.files.history import Progress, no_progress
from driftwire.formats.files.rows import RowMaker
from driftwire.log import Chunk, Source
from driftwire.monitor.forecast import Forecast, Forecaster
from driftwire.monitor.partition import Monitor, References
from driftwire.monitor.status import ModelStatus
from driftwire.values import DAY, NO_ID

_SOURCE = Source("files", 0)
_STEPS = 400
_FEWEST_STEPS = 25
_STEPS_OF_ALL_MODELS = 4000
_WARNING_CHECKS = 50
_MOST_REFITS = 12
_REFIT_EVERY = 30 * DAY
_HELD_WHEN_NOTHING_WAITS = 500_000


class Recorder(Protocol):
    def add_status(self, status: ModelStatus) -> None: ...
    def add_event(self, event: Event) -> None: ...
    def add_forecast(self, forecast: Forecast) -> None: ...


class Branch:
    """A copy of a replay as it stood between two steps, to be taken on with other rows."""

    def __init__(self, monitor: Monitor, maker: RowMaker) -> None:
        self.monitor, self._maker = monitor, maker

    def step(self, part: Block, goes_on: bool = True) -> list[Event]:
        self._maker.learn(part)
        return _step(self.monitor, self._maker, part, goes_on)


class Replay:
    """The steps are the same with and without a recorder, so that the events are too."""

    def __init__(self, history: History, config: Config, references: References) -> None:
        self._history = history
        self._bounds_held = history.rows > _HELD_WHEN_NOTHING_WAITS and _nothing_waits(history, config)
        if self._bounds_held:
            held = min(config.limits.held_predictions, _HELD_WHEN_NOTHING_WAITS)
            config = replace(config, limits=replace(config.limits, held_predictions=held))
        self._config, self._references = config, references
        self._monitor, self._maker = Monitor(config, references), RowMaker(history.models)
        self._forecaster = Forecaster()
        steps = min(max(_STEPS_OF_ALL_MODELS // max(len(history.models.names), 1), _FEWEST_STEPS), _STEPS)
        self._step_rows = -(-history.rows // steps)
        self._steps_between_checks = max(steps // _WARNING_CHECKS, 1)
        self._last_refit: tuple[int, int] | None = None

    def events(
        self,
        recorder: Recorder | None = None,
        progress: Progress = no_progress,
        before_step: Callable[[int, Block], None] | None = None,
    ) -> Iterator[Event]:
        """`before_step` is given the number of rows done, and the rows that come next."""
        maker, total, done = self._maker, self._history.rows, 0
        for block in self._history.blocks():
            maker.learn(block)
            start = 0
            for part in self._cut(block, done):
                if before_step:
                    before_step(done, part)
                done += len(part)
                start += len(part)
                goes_on = block.time[start] == part.time[-1] if start < len(block) else done < total
                events = _step(self._monitor, maker, part, goes_on)
                if done == total or done % (self._step_rows * self._steps_between_checks) == 0:
                    events += self._creep_warnings()
                if recorder:
                    self._record(recorder, events, done, int(part.time[-1]))
                yield from events
                progress("Analysing", done, total)

    def fork(self) -> Callable[[], Branch]:
        """Gives any number of branches from this point. Call it once."""
        snapshot, models = self._monitor.capture("fork"), self._history.models
        pieces, maker = dict(snapshot.new_pieces()), deepcopy(self._maker, {id(models): models})
        return lambda: Branch(
            Monitor.restore(self._config, snapshot.head, pieces, self._references),
            deepcopy(maker, {id(models): models}),
        )

    def statuses(self) -> list[ModelStatus]:
        return [self._monitor.status(model) for model in self._monitor.models()]

    def _cut(self, block: Block, done: int) -> Iterator[Block]:
        if self._bounds_held:
            # Held under its id, a prediction whose label never comes would be reported as dropped.
            block.id[np.isnan(block.label)] = NO_ID
        edges = [0, *range(self._step_rows - done % self._step_rows, len(block), self._step_rows), len(block)]
        return (block[start:end] for start, end in pairwise(edges))

    def _creep_warnings(self) -> list[Event]:
        jobs = (job for model in self._monitor.models() for job in self._monitor.forecast_jobs(model))
        return [warning for job in jobs if (warning := self._forecaster.new_warning(job))]

    def _record(self, recorder: Recorder, events: list[Event], done: int, now: int) -> None:
        total = self._history.rows
        for event in events:
            recorder.add_event(event)
        if done == total or done % self._step_rows == 0:
            for status in self.statuses():
                recorder.add_status(status)
        row, time = self._last_refit = self._last_refit or (done, now)
        if done == total or (now - time >= _REFIT_EVERY and (done - row) * _MOST_REFITS >= total):
            self._last_refit = (done, now)
            for model in self._monitor.models():
                for job in self._monitor.forecast_jobs(model):
                    if forecast := self._forecaster.refit(job):
                        recorder.add_forecast(forecast)


def _step(monitor: Monitor, maker: RowMaker, part: Block, goes_on: bool) -> list[Event]:
    """`goes_on` says that more rows of the last time may follow. They are all shuffled together."""
    # The latest time stands for the wall clock, so that no time in a file is in the future.
    now = int(part.time[-1])
    return monitor.feed(Chunk(_SOURCE, now, maker.rows(part))) + monitor.drain(now if goes_on else None)


def _nothing_waits(history: History, config: Config) -> bool:
    """Whether every row is whole as it stands, so that predictions are held only to tell repeats."""
    settings = (config.defaults, *config.models.values())
    by_deadline = any(
        model.default_label is not None or model.judge_order == "prediction" for model in settings
    )
    has_halves = any(part.predictions for part in history.parts) and any(p.awaited for p in history.parts)
    return not (by_deadline or has_halves)
