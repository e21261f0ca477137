"""Turns the values of a stream into small codes, in bounded memory."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftwire_models._arguments import State
from driftwire_models.arrays import MISSING
from driftwire_models.arrays import Codes as Codes
from driftwire_models.compiled import compiled_in_place
from driftwire_models.signals import OTHER, Category

Column = list[Any] | NDArray[Any]

_UNKNOWN = -2
_SMALL = 256
_SLICE = 8192
_LESSON = 64
"""Unknown values that are coded one at a time before the rest are looked up again together."""
_REMEMBERED = 4096


class Vocabulary:
    """Codes are given in order of first appearance. Once `cap` are taken, new values share the code `cap`."""

    def __init__(self, cap: int, names: Iterable[Category] = (), *, fractions: bool = True) -> None:
        self.cap = cap
        self._fractions = fractions
        self._start(list(names))

    def _start(self, names: list[Category]) -> None:
        self.names: list[Category] = []
        self.codes: dict[object, int] = {None: MISSING}
        self._records: dict[tuple[object, ...], Codes] = {}
        self._small_codes = np.full(_SMALL, _UNKNOWN, np.int16)
        for name in names[: self.cap]:
            self.code(name)
        self.names += names[self.cap :]

    @property
    def overflowed(self) -> bool:
        return len(self.names) > self.cap

    def code(self, value: object) -> int:
        name = category(value)
        if name is None:
            return MISSING
        known = self.codes.get(name)
        if known is not None:
            return known
        if not self._fractions and isinstance(name, float) and not name.is_integer():
            raise ValueError(f"{name!r} is not a class: turn scores into classes first, as in score >= 0.5")
        if len(self.names) >= self.cap:
            self.names[self.cap :] = [OTHER]
            return self.cap
        code = self.codes[name] = len(self.names)
        self.names.append(name)
        if not isinstance(name, str) and 0 <= name < _SMALL and name == int(name):
            self._small_codes[int(name)] = code
        return code

    def encode_one(self, record: tuple[object, ...]) -> Codes:
        """The codes of one record, as a matrix of one row."""
        try:
            return self._records[record]
        except (KeyError, TypeError):
            codes = np.array([[self.codes.get(category(value), _UNKNOWN) for value in record]], np.int16)
        if _UNKNOWN in codes:
            return self.encode([[value] for value in record])
        if len(self._records) < _REMEMBERED and MISSING not in codes:
            self._records[record] = codes
        return codes

    def encode(self, columns: Sequence[Column]) -> Codes:
        """Codes by row and column. A value that is refused leaves the vocabulary as it was."""
        codes = np.empty((len(columns[0]), len(columns)), np.int16)
        size = len(self.names)
        try:
            for start in range(0, len(codes), _SLICE):
                rows = slice(start, start + _SLICE)
                self._encode([column[rows] for column in columns], codes[rows])
        except (TypeError, ValueError):
            self._start(self.names[:size])
            raise
        return codes

    def to_state(self) -> State:
        """The arguments that build this vocabulary again."""
        return {"cap": self.cap, "names": list(self.names), "fractions": self._fractions}

    def _encode(self, columns: Sequence[Column], codes: Codes) -> None:
        while sum(self._look_up(column, codes, place) for place, column in enumerate(columns)):
            rows, places = np.nonzero(codes == _UNKNOWN)
            size = len(self.codes)
            for done, (row, place) in enumerate(zip(rows.tolist(), places.tolist(), strict=True)):
                codes[row, place] = self.code(columns[place][row])
                if done == _LESSON and len(self.codes) > size:
                    break  # looking up again what was just learnt is quicker than going on
            else:
                return

    def _look_up(self, values: Column, codes: Codes, place: int) -> bool:
        """Fill in the codes that exist, and tell whether any value had none."""
        integers = _as_integers(values)
        if integers is not None and _translate(integers, self._small_codes, codes, place):
            return False
        if isinstance(values, np.ndarray):
            values = values.tolist()
        try:
            codes[:, place] = np.fromiter(map(self.codes.get, values, repeat(_UNKNOWN)), np.int16)
        except TypeError:
            codes[:, place] = _UNKNOWN  # `code` says which value is at fault
        return bool((codes[:, place] == _UNKNOWN).any())


def _as_integers(values: Column) -> NDArray[np.int64] | None:
    if isinstance(values, np.ndarray):
        return values.astype(np.int64) if values.dtype.kind in "biu" else None
    try:
        return np.frombuffer(bytes(values), np.uint8).astype(np.int64)
    except (TypeError, ValueError):
        return None


@compiled_in_place
def _translate(values: NDArray[np.int64], table: Codes, codes: Codes, place: int) -> bool:
    for row in range(len(values)):
        if not 0 <= values[row] < _SMALL or table[values[row]] == _UNKNOWN:
            return False
        codes[row, place] = table[values[row]]
    return True


def category(value: object) -> Category | None:
    """The value as plain data, or None if it is missing."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, bool) or value is None:
        return value
    if isinstance(value, int):
        return int(value)
    if isinstance(value, str):
        return str.__str__(value)
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return None
    raise TypeError(f"a category must be text, a number or a bool, not {type(value).__name__}")


def as_column(name: str, values: Iterable[Any]) -> Column:
    if isinstance(values, list):
        return values
    if hasattr(values, "__array__"):
        array = np.asanyarray(values)
        if array.ndim != 1:
            raise ValueError(f"{name} must have one dimension, not the shape {array.shape}")
        return array if type(array) is np.ndarray else list(array.tolist())  # a mask becomes None
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a sequence, not {type(values).__name__}: use update for one record")
    return list(values)
