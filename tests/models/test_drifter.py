import doctest

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from benchmarks.reproduce.drifter_data import AQ_ERROR, AQ_TRAINING, air_quality, bike, f1
from driftwire import plain
from driftwire_models import Drifter
from driftwire_models.drifter import _drifter


def curved(X):
    return np.sin(X[:, 0]) + X[:, 1] ** 2 + 0.5 * X[:, 2]


def straight(X):
    return 1000 + X[:, :3] @ [3.0, -2.0, 1.0]


@pytest.fixture
def X():
    return np.random.default_rng(1).normal(size=(3000, 4))


@pytest.fixture
def fresh():
    return np.random.default_rng(2).normal(size=(3000, 4))


def alarm_rate(drifter, X, predictions):
    return np.mean(drifter.indicators(X, predictions) > drifter.threshold)


def test_the_docstring_example_runs():
    result = doctest.testmod(_drifter)
    assert result.attempted and not result.failed


@pytest.mark.parametrize(("labelled", "column"), [(True, 3), (False, 4)])
def test_air_quality_indicators_and_untuned_f1(shared_data, labelled, column):
    X, predictions, labels = air_quality(shared_data)
    windows = np.genfromtxt(shared_data / "aq_windows.csv", delimiter=",", skip_header=1)
    n = AQ_TRAINING
    drifter = Drifter(k=10, window=15).fit(X[:n], predictions[:n], labels[:n] if labelled else None)
    indicators = drifter.indicators(X, predictions)
    np.testing.assert_allclose(indicators, windows[:, column], rtol=0, atol=1e-6)
    assert f1(indicators[246:] > drifter.threshold, windows[246:, 2] > AQ_ERROR) >= 0.66


def test_air_quality_matches_the_papers_table(shared_data):
    X, predictions, labels = air_quality(shared_data)
    n = AQ_TRAINING
    drifter = Drifter().fit(X[:n], predictions[:n], labels[:n])
    indicators = drifter.indicators(X, predictions)[246:]
    errors = np.sqrt(np.square(labels - predictions)[:7350].reshape(-1, 15).mean(axis=1))[246:]
    assert max(f1(indicators >= cut, errors > AQ_ERROR) for cut in indicators) == pytest.approx(
        0.741, abs=5e-4
    )
    assert np.median(drifter.errors(X, predictions)[246:] / errors) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("labelled", [True, False])
def test_bike_features_do_not_drift(shared_data, labelled):
    X, predictions, labels = bike(shared_data)
    drifter = Drifter().fit(X[:365], predictions[:365], labels[:365] if labelled else None)
    assert alarm_rate(drifter, X[365:], predictions[365:]) == 0


def test_c_selects_the_papers_threshold(X):
    drifter = Drifter(c=5).fit(X, curved(X))
    training = drifter.indicators(X, curved(X))
    assert drifter.threshold == pytest.approx(training.mean() + 5 * training.std(ddof=1), rel=1e-9)


def test_one_wild_training_row_does_not_blind_the_threshold(X, fresh):
    predictions = curved(X)
    predictions[700] = 500
    fresh[:, 1] += 4
    assert alarm_rate(Drifter().fit(X, predictions), fresh, curved(fresh)) > 0.95


@pytest.mark.parametrize("output", [lambda y: y, np.float32, lambda y: y.round(2)])
def test_a_linear_model_is_judged_by_extrapolation(X, fresh, output):
    drifter = Drifter().fit(X, output(straight(X)))
    assert drifter.method == "extrapolation"
    assert alarm_rate(drifter, fresh, output(straight(fresh))) < 0.02
    fresh[:, 3] += 50
    assert alarm_rate(drifter, fresh, output(straight(fresh))) < 0.02
    fresh[:, 1] += 3
    assert alarm_rate(drifter, fresh, output(straight(fresh))) > 0.95
    assert drifter.drivers(fresh)["1"] > 0.9


def test_a_broken_correlation_is_extrapolation(X, fresh):
    X[:, 1] = X[:, 0] + 0.05 * X[:, 1]
    assert alarm_rate(Drifter().fit(X, straight(X)), fresh, straight(fresh)) > 0.95


def test_a_feature_with_no_net_slope_is_named(X, fresh):
    fresh[:, 1] *= 4
    fresh[:, 3] += 4
    assert Drifter().fit(X, curved(X)).drivers(fresh)["1"] > 0.8


def test_constant_and_collinear_features_change_nothing(X, fresh):
    def padded(X):
        return np.column_stack([X, np.full(len(X), 0.1), X[:, 0] - 2 * X[:, 1], np.full(len(X), np.nan)])

    expected = Drifter().fit(X, curved(X)).indicators(fresh, curved(fresh))
    found = Drifter().fit(padded(X), curved(X)).indicators(padded(fresh), curved(fresh))
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_constant_model_is_quiet(X, fresh):
    assert alarm_rate(Drifter().fit(X, np.full(3000, 0.1)), fresh, np.full(3000, 0.1)) == 0


def houses(seed, area=100):
    rng = np.random.default_rng(seed)
    town = rng.choice(["Oslo", "Bodø", "Alta"], 1500)
    size = rng.normal(area, 10, 1500)
    price = size**2 / 100 + 40 * (town == "Oslo")
    rows = [
        {"id": f"h{seed}-{index}", "town": str(name), "area": None if index % 31 == 0 else value}
        for index, (name, value) in enumerate(zip(town, size, strict=True))
    ]
    return rows, price


