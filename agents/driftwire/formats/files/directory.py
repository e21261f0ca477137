"""Looks up, by id, what one file says of a record and another leaves out: its time and its model."""

from collections.abc import Iterable, Iterator

import numpy as np

from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.part import carried_down
from driftwire.formats.files.spool import Spool
from driftwire.values import NO_ID, Ints

_MIX = np.int64(0x1E3779B97F4A7C16)


class Directory:
    """Holds 32 bytes for each leading row, in a temporary file that the system pages as it needs."""

    def __init__(self, leaders: Iterable[Block], rows: int, by_model: bool, spool: Spool) -> None:
        self._by_model = by_model
        self._key, self._time, self._order, self._model = spool.scratch((4, rows))
        at = 0
        for block in leaders:
            span = slice(at, at + len(block))
            self._key[span], self._time[span] = self._keys(block), block.time
            self._order[span], self._model[span] = block.order, block.model
            at = span.stop
        self._first_time = int(self._time.min())
        ascending = np.argsort(self._key, kind="stable")
        for column in (self._key, self._time, self._order, self._model):
            column[:] = column[ascending]

    def _keys(self, block: Block) -> Ints:
        return block.id ^ (block.model * _MIX) if self._by_model else block.id

    def complete(self, blocks: Iterable[Block], take_times: bool) -> Iterator[Block]:
        """A row whose id is in no leading file keeps its place after the row above it."""
        time, order = self._first_time, 0
        for block in blocks:
            keys = self._keys(block)
            place = np.minimum(np.searchsorted(self._key, keys), len(self._key) - 1)
            found = (self._key[place] == keys) & (block.id != NO_ID)
            unnamed = found & (block.model == NO_MODEL)
            block.model[unnamed] = self._model[place[unnamed]]
            if take_times:
                block.time = carried_down(self._time[place], found, time)
                block.order = carried_down(self._order[place], found, order)
                time, order = int(block.time[-1]), int(block.order[-1])
            yield block
