"""Parquet."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from driftwire.config.scalars import decimal_text, id_text
from driftwire.formats.files.limits import LONGEST_LINE, MOST_COLUMNS, too_long, too_wide
from driftwire.formats.files.lists import is_kept_whole, is_list, places
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.stream import InputFile
from driftwire.formats.files.table import Batch

MAGIC = b"PAR1"
_LONGEST_MEAN_ROW = 2 << 20
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_BATCH_CELLS = 1 << 19
_BATCH_ROWS_WITH_LISTS = 2048
"""A list may hold thousands of values."""


class ParquetTable:
    format = "Parquet"
    typed = True

    def __init__(self, file: InputFile) -> None:
        self._file = file
        file.remarks.unit = "row"

    def batches(self, remarks: Remarks) -> Iterator[Batch]:
        try:
            with self._file.binary() as stream:
                parquet = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
                _check_sizes(parquet.metadata, remarks)
                size = min(max(_BATCH_CELLS // max(len(parquet.schema), 1), 1024), 1 << 16)
                if any(column.max_repetition_level for column in parquet.schema):
                    size = min(size, _BATCH_ROWS_WITH_LISTS)
                done = 0
                for batch in parquet.iter_batches(size, use_threads=False):
                    columns: dict[str, pa.Array] = {}
                    for name, column in zip(batch.schema.names, batch.columns, strict=True):
                        columns.update(islice(_flat(name.strip(), column, remarks), MOST_COLUMNS + 1))
                        if len(columns) > MOST_COLUMNS:
                            raise too_wide(remarks)
                    lines = np.arange(done + 1, done + 1 + batch.num_rows)
                    done += batch.num_rows
                    self._file.bytes_read = self._file.size * done // max(parquet.metadata.num_rows, 1)
                    if len(lines):
                        lists = {n: columns.pop(n) for n in list(columns) if is_list(columns[n].type)}
                        yield Batch(columns, lines, lists)
        except (pa.ArrowException, OSError) as error:
            raise remarks.error(f"the Parquet file is damaged or cut short ({error})") from None


def _check_sizes(metadata: pyarrow.parquet.FileMetaData, remarks: Remarks) -> None:
    """The footer shows a huge cell among few rows. Among many it shows only once its page is read."""
    if metadata.num_columns > MOST_COLUMNS:
        raise too_wide(remarks)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        if group.total_byte_size > max(group.num_rows * _LONGEST_MEAN_ROW, LONGEST_LINE):
            raise remarks.error(
                f"its rows average over {_LONGEST_MEAN_ROW >> 20} MB, which is the limit; leave out the "
                "column that holds documents or images"
            )


def _flat(name: str, column: pa.Array, remarks: Remarks) -> Iterator[tuple[str, pa.Array]]:
    kind = column.type
    if (
        kind in _TEXTS
        and column.nbytes > LONGEST_LINE
        and pc.max(pc.binary_length(column)).as_py() > LONGEST_LINE
    ):
        raise too_long(remarks, f"a cell of {quoted(name)}")
    if kind == pa.uuid() or pa.types.is_fixed_size_binary(kind):
        yield name, pa.array([id_text(value) for value in column.to_pylist()], pa.string())
    elif isinstance(kind, pa.BaseExtensionType):
        yield from _flat(name, column.storage, remarks)
    elif pa.types.is_dictionary(kind):
        yield from _flat(name, column.dictionary_decode(), remarks)
    elif pa.types.is_struct(kind):
        for field, child in zip(kind, column.flatten(), strict=True):
            yield from _flat(f"{name}.{field.name}", child, remarks)
    elif pa.types.is_decimal(kind):
        yield name, _decimal_texts(column)
    elif pa.types.is_map(kind):
        if len(keys := column.keys.unique()) > MOST_COLUMNS:
            raise too_wide(remarks)
        for key in keys:
            yield from _flat(f"{name}.{key.as_py()}", pc.map_lookup(column, key, "first"), remarks)
    elif is_kept_whole(kind):
        yield name, column
    elif is_list(kind) and (
        pa.types.is_large_string(kind.value_type) or pa.types.is_decimal(kind.value_type)
    ):
        yield (
            name,
            column.cast(pa.list_(pa.float64() if pa.types.is_decimal(kind.value_type) else pa.string())),
        )
    elif is_list(kind):
        for place, item in enumerate(places(column)):
            yield from _flat(f"{name}[{place}]", item, remarks)
    elif pa.types.is_duration(kind):
        seconds = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        yield name, pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), float(seconds))
    elif pa.types.is_primitive(kind) and not (pa.types.is_time(kind) or pa.types.is_null(kind)):
        yield name, column
    else:
        try:
            yield name, column.cast(pa.string())
        except pa.ArrowException:
            remarks.note(f"Column {quoted(name)} holds {kind}, and was left out.")


def _decimal_texts(column: pa.Array) -> pa.Array:
    """As `decimal_text` writes them, so that 7.00 is the id 7."""
    texts = column.cast(pa.string())
    if pc.any(pc.match_substring(texts, "E")).as_py():
        return pa.array([None if n is None else decimal_text(n) for n in column.to_pylist()], pa.string())
    return pc.replace_substring_regex(texts, r"\.?0*$", "") if column.type.scale > 0 else texts
