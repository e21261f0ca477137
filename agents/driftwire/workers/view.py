"""What the HTTP routes see of a worker."""

import time
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from driftwire.monitor.forecast import Forecast
from driftwire.monitor.status import ModelStatus
from driftwire.observe.view import WorkerStatus
from driftwire.workers.app import Worker

_STUCK_SECONDS = 300.0


class View:
    def __init__(self) -> None:
        self.worker: Worker | None = None
        """None until Kafka has answered."""

    def why_stuck(self) -> str | None:
        if self.worker and (seconds := self.worker.context.app.longest_delivery()) > _STUCK_SECONDS:
            return f"An agent has been busy with one batch for {seconds:.0f} s."
        return None

    def why_not_ready(self) -> str | None:
        if self.worker is None or not self.worker.context.catalog.reachable:
            return "Waiting for Kafka."
        if self.worker.routing is None:
            return "Waiting for the group to assign partitions."
        if recovering := sorted(set(self.worker.monitoring.owned) - set(self.worker.monitoring.monitors())):
            return f"Recovering the state of partitions {recovering}."
        return None

    def worker_status(self) -> WorkerStatus:
        if self.worker is None:
            return WorkerStatus()
        context, monitoring, routing = self.worker.context, self.worker.monitoring, self.worker.routing
        lag: dict[str, dict[int, int]] = {}
        for owner in (*monitoring.owned.values(), *(routing.readers.values() if routing else ())):
            if owner.cursor.end is not None:
                lag.setdefault(owner.cursor.topic, {})[owner.cursor.partition] = owner.cursor.lag
        return replace(
            context.counts,
            partitions={number: each.partition_status() for number, each in monitoring.monitors().items()},
            lag=lag,
            routed=dict(context.counts.routed),
            dead_letters=dict(context.counts.dead_letters),
            tombstones=dict(context.counts.tombstones),
            irrelevant=dict(context.counts.irrelevant),
            failed_deliveries=context.outbox.failures,
            throttled_seconds=_throttled_seconds(context.brokers.throttled),
            last_checkpoint=min((each.saved_at for each in monitoring.owned.values()), default=time.time()),
            last_fit=self.worker.forecasting.published(),
        )

    def models(self) -> Sequence[str]:
        monitors = self.worker.monitoring.monitors().values() if self.worker else ()
        return [model for monitor in monitors for model in monitor.models()]

    def model_status(self, model: str, brief: bool) -> ModelStatus | None:
        monitor = self.worker.monitoring.monitor_of(model) if self.worker else None
        return monitor.status(model, brief) if monitor and model in monitor.models() else None

    def forecasts(self, model: str) -> Sequence[Forecast]:
        return self.worker.forecasting.latest(model) if self.worker else ()


def _throttled_seconds(milliseconds_by_purpose: Mapping[str, int]) -> dict[str, float]:
    """With zeros from the start, or `increase` would miss the first throttle."""
    totals = {"fetch": 0.0, "produce": 0.0, "other": 0.0}
    for purpose, milliseconds in milliseconds_by_purpose.items():
        kind = purpose.split()[-1]
        totals[kind if kind in totals else "other"] += milliseconds / 1000
    return totals
