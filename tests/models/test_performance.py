"""The estimators of performance, and the detectors of calibration and bias."""

import doctest
import inspect
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn import metrics

from benchmarks.reproduce.estimate_streams import biased, from_logits, logistic, miscalibrated
from driftwire.plain import decode, encode
from driftwire_models import BiasDetector, CalibrationDetector, ErrorEstimator, PerformanceEstimator

MONDAY, HOUR = 1_767_571_200_000_000, 3_600_000_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def kinds(changes):
    return [change.kind for change in changes]


def steps(*levels):
    return np.concatenate([np.full(rows, float(value)) for rows, value in levels])


def many_classes(rng, sharpness, classes=6):
    """Labels, predictions, and the probabilities of the predicted classes."""
    chances = np.exp(rng.normal(size=(len(sharpness), classes)) * sharpness[:, None])
    chances /= chances.sum(axis=1, keepdims=True)
    labels = (chances.cumsum(axis=1) < rng.random((len(chances), 1))).sum(axis=1)
    return labels, chances.argmax(axis=1), chances.max(axis=1)


@pytest.mark.parametrize("kind", [BiasDetector, CalibrationDetector, ErrorEstimator, PerformanceEstimator])
def test_the_examples_run(kind):
    result = doctest.testmod(inspect.getmodule(kind))
    assert result.attempted and not result.failed


SCORE_FORMS = {
    "probability": lambda scores: scores,
    "of the other class": lambda scores: 1 - scores,
    "confidence": lambda scores: np.maximum(scores, 1 - scores),
    "overconfident": lambda scores: scores**3 / (scores**3 + (1 - scores) ** 3),
    "credit score": lambda scores: (600 - 40 * np.log(scores / (1 - scores))).round(),
    "narrow": lambda scores: 0.49 + scores / 50,
}


@pytest.mark.parametrize("form", SCORE_FORMS)
def test_any_score_that_ranks_gives_the_true_measures(rng, form):
    labels, predictions, scores = from_logits(rng, rng.normal(-0.5, steps((12_000, 3), (4000, 1.5))))
    given, estimator = SCORE_FORMS[form](scores), PerformanceEstimator()
    assert not estimator.update_many(predictions[:12_000], given[:12_000], labels[:12_000])
    drift, settled = estimator.update_many(predictions[12_000:], given[12_000:])
    assert (drift.kind, settled.kind) == ("drift", "settled") and 12_000 < drift.index < 12_200
    late = labels[12_000:], predictions[12_000:]
    truth = {
        "accuracy": metrics.accuracy_score(*late),
        "recall": metrics.recall_score(*late),
        "precision": metrics.precision_score(*late),
        "f1": metrics.f1_score(*late),
        "auc": metrics.roc_auc_score(late[0], scores[12_000:]),
    }
    for name, value in truth.items():
        estimate = estimator.estimates[name]
        assert estimate.low < value < estimate.high < estimate.low + 0.13
    estimator.learn(*late, given[12_000:])
    assert estimator.measured == pytest.approx(truth, abs=0.01)


def test_many_classes_are_averaged(rng):
    labels, predictions, scores = many_classes(rng, steps((10_000, 3), (4000, 1.8)))
    estimator, names = PerformanceEstimator(), np.array(list("abcdef"))
    estimator.update_many(names[predictions[:10_000]], scores[:10_000], names[labels[:10_000]])
    assert kinds(estimator.update_many(names[predictions[10_000:]], scores[10_000:])) == ["drift", "settled"]
    late = labels[10_000:], predictions[10_000:]
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(*late, average="macro")
    for name, value in {"recall": recall, "precision": precision, "f1": f1}.items():
        assert estimator.estimates[name].value == pytest.approx(value, abs=0.025)


def test_recall_can_fall_while_accuracy_holds(rng):
    """Sure positives become rare, so those that are left are mostly missed."""
    logits = rng.normal(-3, 1, 14_000)
    is_sure = rng.random(14_000) < steps((10_000, 0.1), (4000, 0.02))
    labels, predictions, scores = from_logits(rng, np.where(is_sure, 3.0, logits))
    drift, *_ = PerformanceEstimator().update_many(predictions, scores, labels)
    assert (drift.kind, drift.measure) == ("drift", "recall") and 10_000 < drift.index < 10_600


def test_records_that_come_in_runs_are_quiet_and_hide_no_fault():
    """In a long run of negatives the estimated recall is 0."""
    rng = np.random.default_rng(3)
    logits = 2 * lfilter([0.312], [1, -0.95], rng.normal(size=40_000)) * steps((35_000, 1), (5000, 0.3))
    data = from_logits(rng, logits)
    drift, *_ = PerformanceEstimator(2e7).update_many(*data[1:], data.labels)
    assert drift.kind == "drift" and 35_000 < drift.index < 37_000


