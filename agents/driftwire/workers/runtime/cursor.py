"""A place in one partition, with the record batches fetched from there."""

from dataclasses import dataclass

from driftwire.workers.runtime.records import Batches, Records

_TAKE_BYTES = 4 << 20


@dataclass(eq=False, slots=True)
class Cursor:
    topic: str
    partition: int
    offset: int
    """The next to process. Only its reader moves it, and only past work that is done."""
    end: int | None = None
    """Where the committed records ended, at the last answer."""
    asked: int = 0
    """The wall time just before that answer was asked for."""
    fetched: Batches | None = None
    out_of_range: bool = False

    @property
    def lag(self) -> int:
        return 0 if self.end is None else max(self.end - self.offset, 0)

    @property
    def at_end(self) -> bool:
        return self.end is not None and self.offset >= self.end

    def take(self, least: int) -> tuple[Records, int]:
        """Whole batches until there are `least` records, and the offset to move to once they are done."""
        batches, count, size, after = [], 0, 0, self.offset
        while self.fetched and count < least and size < _TAKE_BYTES:
            batch = self.fetched.next()
            batches.append(batch)
            count, size, after = count + batch.records, size + len(batch.body), max(after, batch.next_offset)
        self.fetched = self.fetched or None
        return Records.of(batches, self.offset), after

    def seek(self, offset: int) -> None:
        self.offset, self.fetched, self.out_of_range = offset, None, False
