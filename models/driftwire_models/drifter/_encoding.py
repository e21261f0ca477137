"""Turn numeric, categorical and incomplete features into a centred design matrix."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models.coding import commonest, places_in
from driftwire_models.drifter._table import Floats, as_categories, as_numbers, is_categorical

# Flags for one feature and for all, since time and state grow with the square of the columns.
_MAX_LEVELS = 24
_MAX_LEVEL_FLAGS = 128
# Standardised values are cut off here, so that their squares and sums stay finite.
_FARTHEST = 1e12
# Rows at a time, so that temporary arrays stay in the cache.
_BLOCK = 512


@dataclass(frozen=True)
class Scaling:
    """Standardises numbers. A missing one becomes the mean, and a constant feature becomes 0."""

    centre: Floats
    gain: Floats

    @classmethod
    def fit(cls, numbers: Floats) -> Self:
        with np.errstate(all="ignore"):
            centre = numbers.mean(axis=0)
            squares = np.zeros(len(centre))
            for start in range(0, len(numbers), _BLOCK):
                deviation = numbers[start : start + _BLOCK] - centre
                squares += np.einsum("ij,ij->j", deviation, deviation)
            spread = np.sqrt(squares / len(numbers))
            for column in np.flatnonzero(~np.isfinite(centre)):
                present = numbers[np.isfinite(numbers[:, column]), column]
                centre[column], spread[column] = (present.mean(), present.std()) if len(present) else (0, 0)
            # Summing a constant leaves rounding noise, which must not be blown up to a spread of 1.
            return cls(centre, np.where(spread > 1e-11 * np.abs(centre), 1 / spread, 0.0))

    def apply(self, numbers: Floats) -> Floats:
        with np.errstate(all="ignore"):
            scaled = np.subtract(numbers, self.centre, order="C")
            scaled *= self.gain
            if not np.vdot(scaled, scaled) < _FARTHEST**2:
                scaled = np.where(np.isfinite(scaled), np.clip(scaled, -_FARTHEST, _FARTHEST), 0.0)
        return scaled


@dataclass(frozen=True)
class Encoding:
    """The design's columns: the numbers, a flag for each that had gaps, then a flag for each common level.

    Rare, unseen and missing categories are the rows with none of their feature's flags set.
    """

    numeric: list[int]
    scaling: Scaling
    gappy: list[int]
    categorical: list[int]
    levels: list[list[Any]]
    """Texts, or the numbers that stand for them."""
    flag_shares: Floats

    @classmethod
    def fit(cls, columns: Floats | list[NDArray[Any]], categorical: list[int] | None = None) -> Self:
        if categorical is None:
            categorical = [index for index, column in enumerate(columns) if is_categorical(column)]
        numeric = [index for index in range(len(columns)) if index not in categorical]
        numbers = _numbers(columns, numeric)
        rows = len(numbers)
        gaps = np.zeros(len(numeric))
        if not np.isfinite(numbers).all():
            gaps = 1 - np.isfinite(numbers).mean(axis=0)
        gappy = np.flatnonzero((gaps > 0) & (gaps < 1)).tolist()
        most = min(_MAX_LEVELS, max(2, _MAX_LEVEL_FLAGS // max(len(categorical), 1)))
        common = [_common_levels(columns[index], most) for index in categorical]
        shares = [*gaps[gappy], *(count / rows for levels in common for count in levels.values())]
        return cls(
            numeric, Scaling.fit(numbers), gappy, categorical, list(map(list, common)), np.array(shares)
        )

    @property
    def owners(self) -> NDArray[np.intp]:
        """The feature that each column of the design comes from."""
        flagged = [index for index, levels in zip(self.categorical, self.levels, strict=True) for _ in levels]
        return np.array([*self.numeric, *(self.numeric[gap] for gap in self.gappy), *flagged], dtype=np.intp)

    def encode(self, columns: Floats | list[NDArray[Any]]) -> Floats:
        numbers = _numbers(columns, self.numeric)
        scaled = self.scaling.apply(numbers)
        if not len(self.flag_shares):
            return scaled
        flags = [~np.isfinite(numbers[:, self.gappy])]
        for index, levels in zip(self.categorical, self.levels, strict=True):
            flags.append(_level_flags(columns[index], levels))
        return np.ascontiguousarray(np.hstack([scaled, np.hstack(flags) - self.flag_shares]))

    def in_original_units(self, design: Floats) -> Floats:
        """The design as a caller's own regressor expects it: numbers unscaled, and flags 0 or 1."""
        gain = np.concatenate([self.scaling.gain, np.ones(len(self.flag_shares))])
        centre = np.concatenate([self.scaling.centre, self.flag_shares])
        return np.asarray(design / np.where(gain > 0, gain, 1.0) + centre)

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"scaling": dict(vars(self.scaling))}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state | {"scaling": Scaling(**state["scaling"])})


def _numbers(columns: Floats | list[NDArray[Any]], numeric: list[int]) -> Floats:
    if isinstance(columns, np.ndarray):
        return columns.T if len(numeric) == len(columns) else columns[numeric].T
    numbers = np.empty((len(columns[0]), len(numeric)))
    for place, index in enumerate(numeric):
        numbers[:, place] = as_numbers(columns[index])
    return numbers


def _common_levels(column: NDArray[Any], most: int) -> dict[Any, int]:
    cells = as_categories(column) if column.dtype == object else column[~np.isnan(column)].tolist()
    # A level seen once or twice, such as an id, would only let a segment model memorise its rows.
    return commonest((cell for cell in cells if cell is not None), most, least_count=3)


def _level_flags(column: NDArray[Any], levels: list[Any]) -> NDArray[np.bool_]:
    if levels and isinstance(levels[0], str):
        places = places_in(levels, as_categories(column))
        return np.asarray(places[:, None] == np.arange(len(levels)))
    return np.asarray(as_numbers(column)[:, None] == np.array(levels))
