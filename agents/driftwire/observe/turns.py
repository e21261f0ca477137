import asyncio
import time

_TURN_SECONDS = 0.005


class Turns:
    """Shares the event loop with detection. A thread would be worse: it would contend for the GIL."""

    def __init__(self) -> None:
        self._ends = time.monotonic() + _TURN_SECONDS

    async def give_way(self) -> None:
        if time.monotonic() >= self._ends:
            await asyncio.sleep(0)
            self._ends = time.monotonic() + _TURN_SECONDS
