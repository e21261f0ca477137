"""The forecast stage: refits TDX on features that have new values, in a thread and at a bounded cost."""

import asyncio
import logging
import time
from dataclasses import dataclass, field

from msgspec.structs import replace

from driftwire.events import ANY_MODEL, Event
from driftwire.monitor.forecast import Forecast, Forecaster, ForecastJob
from driftwire.workers.budget import CpuBudget, Load
from driftwire.workers.context import Context
from driftwire.workers.monitoring import Monitoring
from driftwire.workers.ownership import Ownership

_log = logging.getLogger(__name__)

_STEP_SECONDS = 0.05
_FIRST_INTERVAL = 1.0
# While the event loop uses more than this share of a core, a fit's CPU time counts this many times extra.
_BUSY_SHARE, _BUSY_PENALTY = 0.5, 3
_UNSENT_BYTES = 4 << 20


@dataclass(slots=True)
class _Schedule:
    due: float = 0.0
    interval: float = _FIRST_INTERVAL
    """Doubles up to `tdx.every`, so that the first forecasts come soon."""
    rows: int = -1
    """What the partition had released at the last visit."""
    published: float | None = None
    latest: dict[str, Forecast] = field(default_factory=dict)


@dataclass(slots=True)
class _Partition:
    forecaster: Forecaster
    models: dict[str, _Schedule] = field(default_factory=dict)


class Forecasting:
    def __init__(self, context: Context, monitoring: Monitoring) -> None:
        self._context, self._monitoring = context, monitoring
        self._partitions: dict[Ownership, _Partition] = {}
        self._budget = CpuBudget(share=0.2, burst=2.0)
        self._load = Load()
        self.busy = False

    def due(self) -> list[tuple[Ownership, str]]:
        """Models whose time has come and that may have new rows, the longest overdue first."""
        owned = [ownership for ownership in self._monitoring.owned.values() if ownership.monitor]
        self._partitions = {
            each: self._partitions.get(each) or _Partition(Forecaster(each.warned)) for each in owned
        }
        now, waiting = time.monotonic(), []
        for ownership, partition in self._partitions.items():
            rows = _released_rows(ownership)
            for model in ownership.monitor.models() if ownership.monitor else ():
                if model != ANY_MODEL and self._context.config.model(model).tdx.enabled:
                    schedule = partition.models.get(model) or partition.models.setdefault(model, _Schedule())
                    if schedule.due <= now and schedule.rows != rows:
                        waiting.append((schedule.due, ownership, model))
        return [(ownership, model) for _, ownership, model in sorted(waiting, key=lambda line: line[0])]

    async def refit(self, models: list[tuple[Ownership, str]]) -> None:
        """The forecast agent's work on one round."""
        self.busy = True
        for ownership, model in models:
            await self._refit(ownership, model)
        self.busy = False

    async def _refit(self, ownership: Ownership, model: str) -> None:
        if ownership.monitor is None or ownership not in self._partitions:
            return
        context, partition = self._context, self._partitions[ownership]
        schedule, started = partition.models[model], time.thread_time()
        schedule.rows = _released_rows(ownership)
        jobs = ownership.monitor.forecast_jobs(model)[::-1]
        # After a reset, an old forecast must not go on raising an alert.
        schedule.latest = {
            j.feature: schedule.latest[j.feature] for j in jobs if j.feature in schedule.latest
        }
        await self._throttle(time.thread_time() - started)
        while jobs:
            forecasts, warnings, seconds = await asyncio.to_thread(_fit_some, partition.forecaster, jobs)
            if ownership.monitor is None:
                return
            for key, message, summary in forecasts:
                context.publish(context.config.topics.forecasts, key, message)
                schedule.latest[summary.feature], schedule.published = summary, time.time()
            for event in warnings:
                context.announce(event)
                ownership.warned.append(event.id)
            context.counts.fits += len(forecasts)
            context.counts.fit_seconds += seconds
            await context.outbox.wait_for_room(_UNSENT_BYTES, context.config.topics.forecasts)
            await self._throttle(seconds)
        every = context.config.model(model).tdx.every.total_seconds()
        schedule.due = time.monotonic() + min(schedule.interval, every)
        # A model too young for a forecast is looked at again soon, unless there are very many.
        if schedule.latest or len(partition.models) * _STEP_SECONDS > schedule.interval:
            schedule.interval = min(2 * schedule.interval, every)

    async def _throttle(self, cpu_seconds: float) -> None:
        # Detection comes first. The penalty is capped, since a first fit may include seconds of compiling.
        if self._load.share(time.thread_time(), time.monotonic()) > _BUSY_SHARE:
            cpu_seconds += _BUSY_PENALTY * min(cpu_seconds, 2 * _STEP_SECONDS)
        await asyncio.sleep(self._budget.pause_after(cpu_seconds, time.monotonic()))

    def _schedules(self) -> dict[str, _Schedule]:
        owned = (partition for ownership, partition in self._partitions.items() if ownership.monitor)
        return {model: schedule for partition in owned for model, schedule in partition.models.items()}

    def latest(self, model: str) -> list[Forecast]:
        for ownership, partition in self._partitions.items():
            if ownership.monitor and model in partition.models:
                return list(partition.models[model].latest.values())
        return []

    def published(self) -> dict[str, float]:
        return {model: each.published for model, each in self._schedules().items() if each.published}


def _released_rows(ownership: Ownership) -> int:
    if ownership.monitor is None:
        return 0
    status = ownership.monitor.partition_status()
    return status.counts["rows"] - status.held_rows


def _fit_some(
    forecaster: Forecaster, jobs: list[ForecastJob]
) -> tuple[list[tuple[bytes, bytes, Forecast]], list[Event], float]:
    """Takes jobs off the list for one short step, and tells what that cost."""
    forecasts, warnings, started = [], [], time.thread_time()
    while jobs and time.thread_time() - started < _STEP_SECONDS:
        job = jobs.pop()
        try:
            if warning := forecaster.new_warning(job):
                warnings.append(warning)
            if forecast := forecaster.refit(job):
                forecasts.append((forecast.key(), forecast.to_json(), _summary(forecast)))
        except (ArithmeticError, ValueError) as error:
            _log.warning("Cannot forecast %s of %s: %s", job.feature, job.model, error)
    return forecasts, warnings, time.thread_time() - started


def _summary(forecast: Forecast) -> Forecast:
    """What metrics show. Whole forecasts of 20,000 features would fill a gigabyte."""
    ends = (forecast.horizons[0], forecast.horizons[-1])
    horizons = [replace(horizon, density=[], weights=[], centres=[]) for horizon in ends]
    return replace(forecast, grid=[], bandwidths=[], history=[], horizons=horizons)
