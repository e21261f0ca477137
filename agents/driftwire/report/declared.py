"""The charts that detectors declare."""

from collections.abc import Iterator

import numpy as np

from driftwire.events import Event
from driftwire.monitor.detectors import registry
from driftwire.monitor.metrics import Chart, Section
from driftwire.monitor.wording import short
from driftwire.report.figure import AMBER, BLUE, GREY, PALE_BLUE, Figure
from driftwire.report.recorder import ModelRecord
from driftwire.values import Floats, Ints

_STYLES = {
    "value": (BLUE, "solid"),
    "estimate": ("#76b7b2", "solid"),
    "reference": (GREY, "dash"),
    "threshold": (AMBER, "dash"),
    "lower": (GREY, "dot"),
    "upper": (GREY, "dot"),
}
_MOST_OF_A_CHART = 4


def declared_figures(record: ModelRecord) -> dict[Section, list[Figure]]:
    sections: dict[Section, list[Figure]] = {}
    readings = record.series.readings()
    for chart, owners in registry.charts():
        # One alarm may speak for all of a detector's charts, as LFR's rates come from one confusion matrix.
        alarms = [
            event
            for event in record.alarms
            if event.segment is None
            and any(event.detector == one.family and event.subject in one.subjects for one in owners)
        ]
        if chart.by == "output":
            alarms = [
                event for event in record.alarms if "output" in event.details and event.detector != "slwe"
            ]
        figures = list(_figures(chart, record.series.times, readings, alarms))
        if any(one.severity == "critical" for one in owners):
            for figure in figures:
                figure.shade("degraded", record.series.spans("degraded"))
        sections.setdefault(chart.section, []).extend(figures)
    # Where harm was found comes first.
    harmed = {section for section, figures in sections.items() if any(one.shows_harm for one in figures)}
    return dict(sorted(sections.items(), key=lambda item: item[0] not in harmed))


def _figures(
    chart: Chart, times: Ints, readings: list[tuple[dict[str, str], dict[str, Floats]]], alarms: list[Event]
) -> Iterator[Figure]:
    drawn: dict[str, dict[str, Floats]] = {}
    for labels, values in readings:
        own = {
            line.metric.name: values[line.metric.name] for line in chart.lines if line.metric.name in values
        }
        if own and chart.where.items() <= labels.items():
            drawn.setdefault(labels.get(chart.by or "", ""), {}).update(own)
    # Of many classes, those whose lines moved most are shown.
    names = sorted(drawn, key=lambda name: -max(map(_spread, drawn[name].values())))
    for name in names[:_MOST_OF_A_CHART]:
        figure = Figure(_title(chart, name))
        if not chart.is_ratio:
            figure.layout["yaxis"] = {"rangemode": "tozero"}
        lines = [
            (line, drawn[name][line.metric.name]) for line in chart.lines if line.metric.name in drawn[name]
        ]
        edges = {line.style: values for line, values in lines if line.style in ("lower", "upper")}
        if len(edges) == 2:
            figure.band("ordinary range", times.tolist(), edges["lower"], edges["upper"], PALE_BLUE)
        for line, series in lines:
            if len(edges) < 2 or line.style not in edges:
                figure.line(line.legend, times, series, *_STYLES[line.style])
        marked = [event for event in alarms if _belongs(event, chart, name)]
        # An excursion can begin and end between two samples of the line.
        if raising := [event for event in marked if chart.where.keys() & event.details.keys()]:
            figure.levels("level at the alarm", raising)
        figure.mark(event for event in marked if event.details.get("output", name) == name)
        yield figure


def _title(chart: Chart, name: str) -> str:
    if not name:
        return chart.title
    return (
        f"{chart.title}: {short(name)}"
        if chart.title.lower() == chart.by
        else f"{chart.title} of {chart.by} {short(name)}"
    )


def _belongs(event: Event, chart: Chart, name: str) -> bool:
    """An alarm that names its measure, or its part, is marked only on the chart of that."""
    is_its_part = not name or event.details.get("part", name) == name
    return is_its_part and all(
        event.details.get(label, value) == value for label, value in chart.where.items()
    )


def _spread(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.std()) if len(known) else 0.0
