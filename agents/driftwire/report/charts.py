"""The charts of one model, by section."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from driftwire.events import Event
from driftwire.monitor.status import shares_key
from driftwire.monitor.wording import short
from driftwire.report.declared import declared_figures
from driftwire.report.fan import fan_chart
from driftwire.report.figure import AMBER, BLUE, PALE_BLUE, RED, Figure
from driftwire.report.prose import quality_table
from driftwire.report.recorder import ModelRecord
from driftwire.report.series import ALL, BAND, Series
from driftwire.report.vectors import vector_figures
from driftwire.values import ROW_CLOCK_END, SECOND, Floats, Ints

_OUTPUTS = {"prediction": "Predictions", "label": "Labels"}
_CATEGORIES = (
    *("#4e79a7", "#f2a65a", "#76b7b2", "#b07aa1", "#8cb369", "#edc948"),
    *("#9c755f", "#ff9da7", "#a0cbe8", "#5f6caf", "#86bc9b", "#d4a6c8"),
)
_MOST_QUIET_SHARES = 12
_MOST_MISSING = 8
_COARSE_SAMPLES = 120
_LEAST_RECORDS = 100
"""Behind one point of a share chart."""


@dataclass
class Section:
    title: str
    lead: str
    figures: list[Figure]
    table: str = ""


def sections(record: ModelRecord) -> list[Section]:
    return [
        *(Section(*section, figures) for section, figures in declared_figures(record).items()),
        Section(
            "Category shares",
            "The mix that was observed. Numbers are put in bins that were equally common at first.",
            list(_shares(record)),
        ),
        Section("Vectors", "Each embedding is watched as one subject.", list(vector_figures(record))),
        Section(
            "Where the features are heading",
            "Darker is where more values fell. The fan is the forecast, and dashes mark the reference range.",
            _alarmed_first(
                [
                    fan_chart(forecast, _alarms(record, ("tdx", "slwe"), feature))
                    for feature, forecast in record.forecasts.items()
                ]
            ),
        ),
        Section(
            "Data quality",
            "What arrived, and what was wrong with it.",
            list(_quality(record)),
            quality_table(record.status),
        ),
    ]


def _alarms(record: ModelRecord, detectors: tuple[str, ...], subject: str | None = None) -> list[Event]:
    """Of the model as a whole or of one output, since that is what the curves show."""
    return [
        event
        for event in record.alarms
        if event.detector in detectors and (own := _charted_as(event)) and subject in (None, own)
    ]


def _charted_as(event: Event) -> str | None:
    if "output" in event.details:
        return f"{event.subject}[{event.details['output']}]"
    return event.subject if event.segment is None else None


def _alarmed_first(figures: list[Figure]) -> list[Figure]:
    return sorted(figures, key=lambda figure: not figure.has_alarm)


def _shares(record: ModelRecord) -> Iterator[Figure]:
    def has_jumped(subject: str) -> bool:
        return bool(_alarms(record, ("slwe",), subject))

    vectors = set(map(shares_key, record.status.vectors))
    subjects = [subject for subject in record.series.subjects("share") if subject not in vectors]
    # A quiet number has its density chart, which says more than its bins.
    quiet = [name for name in subjects if not has_jumped(name) and name not in record.forecasts]
    for subject in [*filter(has_jumped, subjects), *quiet[:_MOST_QUIET_SHARES]]:
        yield _share_chart(record, subject)
        if subject in record.series.subjects(BAND[1]):
            yield from _band_chart(record, subject)


def _band_chart(record: ModelRecord, subject: str) -> Iterator[Figure]:
    """The one category that says most: that which strayed furthest from its band."""
    series, (times, shares) = record.series, _observed(record.series, subject)
    lowers, uppers = (series.parts(edge, subject) for edge in BAND)

    def stray(name: str) -> float:
        lower, upper = (np.interp(times, series.times, edge[name]) for edge in (lowers, uppers))
        outside = np.maximum(lower - shares[name], shares[name] - upper).clip(0)
        return float(np.nansum(outside**2) + 1e-6 * np.nanvar(lowers[name]))

    if not (names := [name for name in shares if name in uppers and np.isfinite(uppers[name]).sum() > 1]):
        return
    name, axis = max(names, key=stray), {"tickformat": ".0%", "hoverformat": ".1%", "rangemode": "tozero"}
    title = f"{_OUTPUTS.get(subject, short(subject))}: {short(name)}"
    figure = Figure(title, "The band is what the calendar expected at each hour.", layout={"yaxis": axis})
    figure.band("expected", series.times.tolist(), lowers[name].round(3), uppers[name].round(3), PALE_BLUE)
    figure.line("observed", times, shares[name].round(3), BLUE, "solid")
    figure.mark(_alarms(record, ("slwe",), subject))
    yield figure


def _share_chart(record: ModelRecord, subject: str) -> Figure:
    times, shares = _observed(record.series, subject)
    largest = sorted(shares, key=lambda name: -shares[name].max(initial=0))[: len(_CATEGORIES)]
    order = {name: place for place, name in enumerate(record.status.shares.get(subject, {}))}
    shown = sorted(largest, key=lambda name: (_as_number(name), order.get(name, len(order))))
    is_binned = subject in record.forecasts or (
        subject.partition("[")[0] in _OUTPUTS and record.status.task == "regression"
    )
    colours = (
        [_blue(step / max(len(shown) - 1, 1)) for step in range(len(shown))] if is_binned else _CATEGORIES
    )
    layers = [(name, shares[name], colour) for name, colour in zip(shown, colours, strict=False)]
    rest = np.maximum(1 - sum((values for _, values, _ in layers), np.zeros(len(times))), 0)
    if rest.max(initial=0) > 0.02:
        layers.append(("all others", rest, "#d5d8dd"))
    axis = {"range": [0, 1], "tickformat": ".0%", "hoverformat": ".1%"}
    caption = "Low values are light, and high ones dark." if is_binned else ""
    layout = {"yaxis": axis, "showlegend": not is_binned}
    figure = Figure(_OUTPUTS.get(subject, short(subject)), caption, layout=layout)
    for name, values, colour in layers:
        options = {"stackgroup": "all", "fillcolor": colour, "line": {"width": 0, "color": colour}}
        figure.line(name, times, values.round(3), colour, "solid", **options)
    figure.mark(_alarms(record, ("slwe",), subject))
    return figure


def _observed(series: Series, subject: str) -> tuple[Ints, dict[str, Floats]]:
    """Each category's share of the records in stretches that are long enough not to be mere noise."""
    parts = series.parts("share", subject)
    totals = parts.pop(ALL)
    known = np.flatnonzero(np.isfinite(totals))
    # The counts start again when a feature gets new bins.
    is_counted = np.diff(totals[known]) >= 0

    def so_far(counts: Floats) -> Floats:
        added = np.nan_to_num(np.diff(counts[known])).clip(0) * is_counted
        return np.concatenate([[0], np.cumsum(added)])

    records = so_far(totals)
    # Spread over the samples, so that a quiet night keeps its own point wherever it has the records for one.
    edges = [0]
    for place in _thinned(len(known), 2 * _COARSE_SAMPLES)[1:].tolist():
        if records[place] - records[edges[-1]] >= min(_LEAST_RECORDS, max(records[-1] // 20, 1)):
            edges.append(place)
    times, sizes = series.times[known][edges], np.diff(records[edges])
    shares = {name: np.minimum(np.diff(so_far(counts)[edges]) / sizes, 1) for name, counts in parts.items()}
    return times[:-1] + np.diff(times) // 2, shares


def _as_number(name: str) -> float:
    try:
        return float(name)
    except ValueError:
        return np.inf


def _blue(depth: float) -> str:
    red, green, blue = np.round((1 - depth) * np.array([222, 235, 247]) + depth * np.array([42, 98, 160]))
    return f"rgb({red:.0f},{green:.0f},{blue:.0f})"


def _quality(record: ModelRecord) -> Iterator[Figure]:
    series = record.series
    rows = _thinned(len(series.times), _COARSE_SAMPLES)
    if len(rows) < 2:
        return
    times = series.times[rows]
    lengths = np.diff(times) / (3600 * SECOND if times[0] >= ROW_CLOCK_END else SECOND)
    totals = {kind: np.nan_to_num(values[rows]) for kind, values in series.parts("records", "").items()}
    figure = Figure("Records an hour" if times[0] >= ROW_CLOCK_END else "Records a row")
    styles = (
        ("features", _CATEGORIES[2], "solid"),
        ("predictions", BLUE, "solid"),
        ("labels", AMBER, "dash"),
    )
    for kind, colour, dash in (*styles, ("refused", RED, "solid")):
        if kind in totals and totals[kind].any():
            figure.line(kind, times[1:], np.maximum(np.diff(totals[kind]), 0) / lengths, colour, dash)
    peak = max((value or 0 for trace in figure.traces for value in trace["y"]), default=0)
    figure.layout["yaxis"] = {"range": [0, 1.2 * peak or 1]}
    figure.mark(_alarms(record, ("input",)))
    yield figure

    missing = {
        name: np.nan_to_num(series.parts("missing", name)[""][rows]) for name in series.subjects("missing")
    }
    if missing and "features" in totals:
        figure = Figure("Missing values", layout={"yaxis": {"rangemode": "tozero", "tickformat": ".1~%"}})
        worst = sorted(missing, key=lambda name: -missing[name][-1])[:_MOST_MISSING]
        for name, colour in zip(worst, _CATEGORIES, strict=False):
            figure.line(name, times[1:], _share_of_new(missing[name], totals["features"]), colour)
        figure.mark(event for event in _alarms(record, ("input",)) if event.subject in missing)
        yield figure


def _share_of_new(part: Floats, whole: Floats) -> Floats:
    added = np.diff(whole)
    return np.clip(np.diff(part) / np.where(added > 0, added, np.nan), 0, 1)


def _thinned(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
