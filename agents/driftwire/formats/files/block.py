"""Rows of a file once they are read: one array a field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from driftwire import plain
from driftwire.extras import Packed, column_of, size_of
from driftwire.formats.columns import joined_extras
from driftwire.formats.rules import Texts
from driftwire.values import Bools, Floats, Ints, is_text

NO_MODEL: Final = -1
_ARRAYS = (
    "time",
    "order",
    "model",
    "id",
    "prediction",
    "score",
    "label",
    "has_features",
    "segments",
    "id_text",
)


@dataclass(slots=True)
class Block:
    time: Ints
    order: Ints
    """Sorts rows of equal time: the row's number among those of all the files."""
    model: NDArray[np.int32]
    """Index into the names of the models, or `NO_MODEL` where the file names none."""
    id: Ints
    prediction: Floats
    score: Floats
    label: Floats
    has_features: Bools
    segments: Floats
    id_text: NDArray[np.object_] | None
    """Kept only for sending."""
    names: list[str]
    """Sorted, so that the order of a file's columns changes nothing."""
    features: Floats
    texts: Texts
    extras: Packed | None = None
    """See `driftwire.extras`."""
    alias: Ints | None = None
    """See `Rows.alias`. Only captured messages can have one."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def row_bytes(self) -> int:
        optional = (0 if self.id_text is None else 80) + size_of(self.extras) // max(len(self), 1)
        return 56 + 8 * (len(self.names) + int(self.segments.shape[1])) + optional

    def __getitem__(self, rows: slice | Ints | Bools) -> "Block":
        arrays: dict[str, Any] = {
            name: getattr(self, name) for name in (*_ARRAYS, "features", "extras", "alias")
        }
        chosen: dict[str, Any] = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, **chosen)

    def sorted(self) -> "Block":
        return self[np.lexsort((self.order, self.time))]

    def own_texts(self) -> Texts:
        """Only the texts that these rows use, if a cut has left it with many more."""
        if len(self.texts) < 64:
            return self.texts
        columns = (self.prediction, self.label, self.segments, self.features)
        codes = np.unique(np.concatenate([column[is_text(column)] for column in columns]))
        return {code: self.texts[code] for code in codes.tolist()}

    def to_bytes(self) -> bytes:
        id_text: Any = None if self.id_text is None else self.id_text.tolist()
        extras: Any = None if self.extras is None else self.extras.tolist()
        return plain.encode(replace(self, texts=self.own_texts(), id_text=id_text, extras=extras))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Block":
        block = cls(**plain.decode(data))
        if block.id_text is not None:
            block.id_text = np.array(block.id_text, object)
        if block.extras is not None:
            block.extras = column_of(block.extras, len(block))
        return block

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> "Block":
        if len(blocks) == 1:
            return blocks[0]
        names = sorted({name for block in blocks for name in block.names})
        arrays: dict[str, Any] = {
            name: None
            if getattr(blocks[0], name) is None
            else np.concatenate([getattr(block, name) for block in blocks])
            for name in _ARRAYS
        }
        features = np.concatenate([block._widened(names) for block in blocks])
        texts = {code: text for block in blocks for code, text in block.own_texts().items()}
        extras = joined_extras([(block.extras, len(block)) for block in blocks])
        if any(block.alias is not None for block in blocks):
            arrays["alias"] = np.concatenate(
                [np.zeros_like(b.id) if b.alias is None else b.alias for b in blocks]
            )
        return cls(**arrays, names=names, features=features, texts=texts, extras=extras)

    def _widened(self, names: list[str]) -> Floats:
        if names == self.names:
            return self.features
        features = np.full((len(self), len(names)), np.nan)
        own = set(self.names)
        features[:, [place for place, name in enumerate(names) if name in own]] = self.features
        return features
