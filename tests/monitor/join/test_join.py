from datetime import timedelta
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire import plain
from driftwire.monitor.contracts import (
    FEATURES,
    LABEL,
    LABEL_UNMATCHED,
    PAIR,
    PREDICTION,
    SCORED,
    SEGMENT,
)
from driftwire.monitor.join import Join
from driftwire.monitor.snapshot import SnapshotReader, SnapshotWriter
from driftwire.values import number_name, text_code
from tests.monitor.logs import NOW, Joined, Store, at, limits

MINUTE = timedelta(minutes=1)


def pairs(joined):
    return list(zip(joined.column(PAIR, "prediction"), joined.column(PAIR, "label"), strict=True))


@pytest.mark.parametrize(
    "parts", list(permutations([{"prediction": 1}, {"label": 0}, {"features": {"x": 2.5}}]))
)
def test_any_order_of_arrival_joins(parts):
    joined = Joined().send(*({"id": 7, "time": time, **part} for time, part in enumerate(parts)))
    assert pairs(joined) == [(1, 0)]
    assert joined.column(LABEL, "label") == [0]
    assert joined.column(PREDICTION, "prediction") == joined.column(SCORED, "prediction") == [1]
    assert joined.vectors(FEATURES) == joined.vectors(SCORED) == [{"x": 2.5}]
    assert joined.status.waiting == 0


def test_a_record_with_everything_inline_is_one_row_and_needs_no_id():
    joined = Joined().send(*[{"prediction": 1, "label": 0, "features": {"x": 2}}] * 3)
    assert [len(batch.flags) for batch in joined.batches] == [3]
    assert pairs(joined) == [(1, 0)] * 3
    assert joined.join.load() == (0, 0, 0)


def test_repeats_and_corrections_are_counted_and_judged_once():
    prediction, features = {"id": 1, "prediction": 1}, {"id": 1, "features": {"x": 1}}
    joined = Joined().send(features, features, prediction, prediction, features)
    for label in (0, 0, 1):
        joined.send({"id": 1, "label": label})
    assert pairs(joined) == [(1, 0)]
    assert len(joined.column(PREDICTION, "time")) == len(joined.vectors(FEATURES)) == 1
    assert joined.outcomes == {
        "joined": 1,
        "duplicate_prediction": 1,
        "duplicate_features": 2,
        "duplicate_label": 1,
        "corrected_label": 1,
    }


def test_a_label_weeks_late_joins_and_its_delay_is_recorded():
    joined = Joined().send({"id": 1, "time": 0, "prediction": 1}, {"id": 1, "time": 21 * 86_400, "label": 1})
    assert joined.column(PAIR, "predicted_at") == [at(0)]
    assert joined.status.label_delay.total == 21 * 86_400
    assert joined.status.label_delay.counts[-2] == 1


def test_what_never_joins_is_counted_after_the_wait():
    joined = Joined(label_wait=MINUTE).send({"id": 1, "prediction": 1}, {"id": 2, "label": 1})
    assert joined.status.waiting == 1
    joined.send({"id": 1, "time": 61, "label": 1})
    assert pairs(joined) == []
    assert joined.outcomes == {"unlabelled": 1, "unmatched_label": 1}
    assert len(joined.column(LABEL_UNMATCHED, "time")) == 2


def test_backfilled_predictions_wait_for_labels_that_have_only_a_kafka_time():
    joined = Joined(label_wait=MINUTE)
    joined.send(*({"id": n, "time": n * 3600, "arrival": NOW, "prediction": 1} for n in range(50)))
    joined.send(*({"id": n, "arrival": NOW + 1, "label": 1} for n in range(50)))
    assert joined.outcomes == {"joined": 50}


def test_a_label_timed_past_the_wait_is_late_even_in_a_backfill():
    joined = Joined(label_wait=MINUTE)
    joined.send({"id": 1, "time": 0, "arrival": NOW, "prediction": 1})
    joined.send({"id": 1, "time": 90, "arrival": NOW, "label": 1})
    assert joined.outcomes == {"late_label": 1}


