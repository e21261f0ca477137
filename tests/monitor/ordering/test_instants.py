"""Rows that share one time have no order."""

import numpy as np
import pytest

from driftwire.config.schema import Config, ModelConfig
from driftwire.monitor.contracts import PAIR, PREDICTION
from driftwire.monitor.partition import Monitor
from driftwire.values import NO_ID, SECOND
from tests.monitor.columns import caught_up, live, random_ids
from tests.monitor.logs import START, Joined, Store, limits

DAY = 86_400


def config(**changes):
    return Config(defaults=ModelConfig(false_alarm_every=1_000_000), limits=limits(**changes))


def daily_batches(size, days, by, fault_day=None, seconds_to_write=60):
    """The arguments of `live`. From `fault_day` on, scores say nothing about labels."""
    rng, count = np.random.default_rng(size), size * days
    day, score = np.arange(count) // size, rng.beta(2, 3, count)
    label = rng.random(count) < np.where(day >= (fault_day or days), rng.permutation(score), score)
    order = np.lexsort((-score if by == "score" else label, day))
    arrival = day * DAY + 7200 + np.arange(count) % size * (seconds_to_write / size)
    return random_ids(rng, count), day * float(DAY), score[order], label[order], arrival


def drifts(monitor, records):
    events = [event for record in records for event in monitor.feed(record)]
    return [event for event in events if event.kind == "drift" and event.detector != "input"]


@pytest.mark.parametrize("by", ["score", "label"])
@pytest.mark.parametrize(("size", "days"), [(40, 300), (2000, 12)])
def test_sorted_batches_raise_nothing_until_a_real_fault(by, size, days):
    fault_day = days * 3 // 4
    found = drifts(Monitor(config()), live(*daily_batches(size, days, by, fault_day), size=size // 2))
    first = min((event.time.timestamp() * SECOND - START) / SECOND / DAY for event in found)
    assert fault_day <= first <= fault_day + 600 // size


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_batch_too_large_to_hold_is_sampled(has_ids):
    ids, *rest = daily_batches(30_000, 4, "score", fault_day=3)
    monitor, store, found = Monitor(config(merge_rows=5000)), Store(), []
    for number, record in enumerate(live(ids if has_ids else np.full_like(ids, NO_ID), *rest, size=1000)):
        # In the first week, a drift may be a provisional warning.
        found += [event for event in monitor.feed(record) if event.detector == "lfr"]
        assert monitor.partition_status().held_rows <= 6000
        if number == 90:
            store.save(monitor)
            monitor = store.restore(config(merge_rows=5000))
    assert found and {event.time.day for event in found} == {4}
    status = monitor.status("m")
    assert status.joins["joined"] == 120_000 and 100_000 < status.joins["unwatched"] < 116_000


def test_a_batch_is_released_soon_after_its_last_row():
    monitor = Monitor(config())
    *records, _ = live(*daily_batches(1000, 1, "score"), size=100)
    drifts(monitor, records)
    assert monitor.models() == []
    monitor.feed(caught_up(records[-1].wall + 10 * SECOND))
    assert monitor.status("m").records["predictions"] == 1000


@pytest.mark.parametrize(("resolution", "longest_at_first"), [(1, 1), (60, 60), (3600, 330)])
def test_a_stream_with_a_coarse_clock_waits_only_until_it_is_known_for_one(resolution, longest_at_first):
    step = min(resolution / 200, 2)
    count, rng = round(resolution / step) + 400, np.random.default_rng(0)
    arrival, zeros = np.arange(count) * step, np.zeros(count)
    records = live(random_ids(rng, count), arrival // resolution * resolution, zeros, zeros, arrival, size=10)
    monitor, waits = Monitor(config()), []
    for record in records:
        monitor.feed(record)
        waits.append(monitor.partition_status().held_rows * step)
    assert 0 < max(waits[1::2]) <= longest_at_first
    assert max(waits[1::2][-35:]) == 0


def test_repeats_and_corrections_of_one_instant_keep_their_order():
    joined = Joined().send(*({"id": n % 50, "time": 0, "prediction": n // 50} for n in range(150)))
    joined.send(*({"id": n % 50, "time": 1, "label": n // 50} for n in range(150)))
    assert joined.column(PREDICTION, "prediction") == joined.column(PAIR, "label") == [0] * 50


def test_a_stray_time_does_not_split_a_batch_and_few_rows_keep_their_order():
    records = [{"time": 100 if n != 500 else 3, "prediction": n} for n in range(1000)]
    order = np.array(Joined().send(*records).column(PREDICTION, "prediction"))
    assert sorted(order) == list(range(1000)) and abs(order[:500].mean() - 500) < 40
    assert Joined().send(*records[:16]).column(PREDICTION, "prediction") == list(range(16))
