"""Faults of a topic as a whole, each reported once."""

from driftwire.events import ANY_MODEL, Event, stable_id
from driftwire.log import Notice
from driftwire.monitor.contracts import State
from driftwire.values import to_datetime

_REMEMBERED = 1000


class Notices:
    def __init__(self) -> None:
        self._seen: list[str] = []
        self._count = 0

    def take(self, notice: Notice) -> list[Event]:
        if notice.key in self._seen:
            return []
        self._seen = [*self._seen[-_REMEMBERED:], notice.key]
        index, time = self._count, to_datetime(notice.wall)
        self._count += 1
        identity = stable_id("notice", notice.key, notice.wall)
        # A warning, since it is over when it is seen: no `settled` follows.
        event = Event(
            id=identity,
            incident=identity,
            model=ANY_MODEL,
            segment=None,
            detector="input",
            kind="warning",
            subject=notice.subject,
            time=time,
            index=index,
            change_time=time,
            change_index=index,
            before=None,
            after=None,
            worse=True,
            summary=notice.summary,
            details={"cause": notice.cause},
        )
        return [event]

    def to_state(self) -> State:
        return {"seen": self._seen, "count": self._count}

    @classmethod
    def from_state(cls, state: State) -> "Notices":
        notices = cls()
        notices._seen, notices._count = state["seen"], state["count"]
        return notices
