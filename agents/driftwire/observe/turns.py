import asyncio
import time

_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.005, 0.05


class Turns:
    """Shares the event loop with detection. A thread would be worse: it would contend for the GIL."""

    def __init__(self) -> None:
        self._ends = time.monotonic() + _SHORTEST_SECONDS

    async def give_way(self) -> None:
        if (paused := time.monotonic()) >= self._ends:
            await asyncio.sleep(0)
            now = time.monotonic()
            # As long as the others took, or a busy worker's scrape would time out.
            self._ends = now + min(max(now - paused, _SHORTEST_SECONDS), _LONGEST_SECONDS)
