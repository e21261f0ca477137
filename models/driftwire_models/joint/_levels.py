"""Every feature as one of a few levels, so that numbers, categories and missing values are treated alike."""

import zlib
from collections.abc import Collection
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import TEXT_FLOOR, Floats
from driftwire_models.compiled import compiled_in_place

Levels = NDArray[np.int8]

LEVELS: Final = 8
OTHER: Final = LEVELS - 2
"""A rare category, or a text among numbers."""
MISSING: Final = LEVELS - 1

_QUARTILES = 3
_KIND = OTHER
"""After a feature's marks: 1 if they are its categories, and 0 if they are its quartiles."""


def matrix_of(rows: Any, known: list[str]) -> tuple[Floats, list[str]]:
    """A caller's features as numbers and codes of texts, and their names: the known ones, then any new."""
    from driftwire_models.drifter._table import as_numbers, read_table

    table = read_table(rows)
    given = table.names or (
        known if len(known) == len(table.columns) else [f"x{n}" for n in range(len(table.columns))]
    )
    names = list(dict.fromkeys([*known, *given]))
    values = np.full((table.rows, len(names)), np.nan)
    for name, column in zip(given, table.columns, strict=True):
        numbers = as_numbers(column)
        numbers = np.where(np.abs(numbers) < TEXT_FLOOR, numbers, np.nan)
        for row, cell in enumerate(column.tolist() if column.dtype == object else ()):
            if isinstance(cell, str):
                numbers[row] = TEXT_FLOOR * (1 + zlib.crc32(cell.encode("utf-8", "replace")) / 2**32)
        values[:, names.index(name)] = numbers
    return values, names


def are_numbers(marks: Floats) -> bool:
    return not marks[:, _KIND].any()


def choose_marks(sample: Floats, categorical: Collection[int]) -> Floats:
    """One line a feature. A number with only a few values is taken as categories."""
    marks = np.full((sample.shape[1], _KIND + 1), np.nan)
    for feature, column in enumerate(sample.T):
        present = column[~np.isnan(column)]
        values, counts = np.unique(present, return_counts=True)
        numbers = present[present < TEXT_FLOOR]
        is_category = feature in categorical or len(values) <= OTHER or 2 * len(numbers) < len(present)
        marks[feature, _KIND] = is_category
        if is_category:
            common = np.sort(values[np.argsort(-counts, kind="stable")[:OTHER]])
            marks[feature, : len(common)] = common
        else:
            marks[feature, :_QUARTILES] = _quartiles(np.sort(numbers))
    return marks


def _quartiles(ordered: Floats) -> Floats:
    """Each takes its share of what is left, so a value that fills most rows leaves bins for the others."""
    edges = np.full(_QUARTILES, np.inf)
    for place in range(_QUARTILES):
        if len(ordered):
            edges[place] = ordered[(len(ordered) - 1) // (_QUARTILES + 1 - place)]
            if edges[place] == ordered[-1] != ordered[0]:
                edges[place] = ordered[ordered < ordered[-1]][-1]
            ordered = ordered[ordered > edges[place]]
    return edges


def levels_of(values: Floats, marks: Floats) -> Levels:
    """Features that `values` lacks are missing."""
    levels = np.full((len(values), len(marks)), MISSING, np.int8)
    _level(values, marks, levels)
    return levels


@compiled_in_place
def _level(values: Floats, marks: Floats, levels: Levels) -> None:
    for feature in range(min(len(marks), values.shape[1])):
        low, middle, high = marks[feature, 0], marks[feature, 1], marks[feature, 2]
        is_category = marks[feature, _KIND] > 0
        for row in range(len(values)):
            value, level = values[row, feature], OTHER
            if is_category:
                for place in range(OTHER):
                    level = place if value == marks[feature, place] else level
            elif value < TEXT_FLOOR:
                level = (value > low) + (value > middle) + (value > high)
            if value == value:
                levels[row, feature] = level
