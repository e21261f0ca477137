"""The predictions or the labels of some rows, as the join holds their items."""

from dataclasses import dataclass

import numpy as np

from driftwire.monitor.items import COUNT, FIRST_ITEM
from driftwire.values import Bools, Floats, is_text


@dataclass(frozen=True)
class Lists:
    single: Floats
    """The one value that stands for each row: for a list of numbers, the place of the largest."""
    columns: Floats
    """As `ItemColumns` numbers them."""

    def __len__(self) -> int:
        return len(self.single)

    @property
    def is_given(self) -> Bools:
        """The rows that came with items. The others were one value, or plain probabilities."""
        return ~np.isnan(self.columns[:, COUNT])

    @property
    def counts(self) -> Floats:
        return np.abs(self.columns[:, COUNT])

    @property
    def is_object(self) -> Bools:
        return self.columns[:, COUNT] < 0

    @property
    def items(self) -> Floats:
        return self.columns[:, FIRST_ITEM:]

    def item(self, place: int) -> Floats:
        return self.items[:, place] if place < self.items.shape[1] else np.full(len(self), np.nan)

    def given(self) -> "Lists":
        return Lists(self.single[self.is_given], self.columns[self.is_given])

    def values(self) -> Floats:
        """Every item that is there."""
        present: Floats = self.items[~np.isnan(self.items)]
        return present

    def has_texts(self) -> Bools:
        return np.asarray(is_text(self.items).any(axis=1))

    def members(self) -> Floats:
        """The items, with a single value as a list of one."""
        return np.column_stack([np.where(self.is_given, np.nan, self.single), self.items])

    def holds(self, value: float) -> Bools:
        return np.asarray((self.members() == value).any(axis=1))
