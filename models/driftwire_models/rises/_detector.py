"""Finds lasting rises in a series with one positive value a window, and says when each is over."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from driftwire_models.arrays import Floats, State
from driftwire_models.compiled import compiled_in_place
from driftwire_models.rises._baseline import WEIGHTS, Baseline, Margins
from driftwire_models.rises._level import Level
from driftwire_models.rises._raised import FIRST_SLOW_AVERAGE, UNKNOWN, Raised

# Columns of a series: the value that is tested, the square that is reported, and where the window begins.
VALUE, SQUARE, INDEX, TIME = range(4)
# Columns of the tracks, one line a moving average: itself, then the run in which its CUSUM stayed above 0.
_AVERAGE, _CUSUM, _LENGTH, _SQUARES, _SINCE_INDEX, _SINCE_TIME = range(6)

# A window counts for at most this many of the fastest bound, so no one or two outliers make a rise.
_CLIP = 1.25
# The rest are in windows.
_REVIEW_EVERY = 8
_BRIEF = 100
"""A rise that is over within this many may be the young baseline's fault."""
_CALM = 24
"""The fewest that show a return."""
_FIRST_FIT = 16
"""The fewest that a raised level is fitted to. It is fitted again at four times as many, to `_NEW_LEVEL`."""
_NEW_LEVEL = 256
"""Those that must be steady for a rise to have settled."""
# On a busy stream those are seconds, so a new level must also last this share of the false-alarm budget
# (some minutes at the default), and a return a tenth of that.
_HOLD = 2e-5
_SLOPE_HOLD = 4
"""A rise must hold this many times as long as it took to build up, so that a slope never seems settled."""
_NEAR = 0.2
"""The relative rise within which a level can be the original one."""
_RETURN_ERRORS = 8.0
"""Standard errors between a raised level and the original one in a return's proof, which is tried often."""


def as_series(values: Floats, squares: Floats, first: int, window: int, times: Floats) -> Floats:
    """Windows of `window` records from index `first` on, for `RiseDetector`; or several such series."""
    series = np.empty((*values.shape, 4))
    series[..., VALUE], series[..., SQUARE], series[..., TIME] = values, squares, times
    series[..., INDEX] = np.arange(first, first + len(times) * window, window)
    return series


@dataclass(frozen=True, slots=True)
class RiseSignal:
    """A rise began, grew or ended at this window of the series that was passed."""

    window: int
    kind: Literal["rose", "worsened", "returned", "stayed"]
    change_index: int
    change_time: int
    before: float
    after: float
    """Root mean squares of the reported column. `before` is the reference's, except for `worsened`."""
    first_time: int = UNKNOWN
    """When the series first left its original level."""

    @property
    def is_rise(self) -> bool:
        return self.kind in ("rose", "worsened")


