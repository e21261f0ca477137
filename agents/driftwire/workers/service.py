"""Starts a worker, and stops it on a signal or a failure."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack
from typing import TypeVar

from aiokafka.errors import KafkaError

from driftwire.config.schema import Config
from driftwire.config.sources import log_topic, output_topics
from driftwire.errors import DriftwireError
from driftwire.formats.router import Router
from driftwire.kafka.errors import Unreachable
from driftwire.kafka.probe import wait_for_cluster
from driftwire.kafka.settings import aiokafka_settings
from driftwire.monitor.partition import References
from driftwire.observe.recent import RecentDrift
from driftwire.observe.server import serving
from driftwire.observe.view import WorkerStatus
from driftwire.workers.app import Worker
from driftwire.workers.context import Context
from driftwire.workers.runtime import records
from driftwire.workers.runtime.app import BatchApp
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.fetcher import Fetchers
from driftwire.workers.runtime.outbox import Outbox
from driftwire.workers.runtime.tasks import Tasks
from driftwire.workers.topics import prepare_topics
from driftwire.workers.view import View

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

# Together under the 30 s that Kubernetes grants by default.
_CHECKPOINT_SECONDS, _CLOSE_SECONDS = 20.0, 5.0
_RETRY_SECONDS = 1.0


def run_worker(config: Config, references: References) -> None:
    """Returns after SIGTERM or SIGINT."""
    try:
        config.data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DriftwireError(
            f"Cannot use {config.data_dir}: {error.strerror}. Choose another --data-dir."
        ) from None
    if config.log.level != "debug":
        # It calls a missing topic or a rebalance an error. The worker says what matters in its own words.
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    # The event loop waits this long for the GIL whenever a forecast's thread holds it. The default is 5 ms.
    sys.setswitchinterval(0.001)
    # Otherwise each full garbage collection would walk every imported module.
    gc.freeze()
    with asyncio.Runner(loop_factory=_loop_factory()) as runner:
        runner.run(_Service(config, references).run())


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop] | None:
    if sys.platform == "win32":
        return None
    import uvloop

    return uvloop.new_event_loop


class _Service:
    def __init__(self, config: Config, references: References) -> None:
        self._config, self._references = config, references
        self._view = View()
        self._stop = asyncio.Event()
        self._failure: BaseException | None = None

    async def run(self) -> None:
        self._loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._loop.call_soon_threadsafe(self._stop.set))
        async with serving(self._view, self._config) as recent, AsyncExitStack() as opened:
            starting = Tasks(self._fail).start(self._start(opened, recent))
            await self._stop.wait()
            starting.cancel()
            if worker := self._view.worker:
                if self._failure is None:
                    _log.info("Stopping.")
                    await worker.leave(_CHECKPOINT_SECONDS)
                worker.abandon()
            deadline = threading.Timer(_CLOSE_SECONDS, self._exit_now)
            deadline.daemon = True
            deadline.start()
        if isinstance(self._failure, KafkaError):
            raise DriftwireError(f"Kafka at {self._config.kafka.brokers} gave an error: {self._failure}")
        if self._failure:
            raise self._failure

    def _fail(self, error: BaseException) -> None:
        """May be called from the consumer's thread."""
        self._failure = self._failure or error
        self._loop.call_soon_threadsafe(self._stop.set)

    def _exit_now(self) -> None:
        """Without a broker the clients can take minutes to close, and nothing more can be stored."""
        if self._failure:
            _log.error("%s", self._failure)
        os._exit(1 if self._failure else 0)

    async def _start(self, opened: AsyncExitStack, recent: RecentDrift) -> None:
        config = self._config
        router = Router(config, config.topics.partitions)
        await asyncio.gather(
            _in_background(router.warm_up), _in_background(records.warm_up), self._prepare_topics()
        )
        settings = aiokafka_settings(config.kafka)
        brokers = await opened.enter_async_context(Brokers(settings))
        catalog = await self._first_catalog(brokers, router)
        background = Tasks(self._fail)
        background.start(catalog.run())
        outbox = Outbox(brokers, catalog, config.kafka.compression, self._fail)
        fetchers = Fetchers(brokers, catalog)
        for close in (background.cancel, outbox.close, fetchers.close):
            opened.callback(close)
        app = BatchApp(config, log_topic(config), settings, self._fail)
        context = Context(config, app, brokers, outbox, catalog, WorkerStatus(), recent, self._fail)
        self._view.worker = Worker(context, router, self._references, fetchers)
        opened.push_async_callback(app.stop)
        await app.start()

    async def _prepare_topics(self) -> None:
        config = self._config
        while True:
            await _in_background(lambda: wait_for_cluster(config.kafka))
            try:
                return await _in_background(lambda: prepare_topics(config))
            except Unreachable as error:
                _log.warning("%s Still trying.", error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _first_catalog(self, brokers: Brokers, router: Router) -> Catalog:
        """Waits until the cluster lists the worker's own topics."""
        own = output_topics(self._config)
        catalog = Catalog(brokers, own)
        while True:
            listed = await catalog.all_topics() if router.patterns else own
            router.discover(listed)
            catalog.add(router.topics)
            if await catalog.refresh() and all(name in listed and name in catalog.existing for name in own):
                return catalog
            await asyncio.sleep(_RETRY_SECONDS)
            await self._prepare_topics()


async def _in_background(work: Callable[[], _T]) -> _T:
    """Like `asyncio.to_thread`, but the process can end without waiting for it."""
    result: Future[_T] = Future()

    def run() -> None:
        result.set_running_or_notify_cancel()
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
