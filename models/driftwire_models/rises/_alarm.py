"""One alarm for each excursion, from several series that measure the same thing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.rises._detector import INDEX, TIME, VALUE, RiseDetector, RiseSignal


@dataclass
class CombinedAlarm:
    """Open from the first measure that rises until the last has settled.

    With no `rises` it is the paper's: open while the first measure is at or above the threshold.
    """

    threshold: float
    usual: float
    rises: list[RiseDetector]
    opened: list[int] | None = None
    """The measure that opened it, and the index and time at which that began."""
    stayed: bool = False
    """Whether a measure has settled at a raised level since it opened."""

    def update(self, series: Floats, every: float) -> list[tuple[int, RiseSignal]]:
        """Take each measure's next windows; give the signals of the alarm, each with its measure."""
        if not self.rises:
            return self._cross(series[0])
        risen = {measure for measure, rise in enumerate(self.rises) if rise.since is not None}
        update = _update_known if np.isnan(series).any() else RiseDetector.update
        signals = [
            (measure, signal)
            for measure, rise in enumerate(self.rises)
            for signal in update(rise, series[measure], every * len(self.rises))
        ]
        alarms = []
        for measure, signal in sorted(signals, key=lambda found: (found[1].window, not found[1].is_rise)):
            if signal.is_rise:
                risen.add(measure)
                signal = replace(signal, kind="rose")
            elif measure in risen:
                risen.remove(measure)
            else:
                continue
            self.stayed |= signal.kind == "stayed"
            if self.opened is None:
                self.opened = [measure, signal.change_index, signal.change_time]
                alarms.append((measure, signal))
            elif not risen:
                _, index, time = self.opened
                kind = "stayed" if self.stayed else signal.kind
                alarms.append((measure, replace(signal, kind=kind, change_index=index, change_time=time)))
                self.opened, self.stayed = None, False
        return alarms

    def to_state(self) -> State:
        return vars(self) | {"rises": [rise.to_state() for rise in self.rises]}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"rises": [RiseDetector.from_state(rise) for rise in state["rises"]]})

    def _cross(self, series: Floats) -> list[tuple[int, RiseSignal]]:
        alarms = []
        for window, value in enumerate(series[:, VALUE].tolist()):
            if self.opened is None and value >= self.threshold:
                self.opened = [0, int(series[window, INDEX]), int(series[window, TIME])]
                alarms.append(
                    (0, RiseSignal(window, "rose", self.opened[1], self.opened[2], self.usual, value))
                )
            elif self.opened is not None and value < self.threshold:
                alarms.append(
                    (0, RiseSignal(window, "returned", self.opened[1], self.opened[2], self.usual, value))
                )
                self.opened = None
        return alarms


def _update_known(rise: RiseDetector, series: Floats, every: float) -> list[RiseSignal]:
    """A window without a single prediction has no disagreement, and is passed over."""
    known = np.flatnonzero(~np.isnan(series[:, VALUE]))
    return [replace(signal, window=int(known[signal.window])) for signal in rise.update(series[known], every)]
