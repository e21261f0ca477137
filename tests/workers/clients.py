"""A worker's own Kafka clients, without the worker."""

import asyncio
import contextlib

from driftwire.kafka.settings import aiokafka_settings
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.fetcher import Fetchers
from driftwire.workers.runtime.outbox import Outbox
from driftwire.workers.runtime.tasks import Tasks


def run(work, timeout=180):
    """`work` is given the function that background tasks report their errors to."""
    failures = []
    result = asyncio.run(asyncio.wait_for(work(failures.append), timeout))
    assert not failures
    return result


async def until(condition):
    while not condition():
        await asyncio.sleep(0.05)


@contextlib.asynccontextmanager
async def clients(kafka, topics, on_failure):
    """Yields a catalog of these topics, the fetchers and an outbox."""
    async with Brokers(aiokafka_settings(kafka)) as brokers:
        catalog, background = Catalog(brokers, topics), Tasks(on_failure)
        fetchers, outbox = Fetchers(brokers, catalog), Outbox(brokers, catalog, kafka.compression, on_failure)
        await catalog.refresh()
        background.start(catalog.run())
        try:
            yield catalog, fetchers, outbox
        finally:
            background.cancel()
            fetchers.close()
            outbox.close()
