"""A place in one partition, with the record batches fetched from there."""

import math
import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

from driftwire.log import NO_TOPIC_ID
from driftwire.workers.runtime.protocol import NO_EPOCH
from driftwire.workers.runtime.records import Batch, Batches, Records

TAKE_BYTES = 4 << 20


class Discontinuity(NamedTuple):
    """Why a partition does not go on from a cursor's offset, and where it does."""

    cause: Literal["deleted", "truncated", "recreated"]
    resume_at: int


class Taken(NamedTuple):
    records: Records
    next_offset: int
    leader_epoch: int
    """Of the leader that wrote them."""


@dataclass(eq=False, slots=True)
class Cursor:
    topic: str
    partition: int
    offset: int
    """The next to process. Only its reader moves it, and only past work that is done."""
    topic_id: str = NO_TOPIC_ID
    leader_epoch: int = NO_EPOCH
    """That of the record before `offset`."""
    incarnation: int = 0
    """The checksum of the partition's record 0, if that was read. It tells apart topics that have no id."""

    # The fetcher sets the rest.
    end: int | None = None
    """Where the committed records end, as last seen."""
    asked: int = 0
    """The wall time just before the last successful fetch was sent."""
    answered_at: float = -math.inf
    """The same on the monotonic clock, or else the end of a throttle that the fetch brought."""
    fetched: Batches | None = None
    discontinuity: Discontinuity | None = None
    """Nothing is fetched until the reader has dealt with it, by `seek`."""
    failed_at: float = -math.inf
    out_of_range: bool = False
    checked_epoch: int = NO_EPOCH
    """The epoch of the last leader that was known to hold everything before `offset`."""
    first_record: int | None = None
    """The checksum of record 0 as last seen: 0 if it was gone, and None before the first look."""

    @property
    def lag(self) -> int:
        return 0 if self.end is None else max(self.end - self.offset, 0)

    @property
    def at_end(self) -> bool:
        return self.end is not None and self.offset >= self.end and not self.discontinuity

    def take(self, least: int) -> Taken:
        """Whole batches of one leader epoch, until there are `least` records. Follow it with `advance`."""
        batches: list[Batch] = []
        count, size, after = 0, 0, self.offset
        epoch = self.fetched.next_epoch() if self.fetched else self.leader_epoch
        while self.fetched and count < least and size < TAKE_BYTES and self.fetched.next_epoch() == epoch:
            batch = self.fetched.next()
            batches.append(batch)
            count, size, after = count + batch.records, size + len(batch.body), max(after, batch.next_offset)
        self.fetched = self.fetched or None
        records = Records.of(batches, self.offset)
        if checksum := first_record_checksum(records):
            self.incarnation = self.first_record = checksum
        return Taken(records, after, epoch)

    def advance(self, taken: Taken) -> None:
        if taken.next_offset > self.offset:
            self.offset, self.leader_epoch = taken.next_offset, taken.leader_epoch

    def seek(self, offset: int) -> None:
        if offset != self.offset or self.discontinuity:
            self.leader_epoch = NO_EPOCH
        if offset == 0:
            self.incarnation, self.first_record = 0, None
        self.offset, self.fetched, self.discontinuity, self.out_of_range = offset, None, None, False


def first_record_checksum(records: Records) -> int:
    """Of the record at offset 0, with its timestamp. It is 0 only if these records do not begin there."""
    if not records or records.offsets[0]:
        return 0
    parts = (b"%d" % records.timestamps[0], records.keys[0] or b"", records.values[0] or b"")
    return 1 + zlib.crc32(b"\0".join(parts))
