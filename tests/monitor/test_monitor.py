"""The whole pure core: merge, join and detectors, with snapshots between."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire import log
from driftwire.config.schema import Config, ModelConfig
from driftwire.errors import FormatVersionError
from driftwire.log import Notice, Reset, Source
from driftwire.monitor.partition import Monitor
from driftwire.monitor.snapshot import IncompleteSnapshot
from tests.monitor.logs import NOW, Store, at, chunk, interleaved, limits, rows_of, tick
from tests.monitor.streams import classified, spread

ONE = Source("all", 0)


def config(**settings):
    return Config(defaults=ModelConfig(false_alarm_every=1_000_000, **settings))


def run(monitor, records):
    return [event for record in records for event in monitor.feed(log.decode(log.encode(record)))]


def drifts(events, detector="lfr"):
    return [event for event in events if (event.detector, event.kind) == (detector, "drift")]


@pytest.fixture(scope="module")
def undisturbed():
    partitions = spread(classified(9000, change=6000, features=True))
    monitor = Monitor(config(reference=2000, segments=("country",)))
    return partitions, run(monitor, interleaved(partitions, np.random.default_rng(0), largest=9000))


def test_one_change_across_many_partitions_is_one_event(undisturbed):
    _, events = undisturbed
    (drift,) = [event for event in drifts(events) if event.segment is None]
    assert 6000 <= drift.index < 6200
    assert abs(drift.change_index - 6000) < 50


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 2**32))
def test_any_cut_any_repeats_and_a_restore_anywhere_give_the_same_events(undisturbed, seed):
    partitions, expected = undisturbed
    rng, store, events = np.random.default_rng(seed), Store(), []
    monitor = Monitor(settings_used := config(reference=2000, segments=("country",)))
    for record in interleaved(partitions, rng, largest=int(rng.integers(100, 2000)), repeats=0.1):
        events += run(monitor, [record])
        if rng.random() < 0.2:
            store.save(monitor)
            if rng.random() < 0.5:
                monitor = store.restore(settings_used)
    assert [event.to_json() for event in events] == [event.to_json() for event in expected]


def test_a_crash_anywhere_ends_in_the_state_of_an_undisturbed_run(undisturbed):
    rng, store = np.random.default_rng(1), Store()
    records = interleaved(undisturbed[0], rng, largest=400, repeats=0.1)
    whole, monitor, events = Monitor(config()), Monitor(config()), {}
    expected = {event.id: event for event in run(whole, records)}
    store.save(monitor)
    while monitor.offset < len(records):
        for event in monitor.feed(records[monitor.offset], monitor.offset):
            assert events.setdefault(event.id, event) == event
        if rng.random() < 0.2:
            store.save(monitor)
        elif rng.random() < 0.1:
            monitor = store.restore(config())
    assert events == expected
    assert monitor.digest() == whole.digest()


def delayed(records, delay_of):
    """Predictions and labels apart, in order of time. A delay of None withholds the label."""
    parts = [{key: value for key, value in record.items() if key != "label"} for record in records]
    for record in records:
        if (delay := delay_of(record)) is not None:
            parts.append({"id": record["id"], "time": record["time"] + delay, "label": record["label"]})
    return [
        tick([ONE]),
        chunk(ONE, sorted(parts, key=lambda part: part["time"])),
        tick([ONE], NOW + 1, [ONE]),
    ]


def nightly_sorted_by_class(record):
    return 5000 - record["time"] % 5000 + record["label"]


def positives_sooner(record):
    return 10 if record["label"] else 5000


def only_positives(record):
    return 10 if record["label"] else None


@pytest.mark.parametrize(
    ("delay_of", "remedy"),
    [
        (nightly_sorted_by_class, {"judge_order": "prediction"}),
        (positives_sooner, {"judge_order": "prediction"}),
        (only_positives, {"default_label": 0}),
    ],
)
def test_labels_whose_delay_depends_on_their_class_raise_no_false_drift(delay_of, remedy):
    settings_used = config(label_wait=timedelta(seconds=6000), **remedy)
    events = run(Monitor(settings_used), delayed(classified(30_000), delay_of))
    assert drifts(events) + drifts(events, "slwe") == []
    (drift,) = drifts(run(Monitor(settings_used), delayed(classified(30_000, change=20_000), delay_of)))
    assert abs(drift.change_index - 20_000) < 50


@pytest.mark.parametrize("delay_of", [nightly_sorted_by_class, positives_sooner])
def test_in_label_order_those_labels_do_look_like_drift(delay_of):
    events = run(Monitor(config()), delayed(classified(30_000), delay_of))
    assert drifts(events) + drifts(events, "slwe")


def test_deadlines_pass_on_quiet_topics_but_not_during_a_backlog():
    monitor = Monitor(config(label_wait=timedelta(seconds=30), default_label=0))
    run(monitor, [tick([ONE]), chunk(ONE, [{"id": 1, "time": NOW, "prediction": 1}])])
    run(monitor, [tick([ONE], NOW + 1, caught_up=[ONE]), tick([ONE], NOW + 60)])
    assert monitor.status("m").joins["defaulted"] == 0
    run(monitor, [tick([ONE], NOW + 62, caught_up=[ONE])])
    assert monitor.status("m").joins["defaulted"] == 1


def test_models_share_the_cap_and_the_largest_gives_way():
    monitor = Monitor(Config(limits=limits(held_predictions=1000)))
    sizes = {"large": 950, "medium": 600, "small": 100}
    records = [{"model": name, "id": n, "prediction": 1} for name, size in sizes.items() for n in range(size)]
    run(monitor, [tick([ONE]), chunk(ONE, records), tick([ONE], NOW + 20, caught_up=[ONE])])
    large, medium, small = map(monitor.status, sizes)
    assert 350 < large.waiting <= 450 and 350 < medium.waiting <= 450 and small.waiting == 100
    assert large.sample_rate < medium.sample_rate < small.sample_rate == 1


def test_a_reference_file_lets_a_change_at_the_first_record_be_found():
    monitor = Monitor(config(), {"*": [rows_of(classified(5000, seed=5))]})
    (drift,) = drifts(run(monitor, [chunk(ONE, classified(500, change=0))]) + monitor.drain())
    assert drift.before > drift.after
    assert monitor.status("m").records["predictions"] == 500


def test_a_reset_settles_the_incident_and_warms_up_again():
    monitor = Monitor(config())
    (drift,) = drifts(run(monitor, [chunk(ONE, classified(6200, change=6000))]) + monitor.drain())
    events = run(monitor, [Reset(at(NOW), "unknown"), Reset(at(NOW), "m")])
    assert drift.incident in {event.incident for event in events if event.kind == "settled"}
    assert monitor.status("m").incidents == []
    assert set(monitor.status("m").phases.values()) == {"warming_up"}


def test_a_notice_is_one_event_however_often_it_is_sent():
    notice = Notice(at(NOW), "lost/predictions/0/17", "predictions", "offsets_lost", "Records were lost")
    (event,) = run(Monitor(config()), [notice, notice])
    assert (event.detector, event.details["cause"]) == ("input", "offsets_lost")


def test_a_change_of_config_keeps_waiting_predictions_and_says_what_it_reset():
    monitor, store = Monitor(config()), Store()
    run(monitor, [chunk(ONE, [{"id": 1, "prediction": 1}])])
    monitor.drain()
    store.save(monitor)
    assert store.restore(config(label_wait=timedelta(days=1))).changes == []
    monitor = store.restore(config(segments=("country",)))
    assert any("segments" in change for change in monitor.changes)
    store.save(monitor)
    monitor = store.restore(config(segments=("country",)))
    run(monitor, [chunk(ONE, [{"id": 1, "label": 1}], 1)])
    monitor.drain()
    assert monitor.status("m").joins["joined"] == 1


def test_a_snapshot_counts_only_when_whole():
    monitor, store = Monitor(config()), Store()
    run(monitor, [chunk(ONE, classified(100))])
    monitor.drain()
    store.save(monitor)
    for absent in store.pieces:
        with pytest.raises(IncompleteSnapshot):
            Monitor.restore(config(), store.head, {k: v for k, v in store.pieces.items() if k != absent})


def test_newer_formats_are_refused():
    with pytest.raises(FormatVersionError, match="newer Driftwire"):
        Monitor.restore(config(), b'{"version": 99}', {})
    with pytest.raises(FormatVersionError, match="newer Driftwire"):
        log.decode(b"\xd7DW" + bytes([99]) + b"anything")


def test_a_stray_record_in_the_log_is_not_taken_for_a_newer_format():
    with pytest.raises(ValueError, match="not a record"):
        log.decode(b'{"model": "fraud"}')


def faults(events):
    return [(e.details["fault"], e.subject, e.kind) for e in events if e.detector == "input"]


@pytest.mark.parametrize(
    ("field", "flag"), [("prediction", log.BLANK_PREDICTION), ("label", log.BLANK_LABEL)]
)
def test_a_jump_in_missing_predictions_or_labels_is_counted_and_named(field, flag):
    records, rng = classified(6000), np.random.default_rng(0)
    for number, record in enumerate(records):
        if rng.random() < (0.3 if 3000 <= number < 4000 else 0.05):
            record |= {"prediction": None, "label": None, "blank": flag}
    monitor = Monitor(config())
    events = run(monitor, [chunk(ONE, records)]) + monitor.drain()
    assert faults(events) == [("missing", field, "drift"), ("missing", field, "settled")]
    assert abs(events[0].change_index - 3000) < 100
    assert monitor.status("m").joins[f"missing_{field}"] == sum("blank" in record for record in records)


def test_features_past_the_limit_of_names_give_one_warning():
    records = [{"time": n, "features": {"amount": n % 7, f"tag{n // 100}": 1}} for n in range(600)]
    monitor = Monitor(Config(limits=limits(features=4)))
    events = run(monitor, [chunk(ONE, records[:350]), chunk(ONE, records[350:], 350)]) + monitor.drain()
    (warning,) = [event for event in events if event.subject == "feature_names"]
    assert (warning.kind, warning.index) == ("warning", 300)
    assert "limits.features" in warning.summary
