"""The segment models, and how far each is from the monitored model."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models.drifter._kernels import segment_distances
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
    damped = gram.copy()
    damped.flat[:: len(gram) + 1] += ridge
    slopes = np.linalg.solve(damped, moment)
    # A second step takes the ridge's bias out of every direction that the data determine.
    return np.asarray(slopes + np.linalg.solve(damped, ridge * slopes), dtype=np.float64)


class _Moments(NamedTuple):
    """Means of some rows, and sums of products about them."""

    rows: int
    centre: Floats
    level: float
    gram: Floats
    moment: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "_Moments":
        centre, level = np.ones(len(x)) @ x / max(len(x), 1), y.sum() / max(len(x), 1)
        x = x - centre
        return cls(len(x), centre, level, x.T @ x, (y - level) @ x)

    def joined(self, other: "_Moments") -> "_Moments":
        rows = self.rows + other.rows
        share = other.rows / max(rows, 1)
        step, rise = other.centre - self.centre, other.level - self.level
        pull = self.rows * share * step
        gram, moment = self.gram + other.gram + np.outer(pull, step), self.moment + other.moment + pull * rise
        return _Moments(rows, self.centre + share * step, self.level + share * rise, gram, moment)


@dataclass(frozen=True)
class LinearModels:
    """Ordinary least squares with an intercept on each segment; `slopes` is columns × segments."""

    slopes: Floats
    intercepts: Floats

    @classmethod
    def fit(cls, design: Floats, target: Floats, bounds: Bounds) -> Self:
        slopes = np.empty((design.shape[1], len(bounds)))
        intercepts = np.empty(len(bounds))
        edges = np.unique(bounds).tolist()

        # Segments overlap, so the rows between two edges are summed once and shared.
        @lru_cache(maxsize=8)
        def piece(place: int) -> _Moments:
            return _Moments.of(*_known_rows(design, target, edges[place], edges[place + 1]))

        for segment, (first, last) in enumerate(np.searchsorted(edges, bounds).tolist()):
            rows, centre, level, gram, moment = reduce(_Moments.joined, map(piece, range(first, last)))
            slopes[:, segment] = solve_normal_equations(gram, moment, rows)
            intercepts[segment] = level - centre @ slopes[:, segment]
        return cls(slopes, intercepts)

    def predict(self, rows: Floats) -> Floats:
        fitted = rows.astype(self.slopes.dtype, copy=False) @ self.slopes
        fitted += self.intercepts
        return fitted

    def distances(self, windows: Floats, predictions: Floats) -> Floats:
        out, gaps = np.zeros((len(windows), len(self.intercepts))), np.empty(len(self.intercepts))
        segment_distances(windows, predictions, self.slopes, self.intercepts, gaps, out)
        return out

    def rough_distances(self, windows: Floats, predictions: Floats, level: float, spread: float) -> Floats:
        """`bulk_distances` in single precision: twice as fast, and good to a millionth of `spread`."""

        def rough(values: Floats) -> Any:
            return np.clip(values / spread, -1e12, 1e12).astype(np.float32)

        models = LinearModels(rough(self.slopes), rough(self.intercepts - level))
        return spread * bulk_distances(models, windows, rough(predictions - level))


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

    def predict(self, rows: Floats) -> Floats:
        rows = self._unscale(rows)
        return np.column_stack([model.predict(rows) for model in self._models]).astype(np.float64)

    def distances(self, windows: Floats, predictions: Floats) -> Floats:
        return bulk_distances(self, windows, predictions)


def new_regressor(regressor: Any) -> Regressor:
    is_factory = isinstance(regressor, type) or (callable(regressor) and not hasattr(regressor, "fit"))
    model: Regressor = regressor() if is_factory else copy.deepcopy(regressor)
    if not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise TypeError("regressor must have fit(X, y) and predict(X), or be a function that returns one")
    return model


def bulk_distances(models: LinearModels | CustomModels, windows: Floats, predictions: Floats) -> Floats:
    """The RMSE between the model and each segment model (equation 6), as windows × segments."""
    known = ~np.isnan(predictions)
    complete = known.all()
    sums = []
    for start in range(0, len(windows), _BATCH):
        batch = slice(start, start + _BATCH)
        count, length, columns = windows[batch].shape
        gaps = models.predict(windows[batch].reshape(count * length, columns)).reshape(count, length, -1)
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
