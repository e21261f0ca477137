"""Single features that an upgrade or a new config has made part of a vector. They have not vanished."""

import re
from fnmatch import fnmatchcase

from driftwire.extras import BARE_LIST, unpack
from driftwire.monitor.contracts import Observations

_ITEM = re.compile(r"(.*?)(\[\d+\])+", re.DOTALL)
_BARE_ITEM = re.compile(r"x\d+(\[\d+\])*")


class AbsorbedFeatures:
    """The log may still hold rows with the single features, so they are let go at the vector's first row."""

    def __init__(self, known: list[str] | None = None) -> None:
        self.known = known
        """The vectors so far. None for a model whose lists were always read as they are now."""

    def rows_until_news(self, batch: Observations, start: int, stop: int) -> int:
        """`stop`, or less if a new vector shows before it."""
        if self.known is not None and batch.extras is not None:
            known = set(self.known)
            for row, packed in enumerate(batch.extras[start:stop].tolist(), start):
                if packed and not unpack(packed).vectors.keys() <= known:
                    return row + 1
        return stop

    def take(self, batch: Observations) -> list[str]:
        """The features that the last row's new vectors are made of."""
        if self.known is None or batch.extras is None or not batch.extras[-1]:
            return []
        new = sorted(unpack(batch.extras[-1]).vectors.keys() - set(self.known))
        self.known = self.known + new if len(self.known) < 100 else None
        return [name for name in batch.feature_names if any(_is_part(name, vector) for vector in new)]


def _is_part(feature: str, vector: str) -> bool:
    if "*" in vector:
        return fnmatchcase(feature, vector.replace("[", "[[]").replace("?", "[?]"))
    if vector == BARE_LIST and _BARE_ITEM.fullmatch(feature):
        return True
    return (item := _ITEM.fullmatch(feature)) is not None and item[1] == vector
