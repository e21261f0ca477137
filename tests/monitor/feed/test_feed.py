"""Faults of the feed are named, and the habits of healthy feeds are not faults."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import START, coded, events_of, parts, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.events import ANY_MODEL
from driftwire.monitor.contracts import (
    FEATURES,
    LABEL_ARRIVED,
    LABEL_FOUND,
    LABEL_UNMATCHED,
    PREDICTION,
    REFUSED,
)
from driftwire.monitor.feed.records import RecordFaults
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.values import SECOND

HOUR, DAY = 3600, 86_400


def faults(events):
    return [(event.details["fault"], event.kind) for event in events if event.detector == "input"]


def episode(cause):
    return [(cause, "drift"), (cause, "settled")]


def flagged(flags, seconds=None):
    return stream(np.zeros(len(flags)), flags=flags, seconds=seconds)


def live(seconds, until, **settings):
    """Predictions at these times, with a tick every ten minutes."""
    watch, events, seconds = watch_of(**settings), [], np.asarray(seconds)
    for now in range(600, until, 600):
        due = seconds[(seconds >= now - 600) & (seconds < now)]
        if len(due):
            events += watch.observe(stream(np.zeros(len(due)), seconds=due))
        events += watch.tick(START + now * SECOND)
    return events


def test_each_silence_of_a_steady_model_is_reported_and_ends():
    seconds = np.arange(0, 3 * DAY, 60)
    events = live(seconds[~np.isin(seconds // HOUR, [40, 41, 42, 60])], 3 * DAY)
    assert faults(events) == episode("silence") * 2
    assert events[0].summary.startswith("No records have come from fraud for 11 minutes, since 15:59 UTC")


def test_a_nightly_batch_is_silent_only_when_it_fails_to_come():
    seconds = np.concatenate([night * DAY + np.arange(500) for night in range(4)])
    assert live(seconds, 4 * DAY + HOUR) == []
    assert faults(live(seconds, 6 * DAY)) == [("silence", "drift")]


def test_quiet_nights_page_nobody():
    seconds = np.arange(0, 5 * DAY, 120)
    assert faults(live(seconds[seconds % DAY < 9 * HOUR], 5 * DAY)) == [("silence", "warning")]


def test_a_set_silence_decides():
    assert faults(live([0, 5000], 5500, silence=timedelta(minutes=20))) == episode("silence")


@pytest.mark.parametrize(
    ("own", "cause"), [(LABEL_ARRIVED, "labels_stopped"), (FEATURES, "features_stopped")]
)
def test_a_stream_that_stops_while_predictions_go_on(own, cause):
    flags = np.where(np.arange(6000) // 2000 == 1, PREDICTION, PREDICTION | own)
    events = events_of(flagged(flags))
    assert faults(events) == episode(cause)
    assert events[0].change_index == 2000


def test_predictions_that_stop_while_features_go_on():
    flags = np.where(np.arange(6000) // 2000 == 1, FEATURES, PREDICTION | FEATURES)
    assert faults(events_of(flagged(flags))) == episode("predictions_stopped")
    assert events_of(flagged(np.full(6000, FEATURES))) == []


def test_a_short_silence_also_hastens_labels_that_stopped():
    flags = np.where((np.arange(1000) > 5) & (np.arange(1000) < 500), PREDICTION | LABEL_ARRIVED, PREDICTION)
    events = events_of(flagged(flags, np.arange(1000) / 100), silence=timedelta(seconds=2))
    assert faults(events) == [("labels_stopped", "drift")]


def test_labels_in_nightly_batches_or_none_at_all_have_not_stopped():
    seconds = np.arange(0, 6 * DAY, 30)
    assert (
        events_of(
            flagged(np.where(seconds % DAY > 23 * HOUR, PREDICTION | LABEL_ARRIVED, PREDICTION), seconds)
        )
        == []
    )
    assert events_of(flagged(np.full(len(seconds), PREDICTION), seconds)) == []


def test_labels_are_not_owed_while_the_model_pauses():
    flags = np.where(np.arange(2000) // 200 == 5, PREDICTION, PREDICTION | LABEL_ARRIVED)
    assert events_of(flagged(flags, np.arange(2000) + 3 * HOUR * (np.arange(2000) > 1010))) == []


def test_labels_that_stop_matching():
    unmatched = LABEL_UNMATCHED * (np.arange(3000) // 1000 == 1)
    assert faults(events_of(flagged(PREDICTION | LABEL_ARRIVED | unmatched))) == episode("labels_unmatched")


def test_labels_that_never_matched_page_only_after_the_wait():
    whole = flagged(np.full(3000, PREDICTION | LABEL_ARRIVED | LABEL_UNMATCHED))
    assert faults(events_of(whole)) == [("labels_unmatched", "warning")]
    warning, drift = events_of(whole, label_wait=timedelta(minutes=20))
    assert (drift.kind, drift.incident) == ("drift", warning.incident)


@pytest.mark.parametrize("lead", [1, 300, 3000])
def test_labels_that_come_first_are_no_fault(lead):
    row = np.arange(6000)
    flags = (LABEL_ARRIVED | LABEL_UNMATCHED) * (row < 6000 - lead) | (PREDICTION | LABEL_FOUND) * (
        row >= lead
    )
    assert ("labels_unmatched", "warning") not in faults(events_of(flagged(flags)))


@pytest.mark.parametrize(
    ("cause", "value", "share"), [("vanished", np.nan, 1), ("missing", np.nan, 0.3), ("type", "12 kr", 1)]
)
def test_a_broken_feature_is_named_and_is_not_drift(cause, value, share):
    rng = np.random.default_rng(0)
    broken = (np.arange(6000) // 2000 == 1) & (rng.random(6000) < share)
    features = {"good": rng.random(6000), "amount": np.where(broken, coded([value]), rng.random(6000))}
    events = events_of(stream(features=features))
    assert [(event.details.get("fault"), event.kind) for event in events] == episode(cause)
    assert events[0].subject == "amount"
    assert 1990 < events[0].change_index < events[0].index < 2250


def test_features_that_are_often_missing_or_come_late_are_no_fault():
    rng, rows = np.random.default_rng(1), 100_000
    features = {
        str(s): np.where(rng.random(rows) < s, np.nan, 1.0) for s in (0.001, 0.02, 0.1, 0.5, 0.9, 0.999)
    }
    features["late"] = np.where(np.arange(rows) < 5000, np.nan, 1.0)
    watch, status = watch_of(), ModelStatus("fraud")
    assert faults(watch.observe(stream(features=features))) == [("appeared", "warning")]
    watch.describe(status)
    assert status.missing["late"] == 0
    assert status.missing["0.5"] == pytest.approx(rows / 2, rel=0.02)


def test_a_feature_that_flaps_is_reported_ever_more_seldom():
    values = np.where(np.arange(100_000) % 1000 > 700, np.nan, 1.0)
    assert 2 <= len(events_of(stream(features={"x": values}))) <= 8


def test_a_feature_often_missing_at_night_stops_paging_but_not_when_it_vanishes():
    seconds = np.arange(8 * DAY)
    share = np.where(seconds < 8 * DAY - 2000, 0.17 + 0.13 * np.sin(seconds * 2 * np.pi / DAY), 1)
    values = np.where(np.random.default_rng(3).random(len(seconds)) < share, np.nan, 1.0)
    *early, last = events_of(stream(features={"x": values}))
    assert all(event.index < 4 * DAY for event in early)
    assert (last.kind, last.index > 8 * DAY - 2000) == ("drift", True)


def test_a_feature_gone_for_a_week_becomes_the_usual():
    values = np.where(np.arange(30_000) < 1000, 1.0, np.nan)
    events = events_of(stream(features={"x": values}, seconds=60 * np.arange(30_000)))
    assert faults(events) == episode("vanished")
    assert events[1].details["returned"] is False


def test_dead_letters_matter_when_they_jump():
    row, rng = np.arange(60_000), np.random.default_rng(2)
    refused = rng.random(60_000) < np.where(row // 1000 == 50, 0.3, 0.005)
    events = events_of(flagged(np.where(refused, REFUSED, PREDICTION)))
    assert faults(events) == episode("dead_letters")
    assert 50_000 < events[0].index < 50_200


def test_records_without_a_model_are_reported_in_bursts_only():
    watch = ModelWatch(ANY_MODEL, ModelConfig(), Limits())
    assert watch.observe(flagged(np.full(100, REFUSED), 2 * HOUR * np.arange(100))) == []
    events = watch.observe(flagged(np.full(100, REFUSED), 20 * DAY + np.arange(100)))
    events += watch.tick(START + 21 * DAY * SECOND)
    assert faults(events) == episode("dead_letters")


def test_an_alarm_on_dropped_predictions_from_the_last_release_settles():
    records, table = RecordFaults("m"), np.zeros((4, 15))
    # As version 1 stored it: the second line is open, with its reference share and its start.
    table[1, [8, 3, 7]] = 1, 0.03, START
    records.restore({"table": table, "count": 0})
    (finding,) = records.observe(flagged(np.full(1000, PREDICTION)))
    assert (finding.kind, finding.subject) == ("settled", "dropped")


def gappy(*levels, seed=0):
    shares = np.concatenate([np.full(rows, share) for rows, share in levels])
    return np.where(np.random.default_rng(seed).random(len(shares)) < shares, np.nan, 1.0)


@pytest.mark.parametrize(
    ("usual", "now"), [(0.6, 0), (0.9, 0.4), (0.9, 0.99), (0.995, 0.9), (0.3, 0.5), (0.1, 0)]
)
def test_a_share_of_missing_values_is_watched_in_both_directions(usual, now):
    events = events_of(stream(features={"x": gappy((5000, usual), (1500, now), (3000, usual))}))
    assert [kind for _, kind in faults(events)] == ["drift", "settled"]
    first, last = (event for event in events if event.detector == "input")
    assert (first.subject, first.worse, last.details["returned"]) == ("x", now > usual, True)
    assert (first.before, first.after) == (pytest.approx(usual, abs=0.03), pytest.approx(now, abs=0.15))
    assert 5000 < first.index < 5600


@pytest.mark.parametrize(("usual", "start"), [(0.3, 3000), (0.3, 3003), (0.02, 3005), (0.7, 3006)])
def test_an_often_missing_feature_that_vanishes_has_one_alarm_that_stays_open(usual, start):
    events = events_of(stream(features={"x": gappy((start, usual), (9000, 1), (2000, usual))}))
    assert faults(events) == episode("vanished")
    assert events[1].index > 12_000


@pytest.mark.parametrize(("usual", "burst"), [(0.02, 1), (0.3, 1), (0.98, 0)])
def test_a_short_burst_of_missing_values_passes_and_a_long_one_does_not(usual, burst):
    values = gappy((3000, usual), (25, burst), (6000, usual), (150, burst), (1000, usual))
    assert [event.index // 1000 for event in events_of(stream(features={"x": values}))][:1] == [9]


def test_a_rare_flag_that_stops_is_reported_once_that_has_lasted():
    events = events_of(stream(features={"x": gappy((20_000, 0.98), (10_000, 1))}), calendar=False)
    assert [(event.kind, event.subject) for event in events][:1] == [("drift", "x")]


def test_missing_values_are_compared_with_a_reference_file():
    watch = watch_of()
    watch.learn_reference([stream(features={"x": gappy((2000, 0.5))})])
    (event,) = watch.observe(stream(features={"x": np.ones(500)}, seconds=2000 + np.arange(500)))
    assert (event.kind, event.after, event.index < 120) == ("drift", pytest.approx(0, abs=0.1), True)


def test_cuts_and_restores_change_nothing_about_missing_values():
    features = {
        "x": gappy((2000, 0.4), (1000, 0), (1000, 1), (1000, 0.4)),
        "y": gappy((999, 0), (301, 1), (3700, 0)),
    }
    whole, watch, events = stream(features=features), watch_of(), []
    for part in parts(whole, range(0, 5000, 177)):
        events += watch.observe(part)
        watch, _ = ModelWatch.from_state(
            "fraud", ModelConfig(), Limits(), plain.decode(plain.encode(watch.to_state()))
        )
    assert events == events_of(whole)
    assert {event.subject for event in events} == {"x", "y"}


@pytest.mark.parametrize(
    ("cause", "later"), [("labels_stopped", 0), ("labels_unmatched", LABEL_ARRIVED | LABEL_UNMATCHED)]
)
def test_a_fault_of_the_labels_that_outlasts_a_reset_is_raised_again(cause, later):
    before, after = parts(
        flagged(PREDICTION | np.where(np.arange(4000) < 1000, LABEL_ARRIVED, later)), [3000]
    )
    watch = watch_of()
    events = watch.observe(before) + watch.reset(int(after.time[0])) + watch.observe(after)
    assert faults(events) == [*episode(cause), (cause, "drift")]
    assert events[2].incident != events[0].incident
