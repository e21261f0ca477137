"""Drifter's ensemble, trained on and applied to the service's rows."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import State
from driftwire.monitor.regression.baseline import Caution
from driftwire.monitor.regression.rows import FEATURES, PREDICTION, without_text
from driftwire.values import LARGEST_NUMBER, Floats, is_text
from driftwire_models.drifter._encoding import Encoding, Scaling
from driftwire_models.drifter._ensemble import Ensemble, in_windows
from driftwire_models.drifter._extrapolation import Extrapolation
from driftwire_models.drifter._segments import overlapping_segments

_MAX_K = 10
_ROWS_A_PARAMETER = 4
# Time and state grow with the square of the features, so only the most telling are used.
_MAX_NUMBERS = 100
_MAX_CATEGORICAL = 32
# Squared standard deviations that a feature must have gained to be named; less is a window's noise.
_LEAST_EXCESS = 2.0
_NAMED = 5
_FOLDS = 4


@dataclass(frozen=True)
class Scorer:
    names: list[str]
    """The numeric features, then the categorical ones."""
    ensemble: Ensemble
    window: int
    threshold: float
    """For one window's indicator."""
    persistence: float
    """The autocorrelation of the reference's mean prediction from one window to the next."""

    @classmethod
    def train(
        cls, names: list[str], matrix: Floats, config: ModelConfig, window: int
    ) -> tuple[Self, Floats] | None:
        """The scorer and the reference's `scores`, held out; None if the rows are too empty to learn from."""
        predictions = _without_wild(matrix[:, PREDICTION])
        numeric, categorical = _choose_features(names, matrix, config)
        if not numeric + categorical or np.isnan(predictions).mean() > 0.9:
            return None
        columns = _columns(matrix[:, FEATURES:][:, numeric + categorical], len(numeric))
        columns = np.array([*map(_without_wild, columns[: len(numeric)]), *columns[len(numeric) :]])
        encoding = Encoding.fit(columns, list(range(len(numeric), len(columns))))
        design = encoding.encode(columns)
        if not design.any():
            return None
        known = np.flatnonzero(~np.isnan(predictions))
        k = config.drifter.k or min(max(len(known) // (_ROWS_A_PARAMETER * (design.shape[1] + 1)), 2), _MAX_K)
        # Equal numbers of predictions in each segment, wherever the missing ones are.
        bounds = np.append(known, len(matrix))[overlapping_segments(len(known), min(k, len(known) // 2 - 1))]
        ensemble = Ensemble.fit(encoding, design, predictions, bounds)
        windows, outputs = in_windows(design, window), in_windows(predictions, window)
        indicators, unseen = ensemble.training_indicators(windows, outputs, bounds)
        if np.isfinite(indicators).sum() < 2:
            return None
        threshold = ensemble.threshold(indicators, unseen, config.drifter.c)
        scorer = cls(
            [names[column] for column in numeric + categorical],
            ensemble,
            window,
            threshold,
            _persistence(outputs),
        )
        scores = [_held_out_extrapolation(windows, outputs)]
        if ensemble.models is not None:
            scores.insert(0, unseen if np.isfinite(unseen).mean() > 0.5 else indicators)
        return scorer, np.array(scores)

    @property
    def measures(self) -> list[str]:
        """What each line of `scores` holds. The first is Drifter's indicator."""
        return list(dict.fromkeys([self.ensemble.method, "extrapolation"]))

    def cautions(self, least_change: float | None) -> list[Caution]:
        """For each measure."""
        # Windows for each independent look at the inputs.
        slowness = (1 + self.persistence) / max(1 - self.persistence, 0.02)
        ground = self.persistence**2 * math.sqrt(slowness)
        cautions = {
            # Its tail is the heavier by far. As in the paper, it is a doubled error that counts.
            "disagreement": Caution(
                least_change=1.0,
                floor=0.01 * self.ensemble.extrapolation.spread,
                slow_deviations=6.0,
                unseen_ground=3.0 * ground,
            ),
            "extrapolation": Caution(
                least_change=0.4, floor=0.25, slow_deviations=3.0, unseen_ground=1.4 * ground
            ),
        }
        if least_change is None:
            return [cautions[measure] for measure in self.measures]
        return [replace(cautions[measure], least_change=least_change) for measure in self.measures]

    def scores(self, matrix: Floats) -> Floats:
        """Measures × windows."""
        windows = in_windows(self._design(matrix), self.window)
        outputs = in_windows(matrix[:, PREDICTION], self.window)
        scores = [self.ensemble.indicators(windows, outputs)]
        if self.ensemble.models is not None:
            # A model that is nearly linear, or goes on linearly, agrees with its segment models anywhere.
            scores.append(self.ensemble.extrapolation.distances(windows, outputs))
        return np.minimum(scores, LARGEST_NUMBER)

    def drivers(self, matrix: Floats) -> dict[str, float]:
        shares = self.ensemble.drivers(self._design(matrix), self.names, _LEAST_EXCESS)
        return {name: round(share, 3) for name, share in list(shares.items())[:_NAMED] if share >= 0.1}

    def to_state(self) -> State:
        return vars(self) | {"ensemble": self.ensemble.to_state()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"ensemble": Ensemble.from_state(state["ensemble"])})

    def _design(self, matrix: Floats) -> Floats:
        encoding = self.ensemble.encoding
        return encoding.encode(_columns(matrix[:, FEATURES:], len(encoding.numeric)))


def _held_out_extrapolation(windows: Floats, outputs: Floats) -> Floats:
    """Each stretch of the reference as seen from the others: a slow stream is always near its own mean."""
    distances = np.full(len(windows), np.nan)
    for fold in np.array_split(np.flatnonzero(~np.isnan(outputs).all(axis=1)), _FOLDS):
        others = np.delete(windows, fold, axis=0).reshape(-1, windows.shape[2])
        extrapolation = Extrapolation.fit(others, np.delete(outputs, fold, axis=0).ravel())
        distances[fold] = extrapolation.distances(windows[fold], outputs[fold])
    return distances


def _persistence(outputs: Floats) -> float:
    means = np.nanmean(outputs[~np.isnan(outputs).all(axis=1)], axis=1)
    variance = means.var()
    return max(1 - float(np.mean(np.diff(means) ** 2) / (2 * variance)), 0.0) if variance > 0 else 0.0


def _without_wild(values: Floats) -> Floats:
    """A stray 1e30 in the reference would shrink every real movement to nothing, so it counts as missing."""
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return values
    low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
    reach = 20 * (high - low) or np.inf
    return np.where((values < low - reach) | (values > high + reach), np.nan, values)


def _columns(features: Floats, numeric: int) -> Floats:
    if numeric == features.shape[1]:
        return without_text(features).T
    return np.hstack([without_text(features[:, :numeric]), features[:, numeric:]]).T


def _choose_features(names: list[str], matrix: Floats, config: ModelConfig) -> tuple[list[int], list[int]]:
    features = matrix[:, FEATURES:]
    mostly_text = 2 * is_text(features).sum(axis=0) > (~np.isnan(features)).sum(axis=0)
    used = [column for column, name in enumerate(names) if name not in config.ignore]
    categorical = [column for column in used if mostly_text[column] or names[column] in config.categorical]
    numeric = [column for column in used if column not in categorical]
    known = matrix[~np.isnan(matrix[:, PREDICTION])]
    if len(numeric) > _MAX_NUMBERS and len(known):
        numbers = without_text(known[:, FEATURES:][:, numeric])
        scaled = Scaling.fit(numbers).apply(numbers)
        squares = Scaling.fit(scaled**2).apply(scaled**2)
        target = known[:, PREDICTION] - known[:, PREDICTION].mean()
        strongest = np.argsort(-np.hypot(target @ scaled, target @ squares), kind="stable")
        numeric = sorted(numeric[place] for place in strongest[:_MAX_NUMBERS])
    return numeric, categorical[:_MAX_CATEGORICAL]
