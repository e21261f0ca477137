"""Gives each label that names no model to every model that has a prediction with its id."""

from collections.abc import Sequence

import numpy as np

from driftwire.formats.columns import spans
from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.models import Models
from driftwire.formats.files.part import Part, unnamed_labels
from driftwire.formats.files.spool import Spool
from driftwire.text import counted
from driftwire.values import NO_ID, Ints


def share_unnamed_labels(parts: Sequence[Part], models: Models, spool: Spool, keep_unmatched: bool) -> None:
    """Rewrites the parts that have such labels. With `keep_unmatched`, those that find no model stay."""
    if not any(part.unnamed_labels for part in parts) or not any(part.named_models for part in parts):
        return
    ids, holders = _holders(parts, spool)
    known = np.unique(holders).tolist()
    for part in (part for part in parts if part.unnamed_labels):
        # The router has already given saved messages to the models that the config names.
        served = [models.number(m) for m in models.names if m in models.config.models] if part.capture else []
        if not (known or served):
            continue
        spare: int | None = None
        if not served and (keep_unmatched or NO_MODEL in known or len(known) == 1):
            spare = NO_MODEL if keep_unmatched or NO_MODEL in known else known[0]
        wanted = ~np.isin(holders, served)
        own_ids, own_holders = (ids[wanted], holders[wanted]) if served else (ids, holders)
        extents, rows, unnamed, unmatched = [], 0, 0, 0
        for block in part.blocks(spool):
            shared, lost = _shared(block, own_ids, own_holders, spare)
            extents += spool.write(shared)
            rows, unmatched = rows + len(shared), unmatched + lost
            unnamed += int((shared.model == NO_MODEL).sum())
        part.extents, part.added_rows = extents, rows - part.rows
        part.named_models = part.rows if not unnamed else min(rows - unnamed, part.rows - 1)
        if unmatched and spare is None and not served:
            labels = counted(unmatched, "label")
            part.remarks.note(f"{labels} named no model and matched no prediction. Check the ids (--id).")


def _holders(parts: Sequence[Part], spool: Spool) -> tuple[Ints, Ints]:
    """Each distinct id and model of the predictions, in order of id."""
    table, end = spool.scratch((2, max(sum(part.predictions for part in parts), 1))), 0
    for block in (block for part in parts if part.predictions for block in part.blocks(spool)):
        own = ~np.isnan(block.prediction) & (block.id != NO_ID)
        start, end = end, end + int(own.sum())
        table[:, start:end] = block.id[own], block.model[own]
    table = table[:, np.lexsort(table[::-1, :end])]
    ids, holders = table[:, np.diff(table, prepend=NO_ID).any(axis=0)]
    return ids, holders


def _shared(block: Block, ids: Ints, holders: Ints, spare: int | None) -> tuple[Block, int]:
    """Also counts the labels that found no model. They go to the model `spare`, or are left out."""
    labels = np.flatnonzero(unnamed_labels(block))
    first, last = (np.searchsorted(ids, block.id[labels], side) for side in ("left", "right"))
    found, copies = last > first, np.ones(len(block), np.int64)
    copies[labels] = np.maximum(last - first, spare is not None)
    shared, starts = block[np.repeat(np.arange(len(block)), copies)], (copies.cumsum() - copies)[labels]
    shared.model[spans(starts[found], copies[labels][found])] = holders[spans(first, last - first)]
    if spare is not None:
        shared.model[starts[~found]] = spare
    return shared, int((~found).sum())
