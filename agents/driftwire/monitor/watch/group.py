"""The detectors of a whole model, or of one of its segments."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig, Task
from driftwire.monitor.contracts import (
    FEATURES,
    LABEL,
    PAIR,
    PREDICTION,
    SCORED,
    Finding,
    Observations,
    State,
    Watcher,
)
from driftwire.monitor.detectors.drifter.watcher import DrifterWatcher
from driftwire.monitor.detectors.error.watcher import ErrorWatcher
from driftwire.monitor.detectors.rates.watcher import PairWatcher
from driftwire.monitor.detectors.shares.watcher import ColumnWatcher
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch.batches import STREAMS, count_streams, place
from driftwire.monitor.watch.budget import Budget


class _Role(NamedTuple):
    stream: int
    reads: int
    share: float
    """Of the budget. Those of either task add up to 1."""
    task: Task | None
    title: str


ROLES = {
    "features": _Role(FEATURES, FEATURES, 0.3, None, "SLWE on the features"),
    "prediction": _Role(PREDICTION, PREDICTION, 0.1, None, "SLWE on the predictions"),
    "label": _Role(LABEL, LABEL, 0.1, None, "SLWE on the labels"),
    "lfr": _Role(PAIR, PAIR, 0.5, "classification", "LFR"),
    "drifter": _Role(SCORED, SCORED | PAIR, 0.25, "regression", "Drifter"),
    "error": _Role(PAIR, PAIR, 0.25, "regression", "the error's detector"),
}


@dataclass
class _Slot:
    watcher: Watcher
    base: int
    """The position in its stream of the watcher's first record; negative after a reference file."""
    reference: int | None
    """The length of the reference file's stream, which stands in for the config's `reference`."""


class Group:
    def __init__(self, name: str, config: ModelConfig, limits: Limits, budget: Budget) -> None:
        self._name, self._config, self._limits, self._budget = name, config, limits, budget
        self._slots: dict[str, _Slot] = {}
        self._counts = np.zeros(STREAMS, np.int64)
        self._began: int | None = None
        """The time of the first live record after a reference file."""

    def count(self, stream: int) -> int:
        return int(self._counts[place(stream)])

    def arrange(self, task: Task | None) -> list[str]:
        """Keep the detectors of this task, or of both while it is unknown. Returns the roles dropped."""
        wanted = [
            role
            for role, found in ROLES.items()
            if self._is_enabled(role) and (task is None or found.task in (None, task))
        ]
        dropped = [role for role in self._slots if role not in wanted]
        self._slots = {role: self._slots.get(role) or self._slot(role, None) for role in wanted}
        return dropped

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        counts = np.zeros(STREAMS, np.int64)
        for batch in batches:
            count_streams(batch.flags, counts)
        for role in self._slots:
            if length := int(counts[place(ROLES[role].stream)]):
                slot = self._slots[role] = self._slot(role, length)
                slot.base -= length
                for batch in batches:
                    if len(batch.rows(ROLES[role].reads)):
                        slot.watcher.observe(batch, self._budget.every / ROLES[role].share)

    def observe(self, batch: Observations, share: float) -> tuple[list[tuple[str, Finding]], int]:
        """Findings with their roles, and every flag that occurs. `share` is the group's of the budget."""
        present = count_streams(batch.flags, self._counts)
        if self._began is None:
            self._began = int(batch.predicted_at[0])
        findings = []
        for role, slot in self._slots.items():
            if present & ROLES[role].reads:
                for finding in slot.watcher.observe(batch, self._budget.every / (share * ROLES[role].share)):
                    findings.append((role, self._placed(finding, slot.base)))
        return findings, present

    def maintain(self) -> None:
        for slot in self._slots.values():
            if isinstance(slot.watcher, ColumnWatcher):
                slot.watcher.maintain()

    def restart_features(self, names: Sequence[str]) -> None:
        if (slot := self._slots.get("features")) and isinstance(slot.watcher, ColumnWatcher):
            slot.watcher.restart(names)

    def restart(self, roles: Collection[str] = ROLES) -> None:
        self._slots = {
            role: self._slot(role, None) if role in roles else slot for role, slot in self._slots.items()
        }

    def describe(self, status: ModelStatus, task: Task | None, brief: bool) -> None:
        for role, slot in self._slots.items():
            if ROLES[role].task in (None, task):
                slot.watcher.describe(status)
            if isinstance(slot.watcher, ColumnWatcher) and not (brief and role == "features"):
                slot.watcher.describe_shares(status)

    def to_state(self) -> State:
        slots = {
            role: [self._settings(role), slot.base, slot.reference, slot.watcher.to_state()]
            for role, slot in self._slots.items()
        }
        return {"counts": self._counts, "began": self._began, "slots": slots}

    def restore(self, state: State) -> list[str]:
        """Returns the roles whose state the config has invalidated. Call `arrange` next."""
        self._counts, self._began = state["counts"], state["began"]
        self._slots, lost = {}, []
        for role, (settings, base, reference, saved) in state["slots"].items():
            if plain.encode(settings) != plain.encode(self._settings(role)):
                lost.append(role)
                continue
            config = self._config_with(reference)
            watcher = self._watcher(role, config)
            if isinstance(watcher, ColumnWatcher | PairWatcher):
                watcher.restore(saved)
            else:
                watcher = type(watcher).from_state(self._name, config, saved)
            self._slots[role] = _Slot(watcher, base, reference)
        return lost

    def _is_enabled(self, role: str) -> bool:
        config = self._config
        enabled = {"lfr": config.lfr.enabled, "drifter": config.drifter.enabled, "error": True}
        return enabled.get(role, config.slwe.enabled)

    def _config_with(self, reference: int | None) -> ModelConfig:
        return self._config if reference is None else replace(self._config, reference=reference)

    def _slot(self, role: str, reference: int | None) -> _Slot:
        watcher = self._watcher(role, self._config_with(reference))
        return _Slot(watcher, self.count(ROLES[role].stream), reference)

    def _watcher(
        self, role: str, config: ModelConfig
    ) -> PairWatcher | ColumnWatcher | DrifterWatcher | ErrorWatcher:
        if role == "lfr":
            return PairWatcher(self._name, config, self._limits, self._budget)
        if role == "drifter":
            return DrifterWatcher(self._name, config)
        if role == "error":
            return ErrorWatcher(self._name, config)
        return ColumnWatcher(self._name, ROLES[role].stream, config, self._limits, self._budget)

    def _settings(self, role: str) -> State:
        if role == "lfr":
            return PairWatcher.settings(self._config, self._limits)
        if role == "drifter":
            return DrifterWatcher.settings(self._config)
        if role == "error":
            return ErrorWatcher.settings(self._config)
        return ColumnWatcher.settings(ROLES[role].stream, self._config, self._limits)

    def _placed(self, finding: Finding, base: int) -> Finding:
        """Positions count the live stream, whenever its watcher began."""
        change = finding.change_index + base
        change_time = finding.change_time if change >= 0 or self._began is None else self._began
        return replace(
            finding, index=finding.index + base, change_index=max(change, 0), change_time=change_time
        )
