"""A cheap test, inside the monitor, of whether a feature is creeping towards a limit.

Fits run on a timer, so they cannot decide when a warning is due: that must follow from the records alone.
This test freezes the window at such a moment, and TDX then confirms or rejects the sighting.
"""

from dataclasses import asdict, dataclass, field

import numpy as np

from driftwire.config.schema import TDXConfig
from driftwire.monitor.contracts import State
from driftwire.monitor.forecast.job import Counts, Sighting, Window, quantiles
from driftwire.monitor.forecast.reference import distance, group_shares, groups_of, outside
from driftwire.values import Bools, Floats

_LEAST_SLOTS = 8
_LEAST_RISING_SLOTS = 4
# Each further sighting must overshoot the limit by more, so that TDX is not asked the same thing twice.
_OVERSHOOTS = (1.0, 1.2, 1.5, 2.0)
_CALM_CHECKS_TO_END = 6
_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_T_STATISTIC = 7.0


@dataclass
class Creep:
    """One feature's latest creep, counted in checks: one a slot, unless slots are very small."""

    sightings: list[Sighting] = field(default_factory=list)
    calm_checks: int = 0

    @property
    def has_ended(self) -> bool:
        return self.calm_checks >= _CALM_CHECKS_TO_END

    def note_check(self, is_far: bool) -> None:
        if not self.has_ended:
            self.calm_checks = 0 if is_far else self.calm_checks + 1

    @property
    def next_overshoot(self) -> float | None:
        """How many times a limit the next sighting must be heading for; None once there are enough."""
        taken = 0 if self.has_ended else len(self.sightings)
        return _OVERSHOOTS[taken] if taken < len(_OVERSHOOTS) else None

    def add(self, sighting: Sighting) -> None:
        self.sightings = [sighting] if self.has_ended else [*self.sightings, sighting]
        self.calm_checks = 0

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> "Creep":
        sightings = [Sighting(**{**one, "window": Window(**one["window"])}) for one in state["sightings"]]
        return cls(sightings, state["calm_checks"])


def are_far(latest: Floats, references: Counts, config: TDXConfig) -> Bools:
    """For all features at once: whether the latest values are well on their way to a limit."""
    groups = groups_of(references)
    shares = group_shares(latest, groups)
    moved = distance(shares, group_shares(references, groups))
    by_chance = 2.2 * np.sqrt(
        1 / np.maximum(latest.sum(axis=1), 1) + 1 / np.maximum(references.sum(axis=1), 1)
    )
    is_far = (moved > np.maximum(0.35 * config.max_distance, by_chance)) | (
        outside(shares) > 0.4 * config.max_outside
    )
    return np.asarray(is_far & latest.any(axis=1) & references.any(axis=1))


def creep_start(window: Window, config: TDXConfig, overshoot: float) -> int | None:
    """The row of the window where a steady rise began, if that rise will pass a limit within the horizon."""
    if len(window.times) < _LEAST_SLOTS:
        return None
    groups = groups_of(window.reference)
    shares = group_shares(window.counts, groups)
    moved = shares - group_shares(window.reference[None], groups)
    # Measured along one direction, the distance is free of the bias that noise gives to absolute values.
    along = moved @ np.sign(moved[-_LEAST_RISING_SLOTS:].sum(axis=0)) / 2
    span = window.now - window.times[0]
    times, end = (window.times - window.now) / span, window.horizons(config)[-1] / span
    sizes = window.counts.sum(axis=1, dtype=np.float64)
    spilt = outside(shares)
    for series, variance, limit in (
        (along, 0.25, config.max_distance),
        (spilt, max(float(spilt.mean()), 0.02), config.max_outside),
    ):
        if (start := _ramp_start(series, times, sizes / variance, end, overshoot * limit)) is not None:
            return start
    if along[-1] < overshoot * config.max_distance:
        return None
    # Far from the reference both measures level off, but the median goes on moving.
    low, median, high = np.array([quantiles(row, window.edges, _QUARTILES) for row in window.counts]).T
    # The floor keeps a feature that steps from one constant to another finite.
    spread = max(float(np.median(high - low)), 1e-6 * float(np.ptp(median)), 1e-300)
    away = np.sign(median[-1] - median[0]) * (median - median[0]) / spread
    return _ramp_start(away, times, sizes, end, 0.0)


def _ramp_start(series: Floats, times: Floats, precision: Floats, end: float, limit: float) -> int | None:
    """Fit "level, then a straight rise" from each possible start, and keep the best if it is convincing."""
    ramps = np.maximum(times - times[:-_LEAST_RISING_SLOTS, None], 0)
    # A step may fall anywhere within a slot.
    steps = np.clip(np.arange(len(times)) - np.arange(0, len(times) - 1, 1 / 3)[:, None], 0, 1)
    slopes, misfits, leverage = _regress(series, ramps, precision)
    start = int(misfits.argmin())
    slope, ramp = slopes[start], ramps[start]
    dispersion = max(misfits[start] / (len(times) - 3), 1.0)
    # Cycles and wandering leave scatter beyond that of sampling, which the rise must dwarf.
    scatter = np.sqrt((dispersion - 1) / precision.mean())
    reached = np.average(series - slope * ramp, weights=precision) + slope * (end - times[start])
    lead_over_step = 10 if series[-1] >= 0.8 * limit else 4
    is_convincing = (
        slope > _LEAST_T_STATISTIC * np.sqrt(dispersion / leverage[start])
        and slope * ramp[-1] > 6 * scatter
        and misfits[start] + lead_over_step * dispersion < _regress(series, steps, precision)[1].min()
    )
    return start if is_convincing and reached >= limit else None


def _regress(series: Floats, shapes: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
    """For each shape: its weighted least-squares slope, the χ² left, and the slope's precision."""
    weights = precision / precision.sum()
    shapes, series = shapes - (shapes * weights).sum(axis=1, keepdims=True), series - (series * weights).sum()
    leverage = (shapes**2 * precision).sum(axis=1)
    slopes = (shapes * series * precision).sum(axis=1) / leverage
    return slopes, (series**2 * precision).sum() - slopes**2 * leverage, leverage