def test_a_recall_near_zero_has_no_room_to_fall(rng):
    _, predictions, scores = from_logits(
        rng, np.minimum(rng.normal(-4, 1.3, 8000), steps((4000, 9), (4000, -1)))
    )
    assert not PerformanceEstimator().update_many(predictions, scores)


def test_a_fall_is_a_warning_until_there_are_labels(rng):
    labels, predictions, scores = from_logits(rng, rng.normal(0, steps((3000, 3), (3000, 1))))
    estimator = PerformanceEstimator()
    [warning] = estimator.update_many(predictions[:4000], scores[:4000])
    assert (warning.kind, warning.doubt, estimator.is_degraded) == ("warning", "few_labels", False)
    wide = estimator.estimates["accuracy"]
    estimator.learn(labels[:3000], predictions[:3000], scores[:3000])
    drift, *_ = estimator.update_many(predictions[4000:], scores[4000:])
    assert drift.kind == "drift" and drift.change_index == warning.change_index and estimator.is_trusted
    narrow = estimator.estimates["accuracy"]
    assert narrow.high - narrow.low < (wide.high - wide.low) / 2


def test_labels_of_one_class_alone_are_not_trusted(rng):
    labels, predictions, scores = from_logits(rng, rng.normal(0, 2, 8000))
    estimator = PerformanceEstimator()
    estimator.update_many(predictions, scores, np.where(predictions == 0, labels, np.nan))
    assert estimator.labels > 3000 and not estimator.is_trusted


def test_harm_is_held_against_the_first_level_until_it_is_mended(rng):
    spread = steps((5000, 3), (3000, 6), (3000, 3), (3000, 2), (3000, 0.7), (3000, 2), (3000, 3))
    data = from_logits(rng, rng.normal(0, spread))
    changes = PerformanceEstimator().update_many(*data[1:], data.labels)
    assert kinds(changes) == ["drift", "settled", "drift", "settled", "recovered"]
    assert [change.index // 1000 for change in changes[::2]] == [11, 14, 20]
    assert [change.before for change in changes] == pytest.approx([0.84] * 5, abs=0.015)


def test_a_slow_decline_is_a_few_drifts(rng):
    data = from_logits(rng, rng.normal(0, np.append(steps((5000, 3)), np.linspace(3, 1, 60_000))))
    changes = PerformanceEstimator().update_many(*data[1:], data.labels)
    drifts = [change for change in changes if change.kind == "drift"]
    assert 2 <= len(drifts) <= 5 and drifts[0].after > 0.77 and "recovered" not in kinds(changes)


@pytest.mark.parametrize("kind", ["estimate", "bias"])
def test_a_daily_cycle_is_quiet_and_hides_no_fault(rng, kind):
    days = np.arange(48_000) / 3000
    times, cycle, fault = MONDAY + (days * 24 * HOUR).astype(np.int64), np.sin(2 * np.pi * days), days >= 15.2
    if kind == "bias":
        changes = BiasDetector(2e7).update_many(0 * days, rng.normal(0.6 * cycle - 0.6 * fault), times)
    else:
        data = from_logits(rng, rng.normal(0, (3 + cycle) * np.where(fault, 0.6, 1)))
        changes = PerformanceEstimator(2e7).update_many(*data[1:], data.labels, times)
    [drift] = [change for change in changes if change.kind == "drift"]
    assert 15.2 < days[drift.index] < 15.7
    assert all(days[change.index] < 7 for change in changes if change.kind == "warning")


@pytest.mark.parametrize(("fault", "most"), [("rank", 400), ("overconfident", 250)])
def test_miscalibration_is_found(fault, most):
    streams = (miscalibrated(np.random.default_rng(seed), fault, 6500) for seed in range(7))
    firsts = [CalibrationDetector(2e7).update_many(*data)[0] for data in streams]
    assert all(change.index > 5000 and change.worse for change in firsts)
    assert np.median([change.index for change in firsts]) < 5000 + most


def test_calibration_ignores_new_inputs_and_a_mended_score(rng):
    true = rng.normal(0, steps((6000, 3), (4000, 1), (4000, 5), (4000, 3), (2000, 3)))
    claimed = true * steps((14_000, 2), (4000, 1), (2000, 6))
    [drift] = CalibrationDetector().update_many(*from_logits(rng, true, claimed))[:1]
    assert 18_000 < drift.index < 18_500


def test_calibration_of_many_classes(rng):
    labels, predictions, scores = many_classes(rng, steps((6000, 2)))
    scores[5000:] = logistic(np.log(scores[5000:] / (1 - scores[5000:])) + 1.2)
    [drift] = CalibrationDetector().update_many(labels, predictions, scores)
    assert 5000 < drift.index < 5300 and drift.worse


@pytest.mark.parametrize("fault", ["flip", "appear"])
def test_bias_is_found(fault):
    streams = (biased(np.random.default_rng(seed), fault, 6000) for seed in range(9))
    runs = [BiasDetector(2e7).update_many(*data) for data in streams]
    assert all(kinds(run) == ["drift"] and run[0].index > 5000 for run in runs)
    assert np.median([run[0].index for run in runs]) < 5150


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e60])
def test_bias_ignores_outliers_more_noise_and_a_mended_bias(rng, scale):
    errors = rng.normal(steps((3000, 0.6), (9000, 0), (1000, -500)), steps((6000, 1), (7000, 3)))
    errors[[10, 1000, 1001, 4000]] = 1e12, -1e9, -1e9, np.nan
    [drift] = BiasDetector(2e7).update_many(np.zeros(13_000), errors * scale)
    assert 12_000 < drift.index < 12_040 and drift.after / scale == pytest.approx(-500, rel=0.02)


