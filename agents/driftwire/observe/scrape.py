"""The text of `/metrics`, made afresh from what the worker owns, so that no series outlives its model."""

import hashlib
from collections.abc import Iterable
from importlib.metadata import version

from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from driftwire.config.ranges import LONGEST_NAME
from driftwire.config.schema import Config
from driftwire.monitor.metrics import Metric, Reading
from driftwire.observe import catalogue as metrics
from driftwire.observe import readings
from driftwire.observe.recent import RecentDrift
from driftwire.observe.turns import Turns
from driftwire.observe.view import WorkerView

_VERSION = version("driftwire")


async def scrape(view: WorkerView, config: Config, recent: RecentDrift) -> bytes:
    page, turns = _Page(), Turns()
    worker = view.worker_status()
    page.add(readings.of_worker(worker))
    room, abridged = config.http.feature_series, 0
    # Where not all features fit, models that have just drifted come first, and then those in the config.
    for model in sorted(set(view.models()), key=lambda m: (not recent.of(m), m not in config.models, m)):
        await turns.give_way()
        if (status := view.model_status(model, brief=not room)) is None:
            continue
        forecasts = view.forecasts(model)
        page.add(readings.of_alerts(status, forecasts, recent.of(model)))
        page.add(readings.of_model(status, worker.last_fit.get(model)))
        for feature in readings.of_features(status, forecasts):
            if len(feature) > room:
                room, abridged = 0, abridged + 1
                break
            room -= len(feature)
            page.add(feature)
    page.add(
        [
            Reading(metrics.BUILD, {"version": _VERSION}, 1),
            Reading(metrics.READY, {}, view.why_not_ready() is None),
            Reading(metrics.HEALTHY, {}, view.why_stuck() is None),
            Reading(metrics.ABRIDGED, {}, abridged),
        ]
    )
    return generate_latest(PROCESS_COLLECTOR) + page.text()


class _Page:
    """Renders as it goes: one call for the whole page would hold the event loop for too long."""

    _BATCH = 200

    def __init__(self) -> None:
        self._waiting: dict[Metric, list[Sample]] = {}
        self._parts: dict[Metric, list[bytes]] = {}

    def add(self, values: Iterable[Reading]) -> None:
        for metric, labels, value, suffix in values:
            if value is not None:
                if not all(len(text) <= LONGEST_NAME and text.isascii() for text in labels.values()):
                    labels = {name: _label_value(text) for name, text in labels.items()}
                samples = self._waiting.setdefault(metric, [])
                samples.append(Sample(metric.name + suffix, labels, value))
                if len(samples) == self._BATCH:
                    self._render(metric)

    def text(self) -> bytes:
        for metric in list(self._waiting):
            self._render(metric)
        return b"".join(part for parts in self._parts.values() for part in parts)

    def _render(self, metric: Metric) -> None:
        family = Family(metric.name.removesuffix("_total"), metric.help, metric.kind)
        family.samples = self._waiting.pop(metric)
        text = generate_latest(_OneFamily(family))
        parts = self._parts.setdefault(metric, [])
        # The HELP and TYPE lines may come only once.
        parts.append(text.split(b"\n", 2)[2] if parts else text)


class _OneFamily(Collector):
    def __init__(self, family: Family) -> None:
        self._family = family

    def collect(self) -> list[Family]:
        return [self._family]


def _label_value(text: str) -> str:
    """Valid UTF-8 of bounded length, and still distinct from other values."""
    data = text.encode(errors="backslashreplace")
    if len(text) <= LONGEST_NAME:
        return data.decode()
    return f"{data.decode()[: LONGEST_NAME - 9]}…{hashlib.blake2b(data, digest_size=4).hexdigest()}"
