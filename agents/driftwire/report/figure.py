"""Plotly figures as plain data, in the report's style."""

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from driftwire.events import Event
from driftwire.monitor.wording import short
from driftwire.values import ROW_CLOCK_END, SECOND, from_datetime, to_datetime

BLUE, PALE_BLUE, GREY, RED, AMBER = "#2563a8", "rgba(37,99,168,.13)", "#6b7280", "#c92a2a", "#c76a00"
PALE_RED = "rgba(201,42,42,.07)"
_WHOLE_HEIGHT = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}


@dataclass
class Figure:
    title: str
    caption: str = ""
    has_alarm: bool = False
    shows_harm: bool = field(default=False, kw_only=True)
    traces: list[dict[str, Any]] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=dict)

    def line(
        self,
        name: str,
        times: Iterable[int],
        values: Iterable[float],
        colour: str,
        dash: str = "solid",
        **options: Any,
    ) -> None:
        places = [place(time) for time in times]
        if places and not isinstance(places[0], str):
            self.layout["xaxis"] = {"title": {"text": "row", "standoff": 4}}
        style = {"color": colour, "width": 1.6 if dash == "solid" else 1.2, "dash": dash}
        trace = {"type": "scatter", "mode": "lines", "name": label(name), "line": style}
        self.traces.append(trace | {"x": places, "y": numbers(values)} | options)

    def band(
        self, name: str, times: list[int], lower: Iterable[float], upper: Iterable[float], colour: str
    ) -> None:
        known = [row for row in zip(times, lower, upper, strict=True) if math.isfinite(row[1] + row[2])]
        if known:
            when, low, high = zip(*known, strict=True)
            options = {"fill": "toself", "fillcolor": colour, "hoverinfo": "skip", "line": {"width": 0}}
            self.line(name, when + when[::-1], low + high[::-1], colour, "solid", **options)

    def shade(self, name: str, spans: list[tuple[int, int]]) -> None:
        """Tint these stretches of time, behind the lines."""
        if not spans:
            return
        self.layout["yaxis2"] = _WHOLE_HEIGHT
        times = [time for start, stop in spans for time in (start, start, stop, stop, stop)]
        options = {"fill": "toself", "fillcolor": PALE_RED, "line": {"width": 0}, "hoverinfo": "skip"}
        self.line(name, times, [0, 1, 1, 0, math.nan] * len(spans), RED, "solid", yaxis="y2", **options)

    def levels(self, name: str, events: list[Event]) -> None:
        """A dot at the `after` of each event."""
        known = [(from_datetime(one.time), one.after) for one in events if isinstance(one.after, float)]
        if known:
            times, values = zip(*known, strict=True)
            self.line(name, times, values, RED, "solid", mode="markers", marker={"size": 6, "color": RED})

    def mark(self, events: Iterable[Event]) -> None:
        """A solid line at each alarm, and a dotted one where its change is thought to have begun."""
        events = list(events)
        if not events:
            return
        self.has_alarm = True
        self.shows_harm = any("degraded" in event.details for event in events)
        self.layout["yaxis2"] = _WHOLE_HEIGHT
        for kind, colour in (("drift", RED), ("warning", AMBER)):
            if chosen := [event for event in events if event.kind == kind]:
                alarms = [from_datetime(event.time) for event in chosen]
                changes = [from_datetime(event.change_time) for event in chosen]
                self._uprights(changes, colour, "dot")
                self._uprights(alarms, colour, "solid")
                self.traces.append(
                    {
                        "type": "scatter",
                        "mode": "markers",
                        "x": [place(time) for time in alarms],
                        "y": [1] * len(alarms),
                        "yaxis": "y2",
                        "marker": {"symbol": "triangle-down", "size": 10, "color": colour},
                        "text": [_wrapped(event.summary) for event in chosen],
                        "hoverinfo": "text",
                        "showlegend": False,
                        "cliponaxis": False,
                    }
                )

    def _uprights(self, times: list[int], colour: str, dash: str) -> None:
        thrice = [time for time in times for _ in range(3)]
        heights = [0, 1, math.nan] * len(times)
        self.line("", thrice, heights, colour, dash, yaxis="y2", hoverinfo="skip", showlegend=False)


def place(time: int) -> str | float:
    """A position on the time axis: UTC, or the row for a file that has no times."""
    if time < ROW_CLOCK_END:
        return int(time) // SECOND
    return to_datetime(time).replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")


def numbers(values: Iterable[float]) -> list[float | None]:
    """Rounded to a five-thousandth of their range or finer, which no screen can tell apart."""
    every = [float(value) for value in values]
    finite = [value for value in every if math.isfinite(value)] or [0.0]
    extent = max(finite) - min(finite) or abs(finite[0]) or 1.0
    digits = 4 - math.floor(math.log10(extent) + 0.3)
    return [round(value, digits) if math.isfinite(value) else None for value in every]


def label(text: str) -> str:
    """Plotly reads some HTML in labels, and users' text must stay text."""
    return html.escape(short(text), quote=False)


def _wrapped(sentence: str) -> str:
    return "<br>".join(html.escape(line, quote=False) for line in textwrap.wrap(sentence[:400], 60))
