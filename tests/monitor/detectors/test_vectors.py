"""Vectors and joint drift, from messages to events."""

import numpy as np
import pytest

from benchmarks.reproduce import joint_streams as streams
from tests.monitor.messages import Worker, records_of


def embedded(vectors, **others):
    rows = [{"text": None if row is None else np.round(row, 3).tolist()} for row in vectors]
    for name, column in others.items():
        rows = [row | {name: value} for row, value in zip(rows, column.tolist(), strict=True)]
    return records_of(prediction=[1] * len(rows), features=rows)


def noise(rows, length, seed=0):
    return list(np.random.default_rng(seed).normal(size=(rows, length)))


def told(worker):
    return [(event.kind, event.subject, event.details.get("fault")) for event in worker.events]


def test_a_new_topic_is_one_event_with_typical_records_wherever_the_log_is_cut():
    texts = streams.Texts(0, 128)
    topics = texts.rng.integers(streams.TOPICS, size=2400)
    topics[(np.arange(2400) >= 2000) & (texts.rng.random(2400) < 0.3)] = streams.TOPICS
    records = embedded(texts.vectors(topics))
    worker = Worker().send(records)
    (event,) = worker.events
    assert (event.detector, event.subject, event.details["moved"]) == ("slwe", "text", "new_region")
    assert 1950 < event.change_index < event.index < 2200
    assert event.details["examples"] == [f"r{n}" for n in event.details["example_indexes"]]
    assert np.median(topics[event.details["example_indexes"]]) == streams.TOPICS
    assert event.details["examples"][0] in event.summary
    assert worker.status.phases["vectors"] == "drifted"
    assert sum(worker.status.shares["text"].values()) == pytest.approx(1)
    assert Worker(size=473, restarts=True).send(records).events == [event]


def test_a_wide_vector_leaves_room_for_the_other_features():
    price = np.random.default_rng(1).normal(3.0 * (np.arange(700) >= 500))
    worker = Worker().send(embedded(noise(700, 768), price=price))
    assert told(worker) == [("drift", "price", None)]
    assert worker.status.vectors["text"].dimensions == 768


def test_features_on_their_own_topic_are_watched_once():
    vectors = np.array(noise(2000, 32))
    vectors[1700:] += 1
    features = records_of(features=[{"text": row} for row in vectors.tolist()])
    worker = Worker().send(features, "features").send(records_of(prediction=[1] * 2000))
    assert [(event.subject, event.details["moved"]) for event in worker.drifts] == [("text", "mean")]


def test_another_length_is_a_fault_of_the_feed_and_is_then_watched():
    later = np.array(noise(2700, 48, 1))
    later[2500:] += 1
    records = embedded(noise(400, 64) + list(later))
    worker = Worker().send(records)
    assert told(worker) == [("drift", "text", "length"), ("drift", "text", None)]
    assert "48 dimensions instead of 64" in worker.events[0].summary
    assert (worker.events[0].detector, worker.events[0].change_index) == ("input", 400)
    assert 2900 <= worker.events[1].index < 3000
    assert Worker(size=311, restarts=True).send(records).events == worker.events


def test_a_vector_that_vanishes_and_comes_back():
    worker = Worker().send(embedded(noise(400, 32) + [None] * 200 + noise(400, 32), x=np.zeros(1000)))
    assert told(worker) == [("drift", "text", "vanished"), ("settled", "text", "vanished")]


def test_a_stray_first_vector_does_not_set_the_length():
    worker = Worker().send(embedded(noise(1, 40) + noise(500, 32)))
    assert (worker.events, worker.status.vectors["text"].dimensions) == ([], 32)


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        ([np.zeros(5000)] * 3, "too_many_dimensions"),
        ([np.zeros(32 + n % 50) for n in range(300)], "varying_length"),
    ],
)
def test_it_says_what_it_cannot_watch(vectors, cause):
    worker = Worker().send(embedded(vectors))
    assert [(event.subject, event.details["cause"]) for event in worker.events] == [("blind", cause)]
    assert worker.status.phases["vectors"] == "blind"


def test_a_short_list_is_still_watched_item_by_item():
    values = np.array(noise(1000, 20))
    values[700:, 7] += 3
    worker = Worker().send(records_of(prediction=[1] * 1000, features=values))
    assert told(worker) == [("drift", "x7", None)]


@pytest.mark.parametrize("is_bare", [False, True])
def test_features_that_become_a_vector_have_not_vanished(is_bare):
    vectors = np.array(noise(2400, 64))
    vectors[2200:] += 1
    records = records_of(prediction=[1] * 2400, features=vectors) if is_bare else embedded(vectors)
    worker = Worker("vector_length: 1000").send(records[:600]).restart("").send(records[600:])
    assert told(worker) == [("drift", "features" if is_bare else "text", None)]


def table(values):
    return records_of(
        prediction=[1] * len(values), features=[dict(zip("abc", row, strict=True)) for row in values.tolist()]
    )


def test_a_flipped_correlation_is_one_joint_event_wherever_the_log_is_cut():
    records = table(streams.correlated(0, 4400, 2000, features=3))
    worker = Worker().send(records)
    drift, settled = worker.events
    assert (drift.detector, drift.subject, drift.details["method"]) == ("slwe", "(joint)", "joint")
    assert drift.details["features"] == {"a": 0.5, "b": 0.5}
    assert drift.before > 0.6 > 0 > drift.after
    assert "correlation of features a and b of m fell" in drift.summary
    assert 2000 < drift.index < 2100
    assert (settled.kind, settled.incident) == ("settled", drift.incident)
    assert Worker(size=377, restarts=True).send(records).events == worker.events
    assert Worker("joint: false").send(records).events == []


def test_one_feature_s_change_stays_one_story():
    values = streams.correlated(0, 3500, 3500, features=3)
    values[2000:, 0] += 1.5
    assert told(Worker().send(table(values))) == [("drift", "a", None)]


def test_a_busy_stream_is_sampled_and_still_watched():
    worker = Worker("false_alarm_every: 50000000").send(table(streams.correlated(0, 8000, 7000, features=3)))
    (drift,) = worker.events
    assert 6700 < drift.change_index < 7100 < drift.index < 7500


def test_ignoring_a_feature_closes_its_joint_alarm():
    records = table(streams.correlated(0, 2400, 2000, features=3))
    worker = Worker().send(records[:2200]).restart("ignore: [a]").send(records[2200:])
    assert [(event.kind, "closed" in event.details) for event in worker.events] == [
        ("drift", False),
        ("settled", True),
    ]
