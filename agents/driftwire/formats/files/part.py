"""One file after its first reading: where its rows are kept, and what kinds it holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.captured import CaptureReader
from driftwire.formats.files.moments import NO_TIME
from driftwire.formats.files.reader import Understanding
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.spool import Extent, Spool
from driftwire.values import NO_ID, Bools, Ints


@dataclass(eq=False)
class Part:
    remarks: Remarks
    understanding: Understanding
    first_row: int
    """Among the rows of all the files."""
    capture: CaptureReader | None = None
    """For a file of saved messages, to which the models' rules were applied as it was read."""
    rows: int = 0
    predictions: int = 0
    labels: int = 0
    features: int = 0
    ids: int = 0
    awaited: int = 0
    """Rows with an id and no prediction: halves of a join."""
    named_models: int = 0
    unnamed_labels: int = 0
    added_rows: int = 0
    """Beyond `rows`, once such labels have been given to their models. Negative if some found none."""
    first_time: int = NO_TIME
    earliest: int = NO_TIME
    latest: int = NO_TIME
    out_of_order: int = 0
    extents: list[Extent] = field(default_factory=list)
    _last_time: int = NO_TIME

    @property
    def has_times(self) -> bool:
        return self.first_time != NO_TIME

    def keep(self, block: Block, spool: Spool) -> None:
        """`block.order` comes as the rows' lines, and is kept as their numbers."""
        timed = block.time != NO_TIME
        if timed.any() or self.has_times:
            self._take_times(block)
        has_prediction, has_id = ~np.isnan(block.prediction), block.id != NO_ID
        self.predictions += int(has_prediction.sum())
        self.labels += int((~np.isnan(block.label)).sum())
        self.features += int(block.has_features.sum())
        self.ids += int(has_id.sum())
        self.awaited += int((has_id & ~has_prediction).sum())
        self.named_models += int((block.model != NO_MODEL).sum())
        self.unnamed_labels += int(unnamed_labels(block).sum())
        block.order = np.arange(len(block)) + self.first_row + self.rows
        self.rows += len(block)
        self.extents += spool.write(block)

    def _take_times(self, block: Block) -> None:
        timed = block.time != NO_TIME
        if not self.has_times:
            self.first_time = self.earliest = self._last_time = int(block.time[timed][0])
        if not timed.all():
            outcome = "with no time took that of the row above"
            self.remarks.tally("row", outcome, (~timed).sum(), block.order[~timed][0], None)
            block.time = carried_down(block.time, timed, self._last_time)
        self.out_of_order += int((np.diff(block.time, prepend=self._last_time) < 0).sum())
        self._last_time = int(block.time[-1])
        self.earliest = min(self.earliest, int(block.time.min()))
        self.latest = max(self.latest, int(block.time.max()))

    def blocks(self, spool: Spool) -> Iterator[Block]:
        for block in spool.read(self.extents):
            if block.time[0] == NO_TIME:
                block.time[:] = self.first_time
            yield block


def unnamed_labels(block: Block) -> Bools:
    """The rows that have a label and an id, but no model and no prediction."""
    return np.asarray(
        (block.model == NO_MODEL) & (block.id != NO_ID) & np.isnan(block.prediction) & ~np.isnan(block.label)
    )


def carried_down(values: Ints, known: Bools, before: int) -> Ints:
    """Each value that is not known becomes the nearest known one above it."""
    source = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(source < 0, before, values[source])
