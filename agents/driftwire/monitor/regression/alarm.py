"""Turns Drifter's scores into one alarm for each excursion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.monitor.regression.rise import INDEX, TIME, VALUE, Rise, Turn
from driftwire.values import Floats


@dataclass
class Alarm:
    """Open from the first measure that rises until the last has settled.

    With no `rises` it is the paper's: open while the first measure is at or above the threshold.
    """

    threshold: float
    usual: float
    rises: list[Rise]
    opened: list[int] | None = None
    """The measure that opened it, and the index and time at which that began."""
    stayed: bool = False

    def update(self, series: Floats, every: float) -> list[tuple[int, Turn]]:
        """Take each measure's next windows; give the turns of the alarm, each with its measure."""
        if not self.rises:
            return self._cross(series[0])
        risen = sum(rise.since is not None for rise in self.rises)
        update = _update_known if np.isnan(series).any() else Rise.update
        turns = [
            (measure, turn)
            for measure, rise in enumerate(self.rises)
            for turn in update(rise, series[measure], every * len(self.rises))
        ]
        alarms = []
        for measure, turn in sorted(turns, key=lambda found: (found[1].window, found[1].kind != "rose")):
            risen += 1 if turn.kind == "rose" else -1
            self.stayed |= turn.kind == "stayed"
            if self.opened is None:
                self.opened = [measure, turn.change_index, turn.change_time]
                alarms.append((measure, turn))
            elif not risen:
                _, index, time = self.opened
                kind = "stayed" if self.stayed else turn.kind
                alarms.append((measure, replace(turn, kind=kind, change_index=index, change_time=time)))
                self.opened, self.stayed = None, False
        return alarms

    def to_state(self) -> State:
        return vars(self) | {"rises": [rise.to_state() for rise in self.rises]}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"rises": [Rise.from_state(rise) for rise in state["rises"]]})

    def _cross(self, series: Floats) -> list[tuple[int, Turn]]:
        alarms = []
        for window, value in enumerate(series[:, VALUE].tolist()):
            if self.opened is None and value >= self.threshold:
                self.opened = [0, int(series[window, INDEX]), int(series[window, TIME])]
                alarms.append((0, Turn(window, "rose", self.opened[1], self.opened[2], self.usual, value)))
            elif self.opened is not None and value < self.threshold:
                alarms.append(
                    (0, Turn(window, "returned", self.opened[1], self.opened[2], self.usual, value))
                )
                self.opened = None
        return alarms


def _update_known(rise: Rise, series: Floats, every: float) -> list[Turn]:
    """A window without a single prediction has no disagreement, and is passed over."""
    known = np.flatnonzero(~np.isnan(series[:, VALUE]))
    return [replace(turn, window=int(known[turn.window])) for turn in rise.update(series[known], every)]
