from datetime import timedelta

import numpy as np
import pytest

from driftwire import plain
from driftwire.config.schema import ModelConfig, TDXConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor.forecast import FeatureWindows, forecast
from driftwire.monitor.status import ModelStatus
from driftwire.values import DAY, text_code
from tests.monitor.forecast.streams import DEFAULTS, batch, summarise, times_over

ROWS = 8000
PROGRESS = np.linspace(0, 1, ROWS)


def noise(seed=0, rows=ROWS):
    return np.random.default_rng(seed).normal(size=rows)


def median_now(job):
    return forecast(job).horizons[0].quantiles["0.5"]


@pytest.mark.parametrize("seed", range(3))
def test_any_cuts_and_restores_give_the_same_state(seed):
    features = {
        "creeping": noise() + 30 * PROGRESS,
        "late": np.where(PROGRESS > 0.4, noise(1), np.nan),
        "sparse": np.where(noise(2) > 2, noise(3), np.nan),
        "text": np.full(ROWS, text_code("NO")),
        "falling": -np.exp(noise(4) + 5 * PROGRESS),
    }
    times = times_over(ROWS, 30)
    rng = np.random.default_rng(seed)
    windows = FeatureWindows("m", DEFAULTS)
    for rows in np.split(np.arange(ROWS), [1, 2, 3, *np.sort(rng.integers(3, ROWS, 60))]):
        present = {
            name: values for name, values in features.items() if name != "late" or rows.max(initial=0) > 3000
        }
        windows.observe(batch(present, times, rows))
        if rng.random() < 0.3:
            windows = FeatureWindows.from_state("m", DEFAULTS, plain.decode(plain.encode(windows.to_state())))
    whole = summarise(features, times)
    assert whole.to_state()["creeps"]
    assert plain.encode(windows.to_state()) == plain.encode(whole.to_state())


def test_every_value_is_counted_once_also_when_bins_move():
    (job,) = summarise({"x": noise() + 200 * PROGRESS}, times_over(ROWS, 30)).jobs()
    assert job.window.counts.sum() == ROWS - 200
    assert job.window.reference.sum() == 1000


def test_state_levels_off_and_the_window_slides():
    config = ModelConfig(tdx=TDXConfig(window=timedelta(days=10)))
    windows = summarise({"x": noise(rows=400_000)}, times_over(400_000, 100), config)
    window = windows.jobs()[0].window
    assert 7 * DAY < window.now - window.times[0] < 15 * DAY
    assert len(plain.encode(windows.to_state())) < 8000


@pytest.mark.parametrize("days", [1e-4, 30, 3650])
def test_seconds_and_years_of_data_give_the_same_forecast(days):
    (job,) = summarise({"x": noise() + 3 * PROGRESS}, times_over(ROWS, days)).jobs()
    farthest = forecast(job).horizons[-1]
    ahead = farthest.seconds / (days * 86_400)
    assert 0.2 <= ahead <= 0.5
    assert farthest.quantiles["0.5"] == pytest.approx(3 + 3 * ahead, abs=0.25)


@pytest.mark.parametrize("row", [0, 1, 2, 5000, ROWS - 1])
@pytest.mark.parametrize("stray", [0, 47_000 * DAY])
def test_a_stray_time_changes_nothing(row, stray):
    times = times_over(ROWS, 30)
    times[row] = stray
    window = summarise({"x": noise()}, times).jobs()[0].window
    assert (window.now - window.times[0]) / DAY == pytest.approx(29, abs=1)


@pytest.mark.parametrize("jump", [1000, -1000])
def test_bins_follow_a_feature_far_from_its_reference(jump):
    (job,) = summarise({"x": noise() + jump * (PROGRESS > 0.4)}, times_over(ROWS, 30)).jobs()
    now = forecast(job).horizons[0]
    assert now.quantiles["0.5"] == pytest.approx(jump, abs=1)
    assert now.outside > 0.95


def test_records_that_share_one_time_give_a_static_forecast():
    (job,) = summarise({"x": noise()}, times_over(ROWS, 0)).jobs()
    assert forecast(job).method == "static"
    assert median_now(job) == pytest.approx(0, abs=0.1)


def test_only_numeric_features_get_jobs():
    features = {
        "x": noise(),
        "zip": noise(1),
        "text": np.full(ROWS, text_code("a")),
        "empty": np.full(ROWS, np.nan),
    }
    windows = summarise(features, times_over(ROWS, 30), ModelConfig(categorical=("zip",)))
    assert [job.feature for job in windows.jobs()] == ["x"]


def test_a_reference_file_stays_the_reference():
    windows = FeatureWindows("m", DEFAULTS)
    windows.learn_reference([batch({"x": noise()}, np.arange(ROWS))])
    windows.observe(batch({"x": noise(1) + 1}, times_over(ROWS, 3)))
    assert forecast(windows.jobs()[0]).horizons[0].distance == pytest.approx(0.38, abs=0.04)


def test_a_busy_models_reference_grows_to_a_whole_day():
    cycle = 2 * np.sin(2 * np.pi * np.linspace(0, 6, 200_000))
    (job,) = summarise({"x": noise(rows=200_000) + cycle}, times_over(200_000, 6)).jobs()
    assert forecast(job).horizons[0].distance < 0.05


def test_it_warms_up_until_the_reference_is_complete():
    phases = []
    for rows in (100, 900, 1100):
        status = ModelStatus("m")
        summarise({"x": noise(rows=rows)}, times_over(rows, 1)).describe(status)
        phases.append(status.phases["tdx"])
    assert phases == ["warming_up", "warming_up", "watching"]


def test_a_newer_state_is_refused():
    with pytest.raises(FormatVersionError):
        FeatureWindows.from_state("m", DEFAULTS, {"version": 2})
