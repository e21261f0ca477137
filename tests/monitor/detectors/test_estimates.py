"""The estimates, calibration and bias, as a model's watch runs them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce import estimate_streams as streams
from benchmarks.reproduce.estimate import ALONE, CAR_LOAN, CAR_PRICE, drifts, follow
from benchmarks.reproduce.service_streams import coded, parts, stream, watch_of
from driftwire.config.schema import Limits, ModelConfig, Switch, TDXConfig
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.plain import decode, encode

AT = 6000
INPUTS = {"tdx": TDXConfig(enabled=False)}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def run(whole, **settings):
    watch, status = watch_of(**settings), ModelStatus("fraud")
    events = watch.observe(whole)
    watch.describe(status)
    return events, status


def readings(status, name):
    return [one for one in status.readings if one.metric == f"driftwire_{name}"]


def applicants(rng, change):
    return streams.labels_late(streams.scored(*streams.applicants(rng, change, 7500, AT)), 3000)


def flats(rng):
    """Large flats are harder to price, and become common."""
    area = rng.uniform(np.where(np.arange(7500) < AT, 30, 80), 120)
    features = {"area": area, "town": rng.choice(["Oslo", "Bergen"], 7500)}
    return streams.labels_late(stream(3 * area, rng.normal(3 * area, area**2 / 500), features), 2000)


def test_harm_is_found_before_its_labels_and_degrades_the_model(rng):
    events, status = run(applicants(rng, "harmful"), **INPUTS)
    [drift] = drifts(events, "estimate")
    assert (drift.detector, drift.worse, drift.details["measure"]) == ("lfr", True, "accuracy")
    assert AT < drift.index < AT + 200 and drift.summary.startswith(
        "Estimated accuracy of fraud fell from 0.8"
    )
    assert [one.subject for one in status.degraded] == ["estimate"]
    assert status.estimate.estimated["accuracy"].value == pytest.approx(0.74, abs=0.02)
    assert status.estimate.measured["accuracy"] == pytest.approx(0.82, abs=0.02)
    assert len(readings(status, "estimate_ratio")) == len(readings(status, "estimate_measured_ratio")) == 5


@pytest.mark.parametrize(
    ("change", "feature", "words"),
    [
        ("harmful", "x0", "fell from"),
        ("benign", "x0", "rose from"),
        ("unused", "x3", "has not clearly moved"),
    ],
)
def test_input_drift_says_whether_the_estimate_moved(rng, change, feature, words):
    events, status = run(applicants(rng, change), **INPUTS)
    [drift] = drifts(events, feature)
    assert f"; estimated accuracy {words}" in drift.summary
    estimate = drift.details["estimate"]
    assert (estimate["moved"], estimate["worse"]) == (change != "unused", change == "harmful")
    assert bool(status.degraded) == (change == "harmful")


def test_without_labels_it_warns_and_says_why(rng):
    data, _ = streams.applicants(rng, "harmful", 3000, 2000)
    events, status = run(replace(stream(data.scores), score=data.scores), **ALONE)
    [warning] = events
    assert (warning.kind, warning.subject) == ("warning", "estimate") and "too few labels" in warning.summary
    assert status.phases["estimate"] == status.phases["calibration"] == "needs_labels"
    assert not status.degraded and readings(status, "estimate_trusted")[0].value == 0


def test_a_reference_file_calibrates_a_model_that_gets_no_labels(rng):
    data, _ = streams.applicants(rng, "harmful", 5000, 4000)
    data = data._replace(scores=400 + 100 * data.scores**2)
    reference, live = parts(streams.scored(data), [3000])
    watch = watch_of(**ALONE)
    watch.learn_reference([reference])
    [drift] = watch.observe(streams.labels_late(live, 0, 0))
    assert drift.kind == "drift" and 1000 < drift.index < 1250 and abs(drift.change_index - 1000) < 60


@pytest.mark.parametrize("form", ["uncut", "uncut logits", "texts", "uncut for texts"])
def test_recall_is_of_the_positive_class_however_it_is_spelt(rng, form):
    logits = rng.normal(1.5, 2, 5000)
    labels, predictions, scores = streams.from_logits(rng, logits)
    recall = predictions[labels == 1].mean()
    if "texts" in form:
        labels, predictions = (coded(np.where(one, "yes", "no")) for one in (labels, predictions))
    if "uncut" in form:
        predictions = scores = logits if "logits" in form else scores
    _, status = run(replace(stream(predictions, labels), score=scores), **ALONE)
    assert status.estimate.estimated["recall"].value == pytest.approx(
        status.estimate.measured["recall"], abs=0.02
    )
    assert status.estimate.measured["recall"] == pytest.approx(recall, abs=0.2 if "logits" in form else 0.02)


def test_a_least_change_of_0_is_allowed(rng):
    for whole in (applicants(rng, "harmful"), flats(rng)):
        assert drifts(run(whole, **ALONE, least_change=0)[0], "estimate")


def test_a_model_without_scores_hears_nothing_of_them(rng):
    _, status = run(stream(*rng.integers(2, size=(2, 600))))
    assert status.estimate is None and not {"estimate", "calibration"} & set(status.phases)


def test_calibration_and_bias_degrade_a_model_until_it_is_mended(rng):
    true = rng.normal(0, 2, 7000)
    is_faulty = np.arange(7000) // 1000 == 3
    scored = streams.scored(streams.from_logits(rng, true, true * (1 + 2 * is_faulty)))
    for subject, whole in (
        ("calibration", scored),
        ("bias", stream(100 + true + 2 * is_faulty, 100 + 0 * true)),
    ):
        watch, states = watch_of(**ALONE), []
        for part in parts(whole, [3000, 4000]):
            events = [
                (e.kind, e.details.get("returned")) for e in watch.observe(part) if e.subject == subject
            ]
            watch.describe(status := ModelStatus("fraud"))
            states.append((events, subject in [one.subject for one in status.degraded]))
        assert states == [([], False), ([("drift", None)], True), ([("settled", True)], False)]
        assert not drifts(run(whole, **ALONE, **{subject: Switch(False)})[0], subject)


def test_a_regressions_error_is_estimated_from_late_labels(rng):
    events, status = run(flats(rng), **INPUTS)
    [drift] = drifts(events, "estimate")
    assert drift.detector == "drifter" and AT < drift.index < AT + 200
    assert "estimated RMSE rose" in drifts(events, "area")[0].summary
    [published] = readings(status, "estimated_rmse")
    assert published.value == status.drifter.estimated_error == pytest.approx(20.8, rel=0.08)


@pytest.mark.parametrize("model", ["classifier", "uncut", "regression"])
def test_cuts_and_restores_change_nothing(rng, model):
    whole = flats(rng) if model == "regression" else applicants(rng, "harmful")
    if model == "uncut":
        whole = replace(whole, prediction=whole.score)
    config, events = ModelConfig(**INPUTS), []
    watch = ModelWatch("fraud", config, Limits())
    for part in parts(whole, [1, 20, 100, *rng.integers(len(whole.flags), size=20).tolist()]):
        events += watch.observe(part)
        watch, resets = ModelWatch.from_state("fraud", config, Limits(), decode(encode(watch.to_state())))
        assert not resets
    assert events == run(whole, **INPUTS)[0] and drifts(events, "estimate")


def test_the_accuracy_of_car_loans(shared_data):
    estimates, truth, [drift] = follow(shared_data, CAR_LOAN)
    assert np.abs(estimates - truth).mean() < 0.004 and 75_000 < drift.index < 75_500


def test_the_error_of_car_prices(shared_data):
    estimates, truth, alarms = follow(shared_data, CAR_PRICE)
    assert np.abs(estimates - truth).mean() < 15 and estimates[-1] < 950 and not alarms
