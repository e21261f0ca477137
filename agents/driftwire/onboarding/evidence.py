"""What the values of a field say about its role."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.formats.rules import unwrapped
from driftwire.formats.times import read_time
from driftwire.monitor.task import is_mostly_text, is_whole
from driftwire.values import DAY, Floats, Ints

Content = Literal["object", "probabilities", "class", "score", "number", "time", "text"]

_FEW_CLASSES = 20
_YEAR = 365 * DAY
_BINS = 5
_LEAST_PAIRS = 30
_TIMES_TRIED = 20


def content_of(values: Sequence[Any]) -> Content:
    """A `score` is a number from 0 to 1, and a `text` differs in most messages."""
    first = unwrapped(values[0])
    if isinstance(first, dict | list):
        numbers = list(first.values()) if isinstance(first, dict) else first
        are_numbers = len(numbers) > 1 and all(type(number) in (int, float) for number in numbers)
        return "probabilities" if are_numbers and abs(sum(numbers) - 1) < 0.02 else "object"
    if all(map(_is_recent_time, values[:_TIMES_TRIED])):
        return "time"
    codes = codes_of(values)
    codes = codes[~np.isnan(codes)]
    distinct = len(np.unique(codes))
    if is_mostly_text(codes):
        return "class" if distinct <= max(_FEW_CLASSES, len(codes) // 4) else "text"
    if is_whole(codes):
        return "class" if distinct <= _FEW_CLASSES else "number"
    return "score" if codes.min() >= 0 and codes.max() <= 1 else "number"


def codes_of(values: Sequence[Any]) -> Floats:
    """NaN for what is not one value."""
    codes = np.full(len(values), np.nan)
    for place, value in enumerate(map(unwrapped, values)):
        if isinstance(value, str | int | float):
            codes[place] = scalar_code(value)
        elif not isinstance(value, dict | list | bytes | None):
            codes[place] = scalar_code(str(value))
    return codes


def association(first: Floats, second: Floats) -> float:
    """Cramér's V, less what chance gives: 0 for unrelated columns, and 1 where one tells the other."""
    known = ~np.isnan(first) & ~np.isnan(second)
    if known.sum() < _LEAST_PAIRS:
        return 0.0
    rows, columns = _binned(first[known]), _binned(second[known])
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    if min(table.shape) < 2:
        return 0.0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(rows)
    freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
    excess = ((table - expected) ** 2 / expected).sum() - freedom - 3 * np.sqrt(2 * freedom)
    return float(np.sqrt(max(excess, 0) / len(rows) / (min(table.shape) - 1)))


def _binned(codes: Floats) -> Ints:
    distinct, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
    if len(distinct) > _FEW_CLASSES and is_mostly_text(codes):
        places = np.minimum(np.argsort(np.argsort(-counts))[places], _FEW_CLASSES)
    elif len(distinct) > _FEW_CLASSES:
        places = np.searchsorted(np.quantile(codes, np.arange(1, _BINS) / _BINS), codes)
    return np.unique(places, return_inverse=True)[1]


def _is_recent_time(value: object) -> bool:
    """Any number is some time, so only those from 2000 to 2100 count."""
    try:
        return not isinstance(value, bool) and 30 * _YEAR < read_time(value) < 130 * _YEAR
    except ValueError:
        return False
