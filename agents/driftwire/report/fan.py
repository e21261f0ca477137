"""A feature's density history, running on into its forecast."""

import numpy as np

from driftwire.events import Event
from driftwire.monitor.forecast import Forecast
from driftwire.monitor.wording import short
from driftwire.report.figure import AMBER, BLUE, GREY, Figure, numbers, place
from driftwire.values import Floats, from_datetime

_VALUE_CELLS = 56
_SHADES = [[0, "#ffffff"], [0.3, "#d9e6f4"], [0.7, "#8fb4dc"], [1, "#4a83c0"]]


def fan_chart(forecast: Forecast, alarms: list[Event]) -> Figure:
    past = [from_datetime(part.time) for part in forecast.history]
    future = [from_datetime(horizon.time) for horizon in forecast.horizons]
    seen = np.array([part.quantiles for part in forecast.history])
    fan = {
        level: [horizon.quantiles[level] for horizon in forecast.horizons]
        for level in forecast.horizons[0].quantiles
    }
    low, high = min(seen.min(), *fan["0.05"]), max(seen.max(), *fan["0.95"])
    margin = 0.15 * (high - low or abs(high) or 1.0)
    edges = np.linspace(low - margin, high + margin, _VALUE_CELLS + 1)

    figure = Figure(
        short(forecast.feature), _caption(forecast), layout={"yaxis": {"range": numbers(edges[[0, -1]])}}
    )
    # The first column stretches as far back as forward, and the last one reaches the present.
    bounds = np.convolve([2 * past[0] - [*past, future[0]][1], *past], [0.5, 0.5], "valid").astype(np.int64)
    figure.traces.append(
        {
            "type": "heatmap",
            "x": [place(time) for time in [*bounds.tolist(), future[0]]],
            "y": numbers(edges),
            "z": _shades(seen, edges).T.tolist(),
            "zmin": 0,
            "zmax": 40,
            "colorscale": _SHADES,
            "showscale": False,
            "hoverinfo": "skip",
        }
    )
    for bound in forecast.reference_range:
        figure.line(
            "reference range", [bounds[0], future[-1]], [bound, bound], GREY, "dash", showlegend=False
        )
    figure.line("median", past, np.median(seen, axis=1), BLUE)
    figure.band("90%", future, fan["0.05"], fan["0.95"], "rgba(230,140,30,.17)")
    figure.band("50%", future, fan["0.25"], fan["0.75"], "rgba(230,140,30,.33)")
    figure.line("forecast", future, fan["0.5"], AMBER)
    figure.mark(alarms)
    return figure


def _shades(quantiles: Floats, edges: Floats) -> np.typing.NDArray[np.int64]:
    """Each slice's density, from 0 to 40 at a typical slice's peak."""
    count = quantiles.shape[1]
    levels = np.concatenate([[0], (np.arange(count) + 0.5) / count, [1]])
    rows = []
    for inner in quantiles:
        points = np.concatenate([[2 * inner[0] - inner[1]], inner, [2 * inner[-1] - inner[-2]]])
        rows.append(np.convolve(np.diff(np.interp(edges, points, levels)), [1, 2, 3, 2, 1], "same"))
    mass = np.array(rows)
    return np.asarray(
        np.round(40 * np.minimum(mass / np.median(mass.max(axis=1)), 1) ** 0.75), dtype=np.int64
    )


def _caption(forecast: Forecast) -> str:
    now, farthest = forecast.horizons[0], forecast.horizons[-1]
    moved = f"distance from the reference {now.distance:.2f}"
    if forecast.method == "static":
        return f"No trend; {moved}."
    skill = "" if forecast.skill is None else f" (skill {forecast.skill:.2f})"
    return f"Trending{skill}; {moved}, heading for {farthest.distance:.2f}."
