"""A sample of a whole day, for a column with more categories than it can list."""

from dataclasses import dataclass, field

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.values import DAY, Floats, NameOf

_MOST_VALUES = 2048
_LEAST_GAIN = 0.15
"""The share of records that a new list must take out of the pool to be worth a new start."""


@dataclass
class DaySample:
    """The first list comes from one moment, and what is common at night may be rare by day."""

    began: int
    position: int
    """In the stream, of the next row to take."""
    stride: int = 1
    now: int = 0
    values: Floats = field(default_factory=lambda: np.empty(0))
    names: dict[float, str] = field(default_factory=dict)
    """Of the values that it has more than once."""

    def add(self, values: Floats, first: int, now: int, name_of: NameOf) -> None:
        """Take a column's rows from position `first` on. When it is full it keeps every other value."""
        self.now = now
        while self.position < first + len(values):
            taken = values[self.position - first :: self.stride][: _MOST_VALUES - len(self.values)]
            self.values = np.concatenate([self.values, taken])
            self.position += self.stride * len(taken)
            self.names |= {one: name_of(one) for one in self._repeated() if one not in self.names}
            if len(self.values) == _MOST_VALUES:
                self.values, self.stride = self.values[::2], 2 * self.stride
                self.names = {one: self.names[one] for one in self._repeated()}

    def name_of(self, value: float) -> str:
        return self.names.get(value, "(rare)")

    @property
    def is_complete(self) -> bool:
        return abs(self.now - self.began) >= DAY

    def better_sample(self, listed: Floats, cap: int) -> Floats | None:
        """A sample to choose the list from, if its commonest values cover far more than the `listed` ones."""
        values = self.values[~np.isnan(self.values)]
        counts = np.sort(np.unique(values, return_counts=True)[1])[-cap:]
        # Less one each, as values are among the commonest partly by chance.
        gain = int((counts - 1).sum()) - np.count_nonzero(np.isin(values, listed))
        # The list is chosen from the first half of a sample, or less, which must span the day too.
        return (
            np.concatenate([values[::2], values[1::2], values]) if gain > _LEAST_GAIN * len(values) else None
        )

    def to_state(self) -> State:
        return vars(self) | {"names": sorted(self.names.items())}

    @classmethod
    def from_state(cls, state: State) -> "DaySample":
        return cls(**state | {"names": dict(state["names"])})

    def _repeated(self) -> list[float]:
        values, counts = np.unique(self.values[~np.isnan(self.values)], return_counts=True)
        return list(values[counts > 1].tolist())
