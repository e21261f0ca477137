"""One TDX fit beside the paper's way: four BFGS starts on the raw points, with an analytic gradient."""

import time
from statistics import median

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.reproduce.tdx_streams import STREAMS
from benchmarks.table import print_table
from driftwire_models import TDX

SETTINGS = {"bases": 14, "bandwidth": 0.62, "order": 2, "penalty": 1, "half_life": 0.1}


class RawObjective:
    """The paper's equations 9 and 10, negated, written with no help from the library."""

    def __init__(self, x, t, bases, bandwidth, order, penalty, half_life):
        z = (x[:, None] - np.linspace(*np.percentile(x, [1, 99]), bases)) / bandwidth
        self.phi = np.exp(-z * z / 2) / (bandwidth * np.sqrt(2 * np.pi))
        self.powers = np.vander(t, order + 1, increasing=True)
        self.weights = 0.5 ** ((t.max() - t) / half_life)
        self.ilr = -helmert(bases).T
        self.penalty, self.shape = penalty, (bases - 1, order + 1)

    def __call__(self, flat):
        coefficients = flat.reshape(self.shape)
        logits = self.powers @ (self.ilr @ coefficients).T
        gamma = np.exp(logits - logits.max(axis=1, keepdims=True))
        gamma /= gamma.sum(axis=1, keepdims=True)
        joint = gamma * self.phi
        density = joint.sum(axis=1) + 1e-300
        gradient = self.ilr.T @ ((gamma - joint / density[:, None]).T @ (self.weights[:, None] * self.powers))
        gradient[:, 1:] += 2 * self.penalty * coefficients[:, 1:]
        value = -self.weights @ np.log(density) + self.penalty * np.sum(coefficients[:, 1:] ** 2)
        return value, gradient.ravel()

    def best_of_starts(self, starts=4):
        points = np.random.default_rng(0).uniform(-2, 2, (starts, np.prod(self.shape)))
        return min(
            minimize(self, point, jac=True, method="BFGS", options={"gtol": 1e-4}).fun for point in points
        )

    def of_model(self, model):
        """The objective at the coefficients that give a fitted model's weights."""
        times = np.linspace(self.powers[:, 1].min(), self.powers[:, 1].max(), self.shape[1])
        log_ratios = np.log(model.weights(times)) @ self.ilr
        return self(np.linalg.solve(np.vander(times, increasing=True), log_ratios).T.ravel())[0]


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def main() -> None:
    rows = []
    with threadpool_limits(1):
        for name, stream in STREAMS.items():
            x, t = stream.sample(0)
            objective = RawObjective(x, t, **SETTINGS)
            model = TDX(**SETTINGS).fit(x, t)
            ours = median(timed(model.fit, x, t)[0] for _ in range(21))
            peer, best = sorted(timed(objective.best_of_starts) for _ in range(3))[1]
            automatic = median(timed(TDX().fit, x, t)[0] for _ in range(5))
            gap = objective.of_model(model) / best - 1
            rows.append([name, ours * 1e3, peer * 1e3, peer / ours, f"{gap:+.4%}", automatic * 1e3])
    print_table(
        "TDX fit: 7,488 points, 14 bases, order 2 (target: 100 times, objective within 0.01%)",
        [
            "generator",
            "Newton, CPU ms",
            "four BFGS starts, CPU ms",
            "times faster",
            "objective",
            "TDX(), CPU ms",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
