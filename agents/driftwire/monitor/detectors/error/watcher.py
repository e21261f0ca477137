"""The measured error of a regression model, once its labels arrive."""

import math
from typing import Self

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.regression.baseline import Caution
from driftwire.monitor.regression.rise import SQUARE, Rise, Turn, as_series
from driftwire.monitor.regression.wording import amount
from driftwire.monitor.status import ErrorStatus, ModelStatus
from driftwire.values import LARGEST_NUMBER, Floats, Ints

_VERSION = 1
_WINDOW = 10
_REFERENCE = 360
_LEAST_REFERENCE = 10 * _WINDOW
_LEAST_CHANGE = 0.2
_SLOW_DEVIATIONS = 7.5
# In windows: the most that are kept of a long reference, in runs of what length, and those behind the status.
_KEPT = 2048
_RUN = 32
_SHOWN = 16


def residuals(batch: Observations) -> tuple[Ints, Floats]:
    """The rows of the pairs that are two numbers, and label less prediction for each."""
    rows = batch.rows(PAIR)
    label, prediction = batch.label[rows], batch.prediction[rows]
    numbers = np.maximum(np.abs(label), np.abs(prediction)) <= LARGEST_NUMBER
    return rows[numbers], label[numbers] - prediction[numbers]


class ErrorWatcher:
    """Tests each window's mean absolute error, which heavy tails disturb less, and reports the RMSE."""

    def __init__(self, model: str, config: ModelConfig) -> None:
        self._model = model
        self._reference = max(config.reference or _REFERENCE, _LEAST_REFERENCE) // _WINDOW
        self._least_change = _LEAST_CHANGE if config.least_change is None else config.least_change
        self._windows = 0
        # The unfinished window: residual, time and prediction.
        self._pending = np.empty((0, 3))
        self._collected = np.empty((0, 4))
        self._shown = np.empty(0)
        self._rise: Rise | None = None

    @staticmethod
    def settings(config: ModelConfig) -> State:
        """The settings that the state depends on."""
        return {"reference": config.reference, "least_change": config.least_change}

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows, errors = residuals(batch)
        if not len(rows):
            return []
        held = len(self._pending)
        pairs = np.empty((held + len(rows), 3))
        pairs[:held] = self._pending
        pairs[held:, 0], pairs[held:, 1], pairs[held:, 2] = (
            errors,
            batch.predicted_at[rows],
            batch.prediction[rows],
        )
        count = len(pairs) // _WINDOW
        self._pending = pairs[count * _WINDOW :].copy()
        if not count:
            return []
        windows = pairs[: count * _WINDOW].reshape(count, _WINDOW, 3)
        first, self._windows = self._windows, self._windows + count
        series = _summarise(windows, first)
        self._shown = np.concatenate([self._shown, series[-_SHOWN:, SQUARE]])[-_SHOWN:]

        warming = max(self._reference - first, 0)
        if warming:
            kept = np.arange(first, first + min(warming, count)) // _RUN % -(-self._reference // _KEPT) == 0
            self._collected = np.concatenate([self._collected, series[:warming][kept]])
            if warming <= count:
                # Errors below this are rounding, however exact the reference was.
                floor = 1e-6 * float(np.median(np.abs(windows[warming - 1, :, 2]))) or 1e-12
                self._rise = Rise.start(self._collected, Caution(self._least_change, floor, _SLOW_DEVIATIONS))
                self._collected = np.empty((0, 4))
        if self._rise is None:
            return []
        findings = []
        for turn in self._rise.update(series[warming:], false_alarm_every / _WINDOW):
            last = (warming + turn.window + 1) * _WINDOW - 1
            findings.append(self._finding(turn, int(rows[last - held]), first * _WINDOW + last))
        return findings

    def describe(self, status: ModelStatus) -> None:
        rise = self._rise
        if rise is None:
            status.phases["error"] = "warming_up" if self._windows or len(self._pending) else "needs_labels"
        else:
            status.phases["error"] = "watching" if rise.since is None else "drifted"
        if len(self._shown):
            status.error = ErrorStatus(math.sqrt(self._shown.mean()), rise.usual if rise else None)

    def to_state(self) -> State:
        return {
            "version": _VERSION,
            "windows": self._windows,
            "pending": self._pending,
            "collected": self._collected,
            "shown": self._shown,
            "rise": self._rise and self._rise.to_state(),
        }

    @classmethod
    def from_state(cls, model: str, config: ModelConfig, state: State) -> Self:
        if state["version"] > _VERSION:
            raise FormatVersionError("The state of the error watcher", state["version"], _VERSION)
        watcher = cls(model, config)
        watcher._windows, watcher._pending = state["windows"], state["pending"]
        watcher._collected, watcher._shown = state["collected"], state["shown"]
        watcher._rise = state["rise"] and Rise.from_state(state["rise"])
        return watcher

    def _finding(self, turn: Turn, row: int, index: int) -> Finding:
        before, after = amount(turn.before), amount(turn.after)
        change = {
            "rose": f"rose from {before} to {after}",
            "returned": f"is back at {after}, against {before} before",
            "stayed": f"has settled at {after}, up from {before}",
        }[turn.kind]
        if turn.kind == "rose" and turn.after <= turn.before:
            change = f"is {after}: its typical error rose, though outliers had made it {before} before"
        return Finding(
            row=row,
            detector="drifter",
            kind="drift" if turn.kind == "rose" else "settled",
            subject="error",
            index=index,
            change_index=turn.change_index,
            change_time=turn.change_time,
            before=turn.before,
            after=turn.after,
            worse=turn.kind != "returned",
            summary=f"The error (RMSE) of {self._model} {change}",
            details={} if turn.kind == "rose" else {"returned": turn.kind == "returned"},
        )


def _summarise(windows: Floats, first: int) -> Floats:
    sizes = np.abs(windows[:, :, 0])
    absolute, squared = sizes.sum(axis=1) / _WINDOW, (sizes * sizes).sum(axis=1) / _WINDOW
    return as_series(absolute, squared, first * _WINDOW, _WINDOW, windows[:, 0, 1])
