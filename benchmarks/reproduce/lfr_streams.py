"""Synthetic streams of labels and predictions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Pairs = tuple[NDArray[np.int64], NDArray[np.int64]]

CHANGE = 5000

# The confusion matrices of Wang and Abraham before and after the change, as TN, FN, FP, TP. Imbalance1's
# second is scaled to sum to 1. Balance3 and Imbalance3 are misprinted beyond repair.
SCENARIOS = {
    "Balance1": ([0.4, 0.1, 0.1, 0.4], [0.3, 0.1, 0.2, 0.4]),
    "Balance2": ([0.35, 0.05, 0.15, 0.45], [0.4, 0.1, 0.1, 0.4]),
    "Imbalance1": ([1 / 3, 1 / 6, 1 / 6, 1 / 3], [26 / 29, 1 / 29, 1 / 29, 1 / 29]),
    "Imbalance2": ([0.65, 0.05, 0.15, 0.15], [0.75, 0.15, 0.05, 0.05]),
}


def from_matrices(rng: np.random.Generator, *stretches: tuple[Sequence[float], int]) -> Pairs:
    """Each stretch is a confusion matrix and a length."""
    cells = np.concatenate([rng.choice(4, length, p=matrix) for matrix, length in stretches])
    return cells & 1, cells >> 1


def scenario(rng: np.random.Generator, name: str, change: int = CHANGE, after: int = CHANGE) -> Pairs:
    old, new = SCENARIOS[name]
    return from_matrices(rng, (old, change), (new, after))


def classifier(rng: np.random.Generator, shares: Sequence[float], accuracy: float, length: int) -> Pairs:
    """A stable classifier whose errors fall evenly on the other classes."""
    labels = rng.choice(len(shares), length, p=shares)
    wrong = (labels + rng.integers(1, len(shares), length)) % len(shares)
    return labels, np.where(rng.random(length) < accuracy, labels, wrong)


def zipf(classes: int) -> list[float]:
    weights = 1 / np.arange(1, classes + 1)
    return list(weights / weights.sum())


CLASS_SHARES = {
    "2, even": [0.5, 0.5],
    "2, rare 0.1": [0.9, 0.1],
    "2, rare 0.01": [0.99, 0.01],
    "2, rare 0.001": [0.999, 0.001],
    "5, even": [0.2] * 5,
    "10, even": [0.1] * 10,
    "50, even": [0.02] * 50,
    "50, Zipf": zipf(50),
}
