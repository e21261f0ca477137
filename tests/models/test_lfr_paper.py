"""LFR as published."""

from functools import partial

import numpy as np
import pytest

from benchmarks.reproduce.lfr import TABLE_IV, delay, drifts
from benchmarks.reproduce.lfr_streams import CHANGE, SCENARIOS, from_matrices, scenario
from driftwire_models import LFR
from driftwire_models.lfr._bounds import DETECT, WARN, bound_table, bounds


@pytest.mark.parametrize(("decay", "rate", "updates"), [(0.9, 0.8, 20), (0.9, 0.3, 200), (0.99, 0.95, 300)])
def test_bounds_match_monte_carlo(decay, rate, updates):
    rng = np.random.default_rng(0)
    decayed = np.full(100_000, 0.5)
    for _ in range(updates):
        decayed = decay * decayed + (1 - decay) * (rng.random(len(decayed)) < rate)
    settings = (0.05, 0.005, decay)
    for level in (WARN, DETECT):
        ours = bounds(bound_table(*settings), np.array(settings), rate, updates, level)
        assert ours == pytest.approx(np.quantile(decayed, [settings[level], 1 - settings[level]]), abs=0.008)


@pytest.mark.parametrize("name", SCENARIOS)
def test_tables_iv_and_v(name):
    rng = np.random.default_rng(5)
    runs = [drifts(LFR.paper, scenario(rng, name, after=200)) for _ in range(200)]
    paper = TABLE_IV[name][0] / 100
    three_errors = 3 * np.sqrt(paper * (1 - paper) * (1 / 100 + 1 / len(runs)))
    assert np.mean([delay(alarms) < 200 for alarms in runs]) == pytest.approx(paper, abs=three_errors)
    assert 0.02 <= np.mean([sum(alarm < CHANGE for alarm in alarms) for alarms in runs]) <= 0.25


def test_a_drift_is_dated_by_its_warning():
    signals = LFR.paper().update_many(*scenario(np.random.default_rng(0), "Imbalance2"))
    place = [signal.kind for signal in signals].index("drift")
    assert signals[place - 1].kind == "warning"
    assert signals[place].change_index == signals[place - 1].index < signals[place].index


def test_each_rate_has_its_own_settings():
    pairs = from_matrices(np.random.default_rng(0), (SCENARIOS["Balance1"][0], 50_000))
    levels = {"tpr": 1e-12, "tnr": 1e-12, "ppv": 1e-12, "npv": 1e-3}
    make = partial(LFR.paper, warn=levels, detect=levels)
    signals = make().update_many(*pairs)
    assert len(signals) > 5
    assert {signal.subject for signal in signals} == {"npv"}

    detector = LFR.paper(decay={"tpr": 0.99, "tnr": 0.9, "ppv": 0.9, "npv": 0.9}, detect=1e-9)
    detector.update_many(*pairs)
    widths = {rate.subject: rate.high - rate.low for rate in detector.rates}
    assert widths["tpr"] < widths["tnr"] / 1.5


def test_a_perfect_classifier_raises_nothing():
    labels = ["cat", "dog"] * 20_000
    assert LFR.paper().update_many(labels, labels) == []


def test_text_classes_need_no_positive():
    labels = ["cat", "dog"] * 500
    signal = LFR.paper().update_many(labels, labels[:900] + ["cat"] * 100)[0]
    assert {(shift.subject, shift.category) for shift in signal.shifts} == {("tpr", "dog"), ("npv", "cat")}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"decay": 1}, "decay"),
        ({"decay": 0.9999}, "at most 0.999"),
        ({"warn": 1e-6}, "detect must be at most warn"),
        ({"detect": {"tpr": 1e-5}}, "one value for each"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        LFR.paper(**settings)