def test_an_exact_model_has_no_bias_until_it_has(rng):
    labels = rng.normal(100, 10, 3000)
    [drift] = BiasDetector().update_many(labels, labels + steps((2000, 0), (1000, 2)))
    assert (drift.before, drift.after) == pytest.approx((0, 2), abs=0.1)


def uneven_errors(rng, rows, at):
    """The noise depends on a category and a number. From `at` on, the noisy category is common."""
    kind = rng.random(rows) < np.where(np.arange(rows) < at, 0.2, 0.7)
    features = np.column_stack([np.where(kind, 7, rng.choice([3, 11], rows)), rng.random((rows, 3))])
    features[rng.random(rows) < 0.1, 2] = np.nan
    return features, rng.normal(0, (1 + 2 * kind) * (0.5 + features[:, 1]))


@pytest.mark.parametrize("delay", [0, 10_000])
def test_the_error_is_estimated_however_late_the_labels(rng, delay):
    features, labels = uneven_errors(rng, 30_000, 26_000)
    estimator, changes = ErrorEstimator(categorical=[0]), []
    for start in range(0, 30_000, 1000):
        changes += estimator.update_many(features[start : start + 1000], np.zeros(1000))
        if 0 <= start - delay < 20_000:
            keys = np.arange(start - delay, start - delay + 1000)
            estimator.learn(keys, labels[keys])
    assert kinds(changes) == ["drift", "settled"] and 26_000 < changes[0].index < 26_200
    truth = np.sqrt(np.mean(labels[26_000:] ** 2))
    assert estimator.estimate.low < truth < estimator.estimate.high < 1.2 * truth
    assert len(encode(estimator.to_state())) < 220_000


@pytest.mark.parametrize("kind", [BiasDetector, CalibrationDetector, ErrorEstimator, PerformanceEstimator])
def test_cuts_and_restores_change_nothing(rng, kind):
    rows, at = 9000, 6000
    times = MONDAY + np.arange(rows) * (HOUR // 40)
    night = times // HOUR % 24 < 8
    labels, predictions, scores = many_classes(rng, steps((at, 3), (rows - at, 1)) + night, 4)
    predictions[:3000] %= 3
    scores[at:], scores[rng.random(rows) < 0.02] = scores[at:] ** 0.7, np.nan
    features, errors = uneven_errors(rng, rows, at)
    columns = {
        BiasDetector: (errors + night, steps((at, 0), (rows - at, 3)), times),
        CalibrationDetector: (labels, predictions, scores, times),
        ErrorEstimator: (features, np.zeros(rows), errors * (1 + night), times),
        PerformanceEstimator: (predictions * 1.0, scores, np.where(night, np.nan, labels), times),
    }[kind]
    whole, cut, changes = kind(), kind(), []
    expected = whole.update_many(*columns)
    for start, stop in pairwise([0, 0, 1, 2, 199, 200, *np.sort(rng.integers(201, rows, 40)), rows]):
        changes += cut.update_many(*(column[start:stop] for column in columns))
        cut = kind.from_state(decode(encode(cut.to_state())))
    assert changes and changes == expected
    assert encode(cut.to_state()) == encode(whole.to_state())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: PerformanceEstimator().update_many([0.3], [0.3]), "turn scores into classes"),
        (lambda: PerformanceEstimator().update_many([1, 0], [0.3]), "must pair up"),
        (lambda: PerformanceEstimator().update_many([1], [[0.3, 0.7]]), "one dimension"),
        (lambda: PerformanceEstimator(zone="Mars/Base"), "time zone"),
        (lambda: CalibrationDetector().update_many([1], [1], ["high"]), "numbers"),
        (lambda: BiasDetector().update_many([1], [1], times=[1, 2]), "must pair up"),
        (lambda: BiasDetector(min_change=-1), "min_change"),
        (lambda: ErrorEstimator().update_many([1, 2], [1, 2]), "shape"),
        (lambda: ErrorEstimator(categorical=[2]).update_many([[1]], [1]), "categorical"),
        (lambda: BiasDetector.from_state(ErrorEstimator().to_state()), "not a saved BiasDetector"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError, KeyError), match=words):
        call()
