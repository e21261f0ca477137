"""The segment models, and how far each is from the monitored model."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models.drifter._table import Floats

Segmentation = Sequence[tuple[int, int]] | Callable[[int], Sequence[tuple[int, int]]]
Bounds = NDArray[np.int64]

_RIDGE = 1e-11
# Windows scored at a time, so that the residuals stay in the processor's cache.
_BATCH = 64


class Regressor(Protocol):
    def fit(self, X: Any, y: Any, /) -> Any: ...
    def predict(self, X: Any, /) -> Any: ...


def overlapping_segments(rows: int, k: int) -> Bounds:
    """The 2k half-overlapping segments of the authors' program."""
    edges = np.floor(np.linspace(0, rows, 2 * k + 2)).astype(np.int64)
    return np.column_stack([edges[:-2], edges[2:]])


def checked_segments(segmentation: Segmentation, rows: int) -> Bounds:
    given = segmentation(rows) if callable(segmentation) else segmentation
    try:
        bounds = np.array([(start, stop) for start, stop in given])
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.dtype.kind not in "iu":
        raise ValueError("segments must be (start, stop) pairs of whole row numbers")
    for start, stop in bounds:
        if not 0 <= start < stop <= rows:
            raise ValueError(
                f"segment ({start}, {stop}) must have 0 <= start < stop <= {rows}, the rows of X"
            )
    return bounds.astype(np.int64)


def solve_normal_equations(gram: Floats, moment: Floats, rows: int) -> Floats:
    """Least squares for standardised columns; the shortest solution where they are constant or collinear."""
    ridge = _RIDGE * max(rows, gram.diagonal().max(initial=0.0))
    damped = gram + ridge * np.eye(len(gram))
    slopes = np.linalg.solve(damped, moment)
    # A second step takes the ridge's bias out of every direction that the data determine.
    return np.asarray(slopes + np.linalg.solve(damped, ridge * slopes), dtype=np.float64)


@dataclass(frozen=True)
class LinearModels:
    """Ordinary least squares with an intercept on each segment; `slopes` is columns × segments."""

    slopes: Floats
    intercepts: Floats

    @classmethod
    def fit(cls, design: Floats, target: Floats, bounds: Bounds) -> Self:
        slopes = np.empty((design.shape[1], len(bounds)))
        intercepts = np.empty(len(bounds))
        for segment, (start, stop) in enumerate(bounds):
            x, y = _known_rows(design, target, start, stop)
            centre, level = np.ones(len(x)) @ x / len(x), y.mean()
            x = x - centre
            slopes[:, segment] = solve_normal_equations(x.T @ x, (y - level) @ x, len(x))
            intercepts[segment] = level - centre @ slopes[:, segment]
        return cls(slopes, intercepts)

    def predict(self, windows: Floats) -> Floats:
        """One product a window, so that no bit of a result depends on which other windows came with it."""
        fitted = windows @ self.slopes
        fitted += self.intercepts
        return fitted

    def predict_together(self, windows: Floats) -> Floats:
        """The same to within rounding, and twice as fast."""
        rows = windows.reshape(windows.shape[0] * windows.shape[1], windows.shape[2])
        return self.predict(rows).reshape(*windows.shape[:2], -1)


class CustomModels:
    """A copy of the caller's regressor on each segment."""

    def __init__(
        self,
        regressor: Regressor | Callable[[], Regressor],
        unscale: Callable[[Floats], Floats],
        design: Floats,
        target: Floats,
        bounds: Bounds,
    ) -> None:
        self._unscale = unscale
        self._models = []
        for start, stop in bounds:
            x, y = _known_rows(design, target, start, stop)
            model = new_regressor(regressor)
            model.fit(unscale(x), y)
            self._models.append(model)

    def predict(self, windows: Floats) -> Floats:
        rows = self._unscale(np.concatenate(list(windows)))
        return np.stack(
            [np.reshape(model.predict(rows), windows.shape[:2]) for model in self._models], axis=2
        )

    predict_together = predict


def new_regressor(regressor: Any) -> Regressor:
    is_factory = isinstance(regressor, type) or (callable(regressor) and not hasattr(regressor, "fit"))
    model: Regressor = regressor() if is_factory else copy.deepcopy(regressor)
    if not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise TypeError("regressor must have fit(X, y) and predict(X), or be a function that returns one")
    return model


def distances(predict: Callable[[Floats], Floats], windows: Floats, predictions: Floats) -> Floats:
    """The RMSE between the model and each segment model (equation 6), as windows × segments."""
    known = ~np.isnan(predictions)
    complete = known.all()
    sums = []
    for start in range(0, len(windows), _BATCH):
        batch = slice(start, start + _BATCH)
        gaps = predict(windows[batch])
        gaps -= predictions[batch, :, None]
        if not complete:
            gaps[~known[batch]] = 0.0
        sums.append(np.einsum("wrs,wrs->ws", gaps, gaps))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(np.concatenate(sums) / known.sum(axis=1)[:, None]))


def _known_rows(design: Floats, target: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    x, y = design[start:stop], target[start:stop]
    known = ~np.isnan(y)
    return (x, y) if known.all() else (x[known], y[known])
