"""`driftwire status`"""

import argparse
import json
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from driftwire.cli.options import add_config_option, config_from
from driftwire.errors import DriftwireError
from driftwire.events import ANY_MODEL
from driftwire.monitor.condition import condition, urgency
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import calendar_known
from driftwire.observe.client import fetch_status
from driftwire.observe.status import read_model
from driftwire.text import printable
from driftwire.values import to_datetime

_UNWRAPPED = 10_000
_MOST_SENTENCES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workers",
        nargs="*",
        metavar="HOST:PORT",
        help="each worker's metrics address; a worker knows only its own models (default: from the config)",
    )
    add_config_option(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each worker")


def run(arguments: argparse.Namespace) -> int:
    workers = arguments.workers or [_local_worker(arguments)]
    statuses = {}
    for worker in workers:
        try:
            statuses[worker] = fetch_status(worker)
        except DriftwireError as error:
            print(f"driftwire: {error}", file=sys.stderr)
    if arguments.json:
        for status in statuses.values():
            print(json.dumps(status))
    elif statuses:
        _show(statuses)
    return 0 if statuses.keys() == set(workers) else 2


def _local_worker(arguments: argparse.Namespace) -> str:
    http = config_from(arguments).http
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.host, http.host)
    return f"[{host}]:{http.port}" if ":" in host else f"{host}:{http.port}"


def _show(statuses: dict[str, dict[str, Any]]) -> None:
    for worker, status in statuses.items():
        print(printable(f"Worker {worker}: {_describe_worker(status)}"))
    entries = (entry for status in statuses.values() for entry in status["models"])
    models = sorted(map(read_model, entries), key=lambda model: (urgency(model), model.model))
    table = Table("model", "task", "state", box=None, pad_edge=False)
    for heading in ("predictions", "labels", "waiting", "refused", "last record"):
        table.add_column(heading, justify="right")
    for model in models:
        counts = [model.records.get(kind, 0) for kind in ("predictions", "labels")]
        counts += [model.waiting, model.records.get("refused", 0)]
        name = "(no model)" if model.model == ANY_MODEL else model.model
        cells = [name, model.task or "-", condition(model), *(f"{count:,}" for count in counts)]
        cells.append(_age(to_datetime(model.last_arrival).isoformat() if model.last_arrival else None))
        colour = "red" if model.degraded else "yellow" if model.incidents or model.blind else ""
        table.add_row(*(Text(printable(cell)) for cell in cells), style=colour)
    print()
    Console(width=None if sys.stdout.isatty() else _UNWRAPPED).print(table if models else "No models yet.")
    for model in models:
        for line in _sentences(model):
            print(printable(line))


def _sentences(model: ModelStatus) -> Iterator[str]:
    yield from (f"{model.model} is degraded: {one.summary}" for one in model.degraded[:_MOST_SENTENCES])
    for incident in model.incidents:
        yield f"{model.model}, since {to_datetime(incident.since):%Y-%m-%dT%H:%M:%S}Z: {incident.summary}"
    yield from (f"{model.model}: {spot.summary}; {spot.remedy}" for spot in model.blind[:_MOST_SENTENCES])
    if model.calendar is not None and model.calendar < 1:
        yield f"{model.model}: the calendar {calendar_known(model.calendar)}"
    if len(model.degraded) > _MOST_SENTENCES or len(model.blind) > _MOST_SENTENCES:
        yield f"{model.model}: there is more, which --json shows"


def _describe_worker(status: dict[str, Any]) -> str:
    worker = status["worker"]
    lag = sum(sum(lags.values()) for lags in worker["lag"].values())
    parts = [
        (status["reason"] or "ready").rstrip("."),
        f"partitions {', '.join(worker['partitions']) or 'none'}",
        f"lag {lag:,}",
        f"last checkpoint {_age(worker['last_checkpoint'])}",
    ]
    if worker["missing_topics"]:
        parts.append(f"no topic {', '.join(worker['missing_topics'])}")
    return "; ".join(parts)


def _age(time: str | None) -> str:
    if time is None:
        return "never"
    seconds = max((datetime.now(UTC) - datetime.fromisoformat(time)).total_seconds(), 0)
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"
