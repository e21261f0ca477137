"""What the watchers of whole rows, joint drift and vectors, have in common."""

from typing import Any, Literal

from driftwire.events import Kind
from driftwire.monitor.detectors.calendar import EVENT_KINDS, calendar_details
from driftwire.monitor.detectors.protocol import Context


def detector_settings(context: Context) -> dict[str, Any]:
    """The arguments of `JointDrift` and `EmbeddingDrift` that the config gives."""
    config = context.config
    return {
        "reference": config.reference,
        "min_change": config.least_change and min(config.least_change, 0.999),
        "timezone": context.zone,
        "scales": context.budget,
    }


def ending_details(kind: Literal["warning", "drift", "returned", "stayed"]) -> tuple[Kind, dict[str, Any]]:
    """The event's kind for a change's, and the details that tell such changes apart."""
    details = calendar_details(kind == "warning")
    return EVENT_KINDS[kind], details | (
        {"returned": kind == "returned"} if kind in ("returned", "stayed") else {}
    )
