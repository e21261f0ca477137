"""Gives the items of predictions and labels that are lists or objects their columns in the join."""

from typing import Final

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.extras import MOST_OUTPUTS, Items, Packed, unpack
from driftwire.monitor.names import Names
from driftwire.values import Floats, text_code
from driftwire_models.arrays import State

COUNT: Final = 0
"""The column of the number of items, which is negative for an object, and NaN for a single value."""
FIRST_ITEM: Final = 1


class ItemColumns:
    """A row's items are `2 * width` values: for each column, the prediction's and then the label's."""

    def __init__(self, config: ModelConfig) -> None:
        given = config.output_names or tuple(map(str, config.classes))
        self.place_names = [*given, *map(str, range(len(given), MOST_OUTPUTS))][:MOST_OUTPUTS]
        """What the places of a list are called. A key of an object that is called so shares the column."""
        self.names: list[str] = []
        """Of the columns from `FIRST_ITEM` on. A name may show before its first value."""
        self.texts = Names({})
        self.width = 0
        self._is_wanted = True
        self._columns: dict[str, int] = {}

    def want(self, is_wanted: bool) -> None:
        """A model that turns out to predict one class needs no columns: `width` falls to 0."""
        self._is_wanted = is_wanted
        if not is_wanted and self.width:
            self.names, self._columns, self.width, self.texts = [], {}, 0, Names({})

    def columns(self, extras: Packed) -> Floats:
        """One line a row, NaN where there is no item. `width` may grow."""
        rows, columns, values, texts = list[int](), list[int](), list[float](), dict[float, str]()
        for row, packed in enumerate(extras.tolist() if self._is_wanted else ()):
            if packed is None:
                continue
            opened = unpack(packed)
            for side, items in enumerate((opened.prediction, opened.label)):
                if items is not None:
                    self._place(items, side, columns, values, texts)
            rows += [row] * (len(values) - len(rows))
        if values:
            self.width = FIRST_ITEM + len(self.names)
            self.texts.learn(texts, 0)
        matrix = np.full((len(extras), 2 * self.width), np.nan)
        matrix[rows, columns] = values
        return matrix

    def _place(
        self, items: Items, side: int, columns: list[int], values: list[float], texts: dict[float, str]
    ) -> None:
        columns.append(2 * COUNT + side)
        values.append(items.count if items.keys is None else -items.count)
        for name, item in zip(items.keys or self.place_names, items.values, strict=False):
            column = self._columns.get(name) or self._add(name)
            if column is not None:
                value = text_code(item) if isinstance(item, str) else item
                if isinstance(item, str):
                    texts[value] = item
                columns.append(2 * column + side)
                values.append(value)

    def _add(self, name: str) -> int | None:
        if len(self.names) == MOST_OUTPUTS:
            return None
        self._columns[name] = FIRST_ITEM + len(self.names)
        # A new list, so that batches already handed out keep matching their matrices.
        self.names = [*self.names, name]
        return self._columns[name]

    def to_state(self) -> State:
        texts = self.texts.to_state() if self.width else None
        return {
            "names": self.names,
            "width": self.width,
            "is_wanted": self._is_wanted,
            "texts": texts,
            "places": self.place_names if self.width else [],
        }

    def restore(self, state: State) -> None:
        self.width, self._is_wanted = state["width"], state["is_wanted"]
        renamed = dict(zip(state["places"], self.place_names, strict=False))
        self.names = [renamed.get(name, name) for name in state["names"]]
        self._columns = {name: FIRST_ITEM + place for place, name in enumerate(self.names)}
        if state["texts"]:
            self.texts.restore(state["texts"])
