"""Reads files into plain rows, so that tests can state what they expect."""

import math
from datetime import datetime

from driftwire.config.schema import Config
from driftwire.formats.files import FileOptions, open_history
from driftwire.formats.files.block import Block
from driftwire.values import from_datetime


class Reading:
    def __init__(self, *paths, config=None, **options):
        with open_history(paths, config or Config(), FileOptions(**options), keep_id_text=True) as history:
            self.block = block = Block.join(list(history.blocks()))
            self.notes = "\n".join(note for part in history.parts for note in history.notes(part))
            self.refused = sum(part.remarks.refused for part in history.parts)
            names = history.models.names
        self.columns = {
            "model": [names[number] for number in block.model],
            "id": block.id_text.tolist(),
            "time": block.time.tolist(),
            "prediction": self._values(block.prediction),
            "label": self._values(block.label),
            **{name: self._values(block.features[:, place]) for place, name in enumerate(block.names)},
        }

    def _values(self, codes):
        return [None if math.isnan(code) else self.block.texts.get(code, code) for code in codes.tolist()]

    def __getitem__(self, column):
        return self.columns[column]


def at(*texts):
    """ISO times, in UTC unless they say otherwise, as microseconds."""
    moments = (
        datetime.fromisoformat(text if text[-6] in "+-" and "T" in text else f"{text}+00:00")
        for text in texts
    )
    return [from_datetime(moment) for moment in moments]
