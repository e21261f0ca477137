"""One source partition, as its router knows it."""

import time
from dataclasses import dataclass

from driftwire.log import Mark, Source
from driftwire.values import SECOND
from driftwire.workers.runtime.cursor import Cursor

_UNANSWERED_AFTER = 10 * SECOND


@dataclass(eq=False, slots=True)
class SourceReader:
    source: Source
    cursor: Cursor
    committed: int | None
    """None until the group has an offset here."""
    time: int = 0
    arrival: int = 0
    caught_up: int = 0
    retry_at: float = 0.0
    """0 unless the last slice could not be routed."""

    @property
    def started(self) -> bool:
        return self.committed is not None or self.cursor.offset > 0

    @property
    def resting(self) -> bool:
        return time.monotonic() < self.retry_at

    @property
    def has_moved(self) -> bool:
        """Offset 0 is committed too, so that a later loss of the first records is noticed."""
        return self.cursor.end is not None and self.cursor.offset != self.committed

    def is_readable(self, wall: int) -> bool:
        answered = bool(self.cursor.fetched) or wall - self.cursor.asked < _UNANSWERED_AFTER
        return answered and not self.retry_at

    def rest(self, seconds: float) -> None:
        """Fetch the same records again later."""
        self.cursor.seek(self.cursor.offset)
        self.retry_at = time.monotonic() + seconds

    def mark(self) -> Mark:
        # All that the partition held when the broker was asked is routed; what came since does not matter.
        if self.cursor.at_end:
            self.caught_up = self.cursor.asked
        return Mark(self.source, self.time, self.arrival, self.caught_up)
