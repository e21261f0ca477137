"""Puts the page together, within its size."""

import base64
import gzip
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import msgspec

from driftwire.errors import DriftwireError
from driftwire.report import prose
from driftwire.report.charts import Section, sections
from driftwire.report.figure import Figure
from driftwire.report.recorder import ModelRecord, Recorder
from driftwire.text import counted

_MOST_BYTES = 2_950_000
_MOST_FIGURES = 120
_MOST_FINDINGS = 60
_MOST_NOTES = 40


def write_report(
    recorder: Recorder, path: Path, title: str, notes: Sequence[str] = (), drill: str = ""
) -> None:
    """Write one page that needs no network and stays under 3 MB.

    `notes` say how the input was read, and `drill` is a section of HTML.
    """
    # Plotly alone is larger than the page may be, so the browser unpacks it.
    plotly = _packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes())
    records = sorted(
        recorder.models.values(), key=lambda record: (not record.status.degraded, not record.alarms)
    )
    models = [(record, sections(record)) for record in records]
    for detail in (1, 0.7, 0.5, 0.35, 0.2, 0.1, 0):
        body, figures = _models(models, round(detail * _MOST_FIGURES))
        page = Template(_asset("page.html")).substitute(
            title=prose.name(title),
            style=_asset("page.css"),
            verdict=prose.verdict(recorder),
            findings=prose.findings(recorder, round(detail * _MOST_FINDINGS)),
            drill=drill,
            models=body,
            notes=_notes(recorder, notes),
            figures=_packed(msgspec.json.encode([{"data": f.traces, "layout": f.layout} for f in figures])),
            plotly=plotly,
            script=_asset("page.js"),
        )
        if len(content := page.encode(errors="replace")) <= _MOST_BYTES:
            break
    try:
        path.write_bytes(content)
    except OSError as error:
        raise DriftwireError(f"Cannot write the report to {path}: {error.strerror}.") from error


def _models(models: list[tuple[ModelRecord, list[Section]]], most: int) -> tuple[str, list[Figure]]:
    """Charts of harm come first, then those with any alarm, and then the first few of every section."""
    ranked = sorted(
        (
            (not figure.shows_harm, not figure.has_alarm, place // 4, id(figure))
            for _, own in models
            for section in own
            for place, figure in enumerate(section.figures)
        ),
        key=lambda rank: rank[:3],
    )
    chosen = {identity for *_, identity in ranked[:most]}
    parts, figures = [], []
    for record, own in models:
        parts.append(prose.model_heading(record))
        for section in own:
            shown = [figure for figure in section.figures if id(figure) in chosen]
            figures += shown
            if section.figures or section.table:
                parts.append(_section(section, shown))
    return "\n".join(parts), figures


def _section(section: Section, shown: list[Figure]) -> str:
    left_out = len(section.figures) - len(shown)
    more = f" Left out for size: {counted(left_out, 'chart')}." if left_out else ""
    cards = "".join(
        f"<figure><figcaption><b>{escape(figure.title)}</b> "
        f"<span>{escape(figure.caption)}</span></figcaption>"
        '<div class="chart"></div></figure>'
        for figure in shown
    )
    lead = f'<p class="lead">{section.lead}{more}</p>'
    return f'<h3>{section.title}</h3>{lead}{section.table}<div class="charts">{cards}</div>'


def _notes(recorder: Recorder, notes: Sequence[str]) -> str:
    lines = [prose.sentence(note) for note in notes[:_MOST_NOTES]]
    if uncharted := len(recorder.is_watched.keys() - recorder.models.keys()):
        lines.append(f"The verdict also covers {counted(uncharted, 'model')} with no charts here.")
    items = "".join(f"<li>{line}</li>" for line in lines)
    return f'<h2>About the input</h2><ul class="notes">{items}</ul>' if items else ""


def _asset(name: str) -> str:
    return (files("driftwire.report") / name).read_text("utf-8")


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, mtime=0)).decode()
