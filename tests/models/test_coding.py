"""Bins, lists of categories, and the heavy hitters among the pooled values."""

import numpy as np
import pytest

from driftwire_models.coding import POOLED, Coder, bin_edges, commonest, dominant_values, places_in


def coded(coder, values, step):
    """The name of each value's code at the time that it got it."""
    names = []
    while len(names) < len(values):
        codes, _ = coder.encode(values[len(names) : len(names) + step, None], str)
        known = coder.categories(0)
        names += [known[code] for code in codes[:, 0]]
    return names


def coder_of(sample, cap=10):
    coder = Coder(cap, tracks_hitters=True)
    coder.learn_categories(coder.add(0), sample, str)
    return coder


def test_levels_are_chosen_by_count_and_found_by_place():
    assert commonest("abcbcbd", 3, 2) == {"b": 3, "c": 2}
    assert places_in(["b", "c"], "cab").tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("shares", "dominant"),
    [({0: 0.92}, [0]), ({999: 0.99}, [999]), ({0: 0.5, 999: 0.45}, [0, 999]), ({0: 0.5}, []), ({}, [])],
)
def test_values_that_fill_a_column_are_dominant(shares, dominant):
    filled = np.repeat(list(shares), [int(1000 * share) for share in shares.values()])
    numbers = np.r_[filled, np.linspace(1, 50, 1000 - len(filled))]
    assert dominant_values(bin_edges(numbers, 10), 10).tolist() == dominant


@pytest.mark.parametrize("share", [1, 0.3, 0.1])
@pytest.mark.parametrize("is_list_full", [False, True])
def test_a_value_that_takes_over_gets_a_code_wherever_the_rows_are_cut(share, is_list_full):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(6000) < share, -7.0, rng.integers(0, 5000, 6000))
    sample = np.arange(10.0) if is_list_full else rng.integers(0, 5000, 256).astype(float)
    whole, cut = coded(coder_of(sample), values, 6000), coded(coder_of(sample), values, 37)
    assert whole == cut
    assert whole[-1000:].count("-7.0") == (values[-1000:] == -7).sum()


def test_the_least_used_value_gives_up_its_code():
    coder = coder_of(np.arange(3.0), cap=3)
    coded(coder, np.tile([0.0, 2.0, 9.0], 200), 600)
    assert coder.categories(0)[1:] == ["0.0", "9.0", "2.0"]


def test_steady_rare_values_stay_pooled_in_a_state_that_does_not_grow():
    rng = np.random.default_rng(1)
    coder = coder_of(rng.integers(0, 100, 256).astype(float))
    listed = coder.categories(0)
    codes, _ = coder.encode(rng.integers(0, 100, (200_000, 1)).astype(float), str)
    assert (len(codes), coder.categories(0)) == (200_000, listed)
    assert (codes == POOLED).mean() > 0.8
    assert coder.to_state()["sketches"].size < 200
