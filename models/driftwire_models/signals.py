"""What LFR and SLWEJump report."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from driftwire_models.arrays import Floats, Ints

__all__ = ["OTHER", "Category", "Rate", "Shift", "Signal"]

Category = str | int | float | bool
Kind = Literal["warning", "drift"]
Cells = Mapping[Hashable, float]

OTHER = "(other)"
"""The category that pools the values past a detector's cap."""

_MOST_SHIFTS = 4


@dataclass(frozen=True, slots=True)
class Shift:
    """One rate or share that moved."""

    subject: str
    """`tpr`, `tnr`, `ppv` or `npv` for LFR, and `share` for SLWEJump."""
    category: Category
    before: float
    after: float
    worse: bool | None
    """None for a share, where better and worse have no meaning."""


class History(NamedTuple):
    """The way to a change: the stretches of the baseline and the window, oldest first."""

    edges: Ints
    """The index of each one's first record, and then that of the last record."""
    sizes: Floats
    means: Floats
    """Along the direction of the change, in standard deviations of one record."""
    change: int
    """The first stretch after the change."""


@dataclass(frozen=True, slots=True)
class Signal:
    """A change, with its evidence. The fields from `subject` to `worse` repeat the first of `shifts`."""

    kind: Kind
    index: int
    """The record that decided it, counted from 0 over the whole stream, missing values included."""
    change_index: int
    """The estimated first record of the change: the data to retrain on start here."""
    subject: str
    category: Category
    before: float
    after: float
    worse: bool | None
    shifts: tuple[Shift, ...]
    # The whole distribution on each side: by category, or for LFR by (label, whether predicted right).
    _before: Cells = field(default_factory=dict, repr=False, hash=False)
    _after: Cells = field(default_factory=dict, repr=False, hash=False)
    _history: History | None = field(default=None, repr=False, compare=False)

    @property
    def history(self) -> History | None:
        """None in the papers' modes."""
        return self._history

    @property
    def cells_before(self) -> Cells:
        return self._before

    @property
    def cells_after(self) -> Cells:
        return self._after


@dataclass(frozen=True, slots=True)
class Rate:
    """The recent value of a rate, and the band in which it ordinarily varies."""

    subject: str
    category: Category
    value: float
    low: float
    high: float


def _signal(
    kind: Kind,
    index: int,
    change_index: int,
    shifts: Sequence[Shift],
    before: Cells,
    after: Cells,
    history: History | None = None,
) -> Signal:
    first = shifts[0]
    headline = (first.subject, first.category, first.before, first.after, first.worse)
    return Signal(kind, index, change_index, *headline, tuple(shifts[:_MOST_SHIFTS]), before, after, history)
