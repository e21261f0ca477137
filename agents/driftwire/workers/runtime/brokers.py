"""The connections to a cluster, arranged so that one dead or hung broker holds up nothing but its own work.

aiokafka's client connects to one broker at a time, and waits out a request's whole timeout on a broker that
the cluster has long since dropped.
"""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

from aiokafka import errors
from aiokafka.conn import collect_hosts

from driftwire.workers.runtime.connection import Address, Connection, SignInFailed, throttle_seconds
from driftwire.workers.runtime.fault_log import FaultLog
from driftwire.workers.runtime.protocol import basic_metadata_request

REQUEST_SECONDS = 40.0
_METADATA_SECONDS = 10.0
# A healthy broker answers a question about the cluster well within this. After it, another is asked too.
_HEDGE_SECONDS = 0.5
_OVERDUE_SECONDS = 1.0
_RETRY_SECONDS = 0.5
ROTATION = 3
"""Questions about the cluster go round this many brokers, since one that is cut off gives stale answers."""


class Brokers:
    """An asynchronous context manager, for one event loop. Entering waits until a broker answers."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        """`settings` are those of `aiokafka_settings`."""
        self._security = dict(settings)
        servers = self._security.pop("bootstrap_servers")
        self._named = ",".join(servers)
        self._bootstrap: list[Address] = [(host, port) for host, port, _ in collect_hosts(servers)]
        self.addresses: dict[int, Address] = {}
        self._live: list[Address] = []
        """Those that the cluster listed last, in the order in which to ask them."""
        self._dropped: set[Address] = set()
        self._connections: dict[tuple[Address, str], Connection] = {}
        self._fault_log = FaultLog()
        self.throttled: Counter[str] = Counter()
        """Milliseconds that quotas have imposed, by purpose."""

    async def __aenter__(self) -> Self:
        while not await self.metadata(basic_metadata_request([])):
            await asyncio.sleep(_RETRY_SECONDS)
        self._watching = asyncio.create_task(self._watch_overdue())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._watching.cancel()
        for connection in self._connections.values():
            connection.close()

    async def send(self, node: int, purpose: str, request: Any, timeout: float = REQUEST_SECONDS) -> Any:
        """Each purpose has its own connection, so that a slow or throttled one does not delay the others."""
        if node not in self.addresses:
            raise errors.NodeNotReadyError(node)
        return await self._send(self.addresses[node], purpose, request, timeout)

    async def _send(self, address: Address, purpose: str, request: Any, timeout: float) -> Any:
        if (address, purpose) not in self._connections:
            self._connections[address, purpose] = Connection(address, self._security)
        try:
            response = await self._connections[address, purpose].send(request, timeout)
        except SignInFailed as error:
            reason = error.args[0]
            self._fault_log.warn(
                "sign-in", f"Cannot sign in to Kafka at {self._named}: {reason}. Still trying."
            )
            raise
        if seconds := throttle_seconds(response):
            self.throttled[purpose] += round(1000 * seconds)
            self._fault_log.warn(
                ("quota", purpose),
                f"Kafka has throttled this worker's {purpose} requests for {seconds:.1f} s. Nothing is lost, "
                "but lag may grow. Raise the quota of its user, or of the client id driftwire.",
            )
        return response

    async def ask_any(self, request: Any) -> Any:
        """The first answer from any broker. Raises a retriable `KafkaError` if none gives one."""
        untried = list(dict.fromkeys([*self._live, *self._bootstrap]))
        asked: dict[asyncio.Task[Any], Address] = {}
        pending: set[asyncio.Task[Any]] = set()
        try:
            while untried or pending:
                if untried:
                    task = asyncio.create_task(self._ask(untried[0], request))
                    asked[task] = untried.pop(0)
                    pending.add(task)
                done, pending = await asyncio.wait(
                    pending, timeout=_HEDGE_SECONDS if untried else None, return_when=asyncio.FIRST_COMPLETED
                )
                for task in done:
                    if (response := task.result()) is not None:
                        self._rotate(asked.pop(task), passed_over=set(asked.values()))
                        return response
        finally:
            for task in pending:
                task.cancel()
        raise errors.KafkaConnectionError(f"no broker of {self._named} answered")

    async def _ask(self, address: Address, request: Any) -> Any:
        with contextlib.suppress(errors.KafkaError):
            response = await self._send(address, "metadata", request, _METADATA_SECONDS)
            # A broker that is still starting lists none.
            return response if getattr(response, "brokers", True) else None

    def _rotate(self, answered: Address, passed_over: set[Address]) -> None:
        self._live.sort(key=passed_over.__contains__)
        if answered in self._live:
            self._live.remove(answered)
            self._live.insert(ROTATION - 1, answered)

    async def metadata(self, request: Any) -> Any:
        """The response, or None after a warning. Takes note of the brokers that it lists."""
        try:
            response = await self.ask_any(request)
        except errors.KafkaError:
            self._fault_log.warn("cluster", f"Cannot reach Kafka at {self._named}. Still trying.")
            return None
        self._fault_log.clear("cluster", f"Kafka at {self._named} answers again.")
        listed = {node: (host, port) for node, host, port, *_ in response.brokers}
        self.addresses |= listed
        live = set(listed.values())
        self._dropped = self._dropped.union(self._live) - live
        self._live = list(dict.fromkeys([*(each for each in self._live if each in live), *live]))
        for (address, _), connection in self._connections.items():
            if address in self._dropped and connection.waiting_seconds > _OVERDUE_SECONDS:
                connection.give_up()
        return response

    async def _watch_overdue(self) -> None:
        """While a request is overdue, keep asking whether the cluster has dropped its broker."""
        while True:
            await asyncio.sleep(_OVERDUE_SECONDS)
            if any(each.waiting_seconds > _OVERDUE_SECONDS for each in self._connections.values()):
                await self.metadata(basic_metadata_request([]))
