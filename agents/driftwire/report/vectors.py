"""The charts of a model's vectors: their clusters over time, and before and after a drift."""

from collections.abc import Iterator

import numpy as np

from driftwire.events import Event
from driftwire.monitor.status import VectorStatus, shares_key
from driftwire.monitor.wording import short
from driftwire.report.figure import BLUE, GREY, RED, Figure
from driftwire.report.recorder import ModelRecord
from driftwire.report.series import ALL
from driftwire.values import Floats

_STRETCHES = 60
_LEAST_RECORDS = 200
"""For one point of the chart. Fewer would be mostly noise, with 32 shares."""
_COLOURS = (RED, BLUE, "#f2a65a", "#76b7b2", "#b07aa1")


def vector_figures(record: ModelRecord) -> Iterator[Figure]:
    for name, vector in record.status.vectors.items():
        alarms = [event for event in record.alarms if event.detector == "slwe" and event.subject == name]
        if record.series.parts("share", shares_key(name)):
            yield _clusters(record, name, alarms)
        if vector.after:
            yield _projection(name, vector)


def _clusters(record: ModelRecord, name: str, alarms: list[Event]) -> Figure:
    parts = record.series.parts("share", shares_key(name))
    totals = parts.pop(ALL)
    known = np.flatnonzero(np.isfinite(totals))
    count = min(len(known), _STRETCHES, int(np.nanmax(totals)) // _LEAST_RECORDS + 2)
    rows = known[np.linspace(0, len(known) - 1, count).round().astype(np.int64)]
    times, sizes = record.series.times[rows[1:]].tolist(), np.diff(totals[rows])
    # The counts start again when the vector learns a new reference.
    sizes = np.where(sizes > 0, sizes, np.nan)
    shares = {
        part: np.clip(np.diff(np.nan_to_num(counts[rows])) / sizes, 0, 1) for part, counts in parts.items()
    }
    named = {f"cluster {event.details.get('cluster')}" for event in alarms}
    ranked = sorted(shares, key=lambda part: (part not in named, -_movement(shares[part])))
    figure = Figure(
        f"Clusters of {short(name)}",
        "Each line is the share of one of the reference's clusters. Those that moved most are coloured.",
        layout={"yaxis": {"rangemode": "tozero", "tickformat": ".0%", "hoverformat": ".1%"}},
    )
    for part in ranked[len(_COLOURS) :]:
        figure.line(part, times, shares[part].round(3), GREY, "solid", showlegend=False, opacity=0.18)
    for part, colour in zip(ranked, _COLOURS, strict=False):
        figure.line(part, times, shares[part].round(3), colour)
    figure.mark(alarms)
    return figure


def _movement(shares: Floats) -> float:
    known = shares[np.isfinite(shares)]
    return float(np.sqrt(known).std()) if len(known) else 0.0


def _projection(name: str, vector: VectorStatus) -> Figure:
    figure = Figure(
        f"{short(name)} before and after",
        "Records around the latest drift, in standard deviations.",
        has_alarm=True,
        layout={
            "xaxis": {"title": {"text": "the way that it moved", "standoff": 4}},
            "yaxis": {"title": {"text": "the widest way across", "standoff": 4}},
        },
    )
    for side, points, colour in (("before", vector.before, GREY), ("after", vector.after, RED)):
        x, y = zip(*points, strict=True)
        marker = {"color": colour, "size": 5, "opacity": 0.6}
        figure.traces.append(
            {"type": "scatter", "mode": "markers", "name": side, "x": x, "y": y, "marker": marker}
        )
    return figure
