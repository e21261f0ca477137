"""SLWEJump in both modes, and SLWEColumns, which runs its default over many columns."""

import numpy as np
import pytest

from benchmarks.reproduce.lfr_streams import CLASS_SHARES, zipf
from benchmarks.reproduce.slwe import tracking_error
from benchmarks.reproduce.slwe_streams import autocorrelated, deciles, seasonal, spikes
from driftwire.plain import decode, encode
from driftwire_models import SLWEJump
from driftwire_models.slwe import SLWEColumns


@pytest.fixture
def rng():
    return np.random.default_rng(12)


def alarms(detector, values):
    return [signal.index for signal in detector.update_many(values)]


def test_table_2(rng):
    assert tracking_error(SLWEJump.paper(0.9, 40), spikes(rng, 300), rng) <= 0.023
    assert tracking_error(SLWEJump.paper(0.95, 25), rng.dirichlet(np.ones(4), 300), rng) <= 0.032


def test_the_binomial_test_is_theorem_2(rng):
    values = rng.random(400) < np.where(np.arange(400) < 300, 0.4, 0.9)

    def z_squared(n):
        weights = 0.05 * 0.95 ** np.arange(n - 1, -1, -1.0)
        weights[0] = 0.95 ** (n - 1)
        difference, mean = weights - 1 / n, values[:n].mean()
        return (difference @ values[:n]) ** 2 / (difference @ difference * mean * (1 - mean))

    expected = next(n for n in range(20, 400) if z_squared(n) > 16) - 1
    assert alarms(SLWEJump.paper(0.95, 16), values)[0] == expected


def test_the_test_interval_and_the_count_after_a_jump(rng):
    found = alarms(SLWEJump.paper(threshold=4, test_every=10), rng.integers(0, 2, 5000))
    assert {index % 10 for index in found} == {9}

    detector = SLWEJump.paper(count_after_jump=4)
    detector.update_many([0, 1] * 500)
    while not detector.update(1):
        pass
    share = detector.estimate[0]
    detector.update(1)
    assert detector.estimate[0] == pytest.approx(share * 4 / 5)


@pytest.mark.parametrize("name", ["decay", "threshold", "test_every", "count_after_jump", "max_categories"])
def test_bad_paper_settings_are_named(name):
    with pytest.raises(ValueError, match=name):
        SLWEJump.paper(**{name: 0})


@pytest.mark.parametrize("name", CLASS_SHARES)
def test_the_budget_holds(rng, name):
    shares = CLASS_SHARES[name]
    assert len(alarms(SLWEJump(10_000), rng.choice(len(shares), 300_000, p=shares))) <= 1.5 * 30


def test_one_step_gives_one_signal_and_the_estimate_follows(rng):
    extra = 0
    for _ in range(100):
        old = rng.dirichlet(np.ones(6))
        new = 0.6 * old + 0.4 * np.eye(6)[old.argmin()]
        detector = SLWEJump()
        first, *others = detector.update_many(np.r_[rng.choice(6, 3001, p=old), rng.choice(6, 5000, p=new)])
        extra += len(others)
        assert first.category == old.argmin()
        assert detector.estimate[first.category] == pytest.approx(new[first.category], abs=0.05)
    assert extra <= 2


def test_an_unseen_category_is_named_but_a_stray_one_is_no_drift(rng):
    usual = rng.choice(["NO", "SE"], 500_000).tolist()
    detector = SLWEJump()
    assert detector.update_many([*usual, "??", *usual[:1000]]) == []
    [signal] = detector.update_many(rng.choice(["NO", "SE", "DK"], 2000, p=[0.45, 0.45, 0.1]))
    assert (signal.category, signal.before, signal.worse) == ("DK", 0, None)


def test_a_million_distinct_values_are_pooled_quietly():
    detector = SLWEJump()
    assert detector.update_many(np.arange(1_000_000)) == []
    assert len(encode(detector.to_state())) < 25_000
    assert detector.estimate["(other)"] > 0.999
    assert sum(detector.estimate.values()) == pytest.approx(1)


