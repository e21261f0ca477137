"""Whether a measure of performance is on the wrong side of a stated limit, beyond chance and the clock."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from driftwire_models.arrays import Bools, Floats, Ints, State
from driftwire_models.calendar import SeasonalProfile

FLOORS = ("recall", "precision", "accuracy", "f1", "auc")
CEILINGS = ("rmse", "mae")

_MEMORY = 0.97
"""Of the recent value, for each block: it rests on about 65 blocks."""
_LONG_MEMORY = 0.9995
"""The same for the mean over whole cycles: about 4,000 blocks."""
_LARGEST_ERROR = 20.0
"""Times the ceiling. A larger error is tested as this, or one absurd label would hide a breach for long."""
_RECOVERY_SHARE = 0.75
"""Of the evidence that a breach needs."""
_UNSEEN_DIP = 0.5
"""How far an unknown cycle may move a measure: in a rate's log odds, or the log of a squared error."""


class Block(NamedTuple):
    """Sums over a run of pairs. The measure is `total / weight`; for an error, in units of its ceiling."""

    total: float
    weight: float
    squares: float
    """For a rate, the sum of its trials' squared weights. For an error, the sum of its squared terms."""
    exact: float
    """`total` with no error cut down."""


def rate_block(name: str, labels: Ints, predictions: Ints, weights: Floats) -> Block:
    """Recall, precision, accuracy or F1 of class codes, as an average of the classes by their `weights`."""
    classes = len(weights)
    hits = np.bincount(labels[labels == predictions], minlength=classes)
    trials = trials_of(name, labels, predictions, classes)
    total = float(weights @ hits)
    return Block(total, float(weights @ trials), float(weights**2 @ trials), total)


def trials_of(name: str, labels: Ints, predictions: Ints, classes: int) -> Floats:
    """The denominator of each class's rate."""
    share = {"precision": 0.0, "f1": 0.5}.get(name, 1.0)
    return share * np.bincount(labels, minlength=classes) + (1 - share) * np.bincount(
        predictions, minlength=classes
    )


def auc_block(is_positive: Bools, scores: Floats) -> Block:
    """The share of its pairs of a positive and a negative that are ranked rightly, with ties as halves."""
    known = ~np.isnan(scores)
    high, low = scores[known & is_positive], np.sort(scores[known & ~is_positive])
    if not len(high) or not len(low):
        return Block(0.0, 0.0, 0.0, 0.0)
    auc = float((low.searchsorted(high, "left") + low.searchsorted(high, "right")).mean()) / (2 * len(low))
    # By Hanley and McNeil's formula, an AUC is about as precise as a rate with this many trials.
    weight = 2 * len(high) * len(low) / (len(high) + len(low))
    return Block(auc * weight, weight, weight, auc * weight)


def error_block(name: str, errors: Floats, ceiling: float) -> Block:
    power = 2 if name == "rmse" else 1
    with np.errstate(over="ignore"):
        sizes = np.minimum(np.abs(errors) / ceiling, 1e100)
    terms = np.minimum(sizes, _LARGEST_ERROR) ** power
    return Block(float(terms.sum()), float(len(terms)), float(terms @ terms), float((sizes**power).sum()))


class Crossing(NamedTuple):
    kind: Literal["breached", "recovered", "provisional"]
    """A provisional breach is a dip that a cycle which is not yet known may explain."""
    change_index: int
    change_time: int
    value: float


@dataclass
class _Run:
    """The blocks since a CUSUM last stood at 0."""

    index: int = 0
    time: int = 0
    total: float = 0.0
    weight: float = 0.0
    squares: float = 0.0
    exact: float = 0.0

    def add(self, block: Block, index: int, time: int, memory: float = 1.0) -> None:
        if not self.weight:
            self.index, self.time = index, time
        self.total = memory * self.total + block.total
        self.weight = memory * self.weight + block.weight
        self.squares = memory * self.squares + block.squares
        self.exact = memory * self.exact + block.exact


