"""The client beneath aiokafka's group coordinator, with its connections replaced by `Brokers`."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.group import HeartbeatRequest

from driftwire.workers.runtime.brokers import REQUEST_SECONDS, Brokers
from driftwire.workers.runtime.protocol import basic_metadata_request, error_for


class GroupClient(AIOKafkaClient):  # type: ignore[misc]
    def __init__(self, settings: Mapping[str, Any], rebalance_seconds: float) -> None:
        super().__init__(metadata_max_age_ms=10_000, **settings)
        self._brokers = Brokers(settings)
        self._timeout = max(rebalance_seconds + 10, REQUEST_SECONDS)

    async def bootstrap(self) -> None:
        await self._brokers.__aenter__()
        await self._metadata_update(self.cluster, ())
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        if self._sync_task:
            await super().close()
            await self._brokers.__aexit__()

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str]) -> bool:
        if response := await self._brokers.metadata(basic_metadata_request(sorted(topics))):
            cluster_metadata.update_metadata(response)
        return response is not None

    async def coordinator_lookup(self, coordinator_type: int, coordinator_key: str) -> int:
        response = await self._brokers.ask_any(FindCoordinatorRequest(coordinator_key, coordinator_type))
        if error := error_for(response.error_code):
            raise error
        self._brokers.addresses[response.coordinator_id] = (response.host, response.port)
        return int(response.coordinator_id)

    async def ready(self, node_id: int, *, group: object = None) -> bool:
        """A coordinator that cannot be reached shows at the first request, and is then looked up again."""
        return True

    async def send(self, node_id: int, request: Any, *, group: object = None) -> Any:
        # A commit can wait seconds for a lost replica, and heartbeats must not queue behind it.
        purpose = "heartbeat" if isinstance(request, HeartbeatRequest) else "group"
        response = await self._brokers.send(node_id, purpose, request, self._timeout)
        # aiokafka would take OffsetFetch's error for "no offsets", and stop its heartbeats for good when a
        # new coordinator is still loading. Raised from here, both make it find the coordinator and retry.
        error = error_for(getattr(response, "error_code", 0))
        if error and (
            isinstance(request, OffsetFetchRequest) or (purpose == "heartbeat" and error.retriable)
        ):
            raise error
        return response
