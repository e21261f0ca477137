"""What every released version stored still opens, whole."""

import pytest

from driftwire import log
from driftwire.monitor.partition import Monitor
from driftwire.monitor.snapshot import SNAPSHOT_VERSION
from tests.monitor.stored.write import CONFIG, FOLDER, read


def run_on(monitor, name):
    records = read(FOLDER / name)
    return [event for n, data in enumerate(records) for event in monitor.feed(log.decode(data), n)]


def drifts(events):
    return {(e.model, e.subject): e for e in events if e.kind == "drift" and e.segment is None}


def assert_nothing_is_lost(monitor):
    for model, count in {"fraud": 2400, "price": 2400, "paper": 400}.items():
        status = monitor.status(model)
        assert (status.records["predictions"], status.joins["joined"]) == (count, count)


@pytest.mark.parametrize("version", range(1, log.LOG_VERSION + 1))
def test_a_stored_log_gives_its_changes(version):
    monitor = Monitor(CONFIG)
    events = run_on(monitor, f"log-v{version}.msgpack.gz")
    assert_nothing_is_lost(monitor)
    assert events[0].details["cause"] == "offsets_lost"
    assert abs(drifts(events)["fraud", "amount"].change_index - 1300) < 50
    assert abs(drifts(events)["price", "error"].change_index - 2000) < 100
    assert monitor.status("paper").incidents == []


@pytest.mark.parametrize("version", range(1, SNAPSHOT_VERSION + 1))
def test_a_stored_snapshot_carries_on_where_it_stopped(version):
    stored = read(FOLDER / f"snapshot-v{version}.msgpack.gz")
    monitor = Monitor.restore(CONFIG, stored["head"], stored["pieces"])
    assert monitor.changes == []
    assert monitor.partition_status().held_rows > 0
    for model, (records, joins, waiting, incidents) in stored["facts"].items():
        status = monitor.status(model)
        assert records.items() <= status.records.items() and joins.items() <= status.joins.items()
        assert (status.waiting, [incident.id for incident in status.incidents]) == (waiting, incidents)
    assert monitor.status("fraud").waiting and monitor.status("fraud").incidents
    assert monitor.status("price").drifter.threshold is not None
    assert [job.feature for job in monitor.forecast_jobs("price")] == ["size"]

    found = drifts(run_on(monitor, stored["log"]))
    assert_nothing_is_lost(monitor)
    assert ("fraud", "amount") not in found
    assert abs(found["price", "error"].change_index - 2000) < 100
