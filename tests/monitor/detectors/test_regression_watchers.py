from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce.drifter_data import AQ_TRAINING, air_quality, bike
from benchmarks.reproduce.drifter_streams import (
    ERRORS,
    FEATURES,
    drifts,
    pieces,
    status_of,
    stream,
    watch,
)
from driftwire import plain
from driftwire.config.schema import DrifterConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor.detectors.drifter.watcher import DrifterWatcher
from driftwire.monitor.detectors.error.watcher import ErrorWatcher
from driftwire.monitor.detectors.protocol import Context
from driftwire.values import SECOND, text_code
from driftwire_models import Drifter

MODELS = {
    "linear": lambda X: 50 + X[:, :3] @ [3.0, 2.0, 1.0],
    "noisy linear": lambda X: X[:, :3] @ [3.0, 2.0, 1.0] + np.random.default_rng(9).normal(size=len(X)),
    "curved": lambda X: np.sin(X[:, :3]).sum(axis=1),
    "saturating": lambda X: np.clip(X[:, :3], -2, 2).sum(axis=1),
}


def inputs(rows, *excursions, seed=0):
    X = np.random.default_rng(seed).normal(size=(rows, 5))
    for start, stop in excursions:
        X[start:stop, 1] += 5
    return X


def errors(rows, *rises, seed=0):
    labels = np.random.default_rng(seed).normal(size=rows)
    for start, stop, factor in rises:
        labels[start:stop] *= factor
    return stream(np.zeros(rows), labels=labels)


def kinds(findings):
    return [(found.kind, found.details.get("returned")) for found in findings]


DRIFT, RETURNED, STAYED = ("drift", None), ("settled", True), ("settled", False)


@pytest.mark.parametrize("model", MODELS)
def test_each_excursion_is_found_named_and_settled(model):
    X = inputs(9000, (3000, 4000), (6000, 6600))
    findings, _ = watch(DrifterWatcher, stream(MODELS[model](X), X))
    assert kinds(findings) == [DRIFT, RETURNED, DRIFT, RETURNED]
    for found, start in zip(drifts(findings), (3000, 6000), strict=True):
        assert start < found.index < start + 120
        assert abs(found.change_index - start) <= 30
        assert found.change_time == found.change_index * SECOND
        assert list(found.details["features"]) == ["x1"] and "x1" in found.summary
        assert found.after > found.before


def test_a_feature_that_the_model_ignores_is_ignored():
    X = inputs(6000)
    X[3000:, 4] += 10
    assert not watch(DrifterWatcher, stream(MODELS["linear"](X), X))[0]


def test_a_lasting_step_settles_and_a_later_one_is_found():
    X = inputs(30_000, (3000, 15_000), (25_000, 30_000))
    findings, _ = watch(DrifterWatcher, stream(MODELS["curved"](X), X))
    assert kinds(findings)[:3] == [DRIFT, STAYED, DRIFT]
    assert 25_000 < findings[2].index < 25_200


def test_a_creep_is_not_learned_as_ordinary():
    X = inputs(30_000)
    X[:, 1] += np.linspace(0, 8, 30_000)
    assert drifts(watch(DrifterWatcher, stream(MODELS["linear"](X), X))[0])


@pytest.mark.parametrize("name", ["independent", "log-normal", "AR(1), half-life 150"])
def test_stable_features_keep_the_budget(name):
    alarms = 0
    for seed in range(6):
        X = FEATURES[name](np.random.default_rng(seed), 50_000)
        alarms += len(drifts(watch(DrifterWatcher, stream(np.sin(X).sum(axis=1), X), every=150_000)[0]))
    assert alarms <= 3


@pytest.mark.parametrize(
    "name", ["normal", "Student t, 1.5", "AR(1), 0.9", "AR(1), half-life 150", "mostly zero"]
)
def test_stable_errors_keep_the_budget(name):
    streams = (
        stream(np.zeros(50_000), labels=ERRORS[name](np.random.default_rng(seed), 50_000))
        for seed in range(10)
    )
    assert sum(len(drifts(watch(ErrorWatcher, batch, every=250_000)[0])) for batch in streams) <= 3


def test_an_unlucky_reference_does_not_alarm_for_ever():
    X = FEATURES["the same, one feature"](np.random.default_rng(1003), 50_000)
    assert X[:1000].std() < 0.5
    assert len(drifts(watch(DrifterWatcher, stream(X[:, 0], X), every=1e6)[0])) <= 3


