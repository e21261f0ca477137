"""One source partition, as its router knows it."""

import time
from dataclasses import dataclass

from driftwire.log import Mark, Source
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.group import Committed

_UNANSWERED_SECONDS = 10.0


@dataclass(eq=False, slots=True)
class SourceReader:
    cursor: Cursor
    committed: Committed | None
    """None until the group has an offset here."""
    time: int = 0
    arrival: int = 0
    caught_up: int = 0
    retry_at: float = 0.0
    """0 unless the last slice could not be routed."""

    @property
    def source(self) -> Source:
        return Source(self.cursor.topic, self.cursor.partition, self.cursor.topic_id)

    @property
    def position(self) -> Committed:
        cursor = self.cursor
        return Committed(cursor.offset, cursor.topic_id, cursor.leader_epoch, cursor.incarnation)

    @property
    def started(self) -> bool:
        return self.committed is not None or self.cursor.offset > 0

    @property
    def backing_off(self) -> bool:
        return time.monotonic() < self.retry_at

    @property
    def needs_commit(self) -> bool:
        """Offset 0 is committed too, so that a later loss of the first records is noticed."""
        return self.cursor.asked > 0 and self.position != self.committed

    @property
    def is_readable(self) -> bool:
        answered = time.monotonic() - self.cursor.answered_at < _UNANSWERED_SECONDS
        return (answered or bool(self.cursor.fetched)) and not self.retry_at

    def back_off(self, seconds: float) -> None:
        """Fetch the same records again later."""
        self.cursor.seek(self.cursor.offset)
        self.retry_at = time.monotonic() + seconds

    def mark(self) -> Mark:
        # At the end, everything that the partition held when the last fetch was sent has been routed.
        if self.cursor.at_end:
            self.caught_up = self.cursor.asked
        return Mark(self.source, self.time, self.arrival, self.caught_up)
