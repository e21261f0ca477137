"""From the indicator to an error in the target's units."""

from dataclasses import dataclass, field

import numpy as np

from driftwire_models.drifter._table import Floats


@dataclass
class ErrorCurve:
    """RMSE² = noise + slope × indicator², the form of the paper's Theorem 1, from running sums.

    The sums are weighted by 1 / (usual² + indicator²)², since a squared error scatters in proportion to
    its size; otherwise the few wildest windows would decide the curve.
    """

    usual: float
    sums: Floats = field(default_factory=lambda: np.zeros(5))

    def learn(self, indicators: Floats, squared_errors: Floats, labels: Floats) -> None:
        """Add windows, each with its mean squared error and the number of labels behind it."""
        x = self._squared(indicators)
        weight = labels / np.square(1 + x)
        terms = weight[:, None] * np.column_stack(
            [np.ones(len(x)), x, x * x, squared_errors, x * squared_errors]
        )
        # Added one by one, so that the sums do not depend on how the windows were batched.
        self.sums = np.cumsum(np.vstack([self.sums, terms[np.isfinite(terms).all(axis=1)]]), axis=0)[
            -1
        ].copy()

    @property
    def known(self) -> bool:
        return bool(self.sums[0] > 0)

    def estimate(self, indicators: Floats) -> Floats:
        x, xx, y, xy = self.sums[1:] / self.sums[0]
        slope = (xy - x * y) / (xx - x * x) if xx - x * x > 1e-9 * xx else 0.0
        # Neither the slope nor the noise can be negative.
        slope = min(max(slope, 0.0), y / x if x > 0 else 0.0)
        added = np.sqrt(slope) * np.sqrt(self._squared(indicators))
        return np.asarray(np.hypot(np.sqrt(max(y - slope * x, 0.0)), added))

    def _squared(self, indicators: Floats) -> Floats:
        # Capped, so that the sums stay finite after an absurd input.
        return np.square(np.minimum(indicators, 1e12 * self.usual) / self.usual)
