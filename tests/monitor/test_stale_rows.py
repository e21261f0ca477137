"""Rows that were read under an earlier config do not become the new reference."""

import numpy as np
import pytest

from driftwire import log
from driftwire.config.schema import Config, ModelConfig
from driftwire.log import Source
from driftwire.monitor.partition import Monitor
from driftwire.monitor.stale import config_digest
from tests.monitor.logs import Store, chunk, tick

ONE = Source("all", 0)
OLD, NEW = (Config(defaults=ModelConfig(false_alarm_every=10**6, missing=own)) for own in ((), (-200,)))


def routed(config, start, stop, shift=0):
    """A tenth of a second apart. Half of the values are -200, which only `NEW` reads as missing."""
    rng, marker = np.random.default_rng(start), -200 if config is OLD else None
    values = [rng.normal(shift) if rng.random() < 0.5 else marker for _ in range(start, stop)]
    records = [{"time": n / 10, "features": {"x": x}} for n, x in enumerate(values, start)]
    for record in (chunk(ONE, records, start, stop / 10), tick([ONE], stop / 10 + 1, [ONE])):
        record.config_digest = config_digest(config)
        yield log.decode(log.encode(record))


def drifts(monitor, *records):
    events = [event for part in records for record in part for event in monitor.feed(record)]
    return [event.subject for event in events if event.kind == "drift"]


@pytest.fixture
def restarted():
    monitor, store = Monitor(OLD), Store()
    drifts(monitor, routed(OLD, 0, 2000), list(routed(OLD, 2000, 3000))[:1])
    store.save(monitor)
    return store.restore(NEW)


def test_a_backlog_and_an_old_router_raise_nothing_and_a_real_fault_is_found(restarted):
    parts = (OLD, 3000, 5000), (NEW, 5000, 5100), (OLD, 5100, 5600), (NEW, 5600, 9000)
    assert drifts(restarted, *(routed(*part) for part in parts)) == []
    assert restarted.status("m").joins["unwatched"] == 3500
    assert drifts(restarted, routed(NEW, 9000, 10_000, shift=3)) == ["x"]


def test_a_worker_that_keeps_the_old_config_is_not_ignored_for_long(restarted):
    drifts(restarted, routed(NEW, 3000, 3100), routed(OLD, 3100, 4500), routed(OLD, 4500, 6000))
    assert restarted.status("m").joins["unwatched"] == 1000 + 1400
