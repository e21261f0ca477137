"""How a watcher says that it cannot see, and that it sees again.

Return these findings from `observe`, on the row that decides them. The group keeps the state: it drops
repeats, words the event, sets the phase `blind`, and ends the blindness when the watcher is restarted.
"""

from driftwire.events import BLIND, Kind
from driftwire.monitor.contracts import Finding


def blind(
    cause: str, reason: str, remedy: str, *, row: int, index: int, time: int, part: str | None = None
) -> Finding:
    """`cause` is a short key for programs. `reason` completes "because …", and `remedy` is an instruction.

    `part` names the one column or class that is not seen, if the watcher still sees the rest.
    """
    return _finding("warning", row, index, time, part, {"cause": cause, "reason": reason, "advice": remedy})


def sees_again(*, row: int, index: int, time: int, part: str | None = None) -> Finding:
    """Ends the `blind` of the same `part`. It is ignored if there is none."""
    return _finding("settled", row, index, time, part, {"returned": True})


def is_about_blindness(finding: Finding) -> bool:
    """A feature may be called `blind` too, so the subject does not tell."""
    return finding.details.get("fault") == BLIND


def _finding(
    kind: Kind, row: int, index: int, time: int, part: str | None, details: dict[str, object]
) -> Finding:
    return Finding(
        row=row,
        detector="input",
        kind=kind,
        subject=BLIND,
        index=index,
        change_index=index,
        change_time=time,
        before=None,
        after=None,
        worse=kind == "warning",
        summary="",
        details={"fault": BLIND} | ({} if part is None else {"part": part}) | details,
    )
