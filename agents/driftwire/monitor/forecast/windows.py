"""One model's windowed summary of its numeric features."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from driftwire.config.schema import ModelConfig, TDXConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.forecast.creep import Creep
from driftwire.monitor.forecast.grid import closed_edges, follow, needs_new_bins
from driftwire.monitor.forecast.histograms import REFERENCE, Histograms
from driftwire.monitor.forecast.job import ForecastJob, Sighting, Window
from driftwire.monitor.forecast.slots import Slots
from driftwire.monitor.status import ModelStatus
from driftwire.values import DAY, ROW_CLOCK_END, TEXT_FLOOR, Floats, Ints, micros
from driftwire_models.tdx.creep import are_far, creep_start

_STATE_VERSION = 1
_DEFAULT_REFERENCE_ROWS = 1000
_DEFAULT_WINDOW = 90 * DAY
_DEFAULT_WINDOW_ROWS = 30_000
_ROWS_BETWEEN_CHECKS = 200
_LEAST_VALUES = 50
_FIRST_WEEK = 8 * DAY
"""With a day for a weekly rise to come down again."""
_BEYOND_A_WEEK = 6
"""`are_far` asks for 0.35 of a limit, so this asks for twice the limit."""


class FeatureWindows:
    """Keeps bounded histograms as records pass, and hands out the jobs from which forecasts are fitted."""

    def __init__(self, model: str, config: ModelConfig) -> None:
        self._model, self._config = model, config
        self._slots = Slots()
        self._histograms = Histograms()
        self._creeps: dict[str, Creep] = {}
        self._reference_rows = config.reference or _DEFAULT_REFERENCE_ROWS
        self._reference_may_grow = config.reference is None
        self._column_names: list[str] = []
        self._columns: Ints = np.zeros(0, np.int64)

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        pieces: dict[str, list[Floats]] = defaultdict(list)
        for batch in batches:
            for name, column in zip(batch.feature_names, batch.features_of(FEATURES).T, strict=True):
                pieces[name].append(column[np.abs(column) < TEXT_FLOOR])
        self._map_columns(list(pieces))
        for feature, name in enumerate(self._histograms.names):
            if len(sample := np.concatenate(pieces[name])) >= _LEAST_VALUES:
                self._histograms.start(feature, sample)
                self._reference_may_grow = False
        self._histograms.pack()

    def observe(self, batch: Observations, false_alarm_every: float = 0) -> list[Finding]:
        """Never finds anything itself: warnings come from `jobs`."""
        if not len(batch.features):
            return []
        times = batch.predicted_at[batch.flags & FEATURES != 0]
        is_every_line = len(times) == len(batch.features)
        values = np.ascontiguousarray(batch.features if is_every_line else batch.features_of(FEATURES))
        if batch.feature_names != self._column_names:
            self._map_columns(batch.feature_names)
        first = 0
        while True:
            index = self._slots.rows
            stop = self._slots.advance(times, first)
            self._histograms.count(
                values[first:stop], self._columns, index, self._slots.open, self._reference_rows
            )
            if stop == len(times):
                self._histograms.pack()
                return []
            self._close_slot()
            first = stop

    def jobs(self) -> list[ForecastJob]:
        jobs, times = [], self._slots.mean_times()
        for name, feature in sorted((self._histograms.names[f], f) for f in self._ready()):
            creep = self._creeps.get(name)
            sightings, is_creeping = (tuple(creep.sightings), not creep.has_ended) if creep else ((), False)
            window = self._window(feature, times)
            jobs.append(ForecastJob(self._model, name, self._config.tdx, window, sightings, is_creeping))
        return jobs

    def describe(self, status: ModelStatus) -> None:
        if self._histograms.has_values:
            has_reference = self._histograms.reference_ends[self._ready()] <= self._slots.rows
            status.phases["tdx"] = "watching" if has_reference.any() else "warming_up"

    def to_state(self) -> State:
        return {
            "version": _STATE_VERSION,
            "slots": self._slots.to_state(),
            "histograms": self._histograms.to_state(),
            "creeps": {name: self._creeps[name].to_state() for name in sorted(self._creeps)},
            "reference_may_grow": self._reference_may_grow,
        }

    @classmethod
    def from_state(cls, model: str, config: ModelConfig, state: State) -> "FeatureWindows":
        if state["version"] > _STATE_VERSION:
            raise FormatVersionError("The saved feature windows", state["version"], _STATE_VERSION)
        restored = cls(model, config)
        restored._slots = Slots.from_state(state["slots"])
        restored._histograms = Histograms.from_state(state["histograms"])
        restored._creeps = {name: Creep.from_state(creep) for name, creep in state["creeps"].items()}
        restored._reference_may_grow = state["reference_may_grow"]
        restored._map_columns([])
        return restored

    def _is_wanted(self, name: str) -> bool:
        return name not in self._config.categorical and name not in self._config.ignore

    def _map_columns(self, names: list[str]) -> None:
        columns = {name: column for column, name in enumerate(names) if self._is_wanted(name)}
        known = set(self._histograms.names)
        if new := [name for name in columns if name not in known]:
            self._histograms.add(new)
        self._column_names = list(names)
        self._columns = np.array([columns.get(name, -1) for name in self._histograms.names], dtype=np.int64)

    def _ready(self) -> list[int]:
        totals = self._histograms.packed[:, :REFERENCE].sum(axis=(1, 2))
        names = self._histograms.names
        return [int(f) for f in np.flatnonzero(totals >= _LEAST_VALUES) if self._is_wanted(names[f])]

    def _window(self, feature: int, times: Ints) -> Window:
        histograms = self._histograms
        counts = histograms.packed[feature].astype(np.uint32)
        edges = closed_edges(histograms.grids[feature], *histograms.extremes[feature])
        is_bin = np.diff(edges) > 0
        is_row = counts[: len(times)].any(axis=1) & (np.diff(times, prepend=times[0] - 1) > 0)
        return Window(
            counts=counts[: len(times)][is_row][:, is_bin],
            reference=counts[REFERENCE, is_bin],
            edges=edges[np.append(True, is_bin)],
            times=times[is_row],
            now=self._slots.now,
            index=self._slots.rows - 1,
        )

    def _close_slot(self) -> None:
        histograms, config = self._histograms, self._config.tdx
        season = micros(config.season) if self._slots.now >= ROW_CLOCK_END else 0
        history = self._slots.now - self._slots.start
        if self._reference_may_grow and history >= season:
            self._grow_reference()
        if self._slots.rows % _ROWS_BETWEEN_CHECKS < self._slots.open_rows:
            # A change far quicker than the season is not it; a slower one may be, until one has passed.
            is_first_week = self._config.calendar and season > 0 and season / 48 < history < _FIRST_WEEK
            self._look_for_creeps(not season / 48 < history < season, is_first_week)
            self._move_bins()
        window = micros(config.window) if config.window else max(_DEFAULT_WINDOW, 3 * season)
        self._slots.open_next(histograms.unpack(), window, 0 if config.window else _DEFAULT_WINDOW_ROWS)

    def _move_bins(self) -> None:
        held, slot = self._histograms, self._slots.open
        counts = held.unpack()
        for feature, side in np.argwhere(needs_new_bins(counts[:, slot])):
            follow(held.grids[feature], counts[feature], slot, held.extremes[feature], side)

    def _grow_reference(self) -> None:
        """A busy model's first rows are one moment of its cycle, so the whole first season replaces them."""
        self._reference_may_grow = False
        counts = self._histograms.unpack()
        season = counts[:, :REFERENCE].sum(axis=1)
        for feature, name in enumerate(self._histograms.names):
            is_longer = season[feature].sum() > counts[feature, REFERENCE].sum()
            if is_longer and name not in self._creeps:
                counts[feature, REFERENCE] = season[feature] >> int(season[feature].max() >> 32).bit_length()

    def _look_for_creeps(self, may_start: bool, is_first_week: bool) -> None:
        histograms, slot, config = self._histograms, self._slots.open, self._config.tdx
        has_reference = histograms.is_binned & (histograms.reference_ends <= self._slots.rows)
        if not (may_start or self._creeps) or not has_reference.any():
            return
        counts = histograms.unpack()
        latest = counts[:, max(slot - 2, 0) : slot + 1].sum(axis=1, dtype=np.float64)
        is_far = has_reference & are_far(
            latest, counts[:, REFERENCE], config.max_distance, config.max_outside
        )
        for name, known in self._creeps.items():
            known.note_check(bool(is_far[histograms.names.index(name)]))
        if is_first_week:
            # The rise from Monday to Friday looks like a trend until it has come down again.
            is_far &= are_far(latest, counts[:, REFERENCE], _BEYOND_A_WEEK * config.max_distance, np.inf)
        for feature in np.flatnonzero(is_far & may_start):
            name = histograms.names[feature]
            creep = self._creeps.get(name) or Creep()
            if creep.next_overshoot is None:
                continue
            window = self._window(int(feature), self._slots.mean_times())
            if (start := _creep_start(window, config, creep.next_overshoot)) is not None:
                creep.add(Sighting(window, *self._slots.beginning_of(int(window.times[start]))))
                self._creeps[name] = creep


def _creep_start(window: Window, config: TDXConfig, overshoot: float) -> int | None:
    if not len(window.times) or not (span := window.now - window.times[0]):
        return None
    times, end = (window.times - window.now) / span, window.horizons(config)[-1] / span
    limits = overshoot * config.max_distance, overshoot * config.max_outside
    return creep_start(window.counts, window.reference, window.edges, times, end, *limits)
