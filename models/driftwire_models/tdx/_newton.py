"""TDX's penalised likelihood on a time × value histogram, and Newton's method for it.

The coefficients are those of the logits, U·B in the paper. U is orthonormal, so the paper's penalty on B
is the same penalty on U·B, and the log-ratio basis is never needed.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from driftwire_models.compiled import compiled

Floats = NDArray[np.float64]

_MAX_STEPS = 200
_NEGLIGIBLE_SHARE = 1e-9


@dataclass(frozen=True)
class Problem:
    """Minimise −Σ counts·log(design·softmax(θ·powers)) + θᵀ·penalty·θ over θ, of shape (bases, terms)."""

    counts: Floats  # (times, values), already weighted by age
    design: Floats  # (1 or times, values, bases): the likelihood of each value bin under each basis
    powers: Floats  # (times, terms)
    penalty: Floats  # (bases·terms, bases·terms)

    def evaluate(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The objective, its gradient and its Hessian."""
        size = coefficients.size
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        flat = coefficients.ravel()
        value = _add_likelihood(self.counts, self.design, self.powers, flat, gradient, hessian)
        pull = self.penalty @ flat
        return value + float(flat @ pull), gradient + 2 * pull, hessian + 2 * self.penalty

    def solve(self, start: Floats, tolerance: float) -> Floats:
        """Damped Newton steps, until one gains less than `tolerance` nats."""
        best = start
        value, gradient, hessian = self.evaluate(best)
        # The likelihood is not concave, and flat along weights near zero: damping keeps steps sane.
        least_damping = 1e-9 * float(self.counts.sum())
        damping = 1e5 * least_damping
        identity = np.eye(start.size)
        for _ in range(_MAX_STEPS):
            # Cholesky, by the LAPACK routine itself: `linalg.solve` spends longer on checks than this takes.
            _, step, is_indefinite = dposv(hessian + damping * identity, gradient)
            if is_indefinite:
                damping *= 4
                continue
            trial = best - step.reshape(start.shape) / max(1.0, float(np.abs(step).max()) / 3)
            trial_value, trial_gradient, trial_hessian = self.evaluate(trial)
            gain = value - trial_value
            if gain > 0:
                best, value, gradient, hessian = trial, trial_value, trial_gradient, trial_hessian
            if abs(gain) < tolerance:
                break
            damping = max(damping / 4, least_damping) if gain > 0 else damping * 8
        return best

    def static_start(self) -> Floats:
        """Constant weights near their optimum, by a few rounds of expectation maximisation."""
        bases = self.design.shape[2]
        design = self.design.reshape(-1, bases)
        counts = self.counts.sum(axis=0) if len(self.design) == 1 else self.counts.ravel()
        weights = np.full(bases, 1 / bases)
        for _ in range(8):
            weights *= (counts / (design @ weights + 1e-300)) @ design
            weights = weights / weights.sum() + 1e-6
        start = np.zeros((bases, self.powers.shape[1]))
        start[:, 0] = np.log(weights)
        return start


@compiled
def _add_likelihood(
    counts: Floats, design: Floats, powers: Floats, coefficients: Floats, gradient: Floats, hessian: Floats
) -> float:
    """Return the negative log-likelihood, and add its derivatives to `gradient` and `hessian`."""
    bases, terms = design.shape[2], powers.shape[1]
    weight, share, claimed = np.empty(bases), np.empty(bases), np.empty(bases)
    overlap = np.empty((bases, bases))
    value = 0.0
    for t in range(counts.shape[0]):
        largest = -math.inf
        for j in range(bases):
            logit = 0.0
            for a in range(terms):
                logit += coefficients[j * terms + a] * powers[t, a]
            weight[j] = logit
            if logit > largest:
                largest = logit
        norm = 0.0
        for j in range(bases):
            weight[j] = math.exp(weight[j] - largest)
            norm += weight[j]
        for j in range(bases):
            weight[j] /= norm
            claimed[j] = 0.0
            for k in range(bases):
                overlap[j, k] = 0.0

        layer = t if design.shape[0] > 1 else 0
        total = 0.0
        for v in range(counts.shape[1]):
            count = counts[t, v]
            if count == 0.0:
                continue
            density = 1e-300
            for j in range(bases):
                share[j] = design[layer, v, j] * weight[j]
                density += share[j]
            total += count
            value -= count * math.log(density)
            # Only the few bases near a value have any share in it.
            first, inverse = 0, 1.0 / density
            while first < bases and share[first] * inverse < _NEGLIGIBLE_SHARE:
                first += 1
            for j in range(first, bases):
                share[j] *= inverse
                if share[j] >= _NEGLIGIBLE_SHARE:
                    claim = count * share[j]
                    claimed[j] += claim
                    for k in range(first, j + 1):
                        overlap[j, k] += claim * share[k]

        for j in range(bases):
            slope = total * weight[j] - claimed[j]
            for a in range(terms):
                gradient[j * terms + a] += slope * powers[t, a]
            overlap[j, j] += slope
            for k in range(j + 1):
                curvature = overlap[j, k] - total * weight[j] * weight[k]
                for a in range(terms):
                    for b in range(terms):
                        hessian[j * terms + a, k * terms + b] += curvature * powers[t, a] * powers[t, b]
    for row in range(bases * terms):
        for column in range(row):
            hessian[column, row] = hessian[row, column]
    return value
