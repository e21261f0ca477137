"""A Faust app whose streams carry a batch of records in each event."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import faust
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message, TopicT
from mode import CrashingSupervisor

from driftwire.config.schema import Config
from driftwire.workers.runtime import FAUST_LOGGER
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.group import GroupConsumer
from driftwire.workers.runtime.table import SelfRecoveringTables, SnapshotTable
from driftwire.workers.runtime.tasks import OnFailure


@dataclass(slots=True)
class Delivery:
    """A cursor with records to read, lent to an agent until it calls `finish`."""

    cursor: Cursor
    _done: asyncio.Future[None] = field(default_factory=asyncio.Future)

    @property
    def withdrawn(self) -> bool:
        """A rebalance has begun, and the cursor must be left alone."""
        return self._done.done()

    def finish(self) -> None:
        if not self._done.done():
            self._done.set_result(None)


class _PassThrough(faust.Schema[None, Delivery]):
    def loads_key(self, *_: Any, **__: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Message, **_: Any) -> Delivery:
        return cast(Delivery, message.value)


class _Transport(driver.Transport):
    Consumer = GroupConsumer


class _ConsumerOnly(BootStrategy):
    enable_web = False
    enable_kafka_producer = False


class BatchApp(faust.App):
    BootStrategy = _ConsumerOnly
    logger = FAUST_LOGGER

    def __init__(
        self, config: Config, log_topic: str, client_settings: Mapping[str, Any], on_failure: OnFailure
    ) -> None:
        self.log_topic, self.client_settings, self._on_failure = log_topic, client_settings, on_failure
        self._lent_since: dict[TP, float] = {}
        super().__init__(
            config.group,
            loop=asyncio.get_running_loop(),
            # Faust fills in names between braces.
            datadir=str(config.data_dir).replace("{", "{{").replace("}", "}}"),
            broker_session_timeout=config.kafka.session_timeout,
            agent_supervisor=CrashingSupervisor,
            Table=SnapshotTable,
            TableManager=SelfRecoveringTables,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def on_rebalance_return(self) -> None:
        """Faust ends a rebalance in its table recovery, which is not run here."""
        super().on_rebalance_return()
        self.on_rebalance_end()

    async def crash(self, reason: BaseException) -> None:
        """The service decides how to stop."""
        self._on_failure(reason)

    @property
    def group(self) -> GroupConsumer:
        return cast(GroupConsumer, self.consumer)

    def batch_topic(self, *names: str) -> TopicT:
        """A topic whose agent receives a `Delivery` at a time."""
        return self.topic(*names, schema=_PassThrough(), acks=False)

    async def resubscribe(self, sources: Sequence[str]) -> None:
        """Change the topics that are read beside the log. Faust would wait 45 s to do so, or not do it."""
        for channel in cast(Any, self.topics):
            if self.log_topic not in channel.topics:
                channel.topics = list(sources)
        await self.consumer.subscribe(await cast(Any, self.topics)._update_indices())

    async def deliver(self, cursor: Cursor) -> None:
        """Pass a cursor to its topic's agent, and wait until that is done with it."""
        delivery, place = Delivery(cursor), TP(cursor.topic, cursor.partition)
        message = Message(
            *place, cursor.offset, time.time(), 0, None, None, cast(bytes, delivery), None, 0, 0, place,
            generation_id=self.consumer_generation_id,
        )  # fmt: skip
        self._lent_since[place] = time.monotonic()
        try:
            await self.topics.on_message(message)
            await delivery._done
        finally:
            delivery.finish()
            self._lent_since.pop(place, None)

    def longest_delivery(self) -> float:
        """Seconds for which an agent has been busy with one delivery."""
        return time.monotonic() - min(self._lent_since.values(), default=time.monotonic())
