"""The measured error of a regression model, once its labels arrive."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from driftwire.errors import FormatVersionError
from driftwire.monitor.contracts import Finding, Observations, State
from driftwire.monitor.detectors.calendar import calendar_details
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.residuals import residuals
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import Degradation, ErrorStatus, ModelStatus
from driftwire.monitor.wording import against_calendar, amount, movement
from driftwire.values import DAY, ROW_CLOCK_END, Floats
from driftwire_models.rises import (
    SQUARE,
    TIME,
    UNKNOWN,
    Margins,
    RiseDetector,
    RiseSeason,
    RiseSignal,
    SeasonalRise,
    as_series,
)
from driftwire_models.sampling import kept_in_runs

RMSE = gauge("rmse", "The recent measured error, in the target's units.")
REFERENCE_RMSE = gauge("reference_rmse", "The measured error in the reference period.")
EXPECTED_RMSE = gauge("expected_rmse", "The error that is usual at this time of day and week.")

_VERSION = 2
_WINDOW = 10
"""Pairs."""
_REFERENCE = 360
_LEAST_REFERENCE = 10 * _WINDOW
_LEAST_CHANGE = 0.2
_SLOW_DEVIATIONS = 7.5
"""Keeps the wandering errors of `benchmarks.reproduce.drifter` within the budget."""
_LONGEST_CYCLE = 7 * DAY
# In windows: the most that are kept of a long reference, in runs of what length, and those behind the status.
_KEPT = 2048
_RUN = 32
_SHOWN = 16


class ErrorWatcher(Watcher):
    """Tests each window's mean absolute error, which heavy tails disturb less, and reports the RMSE."""

    def __init__(self, context: Context) -> None:
        self._model, config = context.model, context.config
        self._reference = max(config.reference or _REFERENCE, _LEAST_REFERENCE) // _WINDOW
        self._least_change = _LEAST_CHANGE if config.least_change is None else config.least_change
        self._windows = 0
        # The unfinished window: residual, time and prediction.
        self._pending = np.empty((0, 3))
        self._collected = np.empty((0, 4))
        self._shown = np.empty(0)
        self._rise: RiseDetector | None = None
        self._season = RiseSeason(context.zone)
        self._now = 0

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
            self._season.learn(series[None, :warming])
            kept = kept_in_runs(first, min(warming, count), self._reference, _KEPT, _RUN)
            self._collected = np.concatenate([self._collected, series[:warming][kept]])
            if warming <= count:
                # Errors below this are rounding, however exact the reference was.
                floor = 1e-6 * float(np.median(np.abs(windows[warming - 1, :, 2]))) or 1e-12
                cycle = _LONGEST_CYCLE if windows[warming - 1, 0, 1] >= ROW_CLOCK_END else 0
                margins = Margins(
                    self._least_change, floor, _SLOW_DEVIATIONS, longest_cycle=cycle, proves_return=True
                )
                self._rise = RiseDetector.start(self._season.start(self._collected[None])[0], margins)
                self._collected = np.empty((0, 4))
        if self._rise is None:
            return []
        self._now, findings = int(series[-1, TIME]), []
        update = partial(self._update, false_alarm_every / _WINDOW)
        for found in self._season.run(series[None, warming:], update, self._restart):
            last = (warming + found.signal.window + 1) * _WINDOW - 1
            row, index = int(rows[last - held]), first * _WINDOW + last
            findings.append(self._finding(found, row, index, int(pairs[last, 1])))
        return findings

    def _update(self, every: float, series: Floats) -> list[tuple[int, RiseSignal]]:
        assert self._rise
        return [(0, signal) for signal in self._rise.update(series[0], every)]

    def _restart(self, reference: Floats) -> None:
        assert self._rise
        self._rise = RiseDetector.start(reference[0], self._rise.margins)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        rise = self._rise
        if rise is None:
            status.phases["error"] = "warming_up" if self._windows or len(self._pending) else "needs_labels"
        else:
            status.phases["error"] = (
                "watching" if rise.since is None or self._season.is_withheld else "drifted"
            )
        if len(self._shown):
            status.error = ErrorStatus(math.sqrt(self._shown.mean()), rise.usual if rise else None)

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if status.error:
            yield Reading(RMSE, {}, status.error.recent)
            yield Reading(REFERENCE_RMSE, {}, status.error.reference)
            if status.error.reference and (factor := float(self._season.factors(self._now)[0])) != 1:
                yield Reading(EXPECTED_RMSE, {}, status.error.reference * factor)

    def degradations(self) -> Iterator[Degradation]:
        if self._rise and self._rise.raised and not self._season.is_withheld:
            yield self._degradation(self._rise.usual, self._rise.present, self._rise.raised.change_time)

    def to_state(self) -> State:
        return {
            "version": _VERSION,
            "windows": self._windows,
            "pending": self._pending,
            "collected": self._collected,
            "shown": self._shown,
            "rise": self._rise and self._rise.to_state(),
            "season": [self._season.to_state(), self._now],
        }

    def restore(self, state: State) -> None:
        if state["version"] > _VERSION:
            raise FormatVersionError("The state of the error watcher", state["version"], _VERSION)
        self._windows, self._pending = state["windows"], state["pending"]
        self._collected, self._shown = state["collected"], state["shown"]
        self._rise = state["rise"] and RiseDetector.from_state(state["rise"])
        if "season" in state:
            self._season.restore(state["season"][0])
            self._now = state["season"][1]
        elif self._rise:
            self._season.adopt(self._rise.raised is not None)
        if self._rise and state["version"] == 1:
            self._rise.margins = replace(self._rise.margins, proves_return=True)

    def _degradation(self, reference: float, value: float, since: int) -> Degradation:
        measure = f"The error (RMSE) of {self._model}"
        return Degradation("drifter", "error", measure, reference, value, since, is_ratio=False)

    def _finding(self, found: SeasonalRise, row: int, index: int, time: int) -> Finding:
        signal, by_calendar = found.signal, found.factor != 1 and found.signal.kind == "rose"
        degradation = self._degradation(
            signal.before if signal.kind == "rose" or not self._rise else self._rise.usual,
            signal.after,
            signal.first_time,
        )
        if by_calendar:
            signal = replace(signal, before=signal.before * found.factor, after=signal.after * found.factor)
        is_undated = signal.change_index == UNKNOWN
        before, after = amount(signal.before), amount(signal.after)
        change = {
            "rose": (against_calendar if by_calendar else movement)(signal.before, signal.after, amount),
            "worsened": f"rose further, from {before} to {after}",
            "returned": f"is back at {after}, against {before} before",
            "stayed": f"has settled at {after}, up from {before}",
        }[signal.kind]
        if signal.is_rise and signal.after <= signal.before:
            change = f"is {after}: its typical error rose, though outliers had made it {before} before"
        return Finding(
            row=row,
            detector="drifter",
            kind="warning" if found.is_provisional else "drift" if signal.is_rise else "settled",
            subject="error",
            index=index,
            change_index=index if is_undated else signal.change_index,
            change_time=time if is_undated else signal.change_time,
            before=signal.before,
            after=signal.after,
            worse=signal.kind != "returned",
            summary=f"The error (RMSE) of {self._model} {change}",
            details=calendar_details(found.is_provisional, by_calendar, signal.before)
            if signal.is_rise
            else {"returned": signal.kind == "returned"},
            degradation=None if signal.kind == "returned" or found.is_provisional else degradation,
        )


def _summarise(windows: Floats, first: int) -> Floats:
    sizes = np.abs(windows[:, :, 0])
    absolute, squared = sizes.sum(axis=1) / _WINDOW, (sizes * sizes).sum(axis=1) / _WINDOW
    return as_series(absolute, squared, first * _WINDOW, _WINDOW, windows[:, 0, 1])
