"""Detectors to compare LFR with. Each returns the indexes of its alarms."""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from benchmarks.reproduce.lfr_streams import Pairs


def rates_of(pairs: Pairs) -> Iterator[tuple[int, int, bool]]:
    """For each record, the two of the four rates that it updates, and whether it is a hit."""
    labels, predictions = pairs
    return zip(labels.tolist(), (predictions + 2).tolist(), (labels == predictions).tolist(), strict=True)


def naive_four_rates(pairs: Pairs, level: float) -> list[int]:
    """NFR of the paper's section III-B: each empirical rate against the average of its past values."""
    reach = NormalDist().inv_cdf(1 - level)
    alarms = []
    hits, sizes, sums = [1] * 4, [2] * 4, [0.0] * 4
    for index, (*rates, hit) in enumerate(rates_of(pairs)):
        for rate in rates:
            hits[rate] += hit
            sizes[rate] += 1
            sums[rate] += hits[rate] / sizes[rate]
            average = sums[rate] / (sizes[rate] - 2)
            if abs(hits[rate] / sizes[rate] - average) > reach * math.sqrt(
                average * (1 - average) / sizes[rate]
            ):
                alarms.append(index)
                hits, sizes, sums = [1] * 4, [2] * 4, [0.0] * 4
                break
    return alarms


def ddm(pairs: Pairs, threshold: float = 3.0, warm_start: int = 30) -> list[int]:
    """DDM of Gama et al., vectorised; it needs no river."""
    errors = pairs[0] != pairs[1]
    alarms, start = [], 0
    while len(errors) - start > warm_start:
        sizes = np.arange(1, len(errors) - start + 1)
        rate = (np.cumsum(errors[start:]) / sizes)[warm_start:]
        spread = np.sqrt(rate * (1 - rate) / sizes[warm_start:])
        is_lowest = rate + spread == np.minimum.accumulate(rate + spread)
        lowest = np.maximum.accumulate(np.where(is_lowest, np.arange(len(rate)), 0))
        past = np.flatnonzero(rate + spread > rate[lowest] + threshold * spread[lowest])
        if not len(past):
            break
        alarms.append(start + warm_start + int(past[0]))
        start = alarms[-1] + 1
    return alarms


def on_errors(make: Callable[[], Any], pairs: Pairs) -> list[int]:
    """One of river's detectors on the stream of errors."""
    detector, alarms = make(), []
    for index, error in enumerate((pairs[0] != pairs[1]).astype(int).tolist()):
        detector.update(error)
        if detector.drift_detected:
            alarms.append(index)
    return alarms


def on_four_rates(make: Callable[[], Any], pairs: Pairs) -> list[int]:
    """One of river's detectors for each rate; an alarm of any restarts all."""
    detectors, alarms = [make() for _ in range(4)], []
    for index, (by_label, by_prediction, hit) in enumerate(rates_of(pairs)):
        first, second = detectors[by_label], detectors[by_prediction]
        first.update(hit)
        second.update(hit)
        if first.drift_detected or second.drift_detected:
            alarms.append(index)
            detectors = [make() for _ in range(4)]
    return alarms
