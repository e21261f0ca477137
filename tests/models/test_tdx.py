import doctest

import numpy as np
import pytest
from scipy import stats

from benchmarks.reproduce.tdx import REFERENCE_ERRORS, errors, selected_error
from benchmarks.reproduce.tdx_streams import GRID, STEPS, STREAMS, seasonal
from benchmarks.speed.tdx import SETTINGS, RawObjective
from driftwire import plain
from driftwire_models import TDX
from driftwire_models.tdx import _model
from driftwire_models.tdx._newton import Problem

TIMES = np.linspace(0, 1, 6000)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIMES))


def test_the_docstring_example_runs():
    result = doctest.testmod(_model)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("layers", [1, 5])
def test_gradient_and_hessian_match_finite_differences(layers):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(12, 12))
    powers = np.vander(np.linspace(-1, 1, 5), 3, increasing=True)
    problem = Problem(
        rng.poisson(2, (5, 9)).astype(float), rng.random((layers, 9, 4)) ** 6, powers, root @ root.T
    )
    point = rng.normal(size=(4, 3))
    _, gradient, hessian = problem.evaluate(point)
    for index, step in enumerate(1e-5 * np.eye(12).reshape(12, 4, 3)):
        above, below = problem.evaluate(point + step), problem.evaluate(point - step)
        assert gradient[index] == pytest.approx((above[0] - below[0]) / 2e-5, abs=1e-5)
        assert hessian[index] == pytest.approx((above[1] - below[1]) / 2e-5, abs=1e-5)


def test_newton_on_the_histogram_reaches_the_optimum_of_the_raw_points():
    x, t = STREAMS["meandrift"].sample(3)
    t = t + np.random.default_rng(0).random(len(t)) / 120
    objective = RawObjective(x, t, **SETTINGS)
    assert objective.of_model(TDX(**SETTINGS).fit(x, t)) == pytest.approx(
        objective.best_of_starts(2), rel=1e-4
    )


@pytest.mark.parametrize("name", STREAMS)
def test_errors_on_the_papers_generators(name):
    published, static, automatic, trends = np.mean([errors(STREAMS[name], seed) for seed in range(8)], axis=0)
    assert published <= 1.1 * REFERENCE_ERRORS[name][0]
    assert static == pytest.approx(REFERENCE_ERRORS[name][1], rel=0.1)
    assert automatic <= 1.1 * min(published, static)
    assert trends <= 0.125 if name == "static" else trends >= 0.875


@pytest.mark.parametrize("period", [0.07, 0.15, 0.3])
def test_seasons_are_not_extrapolated(period):
    _, static, automatic, _ = np.array([errors(seasonal(period, phase / 6), phase) for phase in range(6)]).T
    assert np.all(automatic <= 1.1 * static)


def test_two_phase_selection_searches_the_papers_grid_and_beats_the_static_model():
    stream = STREAMS["meandrift"]
    settings = TDX.select(*stream.sample(0, STEPS[:60])).to_state()["settings"]
    assert (
        settings["bases"] in (10, 12, 14) and settings["order"] in (1, 2, 3) and 1 <= settings["penalty"] <= 5
    )
    assert selected_error(stream, 0) < 0.8 * REFERENCE_ERRORS["meandrift"][1]


def test_the_static_model_ignores_time():
    model = TDX(bases=14, bandwidth=0.5, order=0).fit(*STREAMS["weightdrift"].sample(0))
    assert model.model == "static"
    assert np.array_equal(model.pdf(GRID, 0), model.pdf(GRID, 100))


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 86_400), (1.7e18, 1e15), (-5, 1e-6)])
def test_the_unit_of_time_does_not_matter(origin, unit):
    x, t = STREAMS["weightdrift"].sample(0)
    rescaled = TDX().fit(x, origin + unit * t).pdf(GRID, origin + unit * 0.9)
    assert rescaled == pytest.approx(TDX().fit(x, t).pdf(GRID, 0.9), abs=1e-4)


def test_the_published_model_survives_epoch_seconds_and_datetimes():
    t = np.datetime64("2026-01-01") + (TIMES * 86_400).astype("timedelta64[s]")
    model = TDX(order=2, half_life=43_200).fit(noise() + TIMES, t)
    assert model.quantile(0.5, t[-1]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "truth", [stats.lognorm(2), stats.cauchy(), stats.expon(), stats.uniform(1e9, 1), stats.norm(0, 1e-20)]
)
def test_skewed_heavy_tailed_and_bounded_features(truth):
    model = TDX().fit(truth.rvs(len(TIMES), random_state=1), TIMES)
    levels = np.linspace(0.01, 0.99, 99)
    assert model.cdf(truth.ppf(levels), 1.2) == pytest.approx(levels, abs=0.025)
    assert truth.cdf(model.quantile(levels, 1.2)) == pytest.approx(levels, abs=0.025)
    grid = truth.ppf(np.linspace(1e-4, 1 - 1e-4, 20_000))
    assert np.trapezoid(model.pdf(grid, 1.2), grid) == pytest.approx(1, abs=0.01)


