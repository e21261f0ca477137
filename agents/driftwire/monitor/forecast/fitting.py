"""From a job to its forecast and its warning. Both are pure, so they may run in any thread."""

from collections.abc import Iterable

import numpy as np

from driftwire.config.schema import TDXConfig
from driftwire.events import Event, stable_id
from driftwire.monitor.forecast.job import ForecastJob, Sighting, Window
from driftwire.monitor.forecast.message import Breach, Forecast, Horizon, Slice
from driftwire.values import ROW_CLOCK_END, SECOND, Floats, from_datetime, to_datetime
from driftwire_models.tdx import TDX
from driftwire_models.tdx.distance import (
    distance,
    group_shares,
    groups_of,
    outside,
    quantiles,
    reference_range,
)

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_HISTORY_LEVELS = (np.arange(20) + 0.5) / 20
_EVEN_GRID_POINTS = 80
_CROSSING_STEPS = 49


class _Fit:
    """TDX on one window. The model's time runs from 0 at the window's start to 1 at present."""

    def __init__(self, window: Window, config: TDXConfig) -> None:
        self._window, self._config = window, config
        self._span = max(window.now - int(window.times[0]), 1)
        self.tdx = TDX(config.bases, config.bandwidth, config.order, config.penalty, config.half_life)
        self.tdx.fit_histogram(window.counts, window.edges, self.when(window.times - window.now))

    def when(self, ahead: np.typing.ArrayLike) -> Floats:
        return 1 + np.asarray(ahead, dtype=np.float64) / self._span

    def departures(self, times: Floats) -> tuple[Floats, Floats]:
        """The distance from the reference, and the share outside its range, at each time."""
        window = self._window
        groups = groups_of(window.reference)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        below = self.tdx.cdf(np.nextafter(window.edges[firsts[1:]], -np.inf), times)
        shares = group_shares(np.maximum(np.diff(below, axis=1, prepend=0, append=1), 0), groups[firsts])
        return distance(shares, group_shares(window.reference[None], groups)), outside(shares)

    def breach(self) -> Breach | None:
        """The first moment within the horizon at which the feature is past a limit, and moving on."""
        ahead = np.linspace(0, self._window.horizons(self._config)[-1], _CROSSING_STEPS)
        moved, spilt = self.departures(self.when(ahead))
        too_far = (moved >= self._config.max_distance) & (moved[-1] >= moved[0])
        too_much = (spilt >= self._config.max_outside) & (spilt[-1] >= spilt[0])
        if self.tdx.model == "static" or not (too_far | too_much).any():
            return None
        step = int((too_far | too_much).argmax())
        time = to_datetime(self._window.now + int(ahead[step]))
        return Breach(limit="distance" if too_far[step] else "outside", time=time)


def forecast(job: ForecastJob) -> Forecast:
    window, config = job.window, job.config
    fit = _Fit(window, config)
    ahead = [0, *window.horizons(config)]
    tdx, times = fit.tdx, fit.when(ahead)
    spread = tdx.quantile([0.001, *_LEVELS, 0.999], times)
    weights, centres = tdx.weights(times), tdx.centres(times)
    # Enough digits to tell values apart, also for a feature with a large offset.
    digits = int(4 - np.log10(tdx.bandwidths.min()))
    grid = np.unique(_rounded(_grid(spread, centres, tdx.bandwidths, weights), digits))
    densities = _densities(tdx, grid, times)
    moved, spilt = fit.departures(times)
    horizons = [
        Horizon(
            seconds=offset / SECOND,
            time=to_datetime(window.now + offset),
            density=_significant(densities[row]),
            quantiles=dict(zip(map(str, _LEVELS), _rounded(spread[row, 1:-1], digits), strict=True)),
            weights=_significant(weights[row]),
            centres=_rounded(centres[row], digits),
            distance=round(float(moved[row]), 4),
            outside=round(float(spilt[row]), 4),
        )
        for row, offset in enumerate(ahead)
    ]
    low, high = _rounded(np.array(reference_range(window.reference, window.edges)), digits)
    return Forecast(
        model=job.model,
        feature=job.feature,
        time=to_datetime(window.now),
        method=tdx.model,
        skill=None if tdx.skill is None else round(tdx.skill, 4),
        records=int(window.counts.sum()),
        reference_range=(low, high),
        max_distance=config.max_distance,
        max_outside=config.max_outside,
        breach=fit.breach() if job.is_creeping else None,
        grid=grid.tolist(),
        bandwidths=_significant(tdx.bandwidths),
        horizons=horizons,
        history=_history(window, digits),
    )


def warning(job: ForecastJob) -> Event | None:
    """The warning of the feature's latest creep, from the first sighting that TDX confirms."""
    for sighting in job.sightings:
        fit = _Fit(sighting.window, job.config)
        if breach := fit.breach():
            return _event(job, sighting, fit, breach)
    return None


