"""What the calendar is asked to judge, and what it answers."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from driftwire_models.arrays import Floats
from driftwire_models.calendar._episode import Episode
from driftwire_models.calendar._steps import Shape
from driftwire_models.lifecycle import distance, likely_apart

Kind = Literal["warning", "drift", "returned", "stayed"]


class Verdict(NamedTuple):
    column: int
    kind: Kind
    before: Floats
    after: Floats
    change_index: int
    change_time: int
    is_expected: bool = True
    """Whether `before` is what the calendar expected. On the first day it is the level before the change."""
    is_for_scan: bool = False
    """Whether it ends an alarm that the scan raised, and may have ended already."""


class ScanJump(NamedTuple):
    """A change that was found with no regard to the clock."""

    column: int
    before: Floats
    after: Floats
    size: float
    change_index: int
    change_time: int
    time: int
    shape: Callable[[], Shape]


def is_nearer(jump: ScanJump, level: Floats, by: float = 2) -> bool:
    """Whether the jump led much nearer to a level."""
    return likely_apart(jump.after, jump.size, level) * by < distance(jump.before, level)


def verdict_of(column: int, kind: Kind, episode: Episode) -> Verdict:
    return Verdict(column, kind, episode.before, episode.after, episode.change_index, episode.change_time)
