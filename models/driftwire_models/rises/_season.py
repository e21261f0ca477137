"""Takes the daily and weekly cycle out of the series in which rises are looked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftwire_models.arrays import Floats, Ints, State
from driftwire_models.calendar import SeasonalProfile
from driftwire_models.calendar.clock import DAY
from driftwire_models.rises._detector import INDEX, SQUARE, TIME, VALUE, RiseSignal

_FLOOR = 0.1
"""Of a measure's first positive value. It is added before logarithms, so that zeros do no harm."""
_RECORD_DEVIATION = 0.75
"""The standard deviation of one absolute error, over its mean."""
_GROSS_STEP = 0.7
"""A rise in logarithms that no slope of a cycle excuses: a doubling."""
_LEAST_SLOPE = 0.1
"""Rises of the logarithm."""
_RECENT = 128
_BETWEEN_WARNINGS = 3 * DAY
_WHOLE_WEEK = 8 * DAY


class SeasonalRise(NamedTuple):
    measure: int
    signal: RiseSignal
    """Its levels are those of the reference's hours."""
    factor: float
    """What the present hour usually has, over what those hours have."""
    is_provisional: bool


class RiseSeason:
    """Scales each window to the hours of the reference, so that a rise is one against the same time of day.

    Until a time has been seen, a rise that the clock may explain is only a warning. Once it has been, the
    detector starts again from its reference, and finds the rise anew if it is still there.

    Series are by measure, window and column, as `as_series` makes them.
    """

    def __init__(self, zone: str | None, measures: int = 1) -> None:
        self._is_on = zone is not None
        self._profile = SeasonalProfile(zone, measures)
        self._floors = np.zeros(measures)
        self._reference = np.empty((measures, 0, 4))
        self._recent = np.empty((0, measures + 1))
        """The latest windows' logarithms, less the cycle, and their index."""
        self._restarts = 0
        """1 once the detector has begun with the day's cycle known, and 2 with the week's."""
        self._warned_at = 0
        self._is_reported = False
        self.is_withheld = False
        """Whether the detector's present rise is only provisional."""

    def learn(self, series: Floats) -> None:
        """Take windows of the reference period."""
        if self._is_on:
            self._profile.update(self._logs(series), _times(series))

    def start(self, reference: Floats) -> Floats:
        """Keep the windows that the detector starts from, and return them with the cycle taken out."""
        if not self._is_on:
            return reference
        self._reference = reference.copy()
        self._restarts = self._stage(int(reference[0, -1, TIME]))
        return self._scaled(reference, self._profile.offsets_at(_times(reference)))

    def adopt(self, has_risen: bool) -> None:
        """For a detector from before the calendar, which has no reference to start again from."""
        self._is_reported = has_risen

    def factors(self, time: int) -> Floats:
        """For each measure, what a time usually has over what the reference's hours have."""
        return np.exp(self._profile.offset_at(time) - self._anchor())

    def run(
        self,
        series: Floats,
        update: Callable[[Floats], list[tuple[int, RiseSignal]]],
        restart: Callable[[Floats], None],
    ) -> list[SeasonalRise]:
        """Pass the next windows to a detector's `update`. `restart` starts it anew from a reference."""
        if not self._is_on:
            return [SeasonalRise(measure, signal, 1.0, False) for measure, signal in update(series)]
        rises, start, times, logs = [], 0, _times(series), self._logs(series)
        while start < len(times):
            stop = start + self._profile.rows_with_one_fit(times[start:])
            offsets, known = self._profile.update_known(logs[start:stop], times[start:stop])
            first = 0
            while first < len(known):
                # The detector may start again only where a day begins, or the hours become known.
                last = first + (int((known[first:] != known[first]).argmax()) or len(known) - first)
                stage = self._stage(self._profile.fitted_at) if self._reference.size else 0
                if known[first] and not self._is_reported and (self.is_withheld or stage > self._restarts):
                    self._restarts, self.is_withheld = stage, False
                    restart(self._scaled(self._reference, self._profile.offsets_at(_times(self._reference))))
                part = slice(start + first, start + last)
                found = self._watch(
                    series[:, part], logs[part], offsets[first:last], bool(known[first]), update
                )
                rises += [
                    one._replace(signal=replace(one.signal, window=one.signal.window + part.start))
                    for one in found
                ]
                first = last
            start = stop
        return rises

    def to_state(self) -> State:
        return {
            "profile": self._profile.to_state(),
            "arrays": [self._floors.copy(), self._reference, self._recent],
            "flags": [self._restarts, self._warned_at, self._is_reported, self.is_withheld],
        }

    def restore(self, state: State) -> None:
        self._profile.restore(state["profile"])
        self._floors, self._reference, self._recent = (array.copy() for array in state["arrays"])
        self._restarts, self._warned_at, self._is_reported, self.is_withheld = state["flags"]

    def _watch(
        self,
        series: Floats,
        logs: Floats,
        offsets: Floats,
        is_known: bool,
        update: Callable[[Floats], list[tuple[int, RiseSignal]]],
    ) -> list[SeasonalRise]:
        shifts, rises, earlier = offsets - self._anchor(), [], len(self._recent)
        recent = np.concatenate([self._recent, np.column_stack([logs - shifts, series[0, :, INDEX]])])
        for measure, signal in update(self._scaled(series, offsets)):
            now, is_provisional = int(series[0, signal.window, TIME]), False
            if signal.is_rise and not self._is_reported:
                before = recent[: earlier + signal.window + 1][-_RECENT:]
                is_provisional = (
                    not is_known
                    and self._reference.size > 0
                    and self._may_be_clock(measure, signal, before, now)
                )
                signal = replace(signal, kind="rose")
            if is_provisional:
                is_told = not self.is_withheld and now - self._warned_at >= _BETWEEN_WARNINGS
                self._warned_at, self.is_withheld = now if is_told else self._warned_at, True
            else:
                is_told = signal.is_rise or not self.is_withheld
                self._is_reported = is_told and signal.kind != "returned"
                self.is_withheld &= signal.kind == "stayed"
            if is_told:
                rises.append(
                    SeasonalRise(
                        measure, signal, float(np.exp(shifts[signal.window, measure])), is_provisional
                    )
                )
        self._recent = recent[-_RECENT:]
        return rises

    def _may_be_clock(self, measure: int, signal: RiseSignal, recent: Floats, now: int) -> bool:
        """The windows that raised an alarm are extreme, so a slope shows best in those before them."""
        logs = recent[:, measure] - _mean(self._logs(self._reference)[:, measure])
        is_after = recent[:, -1] >= signal.change_index
        rise, earlier = _mean(logs[is_after]), _mean(logs[~is_after][-_RECENT // 2 :])
        on_a_slope = earlier > max(_LEAST_SLOPE, rise / 4) and rise - earlier < _GROSS_STEP
        return on_a_slope or self._profile.may_explain(
            signal.change_time, now, (rise - earlier) / _RECORD_DEVIATION
        )

    def _stage(self, time: int) -> int:
        return self._profile.has_cycle * (1 + (abs(time - int(self._reference[0, 0, TIME])) > _WHOLE_WEEK))

    def _anchor(self) -> Floats:
        if not self._profile.has_cycle or not self._reference.size:
            return np.zeros(len(self._floors))
        return np.asarray(self._profile.offsets_at(_times(self._reference)).mean(axis=0))

    def _scaled(self, series: Floats, offsets: Floats) -> Floats:
        if not self._profile.has_cycle:
            return series
        factors, floors, scaled = np.exp(offsets - self._anchor()).T, self._floors[:, None], series.copy()
        scaled[..., VALUE] = np.maximum((series[..., VALUE] + floors) / factors - floors, 0)
        scaled[..., SQUARE] /= factors**2
        return scaled

    def _logs(self, series: Floats) -> Floats:
        """By window and measure. NaN before a measure's first positive value."""
        values = series[..., VALUE]
        if not self._floors.all():
            values = values.copy()
            for measure in np.flatnonzero(self._floors == 0):
                positive = np.flatnonzero((values[measure] > 0) & np.isfinite(values[measure]))
                values[measure, : positive[0] if len(positive) else None] = np.nan
                self._floors[measure] = _FLOOR * values[measure, positive[0]] if len(positive) else 0
        return np.asarray(np.log(values + self._floors[:, None]).T)


def _times(series: Floats) -> Ints:
    return series[0, :, TIME].astype(np.int64)


def _mean(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(values.mean()) if len(values) else 0.0
