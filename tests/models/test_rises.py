import numpy as np
import pytest

from driftwire import plain
from driftwire_models.rises import UNKNOWN, CombinedAlarm, Margins, RiseDetector, as_series

MARGINS = Margins(least_change=0.2, floor=1e-9, slow_deviations=7.5, longest_cycle=0, proves_return=True)
REFERENCE, EVERY = 36, 400_000


def steps(*levels):
    return np.concatenate([np.full(windows, float(level)) for windows, level in levels])


def series_of(scale, seed=0):
    """The mean absolute error and mean square of windows of 10 normal errors."""
    errors = np.random.default_rng(seed).normal(size=(len(scale), 10)) * scale[:, None]
    return as_series(np.abs(errors).mean(axis=1), np.square(errors).mean(axis=1), 0, 1, np.arange(len(scale)))


def run(scale, seed=0, margins=MARGINS):
    series = series_of(scale, seed)
    rise = RiseDetector.start(series[:REFERENCE], margins)
    return rise.update(series[REFERENCE:], EVERY), rise


def kinds(signals):
    return [signal.kind for signal in signals]


def test_a_stable_series_and_a_fall_raise_nothing():
    assert not [seed for seed in range(5) if run(steps((10_000, 5), (3000, 2)), seed)[0]]


@pytest.mark.parametrize("seed", range(3))
def test_every_signal_of_a_lasting_rise_is_against_the_original_level(seed):
    signals, rise = run(steps((500, 5), (900, 10), (900, 20), (900, 10), (900, 5)), seed)
    assert kinds(signals) == ["rose", "stayed", "worsened", "stayed", "returned"]
    rose, _, worsened, stayed, returned = signals
    assert (rose.change_index, worsened.change_index) == pytest.approx((500, 1400), abs=12)
    assert (worsened.before, worsened.first_time) == (pytest.approx(10, rel=0.05), rose.change_time)
    assert (stayed.before, stayed.after) == pytest.approx((5, 20), rel=0.1)
    assert 3200 < REFERENCE + returned.window < 3300
    assert (returned.after, rise.raised) == (pytest.approx(5, rel=0.15), None)


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_climb_is_never_said_to_be_back(seed):
    signals, rise = run(np.linspace(5, 15, 40_000), seed)
    reports = [signal.after for signal in signals if signal.is_rise]
    assert "returned" not in kinds(signals) and kinds(signals).count("rose") == 1
    assert 3 <= len(reports) <= 7 and reports == sorted(reports)
    assert rise.present == pytest.approx(15, rel=0.05)


def test_a_slight_rise_is_not_lost_in_its_noise():
    assert kinds(run(steps((3000, 5), (20_000, 6.6)))[0]) == ["rose", "stayed"]


def test_a_climb_while_the_baseline_learns_is_not_learned_away():
    scale = np.concatenate([np.linspace(5, 8, 2000), np.full(500, 8)])
    assert all(run(scale, seed)[1].raised for seed in range(5))


@pytest.mark.parametrize("period", [36.5, 876])
def test_a_season_does_not_hide_a_second_doubling(period):
    scale = steps((3000, 30), (3500, 120), (1500, 240)) * (
        1 + 0.3 * np.sin(np.arange(8000) * 2 * np.pi / period)
    )
    signals, _ = run(scale, margins=Margins(0.2, 1e-9, 7.5, proves_return=True))
    assert "returned" not in kinds(signals)
    assert [signal for signal in signals if signal.is_rise and 6500 <= REFERENCE + signal.window < 6800]


def test_cuts_and_restores_change_nothing():
    series = series_of(
        np.concatenate([steps((300, 5), (400, 10)), np.linspace(10, 30, 1500), steps((300, 5))])
    )
    whole, cut = (RiseDetector.start(series[:REFERENCE], MARGINS) for _ in range(2))
    expected, found = whole.update(series[REFERENCE:], EVERY), []
    for start in range(REFERENCE, len(series), 37):
        found += [(start + s.window, s.kind, s.after) for s in cut.update(series[start : start + 37], EVERY)]
        cut = RiseDetector.from_state(plain.decode(plain.encode(cut.to_state())))
    assert found == [(REFERENCE + s.window, s.kind, s.after) for s in expected]
    assert {"rose", "stayed", "worsened", "returned"} == set(kinds(expected))


def test_the_released_stack_of_levels_is_one_rise():
    levels = [run(steps((300, size)))[1].to_state()["level"] for size in (5, 10, 20)]
    released = {"caution": {"least_change": 0.2, "floor": 1e-9, "slow_deviations": 7.5}, "levels": levels}
    released |= {"tracks": np.zeros((6, 6)), "windows": 4000, "since": None, "opened_at": 0, "calm": 0}
    rise = RiseDetector.from_state(released | {"recent": np.empty((0, 2))})
    assert (rise.usual, rise.present) == pytest.approx((5, 20), rel=0.1)
    assert rise.raised.change_time == UNKNOWN
    assert kinds(rise.update(series_of(steps((600, 20), (600, 10), (300, 5)), 1), EVERY)) == ["returned"]


def test_standing_is_over_its_threshold_only_during_a_rise():
    calm, threshold = run(steps((500, 5)))[1].standing(EVERY)
    risen, later_threshold = run(steps((500, 5), (600, 10)))[1].standing(EVERY)
    assert calm < threshold < risen and later_threshold < risen


def test_several_measures_give_one_alarm_until_the_last_is_back():
    series = np.array(
        [series_of(steps((300, 5), (length, 15), (900 - length, 5)), length) for length in (80, 200)]
    )
    alarm = CombinedAlarm(0, 0, [RiseDetector.start(one[:REFERENCE], MARGINS) for one in series])
    (_, rose), (measure, returned) = alarm.update(series[:, REFERENCE:], EVERY)
    assert (rose.kind, returned.kind, measure) == ("rose", "returned", 1)
    assert REFERENCE + returned.window > 500


def test_with_a_threshold_alone_each_crossing_is_a_signal():
    values = np.array([1.0, 3, 4, 1, 5])
    signals = CombinedAlarm(3, 1, []).update(as_series(values, values**2, 0, 1, np.arange(5))[None], EVERY)
    assert [(s.window, s.kind) for _, s in signals] == [(1, "rose"), (3, "returned"), (4, "rose")]
