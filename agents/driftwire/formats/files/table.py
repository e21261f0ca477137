"""What every file format gives: named columns, a batch at a time."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc

from driftwire.formats.files.remarks import Remarks
from driftwire.values import Bools, Ints


@dataclass(frozen=True)
class Batch:
    columns: dict[str, pa.Array]
    """Flat columns, null where a cell is empty. Nested fields are named `a.b`, and list items `a[0]`."""
    lines: Ints
    """Where each row is in the file, for messages."""
    lists: dict[str, pa.Array] = field(default_factory=dict)
    """Lists of numbers or of texts, whole. `Lists.opened` puts their items among the columns."""


class Table(Protocol):
    format: str
    typed: bool
    """Numbers are stored as numbers, so no locale has spelled them."""

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        """Read from the start. Rows that cannot be parsed are left out and counted in `remarks`."""


def name_key(name: str) -> str:
    """What is left of a column's name without letter case and spacing."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def to_bools(mask: pa.Array) -> Bools:
    bools: Bools = pc.fill_null(mask, False).to_numpy(zero_copy_only=False)
    return bools


def filled(column: pa.Array) -> Bools:
    return to_bools(column.is_valid())


def distinct(column: pa.Array) -> tuple[list[str], Ints]:
    """The distinct texts of a column, and each row's index into them; -1 where it is empty."""
    encoded = column.dictionary_encode()
    return encoded.dictionary.to_pylist(), pc.fill_null(encoded.indices, -1).to_numpy().astype("int64")
