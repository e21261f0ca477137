"""Arrays whose last axis runs over the columns, or over the cells of all columns side by side."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Ints, State

Array = NDArray[Any]


class Layout:
    """Where each column's cells lie. A cell is one code of one column."""

    def __init__(self, widths: Ints) -> None:
        self.widths = widths
        self.starts: Ints = np.cumsum(widths) - widths
        self.owners: Ints = np.repeat(np.arange(len(widths)), widths)
        """The column of each cell."""

    def cells(self, column: int) -> slice:
        start = int(self.starts[column])
        return slice(start, start + int(self.widths[column]))

    def totals(self, by_cell: Array) -> Array:
        return np.add.reduceat(by_cell, self.starts, axis=-1)

    def highest(self, by_cell: Array) -> Array:
        return np.maximum.reduceat(by_cell, self.starts, axis=-1)

    def spread(self, by_column: Array) -> Array:
        """Each column's value, for each of its cells."""
        return by_column.repeat(self.widths, axis=-1)

    def codes(self) -> Ints:
        return np.arange(len(self.owners)) - self.starts[self.owners]

    def places_in(self, wider: "Layout") -> Ints:
        return wider.starts[self.owners] + self.codes()


class Tables:
    """Subclasses list their arrays, which start at 0 and are then widened, cleared and stored together."""

    BY_CELL: ClassVar[dict[str, tuple[tuple[int, ...], type]]] = {}
    """The leading axes and the type of each."""
    BY_COLUMN: ClassVar[dict[str, tuple[tuple[int, ...], type]]] = {}
    OTHERS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        for arrays, length in ((self.BY_CELL, len(layout.owners)), (self.BY_COLUMN, len(layout.widths))):
            for name, (shape, kind) in arrays.items():
                setattr(self, name, np.zeros((*shape, length), kind))

    def widen(self, layout: Layout) -> None:
        old = {name: getattr(self, name) for name in (*self.BY_CELL, *self.BY_COLUMN)}
        cells, columns = self.layout.places_in(layout), slice(len(self.layout.widths))
        Tables.__init__(self, layout)
        for name, array in old.items():
            getattr(self, name)[..., cells if name in self.BY_CELL else columns] = array

    def clear(self, column: int) -> None:
        for name in self.BY_CELL:
            getattr(self, name)[..., self.layout.cells(column)] = 0
        for name in self.BY_COLUMN:
            getattr(self, name)[..., column] = 0

    def to_state(self) -> State:
        return {name: _copy(getattr(self, name)) for name in (*self.BY_CELL, *self.BY_COLUMN, *self.OTHERS)}

    def restore(self, state: State) -> None:
        for name, value in state.items():
            setattr(self, name, _copy(value))


def _copy(value: object) -> object:
    return value.copy() if isinstance(value, np.ndarray) else value


def padded(array: Array, width: int) -> Array:
    """Cut or filled with zeros along the last axis."""
    if array.shape[-1] == width:
        return array
    wider = np.zeros((*array.shape[:-1], width), array.dtype)
    wider[..., : array.shape[-1]] = array[..., :width]
    return wider
