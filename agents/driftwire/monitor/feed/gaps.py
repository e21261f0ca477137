"""The share of missing values of each feature that usually has some: in both directions, by the calendar."""

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import State
from driftwire.values import Floats, Ints
from driftwire_models.calendar import Change, ShareAlarms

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

    def add(self, feature: int) -> None:
        if feature in self._stopped:
            self._stopped.remove(feature)
        if feature not in self._features:
            self._alarms = self._alarms or self._new_alarms()
            self._alarms.add_column(2)
            self._features.append(feature)

    def stop(self, feature: int) -> None:
        if self._alarms and feature in self._features and feature not in self._stopped:
            self._alarms.reset(self._features.index(feature))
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

    def update(self, values: Floats, times: Ints, first: int) -> list[Change]:
        """`first` is the index of the first row. A change's `column` is the feature's."""
        if self._alarms is None or not len(values):
            return []
        codes, lead = np.isnan(values[:, self._features]).astype(np.int16), first - self._alarms.count
        for feature in self._stopped:
            codes[:, self._features.index(feature)] = -1
        self._alarms.false_alarm_every = self._budget.every * _RARER * len(self._features)
        return [
            change._replace(
                column=self._features[change.column],
                index=change.index + lead,
                change_index=max(change.change_index + lead, 0),
            )
            for change in self._alarms.update(codes, times)
        ]

    def to_state(self) -> State:
        alarms = self._alarms and self._alarms.to_state()
        return {"alarms": alarms, "features": self._features, "stopped": self._stopped, "zone": self._zone}

    def restore(self, state: State) -> None:
        """With another calendar, the same features start afresh."""
        if state["alarms"] and state["zone"] == self._zone:
            self._alarms, self._features = self._new_alarms(), state["features"]
            self._alarms.restore(state["alarms"])
        for feature in state["features"]:
            self.add(feature)
        self._stopped = state["stopped"]

    @property
    def _zone(self) -> str | None:
        return self._config.timezone if self._config.calendar else None

    def _new_alarms(self) -> ShareAlarms:
        return ShareAlarms(self._budget, self._zone, min_change=self._config.least_share_change)
