"""The JSON of `/status`. It holds nothing of the config, so no secret can reach it."""

from typing import Any

import msgspec

from driftwire.monitor.status import ModelStatus
from driftwire.observe.turns import Turns
from driftwire.observe.view import WorkerView
from driftwire.values import SECOND, to_datetime

STATUS_SCHEMA = 1


async def status_page(view: WorkerView, model: str | None) -> bytes | None:
    """Every owned model in brief, or one in full; None if that one is not owned."""
    turns, models = Turns(), []
    for name in sorted(set(view.models())):
        await turns.give_way()
        if model in (None, name) and (status := view.model_status(name)):
            entry = _entry(status)
            if model is None:
                del entry["shares"], entry["missing"]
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
    for key in ("last_time", "last_arrival"):
        entry[key] = None if entry[key] is None else to_datetime(entry[key])
    entry["incidents"] = [
        {
            "id": incident.id,
            "since": to_datetime(incident.since),
            "summary": incident.summary,
            "subjects": [{"detector": d, "subject": s, "segment": g} for d, s, g in incident.subjects],
        }
        for incident in status.incidents
    ]
    return entry