class Forecaster:
    """Remembers what was done, so that an unchanged feature is not refitted and a creep is warned of once."""

    def __init__(self, warned: Iterable[str] = ()) -> None:
        self._warned_before = frozenset(warned)
        self._revisions: dict[str, dict[str, int]] = {}
        self._judged: dict[str, dict[str, tuple[str, int | None]]] = {}

    def refit(self, job: ForecastJob) -> Forecast | None:
        revisions = self._revisions.setdefault(job.model, {})
        if revisions.get(job.feature) == job.revision:
            return None
        revisions[job.feature] = job.revision
        return forecast(job)

    def new_warning(self, job: ForecastJob) -> Event | None:
        if not job.sightings:
            return None
        creep, judged = _warning_id(job), self._judged.setdefault(job.model, {})
        warned, rejected = (creep, None), (creep, len(job.sightings))
        if creep in self._warned_before or judged.get(job.feature) in (warned, rejected):
            return None
        event = warning(job)
        judged[job.feature] = warned if event else rejected
        return event

    def forget(self, model: str) -> None:
        self._revisions.pop(model, None)
        self._judged.pop(model, None)


def _warning_id(job: ForecastJob) -> str:
    first = job.sightings[0].window
    return stable_id(job.model, "tdx", job.feature, first.now, first.index)


def _event(job: ForecastJob, sighting: Sighting, fit: _Fit, breach: Breach) -> Event:
    window, config = sighting.window, job.config
    now, horizon = to_datetime(window.now), window.horizons(config)[-1]
    is_distance = breach.limit == "distance"
    limit = config.max_distance if is_distance else config.max_outside
    before, after = fit.departures(fit.when([0, horizon]))[0 if is_distance else 1]
    low, high = reference_range(window.reference, window.edges)
    was = quantiles(window.reference, window.edges, np.array([0.5]))[0]
    median, later = fit.tdx.quantile(0.5, fit.when([0, horizon]))
    what = "have moved from the reference" if is_distance else f"lie outside {low:.4g} to {high:.4g}"
    model = "the model" if job.model == "default" else job.model
    moving = f"median {was:.4g}, now {median:.4g}"
    when = f"{breach.time:%Y-%m-%d %H:%M} UTC"
    if window.now < ROW_CLOCK_END:
        when = f"row {from_datetime(breach.time) // SECOND:,}"
    outlook = f"by {when} over {limit:.0%} of its values will {what}"
    if breach.time == now:
        outlook = f"already {before:.0%} of its values {what}"
    return Event(
        id=_warning_id(job),
        incident=stable_id(_warning_id(job), "incident"),
        model=job.model,
        segment=None,
        detector="tdx",
        kind="warning",
        subject=job.feature,
        time=now,
        index=window.index,
        change_time=to_datetime(sighting.change_time),
        change_index=sighting.change_index,
        before=round(float(before), 4),
        after=round(float(after), 4),
        worse=None,
        summary=f"Feature {job.feature} of {model} is creeping ({moving}): {outlook}",
        details={
            "limit": breach.limit,
            "threshold": limit,
            "expected_time": breach.time.isoformat().replace("+00:00", "Z"),
            "horizon_seconds": horizon / SECOND,
            "median_at_horizon": float(f"{later:.6g}"),
        },
    )


def _grid(spread: Floats, centres: Floats, widths: Floats, weights: Floats) -> Floats:
    """Even points across the forecast's range, and more around bases that are too narrow for them."""
    margin = 4 * widths.min()
    # A few absurd values must not stretch the grid until the bulk is a single point on it.
    low, high = spread[:, 1].min(), spread[:, -2].max()
    reach = 100 * (high - low) or np.inf
    low, high = max(spread.min(), low - reach), min(spread.max(), high + reach)
    even = np.linspace(low - margin, high + margin, _EVEN_GRID_POINTS)
    is_narrow = (widths < even[1] - even[0]) & (weights > 1e-3)
    scales = np.broadcast_to(widths, centres.shape)[is_narrow, None]
    around = centres[is_narrow, None] + scales * np.array([-40, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 40])
    # Snapping to powers of two lets neighbouring bases share their points.
    steps = np.exp2(np.floor(np.log2(scales)))
    near = np.round(around / steps) * steps
    return np.union1d(even, near[(near > even[0] - margin) & (near < even[-1] + margin)])


def _densities(tdx: TDX, grid: Floats, times: Floats) -> Floats:
    """Rows that integrate to 1 by the trapezoid rule."""
    middles = grid[:-1] + np.diff(grid) / 2
    cells = np.convolve(np.diff(grid), [0.5, 0.5])
    mass = tdx.pdf(grid, times) * cells
    # Where the grid is too coarse for a peak, each point takes the mass nearest to it instead.
    if (is_missed := np.abs(mass.sum(axis=1) - 1) > 0.05).any():
        mass[is_missed] = np.maximum(np.diff(tdx.cdf(middles, times[is_missed]), prepend=0, append=1), 0)
    return np.asarray(mass / mass.sum(axis=1, keepdims=True) / cells)


def _history(window: Window, digits: int) -> list[Slice]:
    return [
        Slice(
            time=to_datetime(time),
            records=int(counts.sum()),
            quantiles=_rounded(quantiles(counts, window.edges, _HISTORY_LEVELS), digits - 1),
        )
        for time, counts in zip(window.times, window.counts, strict=True)
    ]


def _rounded(values: Floats, digits: int) -> list[float]:
    return [round(value, digits) + 0.0 for value in values.tolist()]


def _significant(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]
