"""Keeps blocks on disk, and gives them back in time order in bounded memory."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from driftwire.formats.files.block import Block
from driftwire.formats.files.remarks import FileError
from driftwire.values import Ints

_IN_MEMORY_BYTES = 8 << 20
_PIECE_BYTES = 1 << 19
_RUN_BYTES = 24 << 20
_MOST_RUNS = 64

Extent = tuple[int, int]
"""Where a piece starts, and its size."""


class Spool:
    def __init__(self, cleanup: ExitStack) -> None:
        self._file = cleanup.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115
        self._cleanup = cleanup
        self._size = 0

    def scratch(self, shape: tuple[int, int]) -> Ints:
        """An array that lives in a temporary file."""
        return np.memmap(self._cleanup.enter_context(tempfile.TemporaryFile()), np.int64, "w+", shape=shape)

    def write(self, block: Block) -> list[Extent]:
        extents = []
        rows = max(_PIECE_BYTES // block.row_bytes, 1)
        for start in range(0, len(block), rows):
            data = block[start : start + rows].to_bytes()
            try:
                self._file.seek(self._size)
                self._file.write(data)
                self._file.flush()
            except OSError as error:
                raise FileError(
                    f"Cannot keep the rows in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room."
                ) from None
            extents.append((self._size, len(data)))
            self._size += len(data)
        return extents

    def read(self, extents: Iterable[Extent]) -> Iterator[Block]:
        for start, size in extents:
            self._file.seek(start)
            yield Block.from_bytes(self._file.read(size))

    def sorted_runs(self, blocks: Iterable[Block]) -> list[Iterator[Block]]:
        return [self.read(self.write(run.sorted())) for run in gathered(blocks, _RUN_BYTES)]

    def merged(self, runs: list[Iterator[Block]]) -> Iterator[Block]:
        """Merge runs that are each in order. Memory holds one piece of each, so many take several rounds."""
        while len(runs) > _MOST_RUNS:
            groups = [runs[start : start + _MOST_RUNS] for start in range(0, len(runs), _MOST_RUNS)]
            runs = [
                self.read([at for block in _merge(group) for at in self.write(block)]) for group in groups
            ]
        return _merge(runs)


def gathered(blocks: Iterable[Block], size: int) -> Iterator[Block]:
    """Join blocks into ones of about `size` bytes."""
    held: list[Block] = []
    rows = widest = 0
    for block in blocks:
        held.append(block)
        rows, widest = rows + len(block), max(widest, block.row_bytes)
        if rows * widest >= size:
            whole, held, rows, widest = Block.join(held), [], 0, 0
            yield whole
    if held:
        yield Block.join(held)


def _merge(runs: list[Iterator[Block]]) -> Iterator[Block]:
    heads = {run: head for run in runs if (head := next(run, None)) is not None}
    while heads:
        # Nothing that is still unread can come before the earliest of the last rows.
        time, order = min((int(head.time[-1]), int(head.order[-1])) for head in heads.values())
        parts = []
        for run, head in list(heads.items()):
            start, end = np.searchsorted(head.time, time), np.searchsorted(head.time, time, "right")
            count = int(start + np.searchsorted(head.order[start:end], order, "right"))
            if count:
                parts.append(head[:count])
                rest = head[count:] if count < len(head) else next(run, None)
                if rest is None:
                    del heads[run]
                else:
                    heads[run] = rest
        yield parts[0] if len(parts) == 1 else Block.join(parts).sorted()