def test_filling_the_cap_is_no_drift_but_new_values_in_number_are(rng):
    assert alarms(SLWEJump(), rng.choice(100, 50_000, p=zipf(100))) == []
    [signal] = SLWEJump().update_many(np.r_[rng.integers(0, 64, 20_000), rng.integers(0, 80, 5000)])
    assert signal.category == "(other)"


@pytest.mark.parametrize("reference", [None, 10_000])
@pytest.mark.parametrize("memory", [3, 30])
def test_autocorrelation_is_learnt_and_a_stuck_value_still_found(rng, memory, reference):
    detector = SLWEJump(reference=reference)
    assert len(alarms(detector, deciles(autocorrelated(rng, memory, 200_000)))) <= 1
    assert [signal.category for signal in detector.update_many([4] * 1000)] == [4]


@pytest.mark.parametrize("period", [24, 500, 2000, 5000])
def test_the_seasons_of_the_reference_are_ordinary(rng, period):
    values = seasonal(rng, period, 0.5, 110_000) + (np.arange(110_000) >= 100_000)
    assert [index >= 100_000 for index in alarms(SLWEJump(reference=10_000), deciles(values))] == [True]


def test_bursts_do_not_alarm_for_ever(rng):
    values = np.repeat(rng.integers(0, 2, 2000), rng.geometric(0.01, 2000))
    assert len(alarms(SLWEJump(), values)) <= 10


@pytest.mark.parametrize(("reference", "quiet_from"), [(None, 2.5), (500_000, 0)])
def test_a_season_longer_than_any_window_is_learnt(rng, reference, quiet_from):
    cycles = np.arange(6 * 500_000) / 500_000
    values = rng.random(len(cycles)) < 0.3 + 0.08 * np.sin(2 * np.pi * cycles) + 0.3 * (cycles > 5.9)
    when = cycles[alarms(SLWEJump(1e8, reference=reference), values)]
    assert np.count_nonzero((when > quiet_from) & (when < 5.9)) <= 2
    assert np.any((when > 5.9) & (when < 5.901))


def test_a_decline_that_is_mended_and_returns_is_signalled_each_time(rng):
    cycles = np.arange(400_000) / 50_000
    when = cycles[alarms(SLWEJump(), rng.random(len(cycles)) < 0.9 - 0.3 * (cycles % 1))]
    assert set(when[when % 1 > 0.05].astype(int)) == set(range(8))


def test_many_columns_agree_with_a_detector_for_each(rng):
    shift = 2 * (np.arange(9000) >= 6000)
    columns = [deciles(autocorrelated(rng, memory, 9000) + shift) for memory in (0.1, 2, 5)]
    codes = np.column_stack(columns).astype(np.int16)
    codes[rng.random(codes.shape) < 0.05] = -1
    codes[:1000, 2] = -1
    many = SLWEColumns()
    for _ in range(2):
        many.add_column(10)
    signals = many.update(codes[:1000, :2])
    many.add_column(10)
    many.widen(0, 16)
    for chunk in np.array_split(codes[1000:], 7):
        many = SLWEColumns.from_state(decode(encode(many.to_state())))
        signals += many.update(chunk)
    assert [signal.index for _, signal in signals] == sorted(signal.index for _, signal in signals)
    for column in range(3):
        detector = SLWEJump()
        expected = detector.update_many(np.ma.masked_less(codes[:, column], 0))
        assert expected
        found = [signal for place, signal in signals if place == column]
        assert [(s.index, s.change_index, s._after) for s in found] == [
            (s.index, s.change_index, s._after) for s in expected
        ]
        assert many.estimate(column)[:10].tolist() == [detector.estimate[code] for code in range(10)]


def test_codes_out_of_range_are_skipped_and_one_column_can_be_reset():
    many = SLWEColumns()
    for _ in range(2):
        many.add_column(2)
    many.update(np.array([[0, 1], [2, -7], [1, 1]] * 200, np.int16))
    many.reset(1)
    assert many.estimate(0).tolist() == [0.5, 0.5]
    assert [many.warming_up(0), many.warming_up(1)] == [False, True]
    with pytest.raises(ValueError, match="2 columns"):
        many.update(np.zeros((5, 3), np.int16))
