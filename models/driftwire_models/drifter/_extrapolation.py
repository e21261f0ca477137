"""How far rows lie outside the training data, in the directions that the model cares about.

Segment models fitted to a linear model's predictions are that model, so they never disagree with it.
Had they been fitted to labels, their expected disagreement would grow with the row's leverage (equation 5
of the paper), and leverage needs no labels. It is measured here on each column's effect on the prediction,
so that a feature that the model ignores is ignored.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from driftwire_models.drifter._kernels import farthest_coordinates
from driftwire_models.drifter._segments import solve_normal_equations
from driftwire_models.drifter._table import Floats

# A movement worth less than this share of the predictions' spread does not count as a standard deviation.
_LEAST_EFFECT = 0.1
# A model is linear when a plane leaves less than this share of its spread: float32 or rounded output, say.
_LINEAR = 0.01
_SAMPLE_ROWS = 8192


@dataclass(frozen=True)
class Extrapolation:
    """Standard deviations from the training data: one for each column, and one off a linear model's plane."""

    whitening: Floats
    usual: Floats
    slopes: Floats
    level: float
    spread: float
    misfit: float

    @classmethod
    def fit(cls, design: Floats, predictions: Floats) -> Self:
        known = np.flatnonzero(~np.isnan(predictions))
        # Evenly spread, but with no fixed stride that could fall in step with a daily cycle.
        if len(known) > _SAMPLE_ROWS:
            known = known[(np.arange(_SAMPLE_ROWS) * (5**0.5 - 1) / 2 % 1 * len(known)).astype(np.intp)]
        x, y = design[known], predictions[known]
        centre, level = x.mean(axis=0), y.mean()
        x, y = x - centre, y - level
        gram = x.T @ x
        slopes = solve_normal_equations(gram, y @ x, len(x))
        residuals = y - x @ slopes
        spread = max(float(y.std()), 1e-6 * abs(level)) or 1.0
        effect = np.hypot(slopes, _curvature(x, residuals)) / spread
        variances, axes = np.linalg.eigh(gram / len(x) * np.outer(effect, effect))
        # The symmetric root keeps each whitened coordinate tied to its own column.
        whitening = effect[:, None] * (axes / np.sqrt(np.maximum(variances, 0) + _LEAST_EFFECT**2)) @ axes.T
        usual = np.einsum("ij,ij->j", whitening, gram @ whitening) / len(x)
        return cls(whitening, usual, slopes, float(level - centre @ slopes), spread, float(residuals.std()))

    @property
    def model_is_linear(self) -> bool:
        return self.misfit < _LINEAR * self.spread

    def distances(self, windows: Floats, predictions: Floats) -> Floats:
        """Each window's mean, over its rows, of the farthest coordinate."""
        out, point = np.zeros(len(windows)), np.empty(len(self.slopes))
        # Only a linear model is expected on its plane. Another's misfit is the segment models' business.
        misfit = _LEAST_EFFECT * self.spread if self.model_is_linear else math.inf
        farthest_coordinates(
            windows, predictions, self.whitening, self.slopes, self.level, misfit, point, out
        )
        return out

    def excess(self, rows: Floats) -> Floats:
        """How much more than in training each column contributes to the squared distance."""
        return np.asarray(np.maximum(np.square(rows @ self.whitening).mean(axis=0) - self.usual, 0.0))


def _curvature(x: Floats, residuals: Floats) -> Floats:
    """The effect of each column's square, which shows the features that a model uses with no net slope."""
    squares = np.square(x)
    squares -= squares.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", squares, squares) * len(x))
    return np.asarray(residuals @ squares / np.maximum(length, 1e-6 * len(x)))
