"""Finds lasting rises in a series with one positive value a window, and says when each is over."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.compiled import compiled_in_place
from driftwire_models.rises._baseline import WEIGHTS, Baseline, Margins
from driftwire_models.rises._level import Level

# Columns of a series: the value that is tested, the square that is reported, and where the window begins.
VALUE, SQUARE, INDEX, TIME = range(4)
# Columns of the tracks, one line a moving average: itself, then the run in which its CUSUM stayed above 0.
_AVERAGE, _CUSUM, _LENGTH, _SQUARES, _SINCE_INDEX, _SINCE_TIME = range(6)

# A window counts for at most this many of the fastest bound, so no one or two outliers make a rise.
_CLIP = 1.25
# The rest are in windows.
_REVIEW_EVERY = 8
_BRIEF = 100
_CALM = 24
_NEW_LEVEL = 256
_FORMER_LEVELS = 4
# On a busy stream those are seconds, so a new level must also last this share of the false-alarm budget
# (some minutes at the default), and a return a tenth of that.
_HOLD = 2e-5


def as_series(values: Floats, squares: Floats, first: int, window: int, times: Floats) -> Floats:
    """Windows of `window` records from index `first` on, for `RiseDetector`; or several such series."""
    series = np.empty((*values.shape, 4))
    series[..., VALUE], series[..., SQUARE], series[..., TIME] = values, squares, times
    series[..., INDEX] = np.arange(first, first + len(times) * window, window)
    return series


@dataclass(frozen=True, slots=True)
class RiseSignal:
    """A rise began or ended at this window of the series that was passed."""

    window: int
    kind: Literal["rose", "returned", "stayed"]
    change_index: int
    change_time: int
    before: float
    after: float
    """Root mean squares of the reported column."""


@dataclass
class RiseDetector:
    """Moving averages of several lengths against a baseline that goes on learning while all is calm.

    A rise that holds steady for long becomes the baseline, so that a further one is found; if a former
    level comes back, so does its baseline.
    """

    margins: Margins
    levels: list[Level] = field(default_factory=list)
    """The present level is the last."""
    tracks: Floats = field(default_factory=lambda: np.zeros((len(WEIGHTS), 6)))
    windows: int = 0
    since: list[int] | None = None
    """Index and time at which the open rise began."""
    opened_at: int = 0
    calm: int = 0
    """Windows for which the open rise has seemed over."""
    recent: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Values and squares, kept during a rise and while a former level may come back."""

    def __post_init__(self) -> None:
        self._cached: tuple[float, Baseline, Floats] | None = None

    @classmethod
    def start(cls, reference: Floats, margins: Margins) -> Self:
        rise = cls(margins)
        rise._add_level(reference)
        return rise

    @property
    def usual(self) -> float:
        return self.levels[-1].usual

    def update(self, series: Floats, every: float) -> list[RiseSignal]:
        """Take the next windows, allowing one false rise in `every` of them."""
        signals = []
        start = 0
        while start < len(series):
            review = self._next_review()
            part = series[start : start + review - self.windows if review else None]
            rose = False
            if self.since is None:
                baseline = self.levels[-1].baseline
                calm = _scan(part, baseline.offset, baseline.centre, self._bounds(every), self.tracks)
                rose, part = calm < len(part), part[: calm + 1]
            self._remember(part)
            start += len(part)
            if rose:
                signals.append(self._open(start - 1, part[-1:], every))
            elif self.windows == review and (signal := self._review(start - 1, every)):
                signals.append(signal)
        return signals

    def to_state(self) -> State:
        state = {name: value for name, value in vars(self).items() if name not in ("_cached", "margins")}
        return state | {
            "caution": dict(vars(self.margins)),
            "levels": [level.to_state() for level in self.levels],
            "tracks": self.tracks.copy(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        levels = [Level.from_state(level) for level in state["levels"]]
        fields = {name: value for name, value in state.items() if name != "caution"}
        return cls(
            Margins(**state["caution"]), **fields | {"levels": levels, "tracks": state["tracks"].copy()}
        )

    def _bounds(self, every: float) -> Floats:
        baseline = self.levels[-1].baseline
        if self._cached is None or self._cached[0] != every or self._cached[1] is not baseline:
            self._cached = every, baseline, self.levels[-1].bounds(every, self.margins.least_change)
        return self._cached[2]

    def _next_review(self) -> int | None:
        level, wait = self.levels[-1], 1
        if self.since is None and len(self.levels) == 1:
            if not len(level.history):
                return None
            wait = max(level.refit_at - len(level.history), 1)
        return -(-(self.windows + wait) // _REVIEW_EVERY) * _REVIEW_EVERY

    def _remember(self, part: Floats) -> None:
        level = self.levels[-1]
        self.windows += len(part)
        if self.since is not None or len(self.levels) > 1:
            self.recent = np.concatenate([self.recent, part[:, :INDEX]])[-_NEW_LEVEL:]
        if self.since is None and len(level.history):
            level.history = np.concatenate([level.history, part[:, VALUE]])

    def _open(self, window: int, last: Floats, every: float) -> RiseSignal:
        # Of the CUSUMs' runs, the likeliest step: the largest squared sum over its length.
        lengths = self.tracks[:, _LENGTH]
        sums = self.tracks[:, _CUSUM] + lengths * self._bounds(every) / 2
        run = self.tracks[np.argmax(np.where(self.tracks[:, _CUSUM] > 0, sums * sums / lengths, 0.0))]
        self.since = [int(run[_SINCE_INDEX]), int(run[_SINCE_TIME])]
        after = math.sqrt(run[_SQUARES] / run[_LENGTH])
        level = self.levels[-1]
        level.history = level.history[: max(len(level.history) - int(run[_LENGTH]), _REVIEW_EVERY)]
        self.opened_at, self.calm = self.windows, 0
        self.recent = last[:, :INDEX].copy()
        self.tracks[:] = 0.0
        return RiseSignal(window, "rose", self.since[0], self.since[1], level.usual, after)

    def _review(self, window: int, every: float) -> RiseSignal | None:
        if self.since is not None:
            return self._settle(window, self.since, every)
        level = self.levels[-1]
        if len(self.levels) > 1 and self._is_back(self.levels[-2], every):
            self.levels.pop()
            self.recent = np.empty((0, 2))
            self.tracks[:] = 0.0
        elif len(level.history) >= level.refit_at:
            # What may be the start of a rise is not learned as ordinary, unless it comes to nothing for long.
            suspect = (self.tracks[:, _AVERAGE] > self._bounds(every) / 2).any()
            if not suspect or len(level.history) >= 2 * level.refit_at + _CALM:
                self._learn(level.history)
        return None

    def _settle(self, window: int, since: list[int], every: float) -> RiseSignal | None:
        kind: Literal["returned", "stayed"]
        level = self.levels[-1]
        self.calm = self.calm + _REVIEW_EVERY if self._is_back(level, every) else 0
        if self.calm > _HOLD * every / 10:
            kind, after = "returned", _root_mean(self.recent[-_CALM:])
            ceiling = level.baseline.value_at(self._bounds(every)[0])
            values = self.recent[:, VALUE]
            if len(level.history) and len(values) < _BRIEF and np.sort(values)[-3] < 2 * ceiling:
                # A brief, modest swell shows that the young baseline was too narrow; it must not page again.
                self._learn(np.concatenate([level.history, np.minimum(values, ceiling)]))
            # What comes back is no creep, so the reference need not overrule what has been learned since.
            level.first = level.baseline
        elif (
            not self.calm
            and self.windows - self.opened_at > _HOLD * every
            and self._is_steady(level.baseline)
        ):
            kind, after = "stayed", _root_mean(self.recent)
            self._add_level(self.recent)
        else:
            return None
        self.since, self.recent = None, np.empty((0, 2))
        return RiseSignal(window, kind, since[0], since[1], level.usual, after)

    def _is_back(self, level: Level, every: float) -> bool:
        if len(self.recent) < _CALM:
            return False
        bounds = level.bounds(every, self.margins.least_change)
        rises = np.minimum(level.baseline.rises(self.recent[-_CALM:, VALUE]), _CLIP * bounds[0])
        return bool(max(rises.mean(), rises[-_REVIEW_EVERY:].mean()) < bounds.min() / 3)

    def _is_steady(self, baseline: Baseline) -> bool:
        if len(self.recent) < _NEW_LEVEL:
            return False
        earlier, later = baseline.rises(self.recent[:, VALUE]).reshape(2, -1).mean(axis=1)
        return bool(abs(later - earlier) < max(baseline.least_rise(self.margins.least_change) / 2, 0.05))

    def _add_level(self, reference: Floats) -> None:
        history = reference[:, VALUE].copy()
        baseline = Baseline.fit(history, self.margins)
        level = Level(baseline, baseline, _root_mean(reference))
        level.keep(history)
        self.levels = [*self.levels[-_FORMER_LEVELS:], level]

    def _learn(self, history: Floats) -> None:
        """A short reference understates a slow stream's variation; what has since proved calm adds to it."""
        self.levels[-1].baseline = Baseline.fit(history, self.margins)
        self.levels[-1].keep(history)


def _root_mean(series: Floats) -> float:
    return math.sqrt(series[:, SQUARE].mean())


@compiled_in_place
def _scan(series: Floats, offset: float, centre: float, bounds: Floats, tracks: Floats) -> int:
    """Advance the tracks up to the first window that signals, and return how many came before it."""
    for window in range(len(series)):
        rise = min(math.log(series[window, VALUE] + offset) - centre, _CLIP * bounds[0])
        signal = False
        for scale in range(len(bounds)):
            track = tracks[scale]
            track[_AVERAGE] += WEIGHTS[scale] * (rise - track[_AVERAGE])
            if track[_CUSUM] == 0.0:
                track[_LENGTH] = track[_SQUARES] = 0.0
                track[_SINCE_INDEX], track[_SINCE_TIME] = series[window, INDEX], series[window, TIME]
            track[_CUSUM] = max(track[_CUSUM] + rise - bounds[scale] / 2, 0.0)
            track[_LENGTH] += 1.0
            track[_SQUARES] += series[window, SQUARE]
            if rise > bounds[scale] and track[_AVERAGE] > bounds[scale]:
                signal = True
        if signal:
            return window
    return len(series)
