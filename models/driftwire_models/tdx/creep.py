"""A cheap test of whether a feature is creeping towards a limit, to tell when a fit should look."""

import numpy as np

from driftwire_models.arrays import Bools, Floats
from driftwire_models.tdx.distance import Counts, distance, group_shares, groups_of, outside, quantiles

_LEAST_SLOTS = 8
_LEAST_RISING_SLOTS = 4
_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_T_STATISTIC = 7.0


def are_far(latest: Floats, references: Counts, max_distance: float, max_outside: float) -> Bools:
    """For all features at once: whether the latest values are well on their way to a limit."""
    groups = groups_of(references)
    shares = group_shares(latest, groups)
    moved = distance(shares, group_shares(references, groups))
    by_chance = 2.2 * np.sqrt(
        1 / np.maximum(latest.sum(axis=1), 1) + 1 / np.maximum(references.sum(axis=1), 1)
    )
    is_far = (moved > np.maximum(0.35 * max_distance, by_chance)) | (outside(shares) > 0.4 * max_outside)
    return np.asarray(is_far & latest.any(axis=1) & references.any(axis=1))


def creep_start(
    counts: Counts,
    reference: Counts,
    edges: Floats,
    times: Floats,
    end: float,
    max_distance: float,
    max_outside: float,
) -> int | None:
    """The row of a time × value histogram where a steady rise began, if it will pass a limit by `end`.

    `times` has one value for each row. It and `end` are scaled so that the first row is -1 and now is 0.
    """
    if len(times) < _LEAST_SLOTS:
        return None
    groups = groups_of(reference)
    shares = group_shares(counts, groups)
    moved = shares - group_shares(reference[None], groups)
    # Measured along one direction, the distance is free of the bias that noise gives to absolute values.
    along = moved @ np.sign(moved[-_LEAST_RISING_SLOTS:].sum(axis=0)) / 2
    sizes = counts.sum(axis=1, dtype=np.float64)
    spilt = outside(shares)
    for series, variance, limit in (
        (along, 0.25, max_distance),
        (spilt, max(float(spilt.mean()), 0.02), max_outside),
    ):
        if (start := _ramp_start(series, times, sizes / variance, end, limit)) is not None:
            return start
    if along[-1] < max_distance:
        return None
    # Far from the reference both measures level off, but the median goes on moving.
    low, median, high = np.array([quantiles(row, edges, _QUARTILES) for row in counts]).T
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
