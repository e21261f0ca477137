"""A watch's events depend on its rows alone, and its state outlives restarts and changes of config."""

import dataclasses
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.reproduce.service_streams import START, classified, coded, parts, steps, stream, watch_of
from driftwire import plain
from driftwire.config.schema import LFRConfig, Limits, ModelConfig, SLWEConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor import contracts as flag
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.values import DAY

ROWS = 9000
LIMITS = Limits(categories=12, segments=3)
CONFIGS = {
    "classes": ModelConfig(segments=("country",)),
    "scores": ModelConfig(reference=700, false_alarm_every=timedelta(hours=1)),
    "numbers": ModelConfig(false_alarm_every=2000, segments=("country",), reference=1000),
    "paper": ModelConfig(lfr=LFRConfig(paper=True), slwe=SLWEConfig(paper=True)),
}


@cache
def eventful(kind):
    """Changes, returns and faults of every sort."""
    rng, row = np.random.default_rng(7), np.arange(ROWS)
    shift = steps((2000, 0), (1500, 2), (2500, 0), (3000, -1))
    predictions, labels = classified(rng, 0.9 - 0.3 * np.abs(shift))
    amount = rng.normal(shift)
    if kind == "scores":
        predictions = (predictions + rng.random(ROWS)) / 2
    elif kind == "numbers":
        predictions, labels = 10 * np.sin(amount), 10 * np.sin(amount) + rng.normal(0, 1 + np.abs(shift))
    country = rng.choice(["NO", "SE", "DK", "FI"], ROWS, p=[0.5, 0.3, 0.199, 0.001])
    features = {
        "amount": amount,
        "gappy": np.where((rng.random(ROWS) < 0.3) | (row // 1000 == 4), np.nan, rng.exponential(size=ROWS)),
        "shop": (rng.integers(0, 5 + row // 300)).astype(str),
        "odd": np.where(row // 500 == 13, coded(["n/a"]), rng.random(ROWS)),
        "late": np.where(row < 1234, np.nan, rng.normal(shift)),
    }
    flags = np.full(ROWS, flag.PREDICTION | flag.FEATURES | flag.SCORED | flag.SEGMENT)
    flags[(row > 220) & (row // 1000 != 5)] |= flag.PAIR | flag.LABEL | flag.LABEL_ARRIVED
    flags[row // 500 == 15] ^= flag.PAIR | flag.LABEL | flag.LABEL_UNMATCHED
    flags[(row // 200 == 20) & (row % 3 == 0)] = flag.REFUSED
    return stream(predictions, labels, features, [country], flags=flags)


def restored(watch, config, limits=LIMITS):
    return ModelWatch.from_state("fraud", config, limits, plain.decode(plain.encode(watch.to_state())))


@cache
def undisturbed(kind):
    watch = ModelWatch("fraud", CONFIGS[kind], LIMITS)
    return watch.observe(eventful(kind)), plain.encode(watch.to_state())


def status_of(watch):
    status = ModelStatus("fraud")
    watch.describe(status)
    return status


@pytest.mark.parametrize("kind", CONFIGS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(cuts=st.sets(st.integers(0, ROWS), max_size=25), step=st.integers(97, 3000), data=st.data())
def test_cuts_and_restores_change_nothing(kind, cuts, step, data):
    watch, events = ModelWatch("fraud", CONFIGS[kind], LIMITS), []
    for part in parts(eventful(kind), cuts | set(range(0, ROWS, step))):
        events += watch.observe(part)
        status_of(watch)
        if data.draw(st.booleans()):
            watch, changes = restored(watch, CONFIGS[kind])
            assert changes == []
    assert events == undisturbed(kind)[0]
    assert plain.encode(watch.to_state()) == undisturbed(kind)[1]


@pytest.mark.parametrize("kind", CONFIGS)
def test_the_streams_above_exercise_everything(kind):
    events = undisturbed(kind)[0]
    assert len({event.id for event in events}) == len(events)
    assert {event.kind for event in events} == {"warning", "drift", "settled"}
    assert {event.detector for event in events} == {
        "slwe",
        "input",
        "drifter" if kind == "numbers" else "lfr",
    }
    faults = {event.details.get("fault") for event in events}
    assert faults >= {"vanished", "type", "labels_stopped", "labels_unmatched", "dead_letters"}


def test_a_name_that_shows_before_its_first_value_changes_nothing():
    early = parts(eventful("classes"), [1000])[0]
    hidden = dataclasses.replace(early, feature_names=early.feature_names[:4], features=early.features[:, :4])
    one, other = watch_of(), watch_of()
    one.observe(early)
    other.observe(hidden)
    assert plain.encode(one.to_state()) == plain.encode(other.to_state())


def test_a_tick_without_events_changes_nothing():
    watch = watch_of()
    watch.observe(parts(eventful("classes"), [1500])[0])
    before = plain.encode(watch.to_state())
    assert watch.tick(START + DAY // 2) == []
    assert plain.encode(watch.to_state()) == before


def drifted():
    before, after = parts(eventful("classes"), [3000])
    watch = watch_of(LIMITS)
    watch.observe(before)
    return watch, after


def test_a_new_budget_keeps_everything():
    watch, _ = drifted()
    again, changes = restored(watch, ModelConfig(false_alarm_every=10**9))
    assert changes == []
    assert status_of(again).incidents == status_of(watch).incidents != []


def test_a_changed_detector_starts_anew_and_its_alarm_is_closed():
    watch, after = drifted()
    watch, changes = restored(watch, ModelConfig(positive_class=0, ignore=("late",)))
    assert [change for change in changes if "LFR" in change]
    assert [change for change in changes if "late" in change]
    assert not [change for change in changes if "SLWE on the features" in change]
    assert status_of(watch).phases["lfr"] == "needs_labels"
    events = watch.observe(after)
    assert {event.subject for event in events if "closed" in event.details} == {"tpr", "late"}
    assert any(event.subject == "amount" and event.details.get("returned") for event in events)
    # Positions still count the whole stream.
    assert min(event.index for event in events if event.detector == "lfr" and event.kind == "drift") > 2700


def test_reset_closes_incidents_and_takes_the_new_level_as_normal():
    rng = np.random.default_rng(1)
    before, after = parts(stream(*classified(rng, steps((3000, 0.9), (5000, 0.4), (2000, 0.9)))), [3500])
    watch = watch_of()
    opened = watch.observe(before)
    closed = watch.reset(START + DAY)
    assert [(e.subject, e.incident) for e in closed] == [(e.subject, e.incident) for e in opened] != []
    assert [event.details["incident_open"] for event in closed][-1] is False
    assert status_of(watch).incidents == []
    [rise] = [event for event in watch.observe(after) if event.detector == "lfr" and event.kind == "drift"]
    assert 8000 < rise.index < 8300
    assert rise.worse is False


def test_state_from_a_newer_format_is_refused():
    with pytest.raises(FormatVersionError):
        ModelWatch.from_state("fraud", ModelConfig(), Limits(), {"version": 2})


def test_state_is_bounded_with_every_value_distinct():
    rng, watch, sizes = np.random.default_rng(2), watch_of(), []
    for turn in range(4):
        ids = np.char.add("id", np.arange(turn * 30_000, (turn + 1) * 30_000).astype(str))
        events = watch.observe(stream(*classified(rng, np.full(30_000, 0.8)), {"user": ids}))
        assert [event.details["fault"] for event in events] == ["categories"] * (turn == 0)
        sizes.append(len(plain.encode(watch.to_state())))
    assert sizes[-1] < 1.2 * sizes[0]
