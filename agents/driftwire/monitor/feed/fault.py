"""The finding that every fault of the feed is reported as."""

from driftwire.events import Evidence, Kind
from driftwire.monitor.contracts import Finding
from driftwire_models.feeds.shares import Transition


def fault(
    cause: str,
    kind: Kind,
    summary: str,
    *,
    row: int,
    index: int,
    began: tuple[int, int],
    before: Evidence,
    after: Evidence,
    subject: str | None = None,
    advice: str | None = None,
    returned: bool = True,
) -> Finding:
    """`began` is an index and a time. The subject is the cause, unless the fault is a feature's."""
    details: dict[str, object] = {"fault": cause}
    if kind == "settled":
        details["returned"] = returned
    elif advice:
        details["advice"] = advice
    return Finding(
        row=row,
        detector="input",
        kind=kind,
        subject=cause if subject is None else subject,
        index=index,
        change_index=began[0],
        change_time=began[1],
        before=before,
        after=after,
        worse=kind != "settled" or not returned,
        summary=summary,
        details=details,
    )


def fault_of(
    moved: Transition,
    cause: str,
    summary: str,
    row: int,
    index: int,
    subject: str | None,
    advice: str | None = None,
) -> Finding:
    """The finding for a transition of a CUSUM on a share."""
    return fault(
        cause,
        moved.kind,
        summary,
        row=row,
        index=index,
        began=moved.began,
        before=moved.usual,
        after=moved.usual if moved.kind == "settled" and moved.returned else moved.share,
        subject=subject,
        advice=advice,
        returned=moved.returned,
    )
