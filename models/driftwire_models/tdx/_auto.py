"""TDX with no settings: a trend is used only where it is real and would have forecast the recent data."""

import math

from driftwire_models.tdx._candidate import Candidate, Layout
from driftwire_models.tdx._density import Density
from driftwire_models.tdx._histogram import Histogram

# Times are shares of the time slices. A backtest learns up to its origin, and forecasts what follows.
_LATEST = 0.8
_LATE_TRENDS = ((0.3, 0.2), (0.15, 0.1))  # how much each learns from, and how far it is backtested
_LEAST_SLICES = 5
_CLEAR = 6.0  # nats; chance seldom separates two equally good forecasts by this much


def choose(histogram: Histogram) -> tuple[Density, float]:
    """The best candidate, fitted to all the data, and its skill against a static density."""
    layout = Layout(histogram)
    static = Candidate(layout)
    if len(histogram.times) < _LEAST_SLICES or not _varies(static):
        return static.density, 0.0
    recent = Candidate(layout, half_life=0.06)
    best, origin = static, _LATEST
    if steady := _steady_trend(static, recent):
        best = steady
    elif _has_settled(recent, static):
        best = recent
    for memory, horizon in _LATE_TRENDS if _began_calm(static) else ():
        if late := _late_trend(static, recent, best, memory, horizon):
            best, origin = late, 1 - horizon
            break
    if best is static:
        return static.density, 0.0
    return best.density, 1 - best.loss(origin) / max(static.loss(origin), 1e-9)


def _varies(static: Candidate) -> bool:
    """A cheap first look, which spares most stable features every other fit."""
    return any(misfit > noise + math.sqrt(noise) for misfit, noise in (static.misfit(3), static.misfit(8)))


def _better_way(reweighting: Candidate) -> Candidate:
    """Fixed bases cannot follow a feature out of its range, so sliding ones are tried as well."""
    sliding = reweighting.sliding()
    if sliding and sliding.surprise < reweighting.surprise - _CLEAR / 2:
        return sliding
    return reweighting


def _steady_trend(static: Candidate, recent: Candidate) -> Candidate | None:
    """A season or a step also has a slope, but leaves much of its movement unexplained, or stops."""
    trend = Candidate(static.layout, half_life=0.45, trends=True)
    movement, noise = static.misfit(8)
    if movement - trend.misfit(8)[0] < max(1.5 * _CLEAR, 0.25 * (movement - noise)):
        return None
    trend = _better_way(trend)
    unexplained = trend.misfit(8)[0]
    is_whole_story = unexplained < noise + 4 * math.sqrt(noise) + 0.15 * (movement - unexplained)
    is_current = trend.loss(_LATEST) < min(static.loss(_LATEST), recent.loss(_LATEST)) + 3 * _CLEAR
    return trend if is_whole_story and is_current else None


def _has_settled(recent: Candidate, static: Candidate) -> bool:
    """After a step the latest data are the better guide for good; in a season, only for a while."""
    return recent.loss(_LATEST) < min(static.loss(_LATEST) / 2, static.loss(_LATEST) - 3 * _CLEAR) and all(
        recent.loss(origin, 1.0) < 1.05 * static.loss(origin, 1.0) + 3 * _CLEAR for origin in (0.6, 0.4)
    )


def _began_calm(static: Candidate) -> bool:
    """A season moves throughout the window, and a late trend only at its end."""
    (early, early_noise), (whole, noise) = static.misfit(4, until=0.55), static.misfit(8)
    return early < early_noise + 2.5 * math.sqrt(early_noise) + 0.04 * (whole - noise)


def _late_trend(
    static: Candidate, recent: Candidate, rival: Candidate, memory: float, horizon: float
) -> Candidate | None:
    """A trend that began late must clearly beat both the choice so far and the latest data alone."""
    layout, origin = static.layout, 1 - horizon
    if horizon * len(layout.times) < 1.5 or static.loss(origin) - recent.loss(origin) < _CLEAR:
        return None
    to_beat = min(rival.loss(origin), recent.loss(origin))
    if to_beat < 4 * _CLEAR:
        return None
    trend = _better_way(Candidate(layout, memory=memory, trends=True))
    gain = to_beat - trend.loss(origin)
    return trend if gain > max(1.5 * _CLEAR, 0.3 * to_beat) else None