@pytest.mark.parametrize("reference", [None, AQ_TRAINING])
def test_air_quality_drifts_in_its_second_half(shared_data, reference):
    X, predictions, _ = air_quality(shared_data)
    found = drifts(watch(DrifterWatcher, stream(predictions, X), every=1e7, reference=reference)[0])
    assert found and all(finding.index > AQ_TRAINING for finding in found)


@pytest.mark.parametrize("reference", [None, 365])
def test_bike_has_a_rising_error_and_steady_features(shared_data, reference):
    X, predictions, labels = bike(shared_data)
    batch = stream(predictions, X, labels)
    assert not watch(DrifterWatcher, batch, reference=reference)[0]
    (found,) = watch(ErrorWatcher, batch, every=1e7, reference=reference)[0]
    assert found.subject == "error" and found.worse and 365 <= found.change_index < found.index


def test_a_doubled_error_is_found_soon_and_dated():
    found = [drifts(watch(ErrorWatcher, errors(6000, (5000, 6000, 2), seed=seed))[0]) for seed in range(20)]
    assert all(len(findings) == 1 for findings in found)
    delay = np.median([findings[0].index - 5000 for findings in found])
    assert delay < 100
    assert np.median([abs(findings[0].change_index - 5000) for findings in found]) <= delay / 3
    assert np.median([findings[0].after / findings[0].before for findings in found]) == pytest.approx(
        2, rel=0.2
    )


def test_only_rises_past_the_least_change_count():
    assert not watch(ErrorWatcher, errors(9000, (3000, 9000, 0.2)))[0]
    assert drifts(watch(ErrorWatcher, errors(9000, (3000, 9000, 1.5)))[0])
    assert not watch(ErrorWatcher, errors(9000, (3000, 9000, 1.5)), least_change=1.0)[0]


def test_absurd_labels_neither_alarm_nor_blind():
    batch = errors(6000, (5000, 6000, 3))
    batch.label[[100, 2000, 2500, 2600]] = 1e90, -1e90, text_code("n/a"), np.nan
    (found,) = watch(ErrorWatcher, batch)[0]
    assert 5000 < found.row < 5150


def test_absurd_inputs_neither_alarm_nor_blind():
    X = inputs(6000, (5000, 6000))
    predictions = MODELS["curved"](X)
    X[[100, 2000], 1], predictions[[300, 3000]] = 1e90, -1e90
    (found,) = watch(DrifterWatcher, stream(predictions, X))[0]
    assert 5000 < found.row < 5150
    assert list(found.details["features"]) == ["x1"]


def test_a_model_that_was_exact_ignores_rounding():
    predictions = np.linspace(100, 200, 6000)
    labels = np.concatenate([predictions[:2000], np.float32(predictions[2000:5000]), predictions[5000:] + 1])
    (found,) = watch(ErrorWatcher, stream(predictions, labels=labels))[0]
    assert found.index > 5000


@pytest.mark.parametrize("delay", [0, 7, 20_000])
def test_labels_give_an_error_estimate_however_late(delay):
    X = inputs(30_000)
    predictions = MODELS["curved"](X)
    labels = predictions + np.random.default_rng(1).normal(0, 4, len(X))
    _, watcher = watch(DrifterWatcher, stream(predictions, X, labels, delay=delay))
    assert status_of(watcher).drifter.estimated_error == pytest.approx(4, rel=0.15)
    assert status_of(watch(DrifterWatcher, stream(predictions, X))[1]).drifter.estimated_error is None


def test_phases():
    X = inputs(3000, (2000, 3000))
    batch = stream(MODELS["linear"](X), X, MODELS["linear"](X) + X[:, 1])
    watchers = {
        "drifter": DrifterWatcher(Context("price")),
        "error": ErrorWatcher(Context("price")),
    }
    assert status_of(watchers["error"]).phases == {"error": "needs_labels"}
    for (_, piece), phase in zip(
        pieces(batch, [200, 1900]), ["warming_up", "watching", "drifted"], strict=True
    ):
        for name, watcher in watchers.items():
            watcher.observe(piece, 1e6)
            assert status_of(watcher).phases == {name: phase}


