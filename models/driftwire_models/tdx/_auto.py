"""TDX with no settings: a trend is used only where it is real and would have forecast the recent data."""

import math

from driftwire_models.tdx._candidate import Candidate, Layout
from driftwire_models.tdx._density import Density
from driftwire_models.tdx._histogram import Histogram

# A backtest trains on the time slices up to one of these shares, and forecasts later ones.
_LATEST, _EARLIER = 0.8, (0.6, 0.4)
_LEAST_SLICES = 5
_CLEAR = 6.0  # nats; chance seldom separates two equally good forecasts by this much


def choose(histogram: Histogram) -> tuple[Density, float]:
    """The best candidate, fitted to all the data, and its skill against a static density."""
    layout = Layout(histogram)
    static = Candidate(layout)
    if len(histogram.times) < _LEAST_SLICES or not _varies(static):
        return static.density, 0.0
    recent = Candidate(layout, half_life=0.06)
    steady = _better_way(Candidate(layout, half_life=0.45, trends=True))
    options = [steady] if _explains_window(steady, static, recent) else []
    if static.loss(_LATEST) - recent.loss(_LATEST) > 3 * _CLEAR:
        if _has_settled(recent, static):
            options.append(recent)
        late = _better_way(Candidate(layout, memory=0.3, trends=True))
        if _keeps_going(late, recent):
            options.append(late)
    if not options:
        return static.density, 0.0
    best = options[0]
    for option in options[1:]:
        if option.loss(_LATEST) < 0.7 * best.loss(_LATEST) - _CLEAR:
            best = option
    return best.density, 1 - best.loss(_LATEST) / max(static.loss(_LATEST), 1e-9)


def _varies(static: Candidate) -> bool:
    """A cheap first look, which spares most stable features every other fit."""
    return any(
        misfit > noise + 1.5 * math.sqrt(noise) for misfit, noise in (static.misfit(3), static.misfit(8))
    )


def _better_way(reweighting: Candidate) -> Candidate:
    """Fixed bases cannot follow a feature out of its range, so sliding ones are tried as well."""
    sliding = reweighting.sliding()
    if sliding and sliding.surprise < reweighting.surprise - _CLEAR / 2:
        return sliding
    return reweighting


def _explains_window(trend: Candidate, static: Candidate, recent: Candidate) -> bool:
    """A season or a step also has a slope, but leaves much of its movement unexplained, or stops."""
    unexplained, noise = trend.misfit(8)
    explained = static.misfit(8)[0] - unexplained
    rival = min(static.loss(_LATEST), recent.loss(_LATEST))
    return (
        explained > 2 * _CLEAR
        and unexplained < noise + 3 * math.sqrt(noise) + 0.15 * explained
        and trend.loss(_LATEST) < rival + 2 * _CLEAR
    )


def _has_settled(recent: Candidate, static: Candidate) -> bool:
    """After a step the latest data are the better guide for good; in a season, only for a while."""
    return recent.loss(_LATEST) < static.loss(_LATEST) / 2 and all(
        recent.loss(origin, 1.0) < 1.05 * static.loss(origin, 1.0) + 3 * _CLEAR for origin in _EARLIER
    )


def _keeps_going(trend: Candidate, recent: Candidate) -> bool:
    """A trend that began late must win now, and must never have run past a turning point."""
    gain = recent.loss(_LATEST) - trend.loss(_LATEST)
    return gain > max(2 * _CLEAR, 0.3 * recent.loss(_LATEST)) and all(
        trend.loss(origin) < recent.loss(origin) + 2 * _CLEAR + 0.1 * gain for origin in _EARLIER
    )