def test_discrete_values_keep_their_mass_and_their_trend():
    x = (np.random.default_rng(0).random(len(TIMES)) < 0.2 + 0.3 * TIMES).astype(float)
    model = TDX().fit(x, TIMES)
    assert model.cdf([-0.01, 0, 0.99, 1], 1.3) == pytest.approx([0, 0.41, 0.41, 1], abs=0.05)
    assert model.quantile([0.2, 0.8], 1.3).tolist() == [0, 1]


def test_zero_inflation_is_an_atom():
    model = TDX().fit(np.exp(noise()) * (noise(1) > 0), TIMES)
    assert model.cdf([-0.1, 0, 1], 1) == pytest.approx([0, 0.5, 0.75], abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"order": 1}])
@pytest.mark.parametrize("rows", [1, 2, 1000])
def test_a_constant_has_a_proper_density(settings, rows):
    model = TDX(**settings).fit(np.full(rows, 3.0), np.arange(rows))
    grid = np.linspace(0, 6, 1001)
    assert np.trapezoid(model.pdf(grid, 2000), grid) == pytest.approx(1, abs=1e-3)
    assert model.quantile(0.5, 2000) == pytest.approx(3, abs=0.01)


def test_a_creep_is_followed_out_of_the_range_seen():
    model = TDX().fit(noise() + 10 * TIMES, TIMES)
    assert model.model == "tdx" and model.skill > 0.9
    assert model.quantile([0.16, 0.5, 0.84], 1.5) == pytest.approx([14, 15, 16], abs=0.3)


def test_a_late_creep_is_followed_and_a_step_is_not():
    creep = TDX().fit(noise() + 5 * np.maximum(TIMES - 0.6, 0), TIMES)
    step = TDX().fit(noise() + 2 * (TIMES > 0.5), TIMES)
    assert creep.quantile(0.5, 1.2) == pytest.approx(3, abs=0.4)
    assert step.model == "static"
    assert step.quantile(0.5, 1.5) == pytest.approx(2, abs=0.2)


def test_missing_values_outliers_and_a_stray_time_change_little():
    x, t = noise() + 2 * TIMES, 1.7e9 + 1000 * TIMES
    x[::50], x[7], x[11], t[100] = np.nan, np.inf, 1e200, 0
    assert TDX().fit(x, t).quantile(0.5, t[-1] + 250) == pytest.approx(2.5, abs=0.15)


@pytest.mark.parametrize("settings", [{}, SETTINGS])
def test_state_restores_exactly(settings):
    model = TDX(**settings).fit(noise() + 3 * TIMES, TIMES)
    restored = TDX.from_state(plain.decode(plain.encode(model.to_state())))
    assert np.array_equal(restored.pdf(GRID, [1, 1.3]), model.pdf(GRID, [1, 1.3]))
    assert (restored.skill, repr(restored)) == (model.skill, repr(model))
    with pytest.raises(ValueError, match="newer"):
        TDX.from_state(model.to_state() | {"version": 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TDX(bases=1), "bases must"),
        (lambda: TDX(order=1.5), "order must"),
        (lambda: TDX(bandwidth=0), "bandwidth must"),
        (lambda: TDX(penalty=-1), "penalty must"),
        (lambda: TDX(half_life=float("nan")), "half_life must"),
        (lambda: TDX().fit([1, 2], [1]), "equally long"),
        (lambda: TDX().fit([np.nan], [1]), "at least one finite"),
        (lambda: TDX().fit(["a"], [1]), "x must hold numbers"),
        (lambda: TDX().fit([1], [1]).quantile(50, 1), "between 0 and 1"),
        (lambda: TDX().fit([1], [1]).pdf([1], np.nan), "time must be finite"),
        (lambda: TDX().fit_histogram([[1, 1]], [0, 1], [0]), "a column a bin"),
        (lambda: TDX().fit_histogram([[1]], [1, 0], [0]), "strictly increasing"),
        (lambda: TDX.select([1, 2], [5, 5]), "data before it"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_forecasting_before_fitting_says_what_to_do():
    with pytest.raises(RuntimeError, match="call fit"):
        TDX().pdf(GRID, 1)
