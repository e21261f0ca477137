import csv
import json
from collections import Counter
from datetime import datetime, timedelta
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from driftwire.config.schema import ModelConfig, TDXConfig
from driftwire.monitor.forecast import Forecast, Forecaster, forecast, warning
from driftwire.values import DAY, from_datetime
from tests.monitor.forecast.streams import START, summarise, times_over, warnings_of

ROWS = 20_000
PROGRESS = np.linspace(0, 1, ROWS)
MONTH = times_over(ROWS, 30)
SCHEMA = json.loads((files("driftwire") / "schemas" / "forecast.schema.json").read_text())


def shapes(seed):
    rng = np.random.default_rng(seed)
    return {
        f"normal {seed}": rng.normal(size=ROWS),
        f"skewed {seed}": rng.lognormal(0, 2, ROWS),
        f"heavy {seed}": rng.standard_cauchy(ROWS),
        f"counts {seed}": rng.poisson(3, ROWS),
        f"zeros {seed}": rng.exponential(size=ROWS) * (rng.random(ROWS) < 0.3),
        f"constant {seed}": np.full(ROWS, seed),
        f"outliers {seed}": np.where(rng.random(ROWS) < 0.002, 1e90, rng.normal(size=ROWS)),
        f"offset {seed}": 1e12 + rng.normal(size=ROWS),
    }


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=ROWS)


@pytest.mark.parametrize("settings", [TDXConfig(), TDXConfig(bases=12, order=1, half_life=0.5)])
def test_forecasts_fit_the_schema_and_integrate_to_one(settings):
    features = shapes(0) | {"creeping": noise() + 2 * PROGRESS}
    for job in summarise(features, MONTH, ModelConfig(tdx=settings)).jobs():
        message = forecast(job)
        document = json.loads(message.to_json())
        jsonschema.validate(document, SCHEMA)
        assert set(document) == set(SCHEMA["properties"])
        assert Forecast.from_json(message.to_json()) == message
        for horizon in message.horizons:
            assert np.trapezoid(horizon.density, message.grid) == pytest.approx(1, abs=1e-4)
            assert sum(horizon.weights) == pytest.approx(1, abs=1e-4)
            assert list(horizon.quantiles.values()) == sorted(horizon.quantiles.values())


def test_stable_features_stay_near_their_reference_and_their_grid_holds_the_mass():
    features = shapes(1)
    for job in summarise(features, MONTH).jobs():
        message = forecast(job)
        farthest, grid = message.horizons[-1], np.array(message.grid)
        assert (message.method, message.breach) == ("static", None)
        assert farthest.distance < 0.08 and farthest.outside < 0.025
        if len(np.unique(features[job.feature])) > ROWS / 2:
            below = cumulative_trapezoid(farthest.density, grid, initial=0)
            found = np.interp(np.quantile(features[job.feature], [0.1, 0.5, 0.9]), grid, below)
            assert found == pytest.approx([0.1, 0.5, 0.9], abs=0.04), job.feature


def test_configured_horizons_are_used():
    config = ModelConfig(tdx=TDXConfig(horizons=(timedelta(days=7), timedelta(hours=1))))
    message = forecast(summarise({"x": noise()}, MONTH, config).jobs()[0])
    assert [horizon.seconds for horizon in message.horizons] == [0, 3600, 7 * 86_400]


def test_stable_and_seasonal_features_give_no_warning():
    features = {name: values for seed in range(8) for name, values in shapes(seed).items()}
    for phase in range(8):
        for cycles in (30, 60, 200):
            swing = (1 + phase / 2) * np.sin(2 * np.pi * (cycles * PROGRESS + phase / 8))
            features[f"cycle {cycles} {phase}"] = noise(phase) + swing
        features[f"weekend {phase}"] = noise(phase) + 1.5 * ((30 * PROGRESS + phase) % 7 >= 5)
    assert warnings_of(features, MONTH) == []


def test_a_weekly_cycle_gives_no_warning():
    day = 30 * PROGRESS
    features = {"ramp": noise(0) + 0.15 * (day % 7), "wave": noise(1) + 0.6 * np.sin(2 * np.pi * day / 7)}
    assert warnings_of(features, MONTH) == []


def test_a_longer_season_can_be_configured():
    features = {str(day): noise(day) + np.sin(2 * np.pi * (30 * PROGRESS + day) / 7) for day in range(7)}
    assert warnings_of(features, MONTH, ModelConfig(tdx=TDXConfig(season=timedelta(days=7)))) == []


def test_each_creep_is_warned_of_once_and_ahead_of_time():
    features = {str(seed): noise(seed) + 2.5 * np.maximum(PROGRESS - 0.2, 0) for seed in range(10)}
    events = warnings_of(features, MONTH)
    assert Counter(event.subject for event in events) == dict.fromkeys(features, 1)
    # A normal distribution is at a distance of 0.3 once it has moved 0.77 standard deviations.
    crossing = 30 * (0.2 + 0.77 / 2.5)

    def median_day(moments):
        return np.median([(from_datetime(moment) - START) / DAY for moment in moments])

    assert median_day(event.time for event in events) < crossing - 1
    assert median_day(event.change_time for event in events) == pytest.approx(6, abs=1.5)
    expected = median_day(datetime.fromisoformat(event.details["expected_time"]) for event in events)
    assert expected == pytest.approx(crossing, abs=2)


def test_a_widening_feature_is_warned_of_for_leaving_its_range():
    (event,) = warnings_of(
        {"x": noise() * (1 + 2 * PROGRESS)}, MONTH, ModelConfig(tdx=TDXConfig(max_distance=0.6))
    )
    assert (event.detector, event.kind, event.details["limit"]) == ("tdx", "warning", "outside")


def test_the_warning_does_not_depend_on_when_fits_run():
    features = {"x": noise() + 2 * PROGRESS}
    (often,), (once,) = warnings_of(features, MONTH, refits=100), warnings_of(features, MONTH, refits=1)
    assert often.to_json() == once.to_json()


def test_the_forecaster_repeats_nothing_until_it_forgets():
    (job,) = summarise({"x": noise() + 2 * PROGRESS}, MONTH).jobs()
    forecaster = Forecaster()
    assert forecaster.refit(job).breach and forecaster.new_warning(job)
    assert (forecaster.refit(job), forecaster.new_warning(job)) == (None, None)
    forecaster.forget("m")
    assert forecaster.refit(job) and forecaster.new_warning(job)
    assert Forecaster(warned=[warning(job).id]).new_warning(job) is None


def test_a_second_creep_gets_its_own_warning():
    rows, config = 100_000, ModelConfig(tdx=TDXConfig(window=timedelta(days=20)))
    shift = np.interp(np.linspace(0, 100, rows), [5, 25, 30, 70, 100], [0, 2, 0, 0, -3])
    values = np.random.default_rng(0).normal(shift)
    first, second = warnings_of({"x": values}, times_over(rows, 100), config)
    assert first.id != second.id
    assert first.index < 25_000 and second.index > 70_000


def test_air_quality_forecasts_integrate_to_one(shared_data):
    with (shared_data / "aq_scored.csv").open() as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    times = np.array(columns.pop("time"), "datetime64[us]").astype(np.int64)
    jobs = summarise({name: np.array(values, float) for name, values in columns.items()}, times).jobs()
    assert len(jobs) == len(columns)
    for message in map(forecast, jobs):
        assert np.trapezoid(message.horizons[-1].density, message.grid) == pytest.approx(1, abs=1e-4)
