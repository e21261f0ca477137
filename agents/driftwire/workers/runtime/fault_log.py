import logging
import time
from collections.abc import Hashable

_log = logging.getLogger(__name__)
_REPEAT_SECONDS = 60.0


class FaultLog:
    """Warns of a lasting fault once a minute, however often it is retried."""

    def __init__(self) -> None:
        self._said: dict[Hashable, float] = {}

    def warn(self, cause: Hashable, message: str) -> None:
        now = time.monotonic()
        if cause not in self._said or now - self._said[cause] >= _REPEAT_SECONDS:
            self._said[cause] = now
            _log.warning("%s", message)

    def clear(self, cause: Hashable, message: str) -> None:
        if self._said.pop(cause, None) is not None:
            _log.info("%s", message)
