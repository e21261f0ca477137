"""Everything that is learned from the training rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from driftwire_models.drifter import _segments, _threshold
from driftwire_models.drifter._encoding import Encoding
from driftwire_models.drifter._extrapolation import Extrapolation
from driftwire_models.drifter._segments import Bounds, CustomModels, LinearModels, Regressor
from driftwire_models.drifter._table import Floats

Method = Literal["disagreement", "extrapolation"]


def in_windows(rows: Any, window: int) -> Any:
    """Windows × rows × …, without the rows left over."""
    count = len(rows) // window
    return np.ascontiguousarray(rows[: count * window]).reshape(count, window, *rows.shape[1:])


@dataclass(frozen=True)
class Ensemble:
    encoding: Encoding
    extrapolation: Extrapolation
    models: LinearModels | CustomModels | None
    """None for a linear model without labels, which no segment model could disagree with."""
    rank: int

    @classmethod
    def fit(
        cls,
        encoding: Encoding,
        design: Floats,
        predictions: Floats,
        bounds: Bounds,
        *,
        rank: int = 2,
        labels: Floats | None = None,
        regressor: Regressor | Callable[[], Regressor] | None = None,
    ) -> Self:
        extrapolation = Extrapolation.fit(design, predictions)
        target = predictions if labels is None else labels
        models: LinearModels | CustomModels | None = None
        if regressor is not None:
            models = CustomModels(regressor, encoding.in_original_units, design, target, bounds)
        elif labels is not None or not extrapolation.model_is_linear:
            models = LinearModels.fit(design, target, bounds)
        return cls(encoding, extrapolation, models, rank)

    @property
    def method(self) -> Method:
        return "extrapolation" if self.models is None else "disagreement"

    @property
    def noise_floor(self) -> float:
        """An indicator this small means nothing: within one standard deviation, or rounding."""
        return 1.0 if self.models is None else 1e-4 * self.extrapolation.spread

    def indicators(self, windows: Floats, predictions: Floats) -> Floats:
        if self.models is None:
            return self.extrapolation.distances(windows, predictions)
        return _threshold.ranked(self.models.distances(windows, predictions), self.rank)

    def training_indicators(
        self, windows: Floats, predictions: Floats, bounds: Bounds, *, exact: bool = True
    ) -> tuple[Floats, Floats]:
        """The training windows' indicators, as the paper has them and held out."""
        if self.models is None:
            indicators = self.indicators(windows, predictions)
            return indicators, indicators
        if exact or isinstance(self.models, CustomModels):
            distances = _segments.bulk_distances(self.models, windows, predictions)
        else:
            plane = self.extrapolation
            distances = self.models.rough_distances(windows, predictions, plane.level, plane.spread)
        unseen = _threshold.held_out(distances, bounds, windows.shape[1], self.rank)
        return _threshold.ranked(distances, self.rank), unseen

    def threshold(self, indicators: Floats, unseen: Floats, c: float | None) -> float:
        """From `training_indicators`; `c` selects the paper's rule."""
        indicators = indicators[np.isfinite(indicators)]
        if c is None:
            return max(_threshold.record_threshold(indicators, unseen[np.isfinite(unseen)]), self.noise_floor)
        return max(_threshold.paper_threshold(indicators, c), self.noise_floor)

    def drivers(self, rows: Floats, names: list[str], least: float = 0.0) -> dict[str, float]:
        """Shares of the rows' excess squared distance, for the features with more than `least` of it."""
        excess = np.bincount(self.encoding.owners, self.extrapolation.excess(rows), len(names))
        order = np.argsort(-excess, kind="stable")
        return {names[index]: float(excess[index] / excess.sum()) for index in order if excess[index] > least}

    def to_state(self) -> dict[str, Any]:
        return {
            "encoding": self.encoding.to_state(),
            "extrapolation": dict(vars(self.extrapolation)),
            "models": self.models and dict(vars(self.models)),
            "rank": self.rank,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            Encoding.from_state(state["encoding"]),
            Extrapolation(**state["extrapolation"]),
            state["models"] and LinearModels(**state["models"]),
            state["rank"],
        )
