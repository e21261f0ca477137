"""What Drifter needs to train itself on a stream's first rows, which nobody has cleaned."""

import math
from dataclasses import dataclass

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.drifter._encoding import Scaling
from driftwire_models.drifter._extrapolation import Extrapolation
from driftwire_models.drifter._segments import Bounds, overlapping_segments
from driftwire_models.rises import Margins

_ROWS_A_PARAMETER = 4
# Time and state grow with the square of the features, so only the most telling are used.
_MAX_NUMBERS = 100
_MAX_CATEGORICAL = 32
_FOLDS = 4


@dataclass(frozen=True)
class StreamReference:
    """What a `RiseDetector` for each of Drifter's measures starts from."""

    scores: Floats
    """Measures × windows, each window scored by models that did not see it."""
    margins: list[Margins]


def choose_features(
    features: Floats, predictions: Floats, categorical: list[int]
) -> tuple[list[int], list[int]]:
    """The numeric and the categorical columns to use."""
    numeric = [column for column in range(features.shape[1]) if column not in categorical]
    known = ~np.isnan(predictions)
    if len(numeric) > _MAX_NUMBERS and known.any():
        numbers = features[known][:, numeric]
        scaled = Scaling.fit(numbers).apply(numbers)
        squares = Scaling.fit(scaled**2).apply(scaled**2)
        target = predictions[known] - predictions[known].mean()
        strongest = np.argsort(-np.hypot(target @ scaled, target @ squares), kind="stable")
        numeric = sorted(numeric[place] for place in strongest[:_MAX_NUMBERS])
    return numeric, categorical[:_MAX_CATEGORICAL]


def choose_segments(predictions: Floats, columns: int, k: int, lower_k: bool) -> Bounds:
    """Equal numbers of predictions in each segment, wherever the missing ones are."""
    known = np.flatnonzero(~np.isnan(predictions))
    if lower_k:
        k = min(max(len(known) // (_ROWS_A_PARAMETER * (columns + 1)), 2), k)
    return np.append(known, len(predictions))[overlapping_segments(len(known), min(k, len(known) // 2 - 1))]


def margins_by_measure(outputs: Floats, spread: float) -> dict[str, Margins]:
    """From the reference's predictions in windows. `benchmarks.reproduce.drifter` tests these constants."""
    persistence = _persistence(outputs)
    # Windows for each independent look at the inputs.
    slowness = (1 + persistence) / max(1 - persistence, 0.02)
    ground = persistence**2 * math.sqrt(slowness)
    return {
        # Its tail is the heavier by far. As in the paper, it is a doubled error that counts.
        "disagreement": Margins(
            least_change=1.0,
            floor=0.01 * spread,
            slow_deviations=6.0,
            unseen_ground=3.0 * ground,
        ),
        "extrapolation": Margins(
            least_change=0.4, floor=0.25, slow_deviations=3.0, unseen_ground=1.4 * ground
        ),
    }


def held_out_extrapolation(windows: Floats, outputs: Floats) -> Floats:
    """Each stretch of the reference as seen from the others: a slow stream is always near its own mean."""
    distances = np.full(len(windows), np.nan)
    for fold in np.array_split(np.flatnonzero(~np.isnan(outputs).all(axis=1)), _FOLDS):
        others = np.delete(windows, fold, axis=0).reshape(-1, windows.shape[2])
        extrapolation = Extrapolation.fit(others, np.delete(outputs, fold, axis=0).ravel())
        distances[fold] = extrapolation.distances(windows[fold], outputs[fold])
    return distances


def _persistence(outputs: Floats) -> float:
    """The autocorrelation of the mean prediction from one window to the next."""
    means = np.nanmean(outputs[~np.isnan(outputs).all(axis=1)], axis=1)
    variance = means.var()
    return max(1 - float(np.mean(np.diff(means) ** 2) / (2 * variance)), 0.0) if variance > 0 else 0.0


def without_wild(values: Floats) -> Floats:
    """A stray 1e30 in the reference would shrink every real movement to nothing, so it counts as missing."""
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return values
    low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
    reach = 20 * (high - low) or np.inf
    return np.where((values < low - reach) | (values > high + reach), np.nan, values)
