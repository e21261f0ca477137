"""What is known of each source partition: what was read from it, and whether to wait for it."""

from dataclasses import dataclass

import msgspec
import numpy as np

from driftwire.log import NO_TOPIC_ID, Chunk, Mark, Source, Tick
from driftwire.monitor.contracts import State
from driftwire.values import SECOND, Bools, Ints

_STALLED_AFTER = 300 * SECOND
_IDLE_AFTER = 30 * SECOND
# A gap between ticks means that no router ran, which must not make any one source look stalled.
_LONGEST_STEP = 5 * SECOND


@dataclass(slots=True)
class Progress:
    number: int
    position: int = -1
    """The high-water mark: the highest position read in `leader_epoch`."""
    time: int = 0
    arrival: int = 0
    caught_up: int = 0
    heard: int = 0
    """`Sources.uptime` at the last mark or row."""
    last_row: int = 0
    leader_epoch: int = -1
    incarnation: int = 0


class Sources:
    def __init__(self) -> None:
        self.progress: dict[Source, Progress] = {}
        self.wall = 0
        self.uptime = 0
        self._roster: dict[str, tuple[str, int]] | None = None
        self._expected: list[Source] = []

    def of(self, source: Source) -> Progress:
        if source not in self.progress:
            self.progress[source] = Progress(len(self.progress), heard=self.uptime, last_row=self.uptime)
        return self.progress[source]

    def unread(self, chunk: Chunk) -> Bools:
        """Which rows are new; they count as read from now on. A router that restarts sends rows again.

        A partition that is cut back reuses its offsets, but always under a later leader epoch. So rows are
        ordered by epoch first, where it is known, and then by position.
        """
        source = self._as_first_read(chunk.source)
        mark, has_id = self.of(source), source.topic_id != NO_TOPIC_ID
        if not has_id and chunk.incarnation not in (0, mark.incarnation):
            mark.position, mark.leader_epoch, mark.incarnation = -1, -1, chunk.incarnation
        fresh = chunk.rows.position > mark.position
        if 0 <= mark.leader_epoch < chunk.leader_epoch:
            fresh[:] = True
        # With no id, an earlier epoch may belong to a new topic whose record 0 was never seen.
        elif has_id and 0 <= chunk.leader_epoch < mark.leader_epoch:
            fresh[:] = False
        if fresh.any():
            mark.position = int(chunk.rows.position[-1])
            mark.leader_epoch = chunk.leader_epoch if chunk.leader_epoch >= 0 else mark.leader_epoch
        return fresh

    def _as_first_read(self, source: Source) -> Source:
        """A topic that gains its id in an upgrade of Kafka keeps the high-water mark that it had without."""
        without_id = Source(source.topic, source.partition, NO_TOPIC_ID)
        if without_id not in self.progress or self.of(source).position >= 0:
            return source
        ids = (s.topic_id for s in self.progress if s.topic == source.topic and s.topic_id != NO_TOPIC_ID)
        return without_id if next(ids, None) == source.topic_id else source

    def apply(self, tick: Tick) -> None:
        self.uptime += min(max(tick.wall - self.wall, 0), _LONGEST_STEP)
        self.wall = max(self.wall, tick.wall)
        if tick.roster != self._roster:
            self._expect(tick.roster)
        for mark in tick.marks:
            progress = self.of(mark.source)
            progress.heard = self.uptime
            progress.caught_up = max(progress.caught_up, mark.caught_up)
            if mark.time or mark.arrival:
                progress.time, progress.arrival = mark.time, mark.arrival

    def _expect(self, roster: dict[str, tuple[str, int]]) -> None:
        self._roster = {topic: (topic_id, count) for topic, (topic_id, count) in sorted(roster.items())}
        self._expected = [
            Source(topic, partition, topic_id)
            for topic, (topic_id, count) in self._roster.items()
            for partition in range(count)
        ]
        for source in self._expected:
            self.of(source)

    @property
    def known(self) -> bool:
        """Whether any tick has said which sources there are."""
        return self._roster is not None

    def _live(self) -> dict[Source, Progress]:
        expected = {source: self.progress[source] for source in self._expected}
        return {s: p for s, p in expected.items() if self.uptime - p.heard < _STALLED_AFTER}

    def awaited(self) -> Ints:
        """A line for each source to wait for: its number, and its mark's time, arrival and `caught_up`."""
        lines = [(p.number, p.time, p.arrival, p.caught_up) for p in self._live().values()]
        return np.array(lines, np.int64).reshape(-1, 4)

    def caught_up(self) -> int:
        """The wall time up to which everything produced is in the log; 0 if some source never got there."""
        return min((progress.caught_up for progress in self._live().values()), default=self.wall)

    def has_records_outside(self, topics: list[str]) -> bool:
        """Whether any other topic has had a record, for whichever partition of the log."""
        others = (progress for source, progress in self.progress.items() if source.topic not in topics)
        return any(progress.arrival or progress.position >= 0 for progress in others)

    def marks(self) -> list[Mark]:
        return [Mark(source, p.time, p.arrival, p.caught_up) for source, p in self._live().items()]

    def topic_numbers(self) -> Ints:
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(s.topic, len(numbers)) for s in self.progress], np.int64)

    def quiet(self) -> dict[str, int]:
        live = self._live().values()
        return {
            "idle": sum(self.uptime - progress.last_row >= _IDLE_AFTER for progress in live),
            "stalled": len(self._expected) - len(live),
        }

    def to_state(self) -> State:
        return {
            "progress": msgspec.to_builtins(list(self.progress.items())),
            "wall": self.wall,
            "uptime": self.uptime,
            "roster": self._roster,
        }

    @classmethod
    def from_state(cls, state: State) -> "Sources":
        sources = cls()
        sources.progress = {Source(*source): Progress(**progress) for source, progress in state["progress"]}
        sources.wall, sources.uptime = state["wall"], state["uptime"]
        if state["roster"] is not None:
            sources._expect(state["roster"])
        return sources
