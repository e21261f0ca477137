"""The parts of a row that are no single value: its vectors, and predictions or labels of several items.

Few rows have any, so they travel packed, as one `bytes` a row, which only the readers and the join open.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Final

import msgspec
import numpy as np
from numpy.typing import NDArray

MOST_DIMENSIONS: Final = 4096
MOST_OUTPUTS: Final = 32
"""Items of a prediction or a label past this many are counted, and not watched."""
LONGEST_ID: Final = 200
BARE_LIST: Final = "features"
"""The name of the vector where a record's features are one list."""
NO_ITEMS: Final = "(none)"
SEVERAL_ITEMS: Final = "(several)"
"""Texts that stand for a list where the join needs one value."""

Packed = NDArray[np.object_]
"""One `bytes` or None a row."""
Singles = NDArray[np.float32]


class Items(msgspec.Struct, array_like=True, gc=False):
    """A prediction or a label that is a list or an object."""

    values: list[float | str]
    """The first `MOST_OUTPUTS`; NaN where one is missing."""
    keys: list[str] | None
    """None for a list."""
    count: int


class Extras(msgspec.Struct, array_like=True, gc=False):
    prediction: Items | None = None
    label: Items | None = None
    vectors: dict[str, bytes | int] = {}
    """By name, from `pack_vectors`. A vector over `MOST_DIMENSIONS` is only its length."""
    id: str | None = None
    """The record's id as text, beside vectors only: their events name typical records."""


_encode = msgspec.msgpack.Encoder().encode
unpack = msgspec.msgpack.Decoder(Extras).decode


def pack(extras: Extras) -> bytes | None:
    if extras.prediction is None and extras.label is None and not extras.vectors:
        return None
    for items in filter(None, (extras.prediction, extras.label)):
        # A whole number packs into a byte or two, against nine.
        items.values = [
            int(v) if type(v) is float and v % 1 == 0 and abs(v) < 2**53 else v for v in items.values
        ]
    if extras.id is not None:
        shown = extras.id[:LONGEST_ID] if extras.vectors else None
        extras.id = shown and shown.encode("utf-8", "replace").decode()
    return _encode(extras)


def column_of(packed: Iterable[bytes | None], count: int) -> Packed:
    return np.fromiter(packed, object, count)


def present(column: Packed) -> NDArray[np.bool_]:
    return column.astype(np.bool_)


def size_of(column: Packed | None) -> int:
    return 0 if column is None else sum(map(len, filter(None, column.tolist())))


def pack_vectors(matrix: NDArray[Any]) -> list[bytes | int]:
    """Each row as bfloat16: half the size of float32, with its range and 8 significant bits."""
    if matrix.shape[1] > MOST_DIMENSIONS:
        return [matrix.shape[1]] * len(matrix)
    with np.errstate(over="ignore", invalid="ignore"):
        singles = matrix.astype(np.float32) + np.float32(0)
    singles[~(np.abs(singles) < 3e38)] = np.nan
    rounded = ((singles.view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)).astype("<u2")
    return [row.tobytes() for row in rounded]


def length_of(vector: bytes | int) -> int:
    return vector if isinstance(vector, int) else len(vector) // 2


def vector_lengths(packed: bytes | None) -> dict[str, int]:
    return {name: length_of(vector) for name, vector in unpack(packed).vectors.items()} if packed else {}


def unpack_vectors(vectors: Sequence[bytes], length: int) -> Singles:
    """A matrix of packed vectors of one length."""
    halves = np.frombuffer(b"".join(vectors), "<u2").reshape(len(vectors), length)
    singles: Singles = np.left_shift(halves, 16, dtype=np.uint32).view(np.float32)
    return singles
