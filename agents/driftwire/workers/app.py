"""The Faust app: its three agents and its table, and what a rebalance does to them."""

import asyncio
import logging
from collections.abc import AsyncIterable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, cast

from driftwire.config.sources import changelog_topic
from driftwire.errors import DriftwireError
from driftwire.formats.router import Router
from driftwire.monitor.partition import References
from driftwire.workers.context import Context
from driftwire.workers.forecasting import Forecasting
from driftwire.workers.monitoring import Monitoring
from driftwire.workers.ownership import Ownership
from driftwire.workers.routing import Routing
from driftwire.workers.runtime.app import Delivery
from driftwire.workers.runtime.catalog import may_be_same_topic
from driftwire.workers.runtime.fetcher import Fetchers
from driftwire.workers.runtime.group import Place
from driftwire.workers.runtime.table import SnapshotTable
from driftwire.workers.runtime.tasks import Tasks
from driftwire.workers.source_topics import SourceTopics
from driftwire.workers.topics import check_partitions

_log = logging.getLogger(__name__)

_FORECAST_TIMER_SECONDS = 1.0
_REVIEW_SECONDS = 1.0
_LAG_SECONDS = 2.0
# Listing a cluster costs some 20 µs a partition, so a large one is listed less often: 1% of a core.
_LISTING_SECONDS, _LISTING_SECONDS_PER_PARTITION = 5.0, 0.002
_HANDOVER_SECONDS = 5.0


class Worker:
    def __init__(self, context: Context, router: Router, references: References, fetchers: Fetchers) -> None:
        self.context, self._router, self._fetchers = context, router, fetchers
        app = context.app
        changelog = app.topic(changelog_topic(context.config))
        table = cast(SnapshotTable, app.Table("state", changelog_topic=changelog))
        table.outbox = context.outbox
        self.monitoring = Monitoring(context, table, references, fetchers)
        self.forecasting = Forecasting(context, self.monitoring)
        self.routing: Routing | None = None
        """None between assignments."""
        self._assignment = Tasks(context.on_failure)
        self._leaving = False
        self._define_agents()
        app.on_partitions_revoked.connect(self._revoked)
        app.on_partitions_assigned.connect(cast(Any, self._assigned))

    def _define_agents(self) -> None:
        app = self.context.app
        rounds = app.channel(maxsize=1)

        @app.agent(app.batch_topic(*self._router.topics))
        async def route(deliveries: AsyncIterable[Delivery]) -> None:
            async for delivery in deliveries:
                with self._fatal_errors():
                    if self.routing and not delivery.withdrawn:
                        await self.routing.route(delivery)
                    delivery.finish()

        @app.agent(app.batch_topic(app.log_topic))
        async def monitor(deliveries: AsyncIterable[Delivery]) -> None:
            async for delivery in deliveries:
                with self._fatal_errors():
                    if not delivery.withdrawn:
                        await self.monitoring.watch(delivery)
                    delivery.finish()

        @app.agent(rounds)
        async def forecast(due_models: AsyncIterable[list[tuple[Ownership, str]]]) -> None:
            async for models in due_models:
                with self._fatal_errors():
                    await self.forecasting.refit(models)

        async def schedule_forecasts() -> None:
            if rounds.empty() and not self.forecasting.busy and (models := self.forecasting.due()):
                await rounds.put(cast(Any, models))

        async def follow_cluster() -> None:
            with self._fatal_errors():
                await self._follow_cluster()

        async def follow_lag() -> None:
            with self._fatal_errors():
                await self._follow_lag()

        async def follow_patterns() -> None:
            with self._fatal_errors():
                await self._follow_patterns()

        app.timer(_FORECAST_TIMER_SECONDS)(schedule_forecasts)
        for task in (follow_cluster, follow_lag, follow_patterns):
            app.task(task)

    @contextmanager
    def _fatal_errors(self) -> Iterator[None]:
        """Faust would go on without the batch. A worker that stops is replaced from its snapshots."""
        try:
            yield
        except Exception as error:
            self.context.on_failure(error)

    async def _follow_cluster(self) -> None:
        context = self.context
        sources = SourceTopics(context, self._router)
        internal = (context.app.log_topic, changelog_topic(context.config))
        ids = {topic: context.catalog.last_known[topic].id for topic in internal}
        while True:
            for topic in internal:
                found = context.catalog.last_known[topic]
                check_partitions(context.config, topic, found.partitions)
                if not may_be_same_topic(found.id, ids[topic]):
                    raise DriftwireError(
                        f"The internal topic {topic} was created again. Restart this worker."
                    )
                ids[topic] = found.id
            await context.app.group.report_alive(topics_changed=sources.review())
            await asyncio.sleep(_REVIEW_SECONDS)

    async def _follow_lag(self) -> None:
        while True:
            await asyncio.sleep(_LAG_SECONDS)
            readers = self.routing.readers.values() if self.routing else ()
            await self._fetchers.sources.update_ends(reader.cursor for reader in readers)
            await self._fetchers.log.update_ends(
                o.cursor for o in self.monitoring.owned.values() if o.monitor
            )

    async def _follow_patterns(self) -> None:
        catalog, partitions = self.context.catalog, 0
        while self._router.patterns:
            await asyncio.sleep(max(_LISTING_SECONDS, partitions * _LISTING_SECONDS_PER_PARTITION))
            listed = await catalog.all_topics()
            partitions = sum(listed.values())
            if self._router.discover(listed):
                catalog.add(self._router.topics)
                await catalog.refresh()
                await self.context.app.resubscribe(self._router.topics)

    async def _revoked(self, *_: object, **__: object) -> None:
        if self.routing:
            await self._hand_over(_HANDOVER_SECONDS)

    async def _assigned(self, _: object, places: Collection[Place], **__: object) -> None:
        if self._leaving:
            return
        context, membership = self.context, self.context.app.group.membership()
        partitions = sorted(partition for topic, partition in places if topic == context.app.log_topic)
        sources = [(topic, partition) for topic, partition in places if topic != context.app.log_topic]
        self.monitoring.assign(membership, partitions)
        self.routing = Routing(
            context, self._router, self._fetchers.sources, membership, sources, self.monitoring.marks
        )
        if places:
            for work in (self.routing.run(), self.routing.keep_committing(), self.monitoring.run()):
                self._assignment.start(work)
            _log.info("Routing %d source partitions, and monitoring partitions %s.", len(sources), partitions)
        else:
            _log.info("Standing by: other workers hold all %d partitions.", context.config.topics.partitions)
        context.counts.rebalances += 1

    async def _hand_over(self, seconds: float) -> bool:
        """Stop reading, and store the progress so that the next owner repeats nothing."""
        self._assignment.cancel()
        routing, self.routing = self.routing, None
        # Lets the cancelled tasks withdraw their deliveries.
        await asyncio.sleep(0.01)
        work = self.monitoring.checkpoint()
        if routing:
            work.append(self._assignment.start(routing.commit()))
        return not work or not (await asyncio.wait(work, timeout=seconds))[1]

    async def leave(self, seconds: float) -> None:
        self._leaving = True
        if not await self._hand_over(seconds if self.context.catalog.reachable else 0):
            _log.warning("The last checkpoint was not finished. The next owner redoes the work since then.")

    def abandon(self) -> None:
        """Stop with no more writes."""
        self._leaving, self.routing = True, None
        self._assignment.cancel()
        self.monitoring.drop()