def test_labels_of_one_instant_are_judged_in_prediction_order():
    joined = Joined().send(*({"id": n, "time": n, "prediction": n} for n in range(200)))
    joined.send(*({"id": n, "time": 500, "label": 1} for n in np.random.default_rng(0).permutation(200)))
    assert joined.column(PAIR, "prediction") == list(range(200))


def test_default_label_is_given_at_the_deadline_in_prediction_order():
    joined = Joined(label_wait=MINUTE, default_label=0)
    joined.send(*({"id": n, "time": n, "prediction": n} for n in range(4)))
    joined.send({"id": 2, "time": 5, "label": 1}, {"id": 3, "time": 6, "label": 1})
    joined.send({"id": 3, "time": 7, "label": 0})
    assert pairs(joined) == []
    assert not joined.join.is_due(at(NOW + 50))
    assert joined.join.is_due(at(NOW + 60))
    joined.batches += joined.join.advance(at(NOW + 60))
    assert pairs(joined) == [(0, 0), (1, 0), (2, 1), (3, 0)]
    assert joined.outcomes == {"joined": 2, "defaulted": 2, "corrected_label": 1}


def test_many_predictions_can_mature_at_once():
    joined = Joined(label_wait=MINUTE, default_label=0)
    joined.send(*({"id": n, "time": n / 1000, "prediction": n} for n in range(40_000)))
    joined.send({"id": "last", "time": 200, "prediction": 0})
    assert joined.column(PAIR, "prediction") == list(range(40_000))


def test_one_label_and_one_feature_vector_serve_every_version():
    joined = Joined(segments=("version",))
    joined.send(
        {"id": 1, "prediction": 0, "segments": ["v1"]}, {"id": 1, "prediction": 1, "segments": ["v2"]}
    )
    joined.send({"id": 1, "time": 1, "features": {"x": 3}}, {"id": 1, "time": 2, "label": 1})
    joined.send({"id": 1, "time": 3, "prediction": 2, "segments": ["v3"]})
    joined.send({"id": 1, "time": 4, "prediction": 2, "segments": ["v3"]})
    assert sorted(pairs(joined)) == [(0, 1), (1, 1), (2, 1)]
    assert sorted(joined.column(PAIR, "segments")) == sorted([text_code(v)] for v in ("v1", "v2", "v3"))
    assert len(joined.column(LABEL, "label")) == len(joined.vectors(FEATURES)) == 1
    assert joined.outcomes["duplicate_prediction"] == 1


@pytest.mark.parametrize("features_first", [False, True])
def test_a_segment_may_come_with_the_features(features_first):
    parts = [{"prediction": 1}, {"features": {"country": "NO"}, "segments": ["NO"]}]
    joined = Joined(segments=("country",))
    for part in [*(parts[::-1] if features_first else parts), {"label": 1}]:
        joined.send({"id": 1, **part})
    assert joined.column(SEGMENT, "segments") == joined.column(PAIR, "segments") == [[text_code("NO")]]


@pytest.mark.parametrize("label_first", [False, True])
@pytest.mark.parametrize("name", ["event", "body"])
def test_a_label_may_use_either_id_of_a_prediction(name, label_first):
    parts = [{"id": "event", "alias": "body", "prediction": 1}, {"id": name, "label": 0}]
    joined = Joined()
    for part in parts[::-1] if label_first else parts:
        joined.send(part)
    assert pairs(joined) == [(1, 0)]


def test_features_keep_their_columns_whatever_each_record_holds():
    vectors = [{"a": 1}, {"b": 2, "a": 3}, {"c": 4}, {"d": 5, "a": 6}]
    joined = Joined(limits(features=3))
    for number, features in enumerate(vectors):
        joined.send({"id": number, "features": features})
    joined.send(*({"id": number, "prediction": 1} for number in range(4)))
    assert joined.vectors(FEATURES) == joined.vectors(SCORED) == [*vectors[:3], {"a": 6}]


