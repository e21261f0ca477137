"""The Faust table of snapshots, written in order and recovered a partition at a time."""

from typing import Any

import faust
from faust.tables import TableManager

from driftwire.workers.runtime import FAUST_LOGGER
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.fetcher import Fetcher
from driftwire.workers.runtime.outbox import Outbox, Receipt


class SnapshotTable(faust.Table[tuple[int, str], int]):
    """In memory it has only each key and the size of its value: the live state is the other copy."""

    logger = FAUST_LOGGER
    outbox: Outbox

    async def recover(self, partition: int, fetcher: Fetcher) -> dict[str, bytes]:
        """Read a partition of the changelog to its end."""
        cursor = Cursor(self.changelog_topic_name, partition, 0)
        values: dict[str, bytes] = {}
        while not cursor.at_end:
            if gap := cursor.discontinuity:
                # Only retention leaves what was read so far valid.
                values = values if gap.cause == "deleted" else {}
                cursor.seek(gap.resume_at if gap.cause == "deleted" else 0)
            await fetcher.poll([cursor])
            taken = cursor.take(1000)
            cursor.advance(taken)
            records = taken.records
            for index in range(len(records)):
                key = (records.keys[index] or b"").decode(errors="replace")
                if (value := records.values[index]) is None:
                    values.pop(key, None)
                else:
                    values[key] = value
        self.forget(partition)
        self.data.update({(partition, key): len(value) for key, value in values.items()})
        return values

    def keys_of(self, partition: int) -> set[str]:
        return {key for owner, key in self.data if owner == partition}

    def write(self, partition: int, key: str, value: bytes | None) -> Receipt:
        """None deletes the key."""
        if value is None:
            del self.data[partition, key]
        else:
            self.data[partition, key] = len(value)
        return self.outbox.put(self.changelog_topic_name, partition, key.encode(), value)

    def forget(self, partition: int) -> None:
        for key in self.keys_of(partition):
            del self.data[partition, key]


class SelfRecoveringTables(TableManager):
    """Leaves recovery to the tables.

    Faust's own stops every stream until all partitions are read, keeps every value in memory, and resumes
    the inputs before it has sought their offsets.
    """

    logger = FAUST_LOGGER

    async def on_start(self) -> None:
        for table in self.values():
            await table.maybe_start()
        self._tables_registered.set()

    def on_partitions_revoked(self, revoked: Any) -> None:
        pass

    async def on_rebalance(self, *_: Any, **__: Any) -> None:
        self.app.flow_control.resume()

    async def wait_until_recovery_completed(self) -> bool:
        return False
