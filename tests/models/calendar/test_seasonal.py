"""The cycle of a real-valued series."""

from itertools import pairwise

import numpy as np
import pytest

from driftwire import plain
from driftwire_models.calendar import SeasonalProfile
from driftwire_models.calendar.clock import DAY, HOUR, MINUTE, clock_of

MONDAY = 1_767_571_200_000_000


def month(a_day, days=28, seed=0):
    rng = np.random.default_rng(seed)
    day = np.sort(rng.random(a_day * days)) * days
    cycle = 0.5 * np.sin(2 * np.pi * day) + 0.5 * (day % 7 >= 5) + 1.5 * (day % 1 * 24 // 1 == 2)
    return MONDAY + (day * DAY).astype(np.int64), day, cycle, rng.normal(size=len(day))


@pytest.mark.parametrize(("a_day", "left"), [(200, 0.5), (5000, 0.12)])
def test_a_cycle_is_learnt(a_day, left):
    times, day, cycle, noise = month(a_day)
    offsets = SeasonalProfile("UTC").update(10 + cycle + noise, times)
    assert (cycle - offsets)[day > 14].std() < left * cycle.std()


def test_a_series_with_no_cycle_is_left_alone():
    for seed in range(3):
        times, _, _, noise = month(1000, seed=seed)
        assert SeasonalProfile("UTC").update(np.exp(noise), times).std() < 0.02 * np.exp(noise).std()


@pytest.mark.parametrize(("start", "stop"), [(2, 3), (9.3, 9.6), (12, 13), (10.4, 28)])
def test_an_incident_or_a_new_level_is_not_expected_again(start, stop):
    times, day, cycle, noise = month(5000)
    offsets = SeasonalProfile("UTC").update(cycle + noise + 3 * ((day > start) & (day < stop)), times)
    misfit = (cycle - offsets)[day > start + 6]
    assert np.quantile(np.abs(misfit - np.median(misfit)), 0.99) < 0.35


def test_the_cycle_follows_summer_time():
    times = MONDAY + 70 * DAY + np.arange(21 * 1440) * MINUTE
    batch = clock_of("Europe/Oslo").local(times) // HOUR % 24 == 4
    noise = np.random.default_rng(0).normal(size=len(times))
    offsets = SeasonalProfile("Europe/Oslo").update(3 * batch + noise, times)
    assert (3 * batch - offsets)[-5 * 1440 :].std() < 0.1


def test_cuts_snapshots_and_late_values_change_nothing():
    times, _, cycle, noise = month(300)
    order = np.argsort(times + np.random.default_rng(1).exponential(DAY, len(times)))
    values, times = np.column_stack([cycle + noise, np.where(noise > 1, np.nan, noise)])[order], times[order]
    whole, parts, profile = SeasonalProfile("UTC", 2).update(values, times), [], SeasonalProfile("UTC", 2)
    for start, stop in pairwise([0, 1, 700, 701, 5000, len(times)]):
        parts.append(profile.update(values[start:stop], times[start:stop]))
        state, profile = plain.decode(plain.encode(profile.to_state())), SeasonalProfile("UTC", 2)
        profile.restore(state)
    assert whole[:, 0].any()
    assert np.array_equal(whole, np.concatenate(parts))


def test_only_a_slow_or_punctual_change_at_a_new_hour_may_be_the_clock():
    profile, noon = SeasonalProfile("UTC"), MONDAY + 12 * HOUR
    profile.update(np.zeros(1), np.array([MONDAY]))
    assert profile.may_explain(noon + 20 * MINUTE, noon + 3 * HOUR, 0.3)
    assert profile.may_explain(noon, noon + 5 * MINUTE, 0.3)
    assert not profile.may_explain(noon + 20 * MINUTE, noon + 25 * MINUTE, 0.3)
    assert not profile.may_explain(noon, noon + 5 * MINUTE, 2)
    assert [profile.is_known(noon + day * DAY) for day in range(8)] == [0, 0, 1, 1, 1, 0, 0, 1]
    assert SeasonalProfile(None).is_known(noon)
