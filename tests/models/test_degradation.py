import numpy as np
import pytest

from driftwire_models.calendar.clock import DAY
from driftwire_models.degradation import RECALL, ReferenceRates
from driftwire_models.objectives import Objective, auc_block, error_block, rate_block

PER_DAY, MONDAY = 5000, 20_458 * DAY
RATE = RECALL, 1


def pairs(days, recall, seed=0):
    """`recall` is a function of the day. On top of it comes a daily swing of 0.08."""
    rng, day = np.random.default_rng(seed), np.arange(days * PER_DAY) / PER_DAY
    labels = rng.random(len(day)) < 0.4
    right = rng.random(len(day)) < np.where(labels, recall(day) + 0.08 * np.sin(2 * np.pi * day), 0.9)
    return np.column_stack([labels, labels == right]).astype(np.int16), MONDAY + (day * DAY).astype(np.int64)


def test_days_and_weekends_are_no_harm():
    assert ReferenceRates().update(*pairs(60, lambda day: 0.75 - 0.06 * (day % 7 >= 5))) == []


def test_a_decay_that_no_alarm_reports_is_found_week_by_week():
    rates = ReferenceRates()
    [verdict] = rates.update(*pairs(70, lambda day: 0.8 - 0.002 * day))
    assert (verdict.kind, verdict.rate) == ("degraded", RATE) and verdict.at < 45 * PER_DAY
    assert (verdict.shortfall.reference, verdict.shortfall.value) == pytest.approx((0.79, 0.67), abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_hours_of_a_degraded_rate_are_no_recovery(seed):
    codes, times = pairs(30, lambda day: np.where((day >= 10) & (day < 20), 0.68, 0.75), seed)
    rates, alarm = ReferenceRates(), int(10.7 * PER_DAY)
    rates.update(codes[:alarm], times[:alarm])
    rates.changed(10 * PER_DAY, int(times[10 * PER_DAY]))
    rates.report(RATE, before=0.69, after=0.6)
    [verdict] = rates.update(codes[alarm:], times[alarm:])
    assert verdict.kind == "recovered" and 20 * PER_DAY < verdict.at < 29 * PER_DAY


def test_a_false_alarm_clears_itself():
    codes, times = pairs(8, lambda day: 0.75 - 0.08 * np.sin(2 * np.pi * day))
    rates = ReferenceRates()
    rates.update(codes[:10_000], times[:10_000])
    rates.changed(9900, int(times[9900]))
    rates.report(RATE, before=0.75, after=0.5)
    [verdict] = rates.update(codes[10_000:], times[10_000:])
    assert verdict.kind == "recovered" and verdict.at < 14_000


def test_blocks_give_the_textbook_measures():
    labels, predictions, positive = (
        np.array([1, 1, 1, 1, 0, 0]),
        np.array([1, 1, 0, 0, 1, 0]),
        np.array([0.0, 1]),
    )
    blocks = [rate_block(name, labels, predictions, positive) for name in ("recall", "precision", "f1")]
    blocks.append(auc_block(labels == 1, np.array([0.9, 0.8, 0.5, np.nan, 0.5, 0.1])))
    blocks += [error_block(name, np.array([3.0, -4]), 2) for name in ("rmse", "mae")]
    assert [one.total / one.weight for one in blocks] == pytest.approx(
        [1 / 2, 2 / 3, 4 / 7, 5.5 / 6, 12.5 / 4, 3.5 / 2]
    )


def test_a_ceiling_under_the_daily_peak_is_quiet_until_the_error_rises():
    objective, rng, kinds = Objective("rmse", 11.5, "UTC"), np.random.default_rng(0), []
    for block, day in enumerate(np.arange(0, 16, 1 / 100)):
        scale = 10 * (1 + 0.25 * np.sin(2 * np.pi * day)) * (1.5 if day >= 15 else 1)
        errors = error_block("rmse", rng.normal(0, scale, 100), 11.5)
        if crossing := objective.update(errors, 100 * block, MONDAY + int(day * DAY), 1e5):
            kinds.append((crossing.kind, int(day)))
    assert [found for found in kinds if found[0] != "provisional"] == [("breached", 15)]