@dataclass
class RiseDetector:
    """Moving averages of several lengths against a baseline that goes on learning while all is calm.

    A rise lasts until the original level is back. Meanwhile the averages follow the level that was last
    reported, so each clear worsening is reported too.

        state     on                                    next      signal
        calm      an average passes its bound           open      rose
        open      the same, from the raised level       open      worsened
        open      the raised level holds steady         settled   stayed
        settled   an average passes its bound           open      worsened
        settled   a clearly lower level holds steady    settled
        either    the original level is back            calm      returned

    >>> sizes = np.random.default_rng(0).gamma(20, 0.05, 2000) * np.repeat([1, 2, 4, 1], 500)
    >>> series = as_series(sizes, sizes**2, first=0, window=1, times=np.arange(2000))
    >>> rise = RiseDetector.start(series[:100], Margins(least_change=0.2, floor=0, slow_deviations=7.5))
    >>> [(signal.kind, round(signal.after)) for signal in rise.update(series[100:], every=1e6)]
    [('rose', 2), ('stayed', 2), ('worsened', 4), ('stayed', 4), ('returned', 1)]
    """

    margins: Margins
    level: Level
    raised: Raised | None = None
    tracks: Floats = field(default_factory=lambda: np.zeros((len(WEIGHTS), 6)))
    windows: int = 0
    since: list[int] | None = None
    """Index and time at which the open alarm's change began. None once it has settled."""
    opened_at: int = 0
    """The window of the latest report of a rise."""
    built_up: int = 0
    """The windows from the start of that rise to its report."""
    calm: int = 0
    """Windows for which the rise has seemed over."""
    recent: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """The latest values and squares since that report."""

    def __post_init__(self) -> None:
        self._cached: tuple[float, Baseline, Floats] | None = None
        self._original: tuple[float, Baseline, Floats] | None = None

    @classmethod
    def start(cls, reference: Floats, margins: Margins) -> Self:
        history = reference[:, VALUE].copy()
        baseline = Baseline.fit(history, margins)
        level = Level(baseline, baseline, _root_mean(reference), began=float(reference[0, TIME]))
        level.keep(history)
        return cls(margins, level)

    @property
    def usual(self) -> float:
        """The root mean square of the reference."""
        return self.level.usual

    @property
    def present(self) -> float:
        """The root mean square since the latest report of a rise, or `usual` if there is no rise."""
        if self.raised is None:
            return self.usual
        return _root_mean(self.recent) if len(self.recent) >= _REVIEW_EVERY else self.raised.size

    def standing(self, every: float) -> tuple[float, float]:
        """The series' recent value, and the lowest that is a rise if it lasts."""
        baseline, bounds = self.level.baseline, self._original_bounds(every)
        threshold, average = baseline.value_at(bounds.min()), self.tracks[bounds.argmin(), _AVERAGE]
        if self.raised is None:
            return baseline.value_at(average), threshold
        return float(self.recent[-_FIRST_FIT:, VALUE].mean()) if len(self.recent) else self.present, threshold

    def update(self, series: Floats, every: float) -> list[RiseSignal]:
        """Take the next windows, allowing one false rise in `every` of them."""
        signals = []
        start = 0
        while start < len(series):
            review = self._next_review()
            part = series[start : start + review - self.windows if review else None]
            rose = False
            if baseline := self.raised.baseline if self.raised else self.level.baseline:
                calm = _scan(part, baseline.offset, baseline.centre, self._bounds(every), self.tracks)
                rose, part = calm < len(part), part[: calm + 1]
            self._remember(part)
            start += len(part)
            if rose:
                signals.append(self._open(start - 1, part[-1:], every))
            elif self.windows == review and (signal := self._review(start - 1, part[-1], every)):
                signals.append(signal)
        return signals

    def to_state(self) -> State:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")} | {
            "margins": dict(vars(self.margins)),
            "level": self.level.to_state(),
            "raised": self.raised and self.raised.to_state(),
            "tracks": self.tracks.copy(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        if "levels" in state:
            state = _from_levels(state)
        parts = {
            "margins": Margins(**state["margins"]),
            "level": Level.from_state(state["level"]),
            "raised": state["raised"] and Raised.from_state(state["raised"]),
            "tracks": state["tracks"].copy(),
        }
        return cls(**state | parts)

    def _bounds(self, every: float) -> Floats:
        """Of the level that the averages follow."""
        raised, least_change = self.raised, self.margins.least_change
        if raised is None or (baseline := raised.baseline) is None:
            return self._original_bounds(every)
        if self._cached is None or self._cached[0] != every or self._cached[1] is not baseline:
            self._cached = every, baseline, raised.bounds(self._original_bounds(every), every, least_change)
        return self._cached[2]

    def _next_review(self) -> int | None:
        level, wait = self.level, 1
        if self.raised is None:
            if not len(level.history):
                return None
            wait = max(level.refit_at - len(level.history), 1)
        return -(-(self.windows + wait) // _REVIEW_EVERY) * _REVIEW_EVERY

    def _remember(self, part: Floats) -> None:
        self.windows += len(part)
        if self.raised:
            self.recent = np.concatenate([self.recent, part[:, :INDEX]])[-_NEW_LEVEL:]
        elif len(self.level.history):
            self.level.history = np.concatenate([self.level.history, part[:, VALUE]])

    def _open(self, window: int, last: Floats, every: float) -> RiseSignal:
        # Of the CUSUMs' runs, the likeliest step: the largest squared sum over its length.
        lengths = self.tracks[:, _LENGTH]
        sums = self.tracks[:, _CUSUM] + lengths * self._bounds(every) / 2
        run = self.tracks[np.argmax(np.where(self.tracks[:, _CUSUM] > 0, sums * sums / lengths, 0.0))]
        index, time, length = int(run[_SINCE_INDEX]), int(run[_SINCE_TIME]), int(run[_LENGTH])
        after = math.sqrt(run[_SQUARES] / length)
        if self.raised is None:
            signal = RiseSignal(window, "rose", index, time, self.usual, after, time)
            self.level.history = self.level.history[: max(len(self.level.history) - length, _REVIEW_EVERY)]
            self.raised = Raised(index, time, self.windows, after)
        else:
            # A slope is dated from its foot, though noise on top of it may look like a recent step.
            if (foot := self.raised.level_until) and self.windows - foot[2] > max(length, _NEW_LEVEL):
                index, time, length = foot[0], foot[1], self.windows - foot[2]
            signal = RiseSignal(
                window, "worsened", index, time, self.raised.size, after, self.raised.change_time
            )
            self.raised.size, self.raised.baseline, self.raised.fitted_to = after, None, 0
            self.raised.level_until = None
        self.since = self.since or [index, time]
        self.opened_at, self.built_up, self.calm = self.windows, length, 0
        self.recent = last[:, :INDEX].copy()
        self.tracks[:] = 0.0
        return signal

    def _review(self, window: int, last: Floats, every: float) -> RiseSignal | None:
        if self.raised:
            if self.tracks[-1, _AVERAGE] < self._bounds(every)[-1] / 8:
                self.raised.level_until = [int(last[INDEX]), int(last[TIME]), self.windows]
            return self._follow(window, self.raised, every)
        level = self.level
        if len(level.history) >= level.refit_at:
            if level.is_creeping(last[TIME], self.margins.longest_cycle):
                level.keep(level.history)
                return None
            # What may be the start of a rise is not learned as ordinary, unless it comes to nothing for long.
            suspect = (self.tracks[:, _AVERAGE] > self._bounds(every) / 2).any()
            if not suspect or len(level.history) >= 2 * level.refit_at + _CALM:
                self._learn(level.history)
        return None

    def _follow(self, window: int, raised: Raised, every: float) -> RiseSignal | None:
        proof = self._proof_of_return(raised)
        self.calm = self.calm + _REVIEW_EVERY if self._is_back(raised, proof, every) else 0
        if self.calm > _HOLD * every / 10:
            return self._return(window, raised, proof, every)
        if self.calm or self._is_rising(every):
            return None
        if self.since is None:
            if self._has_fallen(raised, every) and self._is_steady():
                raised.peak = 0.0
                self._fit(raised)
        elif (
            self.windows - self.opened_at > max(_HOLD * every, _SLOPE_HOLD * self.built_up)
            and self._is_steady()
        ):
            (index, time), self.since = self.since, None
            self._fit(raised)
            return RiseSignal(window, "stayed", index, time, self.usual, raised.size, raised.change_time)
        if raised.fitted_to < _NEW_LEVEL and len(self.recent) >= min(
            max(4 * raised.fitted_to, _FIRST_FIT), _NEW_LEVEL
        ):
            self._fit(raised)
        return None

    def _fit(self, raised: Raised) -> None:
        raised.baseline = Baseline.fit(self.recent[:, VALUE].copy(), self.margins)
        raised.size, raised.fitted_to = _root_mean(self.recent), len(self.recent)
        raised.peak = max(raised.peak, raised.baseline.value_at(0.0))

    def _return(self, window: int, raised: Raised, proof: int, every: float) -> RiseSignal:
        level, values = self.level, self.recent[:, VALUE]
        after = _root_mean(self.recent[-proof:])
        ceiling = level.baseline.value_at(self._original_bounds(every)[0])
        is_brief = self.windows - raised.began_at < _BRIEF
        if len(level.history) and is_brief and np.sort(values)[-3] < 2 * ceiling:
            # A brief, modest swell shows that the young baseline was too narrow; it must not page again.
            self._learn(np.concatenate([level.history, np.minimum(values, ceiling)]))
        # The reference guards against a creep being learned. A series that came back was not creeping.
        level.first = level.baseline
        self.raised, self.since, self.recent = None, None, np.empty((0, 2))
        self._cached = self._original = None
        self.tracks[:] = 0.0
        return RiseSignal(window, "returned", raised.change_index, raised.change_time, self.usual, after)

    def _proof_of_return(self, raised: Raised) -> int:
        """The windows that must be back: more for a rise that is slight, and that is old or came slowly."""
        if raised.baseline is None or not self.margins.proves_return:
            return _CALM
        original = self.level.baseline
        gap = max(math.log(raised.baseline.value_at(0.0) + original.offset) - original.centre, 1e-3)
        spread = max(original.window_spread, raised.baseline.window_spread)
        needed = min(
            (_RETURN_ERRORS * spread / gap) ** 2,
            max((self.windows - raised.began_at) // 4, self.built_up),
            _NEW_LEVEL,
        )
        return max(int(needed), _CALM)

    def _is_back(self, raised: Raised, proof: int, every: float) -> bool:
        if len(self.recent) < proof:
            return False
        rises = self.level.baseline.rises(self.recent[-proof:, VALUE])
        bounds = self._original_bounds(every)
        rises = np.minimum(rises, _CLIP * bounds[0])
        if max(rises.mean(), rises[-_REVIEW_EVERY:].mean()) >= bounds.min() / 3:
            return False
        if not self.margins.proves_return:
            return True
        # A season widens the bounds, and the trough of a raised level is no return.
        if rises.mean() >= self.level.baseline.least_rise(max(self.margins.least_change, _NEAR)) / 2:
            return False
        # Where errors are rare, the typical window is the same at any level, and only the squares tell.
        halfway = math.sqrt(max(self.usual, self.margins.floor) * raised.size)
        return _root_mean(self.recent[-proof:]) <= max(halfway, self.usual * (1 + _NEAR))

    def _original_bounds(self, every: float) -> Floats:
        baseline = self.level.baseline
        if self._original is None or self._original[0] != every or self._original[1] is not baseline:
            self._original = every, baseline, self.level.bounds(every, self.margins.least_change)
        return self._original[2]

    def _is_rising(self, every: float) -> bool:
        """Whether a worsening may have begun, which must not be taken into the raised level."""
        return bool((self.tracks[:, _AVERAGE] > self._bounds(every) / 2)[FIRST_SLOW_AVERAGE:].any())

    def _has_fallen(self, raised: Raised, every: float) -> bool:
        own, average = raised.baseline, self.tracks[-1, _AVERAGE]
        if own is None or average > -self._bounds(every)[-1]:
            return False
        return bool(average < -own.bounds(every, self.margins.least_change)[-1])

    def _is_steady(self) -> bool:
        if len(self.recent) < _NEW_LEVEL:
            return False
        baseline = self.level.baseline
        earlier, later = baseline.rises(self.recent[:, VALUE]).reshape(2, -1).mean(axis=1)
        return bool(abs(later - earlier) < max(baseline.least_rise(self.margins.least_change) / 2, 0.05))

    def _learn(self, history: Floats) -> None:
        """A short reference understates a slow stream's variation; what has since proved calm adds to it."""
        self.level.baseline = Baseline.fit(history, self.margins)
        self.level.keep(history)


def _from_levels(state: State) -> State:
    """The first release kept a stack of levels, each of which became the baseline once it had settled."""
    original, *later = state["levels"]
    raised = None
    if state["since"] is not None:
        index, time = (UNKNOWN, UNKNOWN) if later else state["since"]
        raised = Raised(index, time, state["opened_at"], _root_mean(state["recent"]))
    elif later:
        baseline = Baseline(**later[-1]["baseline"])
        raised = Raised(UNKNOWN, UNKNOWN, 0, later[-1]["usual"], baseline, _NEW_LEVEL, baseline.value_at(0.0))
    kept = {name: value for name, value in state.items() if name not in ("levels", "caution")}
    return kept | {"margins": state["caution"], "level": original, "raised": raised and raised.to_state()}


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
