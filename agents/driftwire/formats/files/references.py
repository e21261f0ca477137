"""The files that models learn their reference from."""

import logging
from dataclasses import replace

import numpy as np

from driftwire.config.schema import Config
from driftwire.events import ANY_MODEL
from driftwire.formats.files.history import History, open_history
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.remarks import FileError, quoted
from driftwire.formats.files.rows import RowMaker
from driftwire.log import Rows

_log = logging.getLogger("driftwire.files")

# A reference is held in memory, and no detector gains from more.
_MOST_BYTES = 64 << 20


def load_references(config: Config, options: FileOptions | None = None) -> dict[str, list[Rows]]:
    """The rows of each model's `reference_file`, with those of the defaults under `ANY_MODEL`."""
    references = {}
    for name, settings in (*config.models.items(), (ANY_MODEL, config.defaults)):
        if settings.reference_file is not None:
            own = replace(config, defaults=settings, models={})
            flags = replace(options or FileOptions(), model=name)
            try:
                with open_history([settings.reference_file], own, flags, check_flags=False) as history:
                    references[name] = _rows_of(history, name)
            except FileError as error:
                no_flags = ". A worker has no such flags: save the file with ISO dates and decimal points"
                advice = no_flags if options is None and " --" in str(error) else ""
                raise FileError(f"reference_file {error}{advice}") from None
    return references


def _rows_of(history: History, model: str) -> list[Rows]:
    part = history.parts[0]
    names, maker = history.models.names, RowMaker(history.models)
    if len(names) > 1 and model not in names:
        raise part.remarks.error(
            f"it holds several models, such as {quoted(names[0])} and {quoted(names[1])}; "
            "set reference_file under each model that it names"
        )
    wanted = names.index(model) if len(names) > 1 else None
    notes = [note for own in history.parts for note in history.notes(own)]
    kept: list[Rows] = []
    room = _MOST_BYTES
    for block in history.blocks():
        own = block if wanted is None else block[block.model == wanted]
        if room <= 0:
            notes.append(f"Only the first {sum(map(len, kept)):,} rows were used.")
            break
        if len(own):
            own.model = np.zeros_like(own.model)
            maker.learn(own)
            kept.append(maker.rows(own))
            room -= len(own) * own.row_bytes
    for note in notes:
        _log.warning("reference_file %s: %s", part.remarks.name, note)
    return kept
