"""Synthetic streams of categories, and of numbers to bin."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import ndtri

Floats = NDArray[np.float64]

REGIME = 600


def spikes(rng: np.random.Generator, regimes: int) -> Floats:
    """Hammer and Yazidi's shares: one class in four, drawn anew for each regime, has 0.8."""
    return np.where(np.eye(4, dtype=bool), 0.8, 0.2 / 3)[rng.integers(0, 4, regimes)]


def autocorrelated(rng: np.random.Generator, memory: float, length: int) -> Floats:
    """A standard normal series whose correlation falls by e every `memory` records."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=length), zi=[keep * rng.normal()])[0]


def seasonal(rng: np.random.Generator, period: float, amplitude: float, length: int) -> Floats:
    return rng.normal(size=length) + amplitude * np.sin(
        2 * np.pi * (np.arange(length) / period + rng.random())
    )


def deciles(values: Floats) -> NDArray[np.int64]:
    return np.searchsorted(ndtri(np.arange(1, 10) / 10), values)
