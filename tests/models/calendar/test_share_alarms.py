"""One column of two codes, whose share follows the clock."""

from types import SimpleNamespace

import numpy as np
import pytest

from driftwire import plain
from driftwire_models.calendar import ShareAlarms
from driftwire_models.calendar.clock import DAY

MONDAY = 1_767_571_200_000_000
SCALES = SimpleNamespace(hold=2000, memory=10**6)


def wave(day):
    return 0.5 + 0.2 * np.sin(2 * np.pi * day)


def between(day, start, stop):
    return (day >= start) & (day < stop)


def records(share, days, a_day=4000, first=0):
    day = first + np.arange(int(days * a_day)) / a_day
    codes = (np.random.default_rng(0).random(len(day)) < share(day)).astype(np.int16)[:, None]
    return day, codes, MONDAY + (day * DAY).astype(np.int64)


def new_alarms(zone="UTC"):
    alarms = ShareAlarms(SCALES, zone)
    alarms.add_column(2)
    alarms.false_alarm_every = 1e7
    return alarms


def story(share, days, *, zone="UTC", warnings=False, **shape):
    """The kind of each change, and its day."""
    day, codes, times = records(share, days, **shape)
    changes = [one for one in new_alarms(zone).update(codes, times) if warnings or one.kind != "warning"]
    return [one.kind for one in changes], [float(day[one.row]) for one in changes]


def test_the_first_day_and_weekend_are_only_warnings():
    kinds, when = story(lambda day: wave(day) + 0.15 * (day % 7 >= 5), 15, warnings=True)
    assert kinds == ["warning", "warning"]
    assert [int(day) for day in when] == [0, 5]


def test_a_warning_is_confirmed_by_the_next_day():
    kinds, when = story(lambda day: wave(day) - 0.15 * (day >= 3), 7, warnings=True)
    assert kinds[1:4] == ["warning", "drift", "stayed"]
    assert when[1:3] == pytest.approx([3.1, 4.1], abs=0.12)


def test_a_gross_change_in_the_first_week_is_a_drift_at_once():
    for start in (0.4, 3.0):
        kinds, when = story(lambda day, start=start: np.where(day < start, wave(day), 0.01), start + 0.2)
        assert kinds[0] == "drift"
        assert when[0] < start + 0.02


def test_a_stream_with_no_cycle_loses_nothing():
    for start, a_day in ((0.07, 80_000), (2.4, 4000), (9.4, 4000)):
        share = lambda day, start=start: 0.5 + 0.15 * (day > start)  # noqa: E731
        found = [story(share, start * 1.5, zone=zone, a_day=a_day) for zone in ("UTC", None)]
        assert found[0][0][0] == "drift"
        assert found[0] == found[1]


def test_an_incident_is_not_expected_next_week():
    kinds, when = story(
        lambda day: wave(day) - 0.25 * (between(day, 9.4, 9.7) | between(day, 23.4, 23.7)), 25
    )
    assert kinds == ["drift", "returned"] * 2
    assert when == pytest.approx([9.45, 9.75, 23.45, 23.75], abs=0.06)


def test_a_holiday_in_the_first_week_is_not_expected_either():
    kinds, when = story(lambda day: wave(day) + 0.15 * (between(day, 2, 3) | (day > 16.3)), 17)
    assert kinds == ["drift"]
    assert 16.3 < when[0] < 16.6


def test_a_lasting_change_becomes_the_baseline_until_it_is_mended():
    kinds, when = story(lambda day: wave(day) * np.where(between(day, 9.4, 15.4), 0.5, 1), 18)
    assert kinds == ["drift", "stayed", "returned"]
    assert when == pytest.approx([9.45, 10.45, 15.45], abs=0.08)


def test_a_new_nightly_batch_is_learnt():
    kinds, when = story(lambda day: np.where(between(day % 1, 0.085, 0.14) & (day > 9), 0.02, wave(day)), 17)
    assert kinds == ["drift", "returned"] * 2
    assert max(when) < 11


def test_a_slow_trend_is_found():
    kinds, when = story(lambda day: wave(day) - 0.012 * np.maximum(day - 9, 0), 21)
    assert kinds[0] == "drift"
    assert when[0] > 10


def test_a_daily_batch_with_a_weekly_cycle():
    day, codes, times = records(lambda day: 0.4 + 0.15 * (day % 7 >= 5) + 0.15 * (day >= 23), 27)
    changes = new_alarms().update(codes, times // DAY * DAY)
    assert [int(day[one.row]) for one in changes if one.kind == "drift"] == [23]


def test_the_calendar_survives_a_new_timezone():
    day, codes, times = records(wave, 12)
    old, new, row = new_alarms(), new_alarms("Asia/Tokyo"), np.searchsorted(day, 9.3)
    old.update(codes[:row], times[:row])
    new.restore(plain.decode(plain.encode(old.to_state())))
    assert new.update(codes[row:], times[row:]) == []
    expected, low, high = new.band(0)
    assert low[1] < wave(day[-1]) < high[1]
    assert expected[1] == pytest.approx(wave(day[-1]), abs=0.06)
