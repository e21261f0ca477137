"""The page at `/`: the status for a person, with no script. Every text of a user's is escaped here."""

import base64
import hashlib
from collections.abc import Iterator
from html import escape
from urllib.parse import quote
from zoneinfo import ZoneInfo

from driftwire.events import ANY_MODEL
from driftwire.monitor.condition import condition, urgency
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import amount, moment, rate, short
from driftwire.observe.turns import Turns
from driftwire.observe.view import WorkerView
from driftwire.text import counted

_MOST_SENTENCES = 12
_STYLE = """
body { max-width: 1000px; margin: 24px auto; padding: 0 16px; font: 15px/1.5 system-ui, sans-serif }
body { color: #1c2430; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 24px } h2 { margin: 0; font-size: 17px } ul { margin: 4px 0; padding-left: 20px }
section { margin: 12px 0; padding: 8px 14px; border: 1px solid #e1e5ea; border-left: 5px solid #a85a00 }
section.degraded { border-left-color: #c92a2a } h1.degraded, .degraded h2 span { color: #c92a2a }
h2 span, p, th { color: #5b6573; font-weight: normal } a { color: #2563a8 }
table { width: 100%; margin-top: 20px; border-collapse: collapse }
td, th { padding: 3px 12px 3px 0; border-bottom: 1px solid #e1e5ea; text-align: left }
"""
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
CONTENT_POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:"


async def home_page(view: WorkerView) -> bytes:
    turns, models = Turns(), []
    for name in set(view.models()):
        await turns.give_way()
        if status := view.model_status(name, brief=True):
            models.append((urgency(status), name, bool(status.degraded), _card(status), _row(status)))
    models.sort()
    degraded = sum(model[2] for model in models)
    watched = counted(sum(model[1] != ANY_MODEL for model in models), "model")
    headline = f"{degraded:,} of {watched} degraded" if degraded else f"{watched}, none known to be degraded"
    lag = sum(sum(lags.values()) for lags in view.worker_status().lag.values())
    worker = (view.why_stuck() or view.why_not_ready() or "The worker is ready").rstrip(".")
    table = (
        "<table><tr><th>model</th><th>task</th><th>state</th><th>estimated without labels</th>"
        "<th>predictions</th><th>labels</th>"
        f"<th>last record</th></tr>{''.join(model[4] for model in models)}</table>"
    )
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="30">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>Driftwire: {headline}</title><style>{_STYLE}</style>"
        f'<h1 class="{"degraded" if degraded else ""}">{headline if models else "No models yet"}</h1>'
        f"<p>{escape(worker)}, and has {counted(lag, 'record')} to read. "
        "It shows only the models that it owns. "
        '<a href="status">JSON</a> · <a href="metrics">metrics</a></p>'
        f"{''.join(model[3] for model in models)}{table if models else ''}</html>"
    )
    return page.encode(errors="replace")


def _card(status: ModelStatus) -> str:
    lines = list(_sentences(status))
    if not lines:
        return ""
    if len(lines) > _MOST_SENTENCES:
        lines[_MOST_SENTENCES:] = [f"And {len(lines) - _MOST_SENTENCES:,} more."]
    return (
        f'<section class="{"degraded" if status.degraded else ""}">'
        f"<h2>{_link(status)} <span>{escape(condition(status))}</span></h2>"
        f"<ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul></section>"
    )


def _sentences(status: ModelStatus) -> Iterator[str]:
    whole = [one for one in status.degraded if one.segment is None]
    yield from (f"<b>{escape(one.summary)}.</b>" for one in whole)
    yield from (f"Open incident: {escape(incident.summary)}." for incident in status.incidents)
    yield from (escape(f"{spot.summary}; {spot.remedy}.") for spot in status.blind)
    yield from (f"<b>{escape(one.summary)}.</b>" for one in status.degraded if one.segment is not None)


def _row(status: ModelStatus) -> str:
    counts = (f"{status.records.get(kind, 0):,}" for kind in ("predictions", "labels"))
    last = moment(status.last_arrival, 1, ZoneInfo("UTC")) if status.last_arrival else "never"
    unwatched = f"; {counted(len(status.unwatched), 'feature')} not watched" if status.unwatched else ""
    if status.calendar is not None and status.calendar < 1:
        unwatched += f"; the calendar has seen {status.calendar:.0%} of the week"
    cells = (
        _link(status),
        escape(status.task or ""),
        escape(condition(status) + unwatched),
        _estimate(status),
        *counts,
        last,
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def _estimate(status: ModelStatus) -> str:
    estimate = status.estimate
    if estimate is None or not (
        name := next((n for n in ("accuracy", "rmse") if n in estimate.estimated), "")
    ):
        return ""
    value = estimate.estimated[name].value
    figure = f"RMSE {amount(value)}" if name == "rmse" else f"accuracy {rate(value)}"
    return figure if estimate.is_trusted else f"{figure} (too few labels to trust)"


def _link(status: ModelStatus) -> str:
    name = "(no model)" if status.model == ANY_MODEL else short(status.model)
    return f'<a href="status?model={quote(status.model, safe="", errors="replace")}">{escape(name)}</a>'
