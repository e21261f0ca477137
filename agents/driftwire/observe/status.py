"""The JSON of `/status`. It holds nothing of the config, so no secret can reach it."""

from datetime import datetime
from typing import Any

import msgspec

from driftwire.monitor.status import ModelStatus
from driftwire.observe.turns import Turns
from driftwire.observe.view import WorkerView
from driftwire.values import SECOND, from_datetime, to_datetime

STATUS_SCHEMA = 1
_TIMES = ("last_time", "last_arrival")
_DATED = ("degraded", "blind", "incidents")
"""Lists of things with a `since`."""


async def status_page(view: WorkerView, model: str | None) -> bytes | None:
    """Every owned model in brief, or one in full; None if that one is not owned."""
    turns, models = Turns(), []
    for name in sorted(set(view.models())) if model is None else [model]:
        await turns.give_way()
        if status := view.model_status(name, brief=model is None):
            entry = _entry(status)
            if model is None:
                del entry["shares"], entry["observed"], entry["missing"], entry["readings"]
            else:
                entry["forecasts"] = view.forecasts(name)
            models.append(msgspec.Raw(msgspec.json.encode(entry)))
    if model is not None and not models:
        return None
    worker = msgspec.structs.asdict(view.worker_status())
    del worker["last_fit"]
    if worker["last_checkpoint"] is not None:
        worker["last_checkpoint"] = to_datetime(worker["last_checkpoint"] * SECOND)
    stuck, not_ready = view.why_stuck(), view.why_not_ready()
    return msgspec.json.encode(
        {
            "schema": STATUS_SCHEMA,
            "healthy": stuck is None,
            "ready": not_ready is None,
            "reason": stuck or not_ready,
            "worker": worker,
            "models": models,
        }
    )


def _entry(status: ModelStatus) -> dict[str, Any]:
    entry = msgspec.structs.asdict(status)
    for key in _TIMES:
        entry[key] = None if entry[key] is None else to_datetime(entry[key])
    for key in _DATED:
        entry[key] = [_dated(one) for one in entry[key]]
    for incident in entry["incidents"]:
        incident["subjects"] = [
            {"detector": d, "subject": s, "segment": g} for d, s, g in incident["subjects"]
        ]
        incident["alarms"] = [_dated(alarm) for alarm in incident["alarms"]]
    return entry


def _dated(part: Any) -> dict[str, Any]:
    return msgspec.structs.asdict(part) | {"since": to_datetime(part.since)}


def read_model(entry: dict[str, Any]) -> ModelStatus:
    """The status that an entry of the page was made from, by this release or an earlier one."""
    parts = {key: [_undated(one) for one in entry.get(key, [])] for key in _DATED}
    for incident in parts["incidents"]:
        incident["subjects"] = [[*subject.values()] for subject in incident["subjects"]]
        incident["alarms"] = [_undated(alarm) for alarm in incident.get("alarms", [])]
    times = {key: entry[key] and _micros(entry[key]) for key in _TIMES}
    return msgspec.convert(entry | times | parts, ModelStatus)


def _undated(part: dict[str, Any]) -> dict[str, Any]:
    return part | {"since": _micros(part["since"])}


def _micros(time: str) -> int:
    return from_datetime(datetime.fromisoformat(time))