def test_labels_of_predictions_from_before_a_reset_are_not_judged():
    joined = Joined().send({"id": 1, "prediction": 1})
    joined.join.disown_held()
    joined.send({"id": 2, "prediction": 2}, {"id": 1, "label": 0}, {"id": 2, "label": 0})
    assert pairs(joined) == [(2, 0)]
    assert joined.outcomes == {"joined": 2}


def save(join, store, prefix):
    writer = SnapshotWriter(prefix)
    root = join.save(writer)
    writer.keep(join.keys())
    store.write(writer.finish(0, root))


def restored(joined, store):
    reader, join = SnapshotReader(store.head, store.pieces), Join(joined.config, joined.limits, number_name)
    join.restore(reader, reader.root)
    return join


def messy_traffic(rng, count):
    records = []
    for time in range(count):
        record = {"id": time // 2 - int(rng.integers(40)), "time": time}
        if rng.random() < 0.5:
            record |= {"prediction": int(rng.integers(2)), "segments": [int(rng.integers(2))]}
            if time > 200:
                record |= {"score": rng.random(), "alias": record["id"] + 25}
        if rng.random() < 0.3:
            record["features"] = {f"x{rng.integers(1 + time // 100)}": rng.random()}
        if rng.random() < 0.4 or len(record) == 2:
            record["label"] = int(rng.integers(2))
        records.append(record)
    return records


@settings(max_examples=40, deadline=None)
@given(
    st.integers(0, 2**32),
    st.sampled_from([None, 0]),
    st.sampled_from([(), ("v",)]),
    st.sampled_from([1, 12, 30, 999]),
)
def test_cuts_saves_and_restores_change_nothing(seed, default_label, segments, cap):
    rng = np.random.default_rng(seed)
    records = messy_traffic(rng, 600)
    settings = {"label_wait": 2 * MINUTE, "default_label": default_label, "segments": segments}
    whole, cut = (Joined(limits(held_predictions=cap), **settings) for _ in range(2))
    whole.send(*records)
    store = Store()
    for number, part in enumerate(np.split(records, np.unique(rng.integers(1, 600, size=30)))):
        save(cut.send(*part).join, store, str(number))
        if rng.random() < 0.3:
            cut.join = restored(cut, store)
    for name in ("flags", "time", "sequence", "prediction", "score", "label", "segments"):
        np.testing.assert_equal(cut.column(0xFFFF, name), whole.column(0xFFFF, name))
    assert cut.vectors(SCORED) == whole.vectors(SCORED)
    assert plain.encode(cut.join.contents()) == plain.encode(whole.join.contents())


def test_a_checkpoint_writes_what_changed_in_pieces_that_kafka_takes():
    joined, store = Joined(), Store()
    joined.send(*({"id": n, "time": n / 7, "prediction": n} for n in range(100_000)))
    save(joined.join, store, "first")
    whole = sum(map(len, store.pieces.values()))
    assert max(map(len, store.pieces.values())) < 900_000
    joined.send(*({"id": n, "time": 20_000, "label": 1} for n in range(0, 100_000, 1000)))
    save(joined.join, store, "second")
    assert sum(len(piece) for key, piece in store.pieces.items() if key.startswith("second")) < whole / 50
    assert plain.encode(restored(joined, store).contents()) == plain.encode(joined.join.contents())


def test_slow_traffic_does_not_pile_up_pieces():
    joined, store = Joined(), Store()
    for number in range(500):
        joined.send({"id": number, "prediction": 1}, {"id": number // 2, "label": number % 2})
        save(joined.join, store, str(number))
    assert len(store.pieces) < 12
    assert plain.encode(restored(joined, store).contents()) == plain.encode(joined.join.contents())
