import numpy as np
import pytest

from benchmarks.reproduce import joint_streams as streams
from driftwire import plain
from driftwire_models import EmbeddingDrift

CASES = {
    "mix": (lambda seed: streams.embedding(seed, 7000, 5000, "mix"), 546),
    "mean": (lambda seed: streams.embedding(seed, 7000, 5000, "mean"), 114),
    "new_region": (lambda seed: streams.embedding(seed, 7000, 5000, "new"), 786),
    "spread": (lambda seed: streams.digits(seed, 7000, 5000, "noise"), 426),
}


def kinds(changes):
    return [change.kind for change in changes]


@pytest.mark.parametrize("what", CASES)
def test_each_change_is_one_drift_that_says_what_moved(what):
    stream, slowest = CASES[what]
    delays = []
    for seed in range(3):
        changes = EmbeddingDrift(1e5, reference=5000).update_many(stream(seed))
        (drift,) = (change for change in changes if change.kind == "drift")
        assert drift.what == what
        assert drift.after > drift.before
        delays.append(drift.index - 5000)
    assert np.median(delays) <= slowest


@pytest.mark.parametrize("topic", [3, streams.TOPICS])
def test_the_examples_and_the_projection_show_the_topic_that_grew(topic):
    texts = streams.Texts(0, 128)
    topics = texts.rng.integers(streams.TOPICS, size=4000)
    topics[(np.arange(4000) >= 3000) & (texts.rng.random(4000) < 0.25)] = topic
    detector = EmbeddingDrift()
    (drift,) = detector.update_many(texts.vectors(topics), ids=[f"r{n}" for n in range(4000)])
    assert len(drift.examples) >= 3
    assert set(topics[list(drift.examples)]) == {topic}
    assert drift.example_ids == tuple(f"r{n}" for n in drift.examples)
    before, after = (side[:, 0] for side in detector.projection)
    assert (after > 2).mean() > (before > 2).mean() + 0.1


@pytest.mark.parametrize(
    ("until", "expected"), [(3500, ["drift", "returned"]), (7000, ["drift", "stayed", "returned"])]
)
def test_it_says_when_the_vectors_are_back(until, expected):
    vectors = streams.embedding(0, 10_000, 2500, "mean", 128, until)
    assert kinds(EmbeddingDrift().update_many(vectors)) == expected


def test_after_a_new_encoder_it_learns_anew_and_sees_the_next_change():
    vectors = np.concatenate(
        [streams.embedding(0, 3000, 3000, "mix", 128), streams.embedding(1, 7000, 6000, "mean", 128)]
    )
    changes = EmbeddingDrift().update_many(vectors)
    assert kinds(changes) == ["drift", "stayed", "drift"]
    assert (changes[0].index < 3050, 9000 < changes[2].index < 9600) == (True, True)


@pytest.mark.parametrize("run", [1, 5])
def test_stable_clusters_keep_the_budget_even_in_runs(run):
    vectors = np.repeat(streams.embedding(0, 150_000 // run, 150_000, "mix", 48), run, axis=0)
    assert kinds(EmbeddingDrift(1e5).update_many(vectors)).count("drift") <= 2


def test_a_cycle_is_learned_and_a_new_topic_is_still_found():
    vectors, times = streams.cyclic_embedding(0, 17, 4000, new_from=15.4)
    changes = EmbeddingDrift(timezone="UTC").update_many(vectors, times)
    days = [
        (times[one.index] - streams.MONDAY) / np.timedelta64(1, "D") for one in changes if one.kind == "drift"
    ]
    assert sum(day < 15.4 for day in days) <= 1
    assert len(found := [day for day in days if day > 15.4]) == 1
    assert found[0] < 15.55


def test_cuts_and_snapshots_change_nothing():
    vectors, rng = streams.embedding(0, 6000, 2000, "new", 64, 5000), np.random.default_rng(0)
    whole, detector, changes = EmbeddingDrift(), EmbeddingDrift(), []
    for part in np.split(vectors, np.sort(rng.integers(6000, size=80))):
        changes += detector.update_many(part)
        detector = EmbeddingDrift.from_state(plain.decode(plain.encode(detector.to_state())))
    assert changes == whole.update_many(vectors) != []
    assert plain.encode(detector.to_state()) == plain.encode(whole.to_state())


ODD = {
    "constant": lambda rng: np.ones((3000, 40)),
    "one dimension": lambda rng: rng.normal(size=(3000, 1)),
    "three points": lambda rng: rng.normal(size=(3, 40))[rng.integers(3, size=3000)],
    "low rank": lambda rng: rng.normal(size=(3000, 2)) @ rng.normal(size=(2, 100)),
    "sparse": lambda rng: (rng.random((3000, 300)) < 0.01) * 1.0,
    "holes": lambda rng: np.where(rng.random((3000, 40)) < 0.1, np.nan, rng.normal(size=(3000, 40))),
    "wild values": lambda rng: rng.normal(size=(3000, 40)) * np.where(rng.random((3000, 1)) < 0.01, 1e37, 1),
    "mixed scales": lambda rng: rng.normal(size=(3000, 40)) * 10.0 ** np.linspace(-6, 9, 40),
}


@pytest.mark.parametrize("shape", ODD)
def test_odd_vectors_are_quiet_until_they_change(shape):
    vectors = ODD[shape](np.random.default_rng(0))
    vectors[2500:] = 3 * vectors[2500:] + 1
    changes = EmbeddingDrift().update_many(vectors)
    assert kinds(changes) == ["drift"]
    assert 2500 < changes[0].index < 2700
    assert np.isfinite([changes[0].before, changes[0].after]).all()


def test_bad_input_is_refused_whole():
    detector = EmbeddingDrift()
    detector.update([1.0, 2.0])
    for vectors, message in (
        ([[1.0]], "have had 2 dimensions"),
        ([[1, 2], [1]], "equally long"),
        ([1, 2], "a matrix"),
    ):
        with pytest.raises(ValueError, match=message):
            detector.update_many(vectors)
    assert detector.count == 1