class Objective:
    """A floor on a rate or a ceiling on an error, tested on blocks of pairs.

    A CUSUM of the margin finds the run of blocks on the wrong side of the limit, and the run is a breach once
    chance would give it less often than the budget allows. The same test on the right side ends the breach,
    so a measure at its limit does not flap. A dip that comes at the same time of each day or week is no
    breach, as long as the measure meets its limit over the whole cycle.

    >>> objective, rng = Objective("accuracy", 0.8), np.random.default_rng(0)
    >>> rights = rng.binomial(100, np.repeat([0.85, 0.7, 0.85], 100)).tolist()
    >>> found = [objective.update(Block(n, 100, 100, n), at, at, 1e5) for at, n in enumerate(rights)]
    >>> [(crossing.kind, crossing.change_index // 100) for crossing in found if crossing]
    [('breached', 1), ('recovered', 1)]

    Args:
        name: One of `FLOORS` or `CEILINGS`.
        limit: The floor or the ceiling.
        zone: The time zone of the calendar. With None the clock is ignored.
    """

    def __init__(self, name: str, limit: float, zone: str | None = None) -> None:
        self.name, self.limit = name, limit
        self.breach: list[int] | None = None
        """Index and time at which the present breach began."""
        self._is_floor = name in FLOORS
        self._level = limit if self._is_floor else 1.0
        self._profile = SeasonalProfile(zone)
        self._run, self._plain_run, self._recent, self._whole = _Run(), _Run(), _Run(), _Run()
        """The run with the calendar's allowance and without; and the latest blocks, and nearly all."""
        self._noise = [0.0, 0.0, 1.0, 0.0]
        """The last residual and its variance; the sum and the count of observed over expected variances."""
        self._has_warned = False
        self._usual = self._level
        """The mean of `_whole` when the measure was last on the right side."""

    @property
    def value(self) -> float | None:
        """The measure over the latest blocks, since the start or end of a breach at most."""
        return self._value(self._recent) if self._recent.weight else None

    def update(
        self, block: Block, index: int, time: int, every: float, *, judge: bool = True
    ) -> Crossing | None:
        """Take a block that begins at this index and time, allowing one false breach in `every` blocks."""
        if not block.weight:
            return None
        self._measure_noise(block)
        offsets, known = self._profile.update_known(np.array([block.total / block.weight]), np.array([time]))
        self._recent.add(block, index, time, _MEMORY)
        self._whole.add(block, index, time, _LONG_MEMORY)
        if not self._plain_run.weight:
            self._usual = self._whole.total / self._whole.weight
        if not judge:
            self._whole = _Run()
            return None
        threshold = math.log(max(every, 10.0))
        offset = float(offsets[0]) if known[0] else self._unseen_offset()
        # The calendar may excuse a dip, and may doubt a peak, but never speaks for a change by itself.
        side = 1 if self.breach else -1
        excuse = offset if side * offset * (1 if self._is_floor else -1) > 0 else 0.0
        self._run = self._extended(self._run, self._shifted(block, excuse), index, time)
        self._plain_run = self._extended(self._plain_run, block, index, time)
        is_plain = self._evidence(self._plain_run) > threshold * (_RECOVERY_SHARE if self.breach else 1)
        if not is_plain:
            return None
        if self.breach:
            return (
                self._cross("recovered", self._run)
                if self._evidence(self._run) > threshold * _RECOVERY_SHARE
                else None
            )
        if self._evidence(self._run) > threshold:
            return self._cross("breached", self._run)
        if self._evidence(self._whole) > threshold:
            return self._cross("breached", self._plain_run)
        if not known[0] and not self._has_warned:
            self._has_warned, run = True, self._plain_run
            return Crossing("provisional", run.index, run.time, self._value(run))
        return None

    def to_state(self) -> State:
        runs = (self._run, self._plain_run, self._recent, self._whole)
        return {
            "breach": self.breach,
            "profile": self._profile.to_state(),
            "runs": [list(vars(run).values()) for run in runs],
            "noise": self._noise,
            "has_warned": self._has_warned,
            "usual": self._usual,
        }

    def restore(self, state: State) -> None:
        self.breach, self._noise, self._has_warned = state["breach"], state["noise"], state["has_warned"]
        self._run, self._plain_run, self._recent, self._whole = (_Run(*run) for run in state["runs"])
        self._usual = state["usual"]
        self._profile.restore(state["profile"])

    def _cross(self, kind: Literal["breached", "recovered"], run: _Run) -> Crossing:
        index, time = self.breach or (run.index, run.time)
        self.breach = None if self.breach else [index, time]
        self._recent, self._run, self._plain_run = run, _Run(), _Run()
        if kind == "recovered":
            # The breach must not count against the measure's mean, and so raise itself again.
            self._whole = _Run(**vars(run))
        return Crossing(kind, index, time, self._value(run))

    def _shifted(self, block: Block, offset: float) -> Block:
        squares = block.squares - (
            0 if self._is_floor else offset * (2 * block.total - offset * block.weight)
        )
        return block._replace(total=block.total - offset * block.weight, squares=squares)

    def _extended(self, run: _Run, block: Block, index: int, time: int) -> _Run:
        run.add(block, index, time)
        return run if self._has_crossed(run) else _Run()

    def _has_crossed(self, run: _Run) -> bool:
        """Whether the run is on the side of the limit that the objective is not."""
        margin = (run.total - self._level * run.weight) * (1 if self._is_floor else -1)
        return margin >= 0 if self.breach else margin < 0

    def _evidence(self, run: _Run) -> float:
        """The log-likelihood ratio of the run against a measure that stands exactly at its limit."""
        if not run.weight or not self._has_crossed(run):
            return 0.0
        dispersion = max(self._noise[2] / (self._noise[3] + 1), 1.0)
        if not self._is_floor:
            # Scaled by its own squares, so that no few outliers make a breach.
            spread = run.squares - 2 * run.total + run.weight
            return (run.total - run.weight) ** 2 / (2 * max(spread, 1e-9) * dispersion)
        value = min(max(run.total / run.weight, 1e-12), 1 - 1e-12)
        level = min(self._level, 1 - 1e-3) if self.breach else min(self._level, 1 - 1e-9)
        divergence = value * math.log(value / level) + (1 - value) * math.log((1 - value) / (1 - level))
        return run.weight**2 / run.squares * divergence / dispersion

    def _measure_noise(self, block: Block) -> None:
        """Records that come in runs vary more from one block to the next than independent ones would."""
        if not self._recent.weight:
            return
        mean = self._recent.total / self._recent.weight
        residual = block.total - mean * block.weight
        variance = (
            mean * (1 - mean) * block.squares
            if self._is_floor
            else block.squares - block.total**2 / block.weight
        )
        last, last_variance, ratios, count = self._noise
        if last_variance > 0 and variance > 0:
            # A step is one large difference, and must not be taken for noise.
            ratio = min(
                (residual - last) ** 2 / (variance + last_variance), 9 * max(ratios / (count + 1), 1.0)
            )
            ratios, count = 0.995 * ratios + ratio, 0.995 * count + 1
        self._noise = [residual, variance, ratios, count]

    def _unseen_offset(self) -> float:
        """The allowance that keeps a dip of `_UNSEEN_DIP` from the mean within the limit."""
        mean = self._usual
        if self._is_floor:
            dip = _UNSEEN_DIP * mean * (1 - mean)
            return -min(max(self._level - (mean - dip), 0.0), dip)
        dip = _UNSEEN_DIP * mean * (1 if self.name == "rmse" else 0.5)
        return min(max(mean + dip - self._level, 0.0), dip)

    def _value(self, run: _Run) -> float:
        mean = run.exact / run.weight
        return mean if self._is_floor else self.limit * (math.sqrt(mean) if self.name == "rmse" else mean)
