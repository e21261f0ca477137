"""The share of missing values of each feature that usually has some: in both directions, by the calendar."""

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import State
from driftwire.values import Floats, Ints
from driftwire_models.arrays import Codes
from driftwire_models.calendar import Change, ShareAlarms
from driftwire_models.feeds.bursts import BurstFilter

_RARER = 20
"""These false alarms come on top of the model's budget, so they are this many times rarer."""


class GapShares:
    """Most features are never missing, so a feature gets its column only when `add` is called for it."""

    def __init__(self, config: ModelConfig, budget: Budget) -> None:
        self._config, self._budget = config, budget
        self._alarms: ShareAlarms | None = None
        self._features: list[int] = []
        """For each column of the alarms, the feature's column of the values."""
        self._stopped: list[int] = []
        self._bursts = BurstFilter()
        self._runs: Ints = np.zeros(0, np.int64)
        """For each column, the missing values since its last value."""

    def add(self, feature: int) -> None:
        if feature in self._stopped:
            self._stopped.remove(feature)
        if feature not in self._features:
            self._alarms = self._alarms or self._new_alarms()
            self._alarms.add_column(2)
            self._features.append(feature)
            self._runs = np.append(self._runs, 0)

    def stop(self, feature: int) -> None:
        if self._alarms and feature in self._features and feature not in self._stopped:
            self._alarms.reset(self._features.index(feature))
            self._bursts.forget(self._features.index(feature))
            self._stopped.append(feature)

    def knows(self, feature: int) -> bool:
        """Whether it has learned what is usual for this feature."""
        is_watched = feature in self._features
        return bool(
            self._alarms and is_watched and not self._alarms.warming_up(self._features.index(feature))
        )

    def has_cycle(self, feature: int) -> bool:
        return bool(
            self._alarms and self.knows(feature) and self._alarms.has_cycle(self._features.index(feature))
        )

    def update(self, values: Floats, times: Ints, first: int) -> list[tuple[Change, int]]:
        """Each change, whose `column` is the feature's, with the run of missing values that ends at its row.

        `first` is the index of the first row.
        """
        if self._alarms is None or not len(values):
            return []
        codes, lead = np.isnan(values[:, self._features]).astype(np.int16), first - self._alarms.count
        for feature in self._stopped:
            codes[:, self._features.index(feature)] = -1
        self._alarms.false_alarm_every = self._budget.every * _RARER * len(self._features)
        changes = [
            (
                change._replace(
                    column=self._features[change.column],
                    index=change.index + lead,
                    change_index=max(change.change_index + lead, 0),
                ),
                int(self._runs_after(codes[: change.row + 1])[change.column]),
            )
            for change in self._bursts.update(codes, self._alarms.update(codes, times), first - lead)
        ]
        self._runs = self._runs_after(codes)
        return changes

    def _runs_after(self, codes: Codes) -> Ints:
        runs: Ints = (codes[::-1] != 1).argmax(axis=0)
        return np.where((runs == 0) & (codes[-1] == 1), self._runs + len(codes), runs)

    def to_state(self) -> State:
        alarms = self._alarms and self._alarms.to_state()
        return {
            "alarms": alarms,
            "features": self._features,
            "stopped": self._stopped,
            "runs": self._runs,
            "bursts": self._bursts.to_state(),
            "zone": self._zone,
        }

    def restore(self, state: State) -> None:
        """With another calendar, the same features start afresh."""
        if state["alarms"] and state["zone"] == self._zone:
            self._alarms, self._features = self._new_alarms(), state["features"]
            self._alarms.restore(state["alarms"])
            self._runs = state["runs"]
            self._bursts.restore(state["bursts"])
        for feature in state["features"]:
            self.add(feature)
        self._stopped = state["stopped"]

    @property
    def _zone(self) -> str | None:
        return self._config.timezone if self._config.calendar else None

    def _new_alarms(self) -> ShareAlarms:
        return ShareAlarms(self._budget, self._zone, min_change=self._config.least_share_change)
