import math


class CpuBudget:
    """Keeps background work to a share of a core, after a first burst of that many CPU-seconds."""

    def __init__(self, share: float, burst: float) -> None:
        self._share, self._burst = share, burst
        self._within_budget_at = -math.inf

    def pause_after(self, cpu_seconds: float, now: float) -> float:
        """The seconds to wait after a piece of work that took this much CPU time."""
        self._within_budget_at = (
            max(self._within_budget_at, now - self._burst / self._share) + cpu_seconds / self._share
        )
        return max(self._within_budget_at - now, 0)


class Load:
    """The share of a core that a thread has used, over the last stretch of a second or more."""

    def __init__(self) -> None:
        self._cpu, self._since, self._share = 0.0, -math.inf, 0.0

    def share(self, cpu_seconds: float, now: float) -> float:
        if now - self._since >= 1:
            self._share = (cpu_seconds - self._cpu) / (now - self._since)
            self._cpu, self._since = cpu_seconds, now
        return self._share