def test_categories_and_gaps_in_any_layout():
    rows, price = houses(0)
    drifter = Drifter().fit(rows, price)
    assert alarm_rate(drifter, *houses(1)) < 0.05
    larger, dearer = houses(2, area=180)
    assert alarm_rate(drifter, larger, dearer) > 0.95
    assert next(iter(drifter.drivers(larger))) == "area"
    expected = drifter.indicators(larger, dearer)
    columns = {name: [row[name] for row in larger] for name in ("area", "town", "id")}
    np.testing.assert_array_equal(drifter.indicators(columns, dearer), expected)
    np.testing.assert_array_equal(
        drifter.indicators([list(row.values()) for row in larger], dearer), expected
    )


def test_an_unseen_category_is_named():
    drifter = Drifter().fit(*houses(0))
    assert next(iter(drifter.drivers([row | {"town": "Paris"} for row in houses(1)[0]]))) == "town"


def test_missing_and_absurd_values_poison_nothing(X, fresh):
    predictions, new = curved(X), curved(fresh)
    X[::50, 0], X[7, 1], predictions[::40] = np.nan, np.inf, np.nan
    fresh[3, 2], fresh[20, 2], new[30:45], new[50] = 1e300, -np.inf, np.nan, np.nan
    drifter = Drifter().fit(X, predictions)
    indicators = drifter.indicators(fresh, new)
    assert np.flatnonzero(~np.isfinite(indicators)).tolist() == [2]
    assert np.mean(indicators > drifter.threshold) < 0.03


@pytest.mark.parametrize("regressor", [LinearRegression(), LinearRegression])
def test_own_segments_and_regressor(X, fresh, regressor):
    segments = [(0, 500), (100, 2000), (1800, 3000)]
    fitted = [LinearRegression().fit(X[a:b], curved(X)[a:b]).predict(fresh) for a, b in segments]
    distances = np.sqrt(np.square(np.array(fitted) - curved(fresh)).reshape(3, -1, 15).mean(axis=2))
    for drifter in Drifter(segments=segments), Drifter(segments=lambda rows: segments, regressor=regressor):
        found = drifter.fit(X, curved(X)).indicators(fresh, curved(fresh))
        np.testing.assert_allclose(found, np.sort(distances, axis=0)[1], atol=1e-9)


def test_a_tree_as_the_segment_model(X, fresh):
    drifter = Drifter(k=3, regressor=DecisionTreeRegressor(random_state=0)).fit(X, curved(X))
    assert alarm_rate(drifter, fresh, curved(fresh)) < 0.05
    assert alarm_rate(drifter, 4 * fresh, curved(4 * fresh)) > 0.95
    with pytest.raises(ValueError, match="plain data"):
        drifter.to_state()


def test_late_labels_give_an_error_estimate(X, fresh):
    drifter = Drifter().fit(X, curved(X))
    with pytest.raises(ValueError, match="needs some labels"):
        drifter.errors(fresh, curved(fresh))
    labels = curved(fresh) + np.random.default_rng(3).normal(0, 7, 3000)
    labels[::2] = np.nan
    assert np.median(drifter.calibrate(fresh, curved(fresh), labels).errors(X, curved(X))) == pytest.approx(
        7, rel=0.1
    )


def test_state_is_exact_bounded_and_versioned(X):
    rows, price = houses(0)
    drifter = Drifter().fit(rows, price, price + 1)
    restored = Drifter.from_state(plain.decode(plain.encode(drifter.to_state())))
    assert restored.threshold == drifter.threshold
    np.testing.assert_array_equal(restored.indicators(*houses(1)), drifter.indicators(*houses(1)))
    np.testing.assert_array_equal(restored.errors(*houses(1)), drifter.errors(*houses(1)))
    sizes = {len(plain.encode(Drifter().fit(X[:n], curved(X[:n])).to_state())) for n in (500, 3000)}
    assert len(sizes) == 1
    with pytest.raises(ValueError, match="newer"):
        Drifter.from_state(drifter.to_state() | {"version": 2})


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda X: Drifter(k=0), "k must be"),
        (lambda X: Drifter(window=1.5), "window must be"),
        (lambda X: Drifter(c=float("nan")), "c must be"),
        (lambda X: Drifter().threshold, "not fitted"),
        (lambda X: Drifter().fit(X, X[1:, 0]), "one number for each"),
        (lambda X: Drifter().fit(X, ["high"] * 3000), "must be numbers"),
        (lambda X: Drifter().fit(X[:10], X[:10, 0]), "lower k"),
        (lambda X: Drifter(k=2).fit(X[:20], X[:20, 0]), "two windows"),
        (lambda X: Drifter().fit([[1, 2], [3]], [1, 2]), "equally long"),
        (lambda X: Drifter(segments=[(0, 9), (5, 9999)]).fit(X, X[:, 0]), "start < stop"),
        (lambda X: Drifter(segments=[(0, 900)]).fit(X, X[:, 0]), "rank=2"),
        (lambda X: Drifter().fit(X, X[:, 0]).indicators(X[:, :2], X[:, 0]), "2 features, but 4"),
    ],
)
def test_misuse_is_explained(X, misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse(X)
