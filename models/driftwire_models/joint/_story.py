"""Several columns of codes may each show the same change. A person hears of it once."""

from dataclasses import dataclass, field
from typing import Literal

from driftwire_models.calendar import Change
from driftwire_models.calendar.clock import DAY
from driftwire_models.joint._space import DIRECTION
from driftwire_models.lifecycle import distance

Kind = Literal["warning", "drift", "returned", "stayed"]

_DOUBT = 3
"""A column that was slow to see a change may place its start this many of its own windows too late."""
_SETTLING = 800
"""Rows after a change in which the recent mean is still on its way, so the codes still move."""
# While a change lasts, a smaller move than these is that change seen more clearly. The first is the distance
# of a cluster that grows from 5% to 12%. The direction wanders about a small shift, so it needs more.
_FURTHER = 0.26
_FURTHER_DIRECTION = 0.6


@dataclass
class Story:
    is_open: bool = False
    is_away: bool = False
    """The change has stayed, and may yet return."""
    lead: int = -1
    """The column of the latest drift that was told."""
    columns: list[int] = field(default_factory=list)
    """All that have shown the change."""
    moved_at: int | None = None
    """Where the latest drift began, or when its return was told."""
    warned_at: int | None = None

    def take(self, change: Change, time: int) -> Kind | None:
        """What to tell, if anything."""
        if change.kind == "warning":
            if self.is_open or (self.warned_at is not None and time - self.warned_at < DAY):
                return None
            self.warned_at = time
            return "warning"
        if change.kind == "drift":
            if not self._is_news(change):
                self.columns = sorted({*self.columns, change.column})
                return None
            self.is_open, self.lead, self.columns = True, change.column, [change.column]
            self.moved_at = change.change_index
            return "drift"
        if change.kind == "returned" and change.column == self.lead and (self.is_open or self.is_away):
            self.is_open, self.is_away, self.moved_at = False, False, change.index
            return "returned"
        if change.kind == "stayed" and self.is_open and change.column in self.columns:
            self.is_open, self.is_away = False, True
            return "stayed"
        return None

    def _is_news(self, change: Change) -> bool:
        if self.moved_at is None:
            return True
        if not (self.is_open or self.is_away):
            return change.change_index > self.moved_at
        earliest = change.change_index - _DOUBT * (change.index - change.change_index)
        least = _FURTHER_DIRECTION if change.column == DIRECTION else _FURTHER
        return earliest > self.moved_at + _SETTLING and distance(change.before, change.after) > least
