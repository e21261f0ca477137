"""From a column of ids to their canonical texts and join keys."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from xxhash import xxh3_64_intdigest

from driftwire.config.scalars import id_text
from driftwire.formats.files.table import filled, to_bools
from driftwire.values import NO_ID, Ints


def id_texts(column: pa.Array) -> pa.Array:
    """`id_text` for a column. A file has no types, so there `7.0` is the number 7 too."""
    if pa.types.is_floating(column.type):
        return pa.array([id_text(number) for number in column.to_pylist()], pa.string())
    texts = pc.utf8_trim_whitespace(column.cast(pa.string()))
    if to_bools(pc.ends_with(texts, ".0")).any():
        texts = pc.replace_substring_regex(texts, r"^(-?\d+)\.0$", r"\1")
    return pc.if_else(pc.equal(texts, ""), None, texts)


def id_codes(texts: pa.Array) -> Ints:
    """`id_code` for a column, with no Python code run for each row."""
    encoded = pc.fill_null(texts, "").cast(pa.binary()).to_numpy(zero_copy_only=False)
    hashes = np.fromiter(map(xxh3_64_intdigest, encoded), np.uint64, len(encoded))
    return np.where(filled(texts), hashes.view(np.int64) | 1, NO_ID)
