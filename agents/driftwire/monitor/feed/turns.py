"""What a gauge says when it turns."""

from typing import NamedTuple

from driftwire.events import Kind
from driftwire.monitor.contracts import Finding
from driftwire.monitor.feed import gauges as at
from driftwire.monitor.feed.fault import fault
from driftwire.values import Floats

_PARTLY = 0.5
_SWING = 1.5


class Turn(NamedTuple):
    kind: Kind
    returned: bool
    usual: float
    share: float
    began: tuple[int, int]

    def finding(
        self, cause: str, summary: str, row: int, index: int, subject: str | None, advice: str | None
    ) -> Finding:
        return fault(
            cause,
            self.kind,
            summary,
            row=row,
            index=index,
            began=self.began,
            before=self.usual,
            after=self.usual if self.kind == "settled" and self.returned else self.share,
            subject=subject,
            advice=advice,
            returned=self.returned,
        )


def take_turn(gauge: Floats) -> Turn:
    """Read a gauge that has turned, and set it for what follows."""
    turn = Turn(
        "drift" if gauge[at.TURN] == at.RISEN else "settled",
        bool(gauge[at.TURN] == at.RECOVERED),
        float(gauge[at.HITS] / max(gauge[at.SEEN], 1)),
        float(gauge[at.RUN_HITS] / gauge[at.RUN_SEEN]),
        (int(gauge[at.BEGAN_INDEX]), int(gauge[at.BEGAN_TIME])),
    )
    if gauge[at.TURN] == at.ACCEPTED:
        gauge[:] = 0
    elif turn.returned:
        if gauge[at.PATIENCE] and turn.share < _PARTLY:
            gauge[at.LEAST_BAR] = max(gauge[at.LEAST_BAR], _SWING * turn.share)
        gauge[at.PATIENCE], gauge[at.LAST_FAULT] = 2 * gauge[at.PATIENCE] + 1, gauge[at.BEGAN_TIME]
    gauge[at.OPEN], gauge[at.EXCESS], gauge[at.TURN] = turn.kind == "drift", 0, 0
    return turn
