"""Finds lasting rises in a series with one positive value a window, and says when each is over."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from driftwire.monitor.contracts import State
from driftwire.monitor.regression.baseline import WEIGHTS, Baseline
from driftwire.values import Floats
from driftwire_models._compiled import compiled

# Columns of a series: the value that is tested, the square that is reported, and where the window begins.
VALUE, SQUARE, INDEX, TIME = range(4)
# Columns of the tracks, one line a moving average: itself, then the run in which its CUSUM stayed above 0.
_AVERAGE, _CUSUM, _LENGTH, _SQUARES, _SINCE_INDEX, _SINCE_TIME = range(6)

# A window counts for at most this many of the fastest bound, so no one or two outliers make a rise.
_CLIP = 1.25
# The rest are in windows.
_REVIEW_EVERY = 8
_LEARN_UNTIL = 1024
_CALM = 24
_NEW_LEVEL = 256
_FORMER_LEVELS = 4


@dataclass(frozen=True, slots=True)
class Turn:
    """A rise began or ended at this window of the series that was passed."""

    window: int
    kind: Literal["rose", "returned", "stayed"]
    change_index: int
    change_time: int
    before: float
    after: float
    """Root mean squares of the reported column."""


@dataclass
class Rise:
    """Moving averages of several lengths against a baseline that goes on learning while all is calm.

    A rise that holds steady for long becomes the baseline, so that a further one is found; if a former
    level comes back, so does its baseline.
    """

    least_change: float
    floor: float
    baseline: Baseline
    usual: float
    history: Floats
    """The values that the baseline learns from; empty once it has had enough."""
    next_lesson: int
    tracks: Floats = field(default_factory=lambda: np.zeros((len(WEIGHTS), 6)))
    windows: int = 0
    since: list[int] | None = None
    """Index and time at which the open rise began."""
    recent: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Values and squares, kept during a rise and while a former level may come back."""
    former: list[tuple[Baseline, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._bounds_for: tuple[float, Baseline] | None = None
        self._bounds = np.empty(0)

    @classmethod
    def start(cls, reference: Floats, least_change: float, floor: float) -> Self:
        values = reference[:, VALUE].copy()
        rise = cls(least_change, floor, Baseline.fit(values, floor), _root_mean(reference), values, 0)
        rise._plan_lesson()
        return rise

    def bounds(self, every: float) -> Floats:
        if (
            self._bounds_for is None
            or self._bounds_for[0] != every
            or self._bounds_for[1] is not self.baseline
        ):
            self._bounds_for = every, self.baseline
            self._bounds = self.baseline.bounds(every, self.least_change)
        return self._bounds

    def update(self, series: Floats, every: float) -> list[Turn]:
        """Take the next windows, allowing one false rise in `every` of them."""
        turns = []
        start = 0
        while start < len(series):
            busy = self.since is not None or self.former or len(self.history)
            part = series[start : start + _REVIEW_EVERY - self.windows % _REVIEW_EVERY if busy else None]
            rose = False
            if self.since is None:
                calm = _scan(
                    part, self.baseline.offset, self.baseline.centre, self.bounds(every), self.tracks
                )
                rose, part = calm < len(part), part[: calm + 1]
            self._remember(part)
            start += len(part)
            if rose:
                turns.append(self._open(start - 1, part[-1:]))
            elif busy and self.windows % _REVIEW_EVERY == 0 and (turn := self._review(start - 1, every)):
                turns.append(turn)
        return turns

    def to_state(self) -> State:
        state = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return state | {
            "baseline": dict(vars(self.baseline)),
            "tracks": self.tracks.copy(),
            "former": [[dict(vars(baseline)), usual] for baseline, usual in self.former],
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        parts = {
            "baseline": Baseline(**state["baseline"]),
            "tracks": state["tracks"].copy(),
            "former": [(Baseline(**baseline), usual) for baseline, usual in state["former"]],
        }
        return cls(**state | parts)

    def _remember(self, part: Floats) -> None:
        self.windows += len(part)
        if self.since is not None or self.former:
            self.recent = np.concatenate([self.recent, part[:, :INDEX]])[-_NEW_LEVEL:]
        if self.since is None and len(self.history):
            self.history = np.concatenate([self.history, part[:, VALUE]])

    def _open(self, window: int, last: Floats) -> Turn:
        # Of the CUSUMs' runs, the likeliest step: the largest squared sum over its length.
        lengths = np.maximum(self.tracks[:, _LENGTH], 1)
        sums = self.tracks[:, _CUSUM] + self.tracks[:, _LENGTH] * self._bounds / 2
        run = self.tracks[np.argmax(sums * sums / lengths)]
        self.since = [int(run[_SINCE_INDEX]), int(run[_SINCE_TIME])]
        after = math.sqrt(run[_SQUARES] / run[_LENGTH])
        self.history = self.history[: max(len(self.history) - int(run[_LENGTH]), _REVIEW_EVERY)]
        self.recent = last[:, :INDEX].copy()
        self.tracks[:] = 0.0
        return Turn(window, "rose", self.since[0], self.since[1], self.usual, after)

    def _review(self, window: int, every: float) -> Turn | None:
        if self.since is not None:
            return self._settle(window, self.since, every)
        if self.former and self._is_back(self.former[-1][0], every):
            self.baseline, self.usual = self.former.pop()
            self.history, self.recent = np.empty(0), np.empty((0, 2))
            self.tracks[:] = 0.0
        elif len(self.history) >= self.next_lesson > 0:
            self._learn(every)
        return None

    def _settle(self, window: int, since: list[int], every: float) -> Turn | None:
        kind: Literal["returned", "stayed"]
        before = self.usual
        if self._is_back(self.baseline, every):
            kind, after = "returned", _root_mean(self.recent[-_CALM:])
        elif self._is_steady():
            kind, after = "stayed", _root_mean(self.recent)
            self.former = [*self.former, (self.baseline, self.usual)][-_FORMER_LEVELS:]
            self.history = self.recent[:, VALUE].copy()
            self.baseline, self.usual = Baseline.fit(self.history, self.floor), after
            self._plan_lesson()
        else:
            return None
        self.since, self.recent = None, np.empty((0, 2))
        return Turn(window, kind, since[0], since[1], before, after)

    def _is_back(self, baseline: Baseline, every: float) -> bool:
        if len(self.recent) < _CALM:
            return False
        bounds = baseline.bounds(every, self.least_change)
        rises = np.minimum(baseline.rises(self.recent[-_CALM:, VALUE]), _CLIP * bounds[0])
        return bool(max(rises.mean(), rises[-_REVIEW_EVERY:].mean()) < bounds.min() / 3)

    def _is_steady(self) -> bool:
        if len(self.recent) < _NEW_LEVEL:
            return False
        earlier, later = self.baseline.rises(self.recent[:, VALUE]).reshape(2, -1).mean(axis=1)
        return bool(abs(later - earlier) < self.baseline.least_rise(self.least_change) / 2)

    def _learn(self, every: float) -> None:
        """A short reference understates a slow stream's variation; what has since proved calm adds to it."""
        if (
            len(self.history) < _LEARN_UNTIL + _NEW_LEVEL
            and (self.tracks[:, _AVERAGE] > self.bounds(every) / 2).any()
        ):
            # This may be the start of a rise, which must not be learned as ordinary.
            return
        self.baseline = Baseline.fit(self.history, self.floor)
        self._plan_lesson()

    def _plan_lesson(self) -> None:
        self.next_lesson = len(self.history) * 5 // 4
        if len(self.history) >= _LEARN_UNTIL:
            self.history, self.next_lesson = np.empty(0), 0


def _root_mean(series: Floats) -> float:
    return math.sqrt(series[:, SQUARE].mean())


@compiled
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
