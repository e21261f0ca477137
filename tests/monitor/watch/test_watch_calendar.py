"""Traffic with a clock: quiet when healthy, and still sensitive."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce.calendar import drifts_of, flights, month
from benchmarks.reproduce.calendar_streams import MONDAY, SHAPES, Shape, traffic, with_faults
from benchmarks.reproduce.service_streams import classified, events_of, parts, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.monitor.watch.batches import stretch
from driftwire.values import DAY, SECOND


def days(count, a_day):
    day = np.arange(count * a_day) / a_day
    return day, (MONDAY + day) * 86_400


def test_a_month_is_quiet_and_its_faults_are_found_once():
    result = month(traffic(Shape(), 0))
    assert result.first_week <= 2
    assert result.later <= 1
    assert max(result.hours) < 3
    assert result.drifts == [1, 1, 1]
    assert result.recall_delay < 10_000


@pytest.mark.soak
@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes(shape):
    result = month(traffic(SHAPES[shape], 0))
    assert result.first_week <= 5
    assert result.later <= (5 if shape == "holidays" else 2)
    assert max(result.hours) < {"200 a day": 72, "visitors in runs": 24}.get(shape, 8)


@pytest.mark.soak
def test_flights(shared_data):
    drifts, hours = flights(shared_data / "us_flights.parquet")
    assert len(drifts) <= 12
    assert not [day for day, subject in drifts if subject == "distance" and day >= 7]
    assert max(hours.values()) < 2


def test_cuts_and_snapshots_change_nothing():
    faulty = with_faults(traffic(Shape(a_day=1500, days=11, batch=0.1), 1), ("region", "recall"), 8.4, 10)
    whole, config = faulty.observations(), ModelConfig()
    expected, watch, events = events_of(whole), watch_of(), []
    for part in parts(whole, np.random.default_rng(0).integers(0, len(whole.flags), 25)):
        events += watch.observe(part)
        watch = ModelWatch.from_state(
            "fraud", config, Limits(), plain.decode(plain.encode(watch.to_state()))
        )[0]
    assert {event.kind for event in expected} == {"warning", "drift", "settled"}
    assert events == expected


def test_a_reference_file_teaches_the_calendar_and_events_say_what_was_expected():
    faulty = with_faults(traffic(Shape(a_day=2000, days=9), 2), ("region",), 8.5)
    whole, row, watch = faulty.observations("features"), np.searchsorted(faulty.day, 7), watch_of()
    watch.learn_reference([stretch(whole, 0, row)])
    [drift] = watch.observe(stretch(whole, row, len(whole.flags)))
    assert (drift.kind, drift.subject, drift.details["baseline"]) == ("drift", "region", "calendar")
    assert f"fell to 0% (usually {drift.details['expected']['east']:.0%} at this hour)" in drift.summary
    assert faulty.day[row + drift.index] < 8.6


def test_without_the_calendar_the_cycle_is_drift():
    whole = traffic(Shape(days=2), 0).observations("features")
    assert all(event.details["provisional"] for event in events_of(whole))
    assert drifts_of(events_of(whole, calendar=False), "region")


def test_rates_count_at_the_time_of_the_prediction():
    """Recall is low every night, and labels take up to two days."""
    rng, (day, seconds) = np.random.default_rng(0), days(14, 3000)
    recall = np.where(day % 1 < 0.25, 0.6, 0.85) - 0.3 * (day > 11.4)
    late = seconds + rng.uniform(0, 2 * 86_400, len(day)) ** 3 / (2 * 86_400) ** 2
    order = np.argsort(late)
    pairs = stream(*(one[order] for one in classified(rng, recall)), seconds=late[order])
    times = pairs.time - ((late - seconds)[order] * SECOND).astype(np.int64)
    found = drifts_of(events_of(replace(pairs, predicted_at=times)), "tpr")
    assert 11.4 < day[order][: found[0].index].max() < 12.2


def test_an_error_that_follows_the_clock():
    rng, (day, seconds) = np.random.default_rng(0), days(12, 3000)
    inputs = rng.normal(0.8 * np.sin(2 * np.pi * day))
    spread = np.exp(-0.45 * np.cos(2 * np.pi * day)) * np.where(day > 10.05, 1.6, 1)
    whole = stream(
        np.sin(inputs), np.sin(inputs) + rng.normal(0, 0.1 * spread), {"x": inputs}, seconds=seconds
    )
    [drift] = [
        one
        for one in drifts_of(events_of(whole, task="regression"))
        if one.subject in ("error", "prediction")
    ]
    assert (drift.subject, drift.details["baseline"]) == ("error", "calendar")
    # It is found at night, while the error is still below that of any afternoon.
    assert 10.05 < day[drift.index] < 10.25


def test_features_that_tell_the_time_raise_nothing():
    rng, (day, seconds) = np.random.default_rng(0), days(9, 2400)
    whole = stream(features={"x": day}, seconds=seconds)
    dates = (whole.time // DAY).astype("M8[D]")
    features = {
        "a": day % 1 * 24 // 1,
        "b": np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])[(day % 7).astype(int)],
        "c": dates.astype(str),
        "d": np.char.replace(dates.astype(str), "-", "").astype(int),
        "e": whole.time // 1000,
        "f": np.arange(len(day)) * 3 + rng.integers(0, 9, len(day)),
        "g": day % 7 >= 5,
        "h": 5 + day // 1,
        "hour_sin": np.sin(day % 1 * 24 // 1 / 24 * 2 * np.pi),
        "batch_id": np.arange(len(day)) // 1000,
    }
    watch, status = watch_of(), ModelStatus("fraud")
    constants = {"version": np.where(day > 8.3, 2, 1), "errors": np.where(day >= 8, 1, 0)}
    whole = stream(features=features | constants | {"x": rng.normal(size=len(day))}, seconds=seconds)
    events = [event for part in parts(whole, [31, 100, 2400, 2401, 9000]) for event in watch.observe(part)]
    watch.describe(status)
    assert status.time_features.keys() == features.keys()
    assert {event.subject for event in events} == constants.keys()
    assert events == events_of(whole)


@pytest.mark.parametrize("a_day", [300, 1000, 3000])
@pytest.mark.parametrize("reference", [None, 500])
def test_an_hour_that_ticks_before_its_bins_are_chosen_raises_nothing_until_it_breaks(a_day, reference):
    day, seconds = days(5, a_day)
    hour = np.where(day < 4.5, day % 1 * 24 // 1, -1)
    whole = stream(features={"hour": hour}, seconds=seconds + 1e-3)
    watch, events = watch_of(reference=reference), []
    for part in parts(whole, range(1, 200)):
        events += watch.observe(part)
        watch = ModelWatch.from_state("fraud", ModelConfig(reference=reference), Limits(), watch.to_state())[
            0
        ]
    assert 4.5 < day[events[0].index] < 4.7
    assert events == events_of(whole, reference=reference)


def rate_drifts(faulty):
    events = drifts_of(events_of(faulty.observations("pairs")))
    return [faulty.day[event.index] for event in events if event.detector == "lfr"]


def test_a_lasting_fall_of_recall_is_one_drift_and_a_further_fall_another():
    """The first fault also raises the other class's recall, by too little for an alarm that day."""
    counts, delays = [], []
    for seed in range(6):
        faulty = with_faults(traffic(Shape(days=17), seed), ("recall",), 9.4)
        faulty = replace(faulty, logits=faulty.logits - 3 * ((faulty.day > 15.4) & (faulty.draws < 0.8)))
        found = np.array(rate_drifts(faulty))
        counts.append(np.count_nonzero(found < 15.4))
        delays.append(min(found[found >= 15.4], default=np.inf) - 15.4)
    assert min(counts) == 1
    assert sum(counts) <= 7
    assert max(delays) < 0.6


def test_a_deep_fall_of_recall_on_a_first_thursday_does_not_wait_for_friday():
    delays = []
    for seed in range(8):
        healthy = traffic(Shape(days=5), seed)
        faulty = replace(healthy, logits=healthy.logits - 3 * ((healthy.day > 3.4) & (healthy.draws < 0.7)))
        delays.append(min(rate_drifts(faulty), default=np.inf) - 3.4)
    assert min(delays) > 0
    assert np.median(delays) < 0.2


def test_a_fall_of_recall_on_the_first_saturday_is_one_drift_early_in_the_next_week():
    for seed in range(4):
        [day] = rate_drifts(with_faults(traffic(Shape(days=10), seed), ("recall",), 5.4))
        assert 7 < day < 8.5


def test_a_modest_step_in_the_first_hours_of_a_stream_is_a_drift():
    recall, rng = np.repeat([0.75, 0.6], 5000), np.random.default_rng(0)
    found = [drifts_of(events_of(stream(*classified(rng, recall)), task="classification")) for _ in range(20)]
    assert sum(any(event.detector == "lfr" for event in events) for events in found) >= 16
