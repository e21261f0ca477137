"""Faust's consumer, kept to membership of the group and its offsets. Its thread sends the heartbeats."""

import asyncio
import logging
import re
from collections.abc import Collection, Coroutine, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from aiokafka import AIOKafkaConsumer, errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from driftwire.kafka.errors import AccessRefused
from driftwire.workers.runtime import FAUST_LOGGER
from driftwire.workers.runtime.assignor import Assignor
from driftwire.workers.runtime.group_client import GroupClient
from driftwire.workers.runtime.protocol import NO_EPOCH

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

Place = tuple[str, int]
"""A topic and a partition."""

_COMMIT_SECONDS = 10.0


class Committed(NamedTuple):
    """An offset of the group, and what its metadata says of the records before it. See `Cursor`."""

    offset: int
    topic_id: str = ""
    """Empty if the offset was set by hand."""
    leader_epoch: int = NO_EPOCH
    incarnation: int = 0

    def metadata(self) -> str:
        return f"{self.topic_id} {self.offset} {self.leader_epoch} {self.incarnation}"

    @classmethod
    def parse(cls, offset: int, metadata: str) -> "Committed":
        """The first release wrote the topic's id alone. Text that some tool wrote is ignored."""
        if not (found := re.fullmatch(r"([A-Za-z0-9+/]{22})(?: (\d+) (-?\d+) (\d+))?", metadata)):
            return cls(offset)
        # A tool may move the offset and keep the metadata, whose epoch then belongs to another record.
        epoch = int(found[3]) if found[2] == str(offset) else NO_EPOCH
        return cls(offset, found[1], epoch, int(found[4] or 0))


class _App(Protocol):
    """What the consumer needs of its Faust app."""

    conf: Any
    log_topic: str
    client_settings: Mapping[str, Any]


class Membership(NamedTuple):
    member: str
    generation: int

    def follows(self, earlier: "Membership") -> bool:
        """Whether the group had no assignment between the two that this member did not see."""
        return self.member == earlier.member and 0 <= self.generation - earlier.generation <= 1


def _report_unawaited(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiokafka lets a cancelled commit run on. Its refusal in a rebalance is not worth a traceback."""
    if not isinstance(context.get("exception"), errors.KafkaError):
        loop.default_exception_handler(context)


class _GroupThread(driver.AIOKafkaConsumerThread):
    logger = FAUST_LOGGER

    def _create_worker_consumer(self, transport: driver.Transport) -> AIOKafkaConsumer:
        app = cast(_App, self.app)
        session_ms = int(app.conf.broker_session_timeout * 1000)
        rebalance_ms = max(session_ms, 30_000)
        consumer = AIOKafkaConsumer(
            group_id=app.conf.id,
            partition_assignment_strategy=[Assignor(app.log_topic)],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=rebalance_ms,
            retry_backoff_ms=250,
        )
        consumer._client = GroupClient(app.client_settings, rebalance_ms / 1000)
        return consumer

    async def on_start(self) -> None:
        self.thread_loop.set_exception_handler(_report_unawaited)
        await super().on_start()
        await self._ensure_consumer()._fetcher.close()


class GroupConsumer(driver.Consumer):
    logger = FAUST_LOGGER

    def _new_consumer_thread(self) -> _GroupThread:
        return _GroupThread(self, loop=self.loop, beacon=self.beacon)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would report that aiokafka fetches nothing."""

    def close(self) -> None:
        """On a rebalance during shutdown Faust would close the client from the wrong thread."""

    @property
    def _aiokafka(self) -> Any:
        return self._thread._ensure_consumer()

    async def _in_thread(self, work: Coroutine[Any, Any, _T]) -> _T:
        # Faust's `call_thread` runs two calls at most, and cannot cancel one.
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop))

    def membership(self) -> Membership:
        coordinator = self._aiokafka._coordinator
        return Membership(coordinator.member_id, coordinator.generation)

    async def committed(self, places: Collection[Place]) -> dict[Place, Committed]:
        wanted = [TopicPartition(*place) for place in places]
        found = await self._in_thread(self._aiokafka._coordinator.fetch_committed_offsets(wanted))
        return {
            (tp.topic, tp.partition): Committed.parse(saved.offset, saved.metadata or "")
            for tp, saved in found.items()
        }

    async def commit_as(self, membership: Membership, offsets: Mapping[Place, Committed]) -> bool:
        """True if the broker took the offsets from this generation, which proves that it was current."""
        return await self._in_thread(self._commit_as(membership, offsets))

    async def _commit_as(self, membership: Membership, offsets: Mapping[Place, Committed]) -> bool:
        # A member that was thrown out commits with no generation, which an empty group accepts.
        if self.membership() != membership or membership.generation < 0:
            return False
        wanted = {
            TopicPartition(*place): OffsetAndMetadata(saved.offset, saved.metadata())
            for place, saved in offsets.items()
        }
        try:
            # The consumer's own `commit` refuses others' partitions, which a new group must be able to set.
            await asyncio.wait_for(self._aiokafka._coordinator.commit_offsets(None, wanted), _COMMIT_SECONDS)
        except (errors.KafkaError, TimeoutError) as error:
            _log.debug("Offsets were not committed: %r", error)
            return False
        return self.membership() == membership

    async def report_alive(self, *, topics_changed: bool) -> None:
        """Stands in for a poll: a worker whose event loop hangs stops calling, and so leaves the group."""
        await self._in_thread(self._report_alive(topics_changed))

    async def _report_alive(self, topics_changed: bool) -> None:
        consumer = self._aiokafka
        with consumer._subscription.fetch_context():
            if topics_changed:
                consumer._client.force_metadata_update()
        try:
            consumer._coordinator.check_errors()
        except errors.GroupAuthorizationFailedError:
            raise AccessRefused(
                f"Not allowed to join the group {self.app.conf.id}. Allow Read on it."
            ) from None
        except errors.InvalidSessionTimeoutError:
            raise AccessRefused(
                "Kafka refuses kafka.session_timeout. Keep it between the broker's "
                "group.min.session.timeout.ms and group.max.session.timeout.ms."
            ) from None
        except errors.InconsistentGroupProtocolError:
            raise AccessRefused(
                f"Another application uses the consumer group {self.app.conf.id}. Set `group` to a new name."
            ) from None
        except errors.KafkaError as error:
            if consumer._coordinator._coordination_task.done():
                raise
            _log.warning("The consumer group gave an error (%s). Still trying.", error)
