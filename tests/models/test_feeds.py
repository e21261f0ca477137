"""The statistics of a feed's health, on their own."""

import numpy as np

from driftwire_models.feeds import shares
from driftwire_models.feeds.matches import Bits, MatchShare
from driftwire_models.feeds.pauses import Pauses

MINUTE = 60_000_000


def transitions(bad):
    table, rules = np.zeros((1, shares.FIELDS)), np.array([[1, 2, shares.THRESHOLD, 200]], np.int64)
    flags, times, row, found = np.where(bad, 1, 2).astype(np.uint16), np.arange(len(bad)), -1, []
    while (row := shares.scan_flags(table, rules, flags, times, times, 0, row + 1)) < len(bad):
        found.append((row, shares.take_transition(table[0])))
    return found


def test_the_cusum_passes_over_a_steady_share_and_finds_a_rise_and_its_end():
    rows, chance = np.arange(200_000), np.random.default_rng(0).random(200_000)
    assert transitions(chance < 0.1) == []
    (start, rise), (end, fall) = transitions(chance < np.where(rows // 1000 == 150, 0.5, 0.1))
    assert (rise.kind, round(rise.usual, 2), fall.kind, fall.returned) == ("drift", 0.1, "settled", True)
    assert 150_000 < start < 150_200 < 151_000 < end < 151_500


def test_a_pause_is_a_habit_once_it_has_happened_twice():
    def verdict(outages):
        gaps = np.where(np.isin(np.arange(6000), outages), 120, 1)
        pauses, times, row = Pauses(own=1, driver=0), MINUTE * np.cumsum(gaps), 0
        while (row := pauses.scan(np.ones(6000, np.uint16), times, times, row)) < 6000:
            pauses.resume(int(times[row]))
        return pauses.silence_at(int(times[-1]) + 100 * MINUTE)[0]

    assert (verdict([3000]), verdict([3000, 4000])) == ("drift", None)


def test_a_low_share_of_matches_is_usual_until_it_falls():
    rng, times = np.random.default_rng(0), np.arange(30_000)
    unmatched = rng.random(30_000) > np.where(times < 20_000, 0.2, 0.02)
    flags = (1 | 2 | 4 * unmatched).astype(np.uint16)
    (change,) = MatchShare(Bits(1, 2, 4, 8, 16), least=0, wait=0).update(flags, times, times)
    assert (change.kind, round(change.usual, 1), 20_000 < change.row < 21_000) == ("drift", 0.2, True)
