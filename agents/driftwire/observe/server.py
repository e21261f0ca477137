"""The worker's only HTTP routes. All are read-only."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator

from aiohttp import web

from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.observe.page import CONTENT_POLICY, home_page
from driftwire.observe.recent import RecentDrift
from driftwire.observe.scrape import scrape
from driftwire.observe.status import status_page
from driftwire.observe.view import WorkerView

_log = logging.getLogger(__name__)

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_NO_SNIFFING = {"X-Content-Type-Options": "nosniff"}


@contextlib.asynccontextmanager
async def serving(view: WorkerView, config: Config) -> AsyncIterator[RecentDrift]:
    """Serves on the running loop, so a blocked loop fails the health check. Yields the sink for events."""
    recent = RecentDrift()
    runner = web.AppRunner(_Routes(view, config, recent).application(), access_log=None, shutdown_timeout=1)
    await runner.setup()
    host, port = config.http.host, config.http.port
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise DriftwireError(
                f"Cannot serve metrics on {host}:{port}: {reason}. "
                "Give each worker on a machine its own --metrics-port, and check http.host."
            ) from None
        _log.info("Metrics are at http://%s:%d/metrics", host, runner.addresses[0][1])
        yield recent
    finally:
        await runner.cleanup()


class _Routes:
    def __init__(self, view: WorkerView, config: Config, recent: RecentDrift) -> None:
        self._view, self._config, self._recent = view, config, recent
        self._scrape: asyncio.Task[bytes] | None = None
        self._one_status = asyncio.Lock()

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_get("/", self.home)
        for handler in (self.metrics, self.healthz, self.readyz, self.status):
            application.router.add_get(f"/{handler.__name__}", handler)
        return application

    async def home(self, _: web.Request) -> web.Response:
        async with self._one_status:
            body = await home_page(self._view)
        headers = _NO_SNIFFING | {"Content-Security-Policy": CONTENT_POLICY}
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=headers)

    async def metrics(self, _: web.Request) -> web.Response:
        # Scrapers that overlap share one page, so that they cannot crowd out detection.
        if self._scrape is None or self._scrape.done():
            self._scrape = asyncio.create_task(scrape(self._view, self._config, self._recent))
        body = await asyncio.shield(self._scrape)
        return web.Response(body=body, headers=_NO_SNIFFING | {"Content-Type": _METRICS_TYPE})

    async def healthz(self, _: web.Request) -> web.Response:
        return _verdict(self._view.why_stuck())

    async def readyz(self, _: web.Request) -> web.Response:
        return _verdict(self._view.why_not_ready())

    async def status(self, request: web.Request) -> web.Response:
        async with self._one_status:
            body = await status_page(self._view, request.query.get("model"))
        if body is None:
            return web.json_response({"error": "This worker does not own that model."}, status=404)
        return web.Response(body=body, content_type="application/json", headers=_NO_SNIFFING)


def _verdict(fault: str | None) -> web.Response:
    return web.Response(status=503 if fault else 200, text=f"{fault or 'ok'}\n", headers=_NO_SNIFFING)
