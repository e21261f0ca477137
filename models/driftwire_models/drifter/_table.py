"""Read what callers pass as features and targets, and refuse what makes no sense."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Table:
    """Features as a numeric matrix, or as columns of any type."""

    rows: int
    names: list[str] | None
    columns: Floats | list[NDArray[Any]]

    def select(self, names: list[str], by_name: bool) -> "Floats | list[NDArray[Any]]":
        """The columns that a fitted model knows, in its order."""
        if by_name and self.names is not None:
            given = dict(zip(self.names, self.columns, strict=True))
            if not given.keys() & names:
                raise ValueError(f"X has none of the features that were fitted: {', '.join(names)}")
            return [given[name] if name in given else np.full(self.rows, np.nan) for name in names]
        if len(self.columns) != len(names):
            raise ValueError(f"X has {len(self.columns)} features, but {len(names)} were fitted")
        return self.columns


def read_table(features: Any) -> Table:
    """Accept a matrix, a list of rows or of dicts, a dict of columns, or a data frame."""
    if isinstance(features, Sequence) and features and isinstance(features[0], Mapping):
        keys = dict.fromkeys(key for row in features for key in row)
        features = {key: [row.get(key) for row in features] for key in keys}
    if isinstance(features, Mapping) or hasattr(features, "columns"):
        keys = dict.fromkeys(features if isinstance(features, Mapping) else features.columns)
        columns = [_array(features[key]) for key in keys]
        if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
            raise ValueError("X needs at least one feature, and its columns must be flat and equally long")
        return Table(len(columns[0]), [str(key) for key in keys], columns)
    matrix = _array(features)
    if matrix.ndim == 1 and not any(isinstance(cell, list | tuple | np.ndarray) for cell in matrix):
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(f"X must be equally long rows of at least one feature, not of shape {matrix.shape}")
    return Table(len(matrix), None, list(matrix.T) if matrix.dtype == object else matrix.T)


def read_target(name: str, values: Any, rows: int) -> Floats:
    """One number a row; what is not finite becomes NaN."""
    try:
        target = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None
    if target.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"{name} must hold one number for each of X's {rows} rows, not shape {target.shape}")
    return np.where(np.isfinite(target), target, np.nan).reshape(rows)


def as_numbers(column: NDArray[Any]) -> Floats:
    """A column's numbers, with NaN for anything else."""
    if column.dtype != object:
        return column
    return np.array([float(cell) if _is_number(cell) else math.nan for cell in column])


def as_categories(column: NDArray[Any]) -> list[str | None]:
    """A column's cells as text, with None for missing ones."""
    return [cell if isinstance(cell, str) else _number_as_category(cell) for cell in column.tolist()]


def is_categorical(column: NDArray[Any]) -> bool:
    """Text outnumbers numbers, so that a stray "n/a" does not turn a measurement into categories."""
    return column.dtype == object and sum(isinstance(cell, str) for cell in column) > sum(
        _is_number(cell) and math.isfinite(cell) for cell in column
    )


def _is_number(cell: object) -> bool:
    return hasattr(cell, "__float__") and not isinstance(cell, str)


def _number_as_category(cell: Any) -> str | None:
    return f"{float(cell):.15g}" if _is_number(cell) and math.isfinite(cell) else None


def _array(values: Any) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError("the rows of X must be equally long") from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    # Read again, because numpy turns the numbers in a list into text when it meets text.
    return np.asarray(values, dtype=object)
