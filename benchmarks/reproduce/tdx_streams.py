"""The paper's four skew-normal mixtures, with Stefan Sauter's parameters, and seasons."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

STEPS = np.arange(120) / 120
POINTS_A_STEP = 208
GRID = np.linspace(0, 12, 200)
TRAINING = STEPS[60:96]
TESTING = STEPS[96:]


@dataclass(frozen=True)
class Stream:
    """`parameters(t)` gives the components' locations, scales, shapes and weights."""

    parameters: Callable[[float], np.ndarray]
    published: dict

    def sample(self, seed, steps=TRAINING):
        rng = np.random.default_rng(seed)
        values = []
        for step in steps:
            location, scale, shape, weight = self.parameters(step)
            pick = rng.choice(len(weight), POINTS_A_STEP, p=weight / weight.sum())
            tilt = (shape / np.hypot(1, shape))[pick]
            folded, plain = np.abs(rng.normal(size=len(pick))), rng.normal(size=len(pick))
            values.append(location[pick] + scale[pick] * (tilt * folded + np.sqrt(1 - tilt**2) * plain))
        return np.concatenate(values), np.repeat(steps, POINTS_A_STEP)

    def pdf(self, time):
        location, scale, shape, weight = self.parameters(time)
        z = (GRID[:, None] - location) / scale
        return (2 * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * ndtr(shape * z) / scale) @ weight / weight.sum()

    def error(self, model):
        """The mean absolute error of a fitted model's density over the test period."""
        return float(np.abs(model.pdf(GRID, TESTING) - [self.pdf(time) for time in TESTING]).mean())


def _linear(start, end):
    return lambda time: (1 - time) * np.array(start, float) + time * np.array(end, float)


def _settings(bases, bandwidth, order, penalty):
    return {"bases": bases, "bandwidth": bandwidth, "order": order, "penalty": penalty, "half_life": 0.1}


def seasonal(period, phase=0.0):
    def parameters(time):
        swing = np.sin(2 * np.pi * (time / period + phase))
        return np.array([[3 + swing, 7 + swing], [1, 1], [1, 0], [0.5 + 0.2 * swing, 0.5 - 0.2 * swing]])

    return Stream(parameters, _settings(14, 0.62, 2, 1))


_STILL = [[1, 4, 6, 9], [1] * 4, [3, 2, 0.8, 2], [1] * 4]
STREAMS = {
    "meandrift": Stream(
        _linear(
            [[1, 4, 6, 9], [1, 0.7, 1, 1], [3, 2, 0.8, 2], [1] * 4],
            [[1, 2.5, 8, 8.5], [1, 0.7, 1, 1], [0, -1, 0.8, 2], [1] * 4],
        ),
        _settings(14, 0.62, 2, 1),
    ),
    "weightdrift": Stream(
        _linear(
            [[1, 4, 5], [0.7, 0.6, 1], [1, -0.5, 1.5], [0.1, 0.7, 0.2]],
            [[1, 4, 5], [0.7, 0.6, 1], [1, -0.5, 1.5], [0.45, 0.1, 0.45]],
        ),
        _settings(14, 0.42, 2, 1),
    ),
    "sigmachange": Stream(
        _linear(
            [[1, 4, 7.5], [0.5, 1.7, 0.5], [2, 1, -0.8], [1] * 3],
            [[1, 4, 7.5], [1.5, 0.7, 1.6], [2, 1, -0.8], [1] * 3],
        ),
        _settings(10, 0.46, 3, 2),
    ),
    "static": Stream(_linear(_STILL, _STILL), _settings(14, 0.53, 1, 4)),
}