def test_paper_settings_alarm_as_the_library_does():
    X = inputs(4000, (2000, 2040), (3000, 3300))
    predictions = MODELS["curved"](X)
    findings, watcher = watch(
        DrifterWatcher, stream(predictions, X), reference=1010, drifter=DrifterConfig(k=4, window=20, c=3)
    )
    library = Drifter(k=4, window=20, c=3).fit(X[:1010], predictions[:1010])
    above = library.indicators(X[1020:], predictions[1020:]) >= library.threshold
    crossings = np.flatnonzero(np.diff(above, prepend=False))
    assert len(crossings) >= 4
    assert [found.index for found in findings] == (1020 + 20 * crossings + 19).tolist()
    assert status_of(watcher).drifter.threshold == pytest.approx(library.threshold)


def messy(rows):
    rng = np.random.default_rng(4)
    X = inputs(rows, (2500, 3200), (5000, rows))
    town = rng.integers(3, size=rows)
    predictions = MODELS["curved"](X) + town
    labels = predictions + rng.normal(size=rows) * (1 + X[:, 1].clip(2) - 2)
    X = np.column_stack([X, np.array([text_code(name) for name in "abc"])[town], np.ones(rows), X[:, 0]])
    X[rng.random(X.shape) < 0.02] = np.nan
    X[:600, 3], X[::97, 2], predictions[1500:1560], predictions[::211] = (
        np.nan,
        text_code("?"),
        np.nan,
        np.nan,
    )
    return stream(predictions, X, labels, delay=333)


@pytest.mark.parametrize("kind", [DrifterWatcher, ErrorWatcher])
@pytest.mark.parametrize("count", [3, 60, 1500])
def test_cuts_and_restores_change_nothing(kind, count):
    batch = messy(10_000)
    expected, whole = watch(kind, batch)
    assert kinds(expected) == [DRIFT, RETURNED, DRIFT, STAYED]
    cuts = np.sort(np.random.default_rng(count).integers(len(batch.flags), size=count))
    for restore in False, True:
        findings, watcher = watch(kind, batch, cuts=cuts, restore=restore)
        assert findings == expected
        assert plain.encode(watcher.to_state()) == plain.encode(whole.to_state())


def test_features_are_followed_by_name():
    X = inputs(4000, (3000, 4000))
    batch = stream(MODELS["linear"](X), X)
    (_, first), (_, second) = pieces(batch, [2000])
    watcher = DrifterWatcher(Context("price"))
    watcher.observe(first, 1e6)
    names, features = ["new", "x3", "x2", "x1", "x0"], second.features[:, ::-1]
    (found,) = watcher.observe(replace(second, feature_names=names, features=features), 1e6)
    assert list(found.details["features"]) == ["x1"]


@pytest.mark.parametrize("blank", ["features", "predictions", "ids"])
def test_an_empty_reference_is_followed_by_another(blank):
    X = inputs(5000, (4000, 5000))
    predictions = MODELS["linear"](X)
    if blank == "predictions":
        predictions[:1000] = np.nan
    else:
        X[:1000] = np.nan
    if blank == "ids":
        X[:1000, 4] = [text_code(str(row)) for row in range(1000)]
    (found,) = watch(DrifterWatcher, stream(predictions, X))[0]
    assert found.index > 4000


def test_many_features_and_a_long_reference_cost_bounded_state():
    X = np.random.default_rng(0).normal(size=(2000, 400))
    X[1500:, 333] += 6
    findings, watcher = watch(DrifterWatcher, stream(X[:, 330:335].sum(axis=1), X))
    assert next(iter(findings[0].details["features"])) == "x333"
    assert len(plain.encode(watcher.to_state())) < 150_000
    X = inputs(100_000)
    batch = stream(MODELS["curved"](X), X, X[:, 4])
    for kind in DrifterWatcher, ErrorWatcher:
        assert len(plain.encode(watch(kind, batch, reference=100_001 + 10)[1].to_state())) < 600_000
        assert len(plain.encode(watch(kind, batch, calendar=False)[1].to_state())) < 20_000
        assert len(plain.encode(watch(kind, batch)[1].to_state())) < 40_000


@pytest.mark.parametrize("kind", [DrifterWatcher, ErrorWatcher])
def test_newer_state_is_refused(kind):
    with pytest.raises(FormatVersionError):
        kind(Context("price")).restore(kind(Context("price")).to_state() | {"version": 99})
