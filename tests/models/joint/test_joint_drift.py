import numpy as np
import pytest

from benchmarks.reproduce import joint_streams as streams
from driftwire import plain
from driftwire_models import JointDrift

ROWS, AT = 7000, 4000
LATE = np.arange(ROWS) >= AT


def table(seed):
    """Dependences of every kind: linear, curved, between categories, and between missing values."""
    rng = np.random.default_rng(seed)
    size, noise, angle, other = rng.normal(size=(4, ROWS))
    country = rng.choice(4, ROWS, p=[0.5, 0.3, 0.15, 0.05])
    is_guest = rng.random(ROWS) < 0.3
    return {
        "size": size,
        "price": np.exp(size + 0.7 * noise),
        "angle": angle,
        "height": angle**2 + 0.3 * rng.normal(size=ROWS),
        "country": np.array(["NO", "SE", "DK", "FI"], object)[country],
        "currency": np.where(rng.random(ROWS) < 0.8, country, rng.choice(4, ROWS)),
        "age": np.where(is_guest, np.nan, rng.normal(size=ROWS)),
        "visits": np.where(is_guest, np.nan, rng.normal(size=ROWS)),
        "other": other,
    }


def kinds(changes):
    return [change.kind for change in changes]


@pytest.mark.parametrize(
    ("before", "after", "features", "slowest"),
    [(0.7, -0.7, 10, 66), (0.7, 0.0, 10, 200), (0.0, 0.7, 20, 400), (0.7, -0.7, 200, 66)],
)
def test_a_change_of_correlation_is_one_drift_that_names_the_pair(before, after, features, slowest):
    delays = []
    for seed in range(3):
        changes = JointDrift(1e5).update_many(streams.correlated(seed, ROWS, AT, before, after, features))
        assert kinds(changes) == ["drift", "stayed"]
        assert set(changes[0].features) == {"x0", "x1"}
        (pair,) = changes[1].pairs
        assert (pair.before, pair.after) == pytest.approx((before, after), abs=0.2)
        delays.append(changes[0].index - AT)
    assert min(delays) > 0
    assert np.median(delays) <= slowest


@pytest.mark.parametrize(
    ("shuffled", "partner"),
    [("price", "size"), ("height", "angle"), ("country", "currency"), ("age", "visits")],
)
def test_a_column_that_is_joined_to_the_wrong_rows_is_named_with_its_partner(shuffled, partner):
    columns = table(0)
    columns[shuffled] = np.where(LATE, np.roll(columns[shuffled], 7), columns[shuffled])
    drift, stayed = JointDrift().update_many(columns)
    assert (drift.kind, set(drift.features), stayed.kind) == ("drift", {shuffled, partner}, "stayed")
    assert AT < drift.index < AT + 400
    assert drift.pairs[0].is_correlation == (shuffled == "price")


FAULTS = {
    "shift": lambda values, rng: values + 1,
    "small shift": lambda values, rng: values + 0.3,
    "unit": lambda values, rng: values * 1000 + 1e4,
    "scale": lambda values, rng: values * 2,
    "stuck": lambda values, rng: values * 0,
    "some nulls": lambda values, rng: np.where(rng.random(ROWS) < 0.3, np.nan, values),
    "some zeros": lambda values, rng: np.where(rng.random(ROWS) < 0.3, 0, values),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_leaves_one_feature_s_change_to_others_and_still_sees_its_own(fault):
    for seed in range(2):
        columns, rng = table(seed), np.random.default_rng(seed)
        columns["size"] = np.where(
            np.arange(ROWS) >= 2000, FAULTS[fault](columns["size"], rng), columns["size"]
        )
        columns["country"][5500:] = np.roll(columns["country"], 7)[5500:]
        changes = JointDrift().update_many(columns)
        assert [(change.kind, set(change.features)) for change in changes] == [
            ("drift", {"country", "currency"})
        ]
        assert 5500 < changes[0].index < 6000


@pytest.mark.parametrize(
    ("back_at", "expected"), [(3000, ["drift", "returned"]), (6000, ["drift", "stayed", "returned"])]
)
def test_it_says_when_the_dependence_is_back(back_at, expected):
    values = streams.correlated(0, 9000, 2000)
    values[back_at:] = streams.correlated(1, 9000, 9000)[back_at:]
    changes = JointDrift().update_many(values)
    assert kinds(changes) == expected
    assert back_at < changes[-1].index < back_at + 1000


def test_a_second_change_is_told_while_the_first_is_open():
    columns = table(1)
    columns["price"][AT:] = np.roll(columns["price"], 7)[AT:]
    columns["age"][AT + 1000 :] = np.roll(columns["age"], 7)[AT + 1000 :]
    drifts = [set(change.features) for change in JointDrift().update_many(columns) if change.kind == "drift"]
    assert drifts == [{"price", "size"}, {"age", "visits"}]


@pytest.mark.parametrize("run", [1, 8])
def test_stable_rows_keep_the_budget_even_in_runs(run):
    values = np.repeat(streams.correlated(0, 200_000 // run, 200_000), run, axis=0)
    assert kinds(JointDrift(1e5).update_many(values)).count("drift") <= 2


def test_cycles_and_clocks_raise_nothing_and_hide_nothing():
    columns, times = streams.shop(0, 12, 4000, shuffled_from=10.4)
    detector = JointDrift(timezone="UTC")
    changes = detector.update_many(columns, times)
    assert detector.features == ["kind", "weight", "price", "wait", "coupon"]
    drifts = [change for change in changes if change.kind in ("drift", "warning")]
    assert [(drift.kind, "price" in drift.features) for drift in drifts] == [("drift", True)]
    assert 0 < (times[drifts[0].index] - streams.MONDAY) / np.timedelta64(1, "D") - 10.4 < 0.1


def test_cuts_and_snapshots_change_nothing():
    values, rng = streams.correlated(0, ROWS, 2000), np.random.default_rng(0)
    values[5000:] = streams.correlated(1, ROWS, ROWS)[5000:]
    whole, detector, changes = JointDrift(), JointDrift(), []
    for part in np.split(values, np.sort(rng.integers(ROWS, size=100))):
        changes += detector.update_many(part)
        detector = JointDrift.from_state(plain.decode(plain.encode(detector.to_state())))
    assert changes == whole.update_many(values) != []
    assert plain.encode(detector.to_state()) == plain.encode(whole.to_state())


@pytest.mark.parametrize(
    "values", [np.zeros((2000, 3)), np.full((2000, 2), np.nan), np.arange(2000.0)[:, None] % 7]
)
def test_rows_with_no_pair_to_watch_are_taken_in_silence(values):
    detector = JointDrift()
    assert (detector.update_many(values), detector.count) == ([], 2000)
