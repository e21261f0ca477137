"""What LFR and SLWEJump promise in every mode."""

import dataclasses
import doctest
import inspect
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reproduce.slwe_streams import autocorrelated, deciles
from driftwire.plain import decode, encode
from driftwire_models import LFR, SLWEJump


@dataclasses.dataclass
class Mode:
    make: Callable
    columns: int

    def stream(self, values):
        """The values themselves, or as labels with the predictions of a classifier that fails on 2."""
        return [values, [0 if value == 2 else value for value in values]][: self.columns]


MODES = {
    "LFR": Mode(LFR, 2),
    "LFR.paper": Mode(partial(LFR.paper, positive=2), 2),
    "SLWEJump": Mode(SLWEJump, 1),
    "SLWEJump.paper": Mode(partial(SLWEJump.paper, threshold=40, test_every=3), 1),
}


@pytest.fixture(params=MODES)
def mode(request):
    return MODES[request.param]


def step(seed=0):
    rng = np.random.default_rng(seed)
    return rng.choice(3, 2003, p=[0.6, 0.38, 0.02]).tolist() + rng.choice(3, 1000, p=[0.1, 0.1, 0.8]).tolist()


def awkward(seed):
    """Dependence, gaps, steps, a slow wave, late categories and more of them than any cap."""
    rng = np.random.default_rng(seed)
    wave = rng.random(6000) < 0.5 + 0.3 * np.sin(np.arange(6000) / 200)
    parts = [
        (deciles(autocorrelated(rng, 3, 1500)) // 2).tolist(),
        [7] * 300,
        step(seed),
        (2 * wave).tolist(),
    ]
    values = [value for place in rng.permutation(4) for value in parts[place]]
    values += [f"id {number}" for number in rng.integers(0, 400, 600)] + step(seed)
    return [None if rng.random() < 0.03 else value for value in values]


def drifts(signals):
    return [signal for signal in signals if signal.kind == "drift"]


@pytest.mark.parametrize("seed", range(4))
def test_cuts_and_restores_change_nothing(mode, seed):
    columns = mode.stream(awkward(seed))
    whole, looped, cut = mode.make(), mode.make(), mode.make()
    expected = whole.update_many(*columns)
    assert drifts(expected)

    assert [signal for signal in map(looped.update, *columns) if signal] == expected

    edges = [0, 0, *sorted(np.random.default_rng(seed).integers(0, len(columns[0]), 40)), len(columns[0])]
    signals = []
    for start, end in pairwise(edges):
        signals += cut.update_many(*(column[start:end] for column in columns))
        cut = type(cut).from_state(decode(encode(cut.to_state())))
    assert signals == expected
    assert encode(cut.to_state()) == encode(looped.to_state()) == encode(whole.to_state())


@pytest.mark.parametrize(
    "convert",
    [
        tuple,
        iter,
        np.array,
        partial(np.array, dtype=np.uint8),
        partial(np.array, dtype=np.float32),
        np.ma.array,
    ],
)
def test_any_sequence_gives_the_same_signals(mode, convert):
    columns = mode.stream(step())
    assert mode.make().update_many(*map(convert, columns)) == mode.make().update_many(*columns)


def test_a_step_is_signalled_with_its_evidence(mode):
    signal = drifts(mode.make().update_many(*mode.stream(step())))[0]
    assert 2003 <= signal.index < 2100
    assert abs(signal.change_index - 2003) < 50
    assert signal.change_index <= signal.index
    assert dataclasses.astuple(signal.shifts[0]) == dataclasses.astuple(signal)[3:8]
    assert abs(signal.after - signal.before) > 0.1
    assert sum(signal._before.values()) == pytest.approx(1) == sum(signal._after.values())
    with pytest.raises(dataclasses.FrozenInstanceError):
        signal.index = 0


@pytest.mark.parametrize("missing", [None, float("nan"), np.float32("nan"), float("inf")])
def test_missing_values_take_an_index_and_nothing_else(mode, missing):
    columns = mode.stream(step())
    gappy = [[item for value in column for item in (value, value)] for column in columns]
    gappy[-1][::2] = [missing] * len(columns[0])
    detector = mode.make()
    found = [(signal.index // 2, signal.shifts) for signal in detector.update_many(*gappy)]
    assert found == [(signal.index, signal.shifts) for signal in mode.make().update_many(*columns)]
    assert detector.count == len(gappy[0])


def test_too_little_data_is_warming_up(mode):
    detector = mode.make()
    detector.update_many(*mode.stream([None] * 1000 + [0, 1]))
    assert detector.warming_up
    detector.update_many(*mode.stream(step()))
    assert not detector.warming_up


def test_a_refused_value_leaves_the_state_untouched(mode):
    detector = mode.make()
    detector.update_many(*mode.stream([0, 1]))
    saved = encode(detector.to_state())
    with pytest.raises(TypeError, match="not list"):
        detector.update_many(*mode.stream(["new"] * 5000 + [[1]]))
    with pytest.raises(TypeError, match="not dict"):
        detector.update(*["new", {}][-mode.columns :])
    with pytest.raises(TypeError, match="use update"):
        detector.update_many(*["abc"] * mode.columns)
    with pytest.raises(ValueError, match="one dimension"):
        detector.update_many(*[np.zeros((3, 2))] * mode.columns)
    assert encode(detector.to_state()) == saved


def test_state_stops_growing(mode):
    detector, sizes = mode.make(), []
    for start in (10_000, 30_000):
        detector.update_many(*mode.stream(list(range(start, start + 20_000))))
        sizes.append(len(encode(detector.to_state())))
    assert sizes[1] <= sizes[0] + 16


def test_saved_state_is_a_copy(mode):
    detector = mode.make()
    detector.update_many(*mode.stream(step()))
    state = detector.to_state()
    saved = encode(state)
    for user in (detector, type(detector).from_state(state)):
        user.update_many(*mode.stream(awkward(0)))
    assert encode(state) == saved


def test_newer_and_foreign_states_are_refused(mode):
    detector = mode.make()
    state = detector.to_state()
    with pytest.raises(ValueError, match="upgrade"):
        detector.from_state({**state, "version": state["version"] + 1})
    with pytest.raises(ValueError, match="not a saved"):
        (SLWEJump if isinstance(detector, LFR) else LFR).from_state(state)


@pytest.mark.parametrize("detector", [LFR, SLWEJump])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("false_alarm_every", value) for value in (0, -5, float("nan"), float("inf"), "30d", True)),
        *(("reference", value) for value in (-1, 2.5)),
        *(("min_change", value) for value in (-0.1, 1)),
    ],
)
def test_a_bad_setting_is_named(detector, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        detector(**{name: value})


@pytest.mark.parametrize("name", ["LFR", "SLWEJump"])
def test_the_reference_period_raises_no_alarm(name):
    detector = MODES[name].make(reference=3004)
    assert detector.update_many(*MODES[name].stream(step())) == []
    assert detector.warming_up
    detector.update(*[0] * MODES[name].columns)
    assert not detector.warming_up


@pytest.mark.parametrize("name", ["LFR", "SLWEJump"])
def test_the_budget_can_change_while_running(name):
    def first_alarm(at_first, later):
        detector, columns = MODES[name].make(at_first), MODES[name].stream(step())
        detector.update_many(*(column[:1000] for column in columns))
        detector.false_alarm_every = later
        assert detector.false_alarm_every == later
        return detector.update_many(*(column[1000:] for column in columns))[0].index

    assert first_alarm(1e6, 1e40) == first_alarm(1e40, 1e40) > first_alarm(1e40, 1e6)


@pytest.mark.parametrize("detector", [LFR, SLWEJump])
def test_the_docstring_example_runs(detector):
    result = doctest.testmod(inspect.getmodule(detector))
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", ["lfr", "slwe"])
def test_the_manuals_example_prints_what_it_says(page, capsys):
    text = (Path(__file__).parents[2] / "docs" / "methods" / f"{page}.md").read_text(encoding="utf-8")
    example = text.split("```python\n")[1].split("```")[0]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == [
        line[2:] for line in example.splitlines() if line[:1] == "#"
    ]
