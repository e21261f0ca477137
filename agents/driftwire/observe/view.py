"""What a worker shows of itself. Times are epoch seconds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import msgspec

from driftwire.monitor.status import ModelStatus, PartitionStatus

if TYPE_CHECKING:
    from driftwire.monitor.forecast import Forecast


class WorkerStatus(msgspec.Struct, kw_only=True):
    """Counts run from the start of the process."""

    partitions: dict[int, PartitionStatus] = {}
    """The partitions of the internal log that this worker owns."""
    lag: dict[str, dict[int, int]] = {}
    """Records not yet read, by topic and owned partition: the sources and the internal log."""
    routed: dict[str, int] = {}
    """Messages read, by source topic."""
    dead_letters: dict[str, int] = {}
    tombstones: dict[str, int] = {}
    irrelevant: dict[str, int] = {}
    """Like the two before, by source topic: messages of other models, or of no kind that is watched."""
    missing_topics: list[str] = []
    rebalances: int = 0
    failed_deliveries: int = 0
    throttled_seconds: dict[str, float] = {}
    """How long Kafka's quotas have held this worker back, by kind of request."""
    checkpoints: int = 0
    checkpoint_seconds: float = 0.0
    checkpoint_bytes: int = 0
    last_checkpoint: float | None = None
    """When all state was last known to be stored, also if there was nothing to write."""
    fits: int = 0
    fit_seconds: float = 0.0
    last_fit: dict[str, float] = {}
    """When each owned model's forecasts were last published."""


class WorkerView(Protocol):
    """Called on the worker's event loop, which runs on between calls."""

    def why_stuck(self) -> str | None:
        """A sentence if processing has stopped and a restart may help."""

    def why_not_ready(self) -> str | None:
        """A sentence while starting, rebalancing or recovering."""

    def worker_status(self) -> WorkerStatus: ...

    def models(self) -> Sequence[str]:
        """Those of the partitions owned now. `ANY_MODEL` may come once for each partition."""

    def model_status(self, model: str, brief: bool) -> ModelStatus | None:
        """None if the model is no longer owned. A brief one may lack the shares of features."""

    def forecasts(self, model: str) -> Sequence["Forecast"]:
        """The latest of each feature."""
