"""Plays the story at a readable pace, and collects what the workers make of it."""

import itertools
import time

from driftwire.config.schema import Config
from driftwire.demo.narrator import Narrator
from driftwire.demo.stage import Listener, Player
from driftwire.demo.story import ROWS, Story
from driftwire.demo.worker import LocalWorker
from driftwire.report import Recorder

_QUIET_ROWS = 1080
_STEP_ROWS = 90
_MOST_ROWS_AHEAD = 1200
_STALL_SECONDS = 180.0
_LIVE_ROWS_A_SECOND = 10


class Show:
    """`worker` is None on a cluster of the user's, whose workers we cannot ask."""

    def __init__(
        self, config: Config, story: Story, listener: Listener, narrator: Narrator, worker: LocalWorker | None
    ) -> None:
        self._story, self._listener, self._narrator, self._worker = story, listener, narrator, worker
        self._player = Player(config, story)
        self.recorder = Recorder()

    def play(self, seconds: float) -> None:
        with self._narrator.waiting("Learning what is normal. A first run also compiles, for some seconds."):
            self._player.play(range(_QUIET_ROWS))
            self._wait_for_worker(_QUIET_ROWS)
        for start in range(_QUIET_ROWS, ROWS, _STEP_ROWS):
            ends = time.monotonic() + seconds * _STEP_ROWS / (ROWS - _QUIET_ROWS)
            rows = range(start, min(start + _STEP_ROWS, ROWS))
            self._narrator.rows_sent(rows)
            self._player.play(rows)
            self._wait_for_worker(rows.stop - _MOST_ROWS_AHEAD)
            self._listen(ends - time.monotonic())
        self._wait_for_worker(ROWS)
        # Forecast warnings come on the workers' timer.
        deadline = time.monotonic() + (15 if self._worker else 120)
        while not self._narrator.found_all and time.monotonic() < deadline:
            self._listen(0.2)
        self._listen(1)

    def go_on(self) -> None:
        """Steady traffic in real time, until interrupted."""
        for start in itertools.count(ROWS, _LIVE_ROWS_A_SECOND):
            self._player.play(range(start, start + _LIVE_ROWS_A_SECOND))
            self._listen(1)

    def _listen(self, seconds: float) -> None:
        ends = time.monotonic() + seconds
        while True:
            for event in self._listener.events(min(max(ends - time.monotonic(), 0), 0.2)):
                self._narrator.event(event)
                self.recorder.add_event(event)
            if time.monotonic() >= ends:
                return

    def _wait_for_worker(self, rows: int) -> None:
        deadline = time.monotonic() + _STALL_SECONDS
        while self._worker and self._rows_processed(self._worker) < rows:
            if time.monotonic() > deadline:
                raise self._worker.failure("makes no progress")
            self._listen(0.1)

    def _rows_processed(self, worker: LocalWorker) -> int:
        counts = []
        for model in self._story.names.values():
            if status := worker.status(model):
                self.recorder.add_status(status)
            counts.append(status.records.get("predictions", 0) if status else 0)
        return min(counts)
