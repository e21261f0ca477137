"""LFR's default mode."""

from functools import partial

import numpy as np
import pytest

from benchmarks.reproduce.lfr import DELAY_TARGETS, delay, drifts, scored
from benchmarks.reproduce.lfr_streams import CLASS_SHARES, SCENARIOS, classifier, from_matrices, scenario
from benchmarks.reproduce.slwe_streams import autocorrelated, seasonal
from driftwire_models import LFR


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.mark.parametrize("shares", CLASS_SHARES)
@pytest.mark.parametrize("accuracy", [0.6, 0.999])
def test_the_budget_holds(rng, shares, accuracy):
    assert len(LFR(5000).update_many(*classifier(rng, CLASS_SHARES[shares], accuracy, 100_000))) <= 1.5 * 20


@pytest.mark.parametrize("shares", ["2, even", "2, rare 0.01", "50, Zipf"])
def test_the_budget_holds_from_the_first_record(rng, shares):
    runs = (classifier(rng, CLASS_SHARES[shares], 0.7, 250) for _ in range(200))
    assert sum(len(LFR(2500, reference=0).update_many(*run)) for run in runs) <= 1.5 * 20


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("reference", [None, 4000])
def test_steps_are_found_early_dated_well_and_signalled_once(rng, name, reference):
    found, extra = [], 0
    for change in rng.integers(4500, 5500, 200).tolist():
        signals = LFR(reference=reference).update_many(*scenario(rng, name, change))
        found.append((signals[0].index - change, abs(signals[0].change_index - change)))
        extra += len(signals) - 1
    delays, errors = np.transpose(found)
    assert np.median(delays) <= DELAY_TARGETS[name]
    assert np.mean(delays <= 1000) >= 0.95
    assert np.median(errors) <= np.median(delays) / 3
    assert extra <= 3


def test_every_return_of_a_fault_is_signalled(rng):
    healthy, faulty = SCENARIOS["Balance1"]
    signals = LFR().update_many(*from_matrices(rng, *[(healthy, 3000), (faulty, 3000)] * 10))
    assert [signal.index // 3000 for signal in signals] == list(range(1, 20))


def test_the_class_that_suffered_is_named(rng):
    names = np.array([f"class {code}" for code in range(12)])
    labels, predictions = classifier(rng, [1 / 12] * 12, 0.9, 12_000)
    hit = (labels == 7) & (np.arange(12_000) >= 8000) & (rng.random(12_000) < 0.6)
    predictions[hit] = rng.integers(0, 7, hit.sum())
    [signal] = LFR().update_many(names[labels], names[predictions])
    assert (signal.subject, signal.category, signal.worse) == ("tpr", "class 7", True)
    assert signal.before == pytest.approx(0.9, abs=0.04)
    assert signal.after < 0.6


@pytest.mark.parametrize(
    ("common", "rare", "positive", "subject"),
    [
        (0, 1, None, "tpr"),
        (True, False, None, "tnr"),
        ("ok", "fraud", None, "tpr"),
        ("ok", "fraud", "ok", "tnr"),
    ],
)
def test_the_positive_class_decides_the_rates_names(common, rare, positive, subject):
    labels = [common, common, common, rare] * 500
    [signal] = LFR(positive=positive).update_many(labels, labels[:1000] + [common] * 1000)
    assert (signal.subject, signal.category, signal.worse) == (subject, rare, True)


def test_errors_among_pooled_classes_still_count(rng):
    labels = rng.integers(0, 1000, 6000)
    predictions = np.where(np.arange(6000) < 4000, labels, labels + 1000)
    [signal] = LFR().update_many(labels, predictions)
    assert (signal.category, signal.worse) == ("(other)", True)


def test_a_change_below_the_least_is_not_reported(rng):
    pairs = from_matrices(rng, ([0.45, 0.05, 0.05, 0.45], 20_000), ([0.45, 0.075, 0.05, 0.425], 40_000))
    assert len(LFR().update_many(*pairs)) == 1
    assert LFR(min_change=0.1).update_many(*pairs) == []


def test_a_tenfold_rise_of_rare_errors_is_worth_reporting(rng):
    pairs = np.hstack([classifier(rng, [0.5, 0.5], accuracy, 20_000) for accuracy in (0.999, 0.99)])
    assert [signal.worse for signal in LFR().update_many(*pairs)] == [True]


@pytest.mark.parametrize(
    "noise", [partial(autocorrelated, memory=10), partial(seasonal, period=2000, amplitude=0.4)]
)
def test_ordinary_variation_is_learnt_and_a_real_change_still_found(rng, noise):
    labels = rng.integers(0, 2, 105_000)
    wrong = noise(rng, length=105_000) + 1.5 * (np.arange(105_000) >= 100_000) > 1.2
    alarms = drifts(partial(LFR, reference=10_000), (labels, labels ^ wrong))
    assert sum(alarm < 100_000 for alarm in alarms) <= 1
    assert delay(alarms, 100_000) < 1000


def test_rates_lie_within_their_bounds(rng):
    detector = LFR()
    assert detector.rates == []
    detector.update_many(*from_matrices(rng, (SCENARIOS["Imbalance2"][0], 20_000)))
    rates = {rate.subject: rate for rate in detector.rates}
    for subject, truth in {"tpr": 0.75, "tnr": 0.8125, "ppv": 0.5, "npv": 0.929}.items():
        assert rates[subject].value == pytest.approx(truth, abs=0.1)
        assert truth - 0.25 < rates[subject].low < rates[subject].value < rates[subject].high < truth + 0.25


def test_scores_and_unpaired_values_are_refused():
    with pytest.raises(ValueError, match="turn scores into classes"):
        LFR().update(1, 0.73)
    with pytest.raises(ValueError, match="2 labels and 1 predictions"):
        LFR().update_many([0, 1], [0])


def test_sea_gives_one_signal_for_each_change(shared_data):
    alarms = drifts(LFR, scored(shared_data / "sea_scored.csv"))
    assert [alarm // 15_000 for alarm in alarms] == [1, 2, 3]
    assert all(alarm % 15_000 < 2000 for alarm in alarms)


def test_electricity_is_quiet_but_inverted_labels_are_caught(shared_data):
    labels, predictions = scored(shared_data / "elec_scored.csv")
    make = partial(LFR, reference=10_000)
    assert len(drifts(make, (labels, predictions))) <= 15
    caught = []
    for start in range(10_000, len(labels) - 2000, 250):
        inverted = labels[: start + 501] ^ (np.arange(start + 501) >= start)
        caught.append(delay(drifts(make, (inverted, predictions[: start + 501])), start) <= 500)
    # The rest begin where the model is itself wrong half the time, so that inverting does no harm.
    assert np.mean(caught) >= 0.95
