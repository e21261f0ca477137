"""Past the cap, a sample of the waiting predictions is held."""

from datetime import timedelta

import numpy as np
import pytest

from driftwire.config.schema import Config, ModelConfig
from driftwire.monitor.contracts import PAIR
from driftwire.monitor.partition import Monitor
from tests.monitor.columns import late_labels, live, random_ids
from tests.monitor.logs import Joined, Store, limits

CAP, DELAY = 4000, 3600.0


def config(cap=CAP, **settings):
    settings = {"label_wait": timedelta(hours=2), "false_alarm_every": 1_000_000} | settings
    return Config(defaults=ModelConfig(**settings), limits=limits(held_predictions=cap))


def run(monitor, records):
    return [event for record in records for event in monitor.feed(record)]


def after_an_hour(truth, rng):
    return np.full(len(truth), DELAY)


def positives_at_once(truth, rng):
    return np.where(truth, 1.0, DELAY)


def only_positives(truth, rng):
    return np.where(truth, DELAY, np.nan)


def overloaded(times, hours, delay=after_an_hour, change_hour=None):
    """`times` the cap are made while one waits for its label."""
    hourly = times * CAP
    return late_labels(hours * hourly, DELAY / hourly, delay, change_hour and change_hour * hourly)


def faults(events):
    return [(event.kind, event.subject) for event in events if event.detector == "input"]


def lfr_drifts(events):
    return [event for event in events if (event.detector, event.kind) == ("lfr", "drift")]


@pytest.mark.parametrize(("delay", "settings"), [(after_an_hour, {}), (only_positives, {"default_label": 0})])
def test_a_fall_of_recall_is_found_at_ten_times_the_cap_with_one_warning(delay, settings):
    monitor, events = Monitor(config(**settings)), []
    for record in live(*overloaded(10, 9, delay, change_hour=6)):
        events += monitor.feed(record)
        assert not monitor.models() or monitor.status("m", brief=True).waiting <= CAP
    assert faults(events) == [("warning", "sampling")]
    drift = lfr_drifts(events)[0]
    assert abs((drift.change_time.hour + drift.change_time.minute / 60) - 6) < 0.25
    status = monitor.status("m")
    assert 0.015 < status.sample_rate < 0.06
    assert status.joins["unmatched_label"] == 0


def test_rates_stay_unbiased_when_one_class_gets_its_labels_sooner():
    ids, seconds, prediction, label = overloaded(5, 8, positives_at_once)
    joined, positives = Joined(limits(held_predictions=CAP), label_wait=timedelta(hours=2)), []
    for chunk in list(live(ids, seconds, prediction, label))[:-1:2]:
        for released in joined.merge.add(chunk) + joined.merge.drain():
            for batch in joined.join.take(released):
                positives += batch.label[batch.rows(PAIR)].tolist() * bool(batch.time[0] % 86_400e6 > 7200e6)
    assert len(positives) > 5000 and abs(np.mean(positives) - 0.3) < 0.02


@pytest.mark.parametrize("share", [0, 0.2])
def test_labels_that_come_soon_or_never_lose_nothing_and_raise_nothing(share):
    def delay(truth, rng):
        return np.where(rng.random(len(truth)) < share, 10, np.nan)

    monitor = Monitor(config())
    assert run(monitor, live(*overloaded(10, 4, delay))) == []
    status = monitor.status("m")
    assert status.sample_rate < 0.1
    assert status.joins["joined"] == status.records["labels"]


def test_ids_that_stop_matching_are_still_reported():
    ids, seconds, prediction, label = overloaded(10, 4)
    broken = ~np.isnan(label) & (seconds > 3 * DELAY)
    ids[broken] = random_ids(np.random.default_rng(1), broken.sum())
    events = run(Monitor(config()), live(ids, seconds, prediction, label))
    assert faults(events) == [("warning", "sampling"), ("drift", "labels_unmatched")]


def test_the_rate_rises_again_when_traffic_falls():
    busy, calm = overloaded(10, 2), late_labels(6000, 6.0, after_an_hour, seed=1)
    calm[1] += 2 * DELAY
    monitor = Monitor(config())
    run(monitor, live(*map(np.concatenate, zip(busy, calm, strict=True)), size=500))
    assert monitor.status("m").sample_rate == 1


def test_cuts_and_crashes_change_nothing():
    columns, rng, store = overloaded(3, 7, change_hour=5), np.random.default_rng(0), Store()
    expected = run(Monitor(config()), live(*columns, size=50_000))
    records, whole, monitor, events = (
        list(live(*columns, size=3000)),
        Monitor(config()),
        Monitor(config()),
        {},
    )
    run(whole, records)
    store.save(monitor)
    while monitor.offset < len(records):
        events |= {event.id: event for event in monitor.feed(records[monitor.offset], monitor.offset)}
        if rng.random() < 0.3:
            store.save(monitor)
        elif rng.random() < 0.2:
            monitor = store.restore(config())
    assert lfr_drifts(expected) and list(events.values()) == expected
    assert monitor.digest() == whole.digest()


def test_a_lower_cap_after_a_restart_thins_what_is_held():
    monitor, store = Monitor(config()), Store()
    records = list(live(*overloaded(3, 3)))
    run(monitor, records[:10])
    store.save(monitor)
    monitor = store.restore(config(cap=400))
    run(monitor, records[10:])
    assert 200 < monitor.status("m").waiting <= 400
