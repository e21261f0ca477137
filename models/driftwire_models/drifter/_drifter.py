"""The public detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from driftwire_models.drifter import _segments, _stream
from driftwire_models.drifter._encoding import Encoding
from driftwire_models.drifter._ensemble import Ensemble, Method, in_windows
from driftwire_models.drifter._error import ErrorCurve
from driftwire_models.drifter._segments import Regressor, Segmentation
from driftwire_models.drifter._table import Floats, read_table, read_target

_VERSION = 1


@dataclass(frozen=True)
class _Fit:
    names: list[str]
    by_name: bool
    ensemble: Ensemble
    threshold: float
    errors: ErrorCurve


class Drifter:
    """Tells, without labels, when a regression model's error has probably grown.

    Simple models are fitted to overlapping segments of the training data. Where new data resemble some
    segment, its model agrees with the monitored one; where none agrees, the monitored model is extrapolating.

    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 3))
    >>> drifter = Drifter(k=10, window=15).fit(X, np.sin(X).sum(axis=1))
    >>> X_new = rng.normal(size=(30, 3))
    >>> X_new[15:, 1] += 6
    >>> drifter.indicators(X_new, np.sin(X_new).sum(axis=1)) > drifter.threshold
    array([False,  True])
    >>> next(iter(drifter.drivers(X_new[15:])))
    '1'

    Args:
        k: there are 2k segments, each about 1/k of the training rows.
        window: the rows behind one indicator.
        c: use the paper's threshold, the training indicators' mean plus c standard deviations. By default
            it is the largest indicator of a training window under the segment models that never saw it,
            kept between c = 5 and c = 7.
        rank: the indicator is the distance to the closest (1), second closest (2) … segment model.
        segments: (start, stop) row ranges in place of k's, or a function from the row count to them.
        regressor: the segment model in place of least squares: an object with `fit` and `predict`, which
            is copied, or a function that returns one.

    Tiittanen, Oikarinen, Henelius and Puolamäki, "Estimating regression errors without ground truth
    values", 2019.
    """

    def __init__(
        self,
        k: int = 10,
        window: int = 15,
        *,
        c: float | None = None,
        rank: int = 2,
        segments: Segmentation | None = None,
        regressor: Regressor | Callable[[], Regressor] | None = None,
    ) -> None:
        self.k = _count("k", k)
        self.window = _count("window", window)
        self.rank = _count("rank", rank)
        if c is not None and not (isinstance(c, Real) and math.isfinite(c)):
            raise ValueError(f"c must be a finite number or None, not {c!r}")
        if regressor is not None:
            _segments.new_regressor(regressor)
        self.c = None if c is None else float(c)
        self._segmentation = segments
        self._regressor = regressor
        self._fit: _Fit | None = None

    def fit(self, X: Any, predictions: ArrayLike, labels: ArrayLike | None = None) -> Self:
        """Learn from the training period, in time order.

        X is a matrix, a list of rows or of dicts, a dict of columns, or a data frame. Text is categorical;
        None, NaN and infinities are missing. The segment models are fitted to the labels if every segment
        has enough of them, and otherwise to the predictions.
        """
        table = read_table(X)
        predicted = read_target("predictions", predictions, table.rows)
        actual = None if labels is None else read_target("labels", labels, table.rows)
        bounds = self._bounds(predicted)
        encoding = Encoding.fit(table.columns)
        design = encoding.encode(table.columns)
        enough = actual is not None and _enough_labels(actual, bounds, design.shape[1])
        ensemble = Ensemble.fit(
            encoding,
            design,
            predicted,
            bounds,
            rank=self.rank,
            labels=actual if enough else None,
            regressor=self._regressor,
        )
        indicators, unseen = ensemble.training_indicators(
            self._cut(design), self._cut(predicted), bounds, exact=self.c is not None
        )
        names = table.names or [str(index) for index in range(len(table.columns))]
        self._keep(names, table.names is not None, ensemble, indicators, unseen)
        if actual is not None:
            self._learn_errors(indicators, actual - predicted)
        return self

    def fit_stream(
        self,
        X: Floats,
        predictions: Floats,
        names: list[str],
        categorical: list[int],
        *,
        lower_k: bool = True,
    ) -> _stream.StreamReference | None:
        """Learn from the first rows of a stream as they came; None if they hold too little.

        X is a matrix whose `categorical` columns hold category numbers. Wild values count as missing, only
        the most telling columns are kept (see `features`), and k is lowered to what the rows can bear.
        """
        numeric, categorical = _stream.choose_features(X, predictions, categorical)
        predictions = _stream.without_wild(predictions)
        if not numeric + categorical or np.isnan(predictions).mean() > 0.9:
            return None
        columns = np.array([*map(_stream.without_wild, X.T[numeric]), *X.T[categorical]])
        encoding = Encoding.fit(columns, list(range(len(numeric), len(columns))))
        design = encoding.encode(columns)
        if not design.any():
            return None
        bounds = _stream.choose_segments(predictions, design.shape[1], self.k, lower_k)
        ensemble = Ensemble.fit(encoding, design, predictions, bounds, rank=self.rank)
        windows, outputs = self._cut(design), self._cut(predictions)
        indicators, unseen = ensemble.training_indicators(windows, outputs, bounds)
        if np.isfinite(indicators).sum() < 2:
            return None
        self._keep([names[column] for column in numeric + categorical], False, ensemble, indicators, unseen)
        scores = [_stream.held_out_extrapolation(windows, outputs)]
        if ensemble.models is not None:
            scores.insert(0, unseen if np.isfinite(unseen).mean() > 0.5 else indicators)
        margins = _stream.margins_by_measure(outputs, ensemble.extrapolation.spread)
        return _stream.StreamReference(np.array(scores), [margins[measure] for measure in self.measures])

    @property
    def features(self) -> list[str]:
        """The names of the columns that X must have, in order."""
        return self._fitted.names

    @property
    def categorical(self) -> list[int]:
        """The places in `features` of those that are categories."""
        return self._fitted.ensemble.encoding.categorical

    @property
    def measures(self) -> list[str]:
        """What each line of `scores` holds. The first is the indicator."""
        return list(dict.fromkeys([self.method, "extrapolation"]))

    def scores(self, X: Any, predictions: ArrayLike) -> Floats:
        """Measures × whole windows.

        Extrapolation is one of them, as a model that goes on linearly agrees with its segments anywhere.
        """
        design, ensemble = self._encode(X), self._fitted.ensemble
        windows, outputs = self._cut(design), self._cut(read_target("predictions", predictions, len(design)))
        scores = [ensemble.indicators(windows, outputs)]
        if ensemble.models is not None:
            scores.append(ensemble.extrapolation.distances(windows, outputs))
        return np.array(scores)

    @property
    def varying(self) -> list[str]:
        """The features that were not constant in the training data."""
        encoding = self._fitted.ensemble.encoding
        varies = np.concatenate([encoding.scaling.gain > 0, encoding.flag_shares < 1])
        return [self._fitted.names[place] for place in np.unique(encoding.owners[varies]).tolist()]

    @property
    def threshold(self) -> float:
        """An indicator above this signals drift."""
        return self._fitted.threshold

    @property
    def method(self) -> Method:
        """What the indicator measures.

        The paper's disagreement is in the target's units. It is always 0 for a linear model fitted without
        labels, which gets the extrapolation instead: standard deviations from the training data.
        """
        return self._fitted.ensemble.method

    def indicators(self, X: Any, predictions: ArrayLike) -> Floats:
        """One for each whole window of rows, counted from the first; the rows left over get none."""
        design = self._encode(X)
        windows, outputs = self._cut(design), self._cut(read_target("predictions", predictions, len(design)))
        return self._fitted.ensemble.indicators(windows, outputs) if len(windows) else np.empty(0)

    def drivers(self, X: Any, least: float = 0.0) -> dict[str, float]:
        """The features that take these rows away from the training data, with their shares, largest first.

        One that has gained no more than `least` squared standard deviations is left out.
        """
        design = self._encode(X)
        return self._fitted.ensemble.drivers(design, self._fitted.names, least) if len(design) else {}

    def calibrate(self, X: Any, predictions: ArrayLike, labels: ArrayLike) -> Self:
        """Improve `errors` with labels that came after the fit; NaN stands for those that did not."""
        rows = read_table(X).rows
        residuals = read_target("labels", labels, rows) - read_target("predictions", predictions, rows)
        self._learn_errors(self.indicators(X, predictions), residuals)
        return self

    def errors(self, X: Any, predictions: ArrayLike) -> Floats:
        """Each window's estimated RMSE in the target's units, once labels have been seen."""
        if not self._fitted.errors.known:
            raise ValueError("an error estimate needs some labels: pass them to fit() or calibrate()")
        return self._fitted.errors.estimate(self.indicators(X, predictions))

    def to_state(self) -> dict[str, Any]:
        """Plain data whose size does not depend on the number of rows."""
        if self._regressor is not None or callable(self._segmentation):
            raise ValueError(
                "a Drifter with a regressor or a segments function cannot be saved as plain data"
            )
        segments = None if self._segmentation is None else [[int(a), int(b)] for a, b in self._segmentation]
        settings = {"k": self.k, "window": self.window, "c": self.c, "rank": self.rank, "segments": segments}
        state: dict[str, Any] = {"version": _VERSION, "settings": settings, "fit": None}
        if fit := self._fit:
            state["fit"] = vars(fit) | {"ensemble": fit.ensemble.to_state(), "errors": dict(vars(fit.errors))}
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        if state.get("version") != _VERSION:
            raise ValueError(
                f"Drifter state has version {state.get('version')!r}, but this release reads version "
                f"{_VERSION}; a newer state needs a newer Driftwire"
            )
        drifter = cls(**state["settings"])
        if fit := state["fit"]:
            parts = {"ensemble": Ensemble.from_state(fit["ensemble"]), "errors": ErrorCurve(**fit["errors"])}
            drifter._fit = _Fit(**fit | parts)
        return drifter

    @property
    def _fitted(self) -> _Fit:
        if self._fit is None:
            raise ValueError("this Drifter is not fitted yet: call fit(X, predictions) first")
        return self._fit

    def _keep(
        self, names: list[str], by_name: bool, ensemble: Ensemble, indicators: Floats, unseen: Floats
    ) -> None:
        errors = ErrorCurve(max(float(np.nanmedian(indicators)), ensemble.noise_floor))
        self._fit = _Fit(names, by_name, ensemble, ensemble.threshold(indicators, unseen, self.c), errors)

    def _bounds(self, predicted: Floats) -> _segments.Bounds:
        rows = len(predicted)
        if self._segmentation is not None:
            bounds = _segments.checked_segments(self._segmentation, rows)
        elif rows > 2 * self.k:
            bounds = _segments.overlapping_segments(rows, self.k)
        else:
            raise ValueError(f"k={self.k} needs more than {2 * self.k} rows, and X has {rows}: lower k")
        if len(bounds) < self.rank:
            raise ValueError(f"rank={self.rank} needs as many segments, and there are {len(bounds)}")
        known = ~np.isnan(predicted)
        if self._cut(known).any(axis=1).sum() < 2:
            raise ValueError(
                f"a threshold needs two windows of {self.window} rows with predictions: add rows"
            )
        for start, stop in bounds:
            if not known[start:stop].any():
                raise ValueError(f"rows {start} to {stop} are a segment with no prediction: leave them out")
        return bounds

    def _encode(self, X: Any) -> Floats:
        fit = self._fitted
        return fit.ensemble.encoding.encode(read_table(X).select(fit.names, fit.by_name))

    def _cut(self, rows: Any) -> Any:
        return in_windows(rows, self.window)

    def _learn_errors(self, indicators: Floats, residuals: Floats) -> None:
        squares = self._cut(np.square(residuals))
        labels = (~np.isnan(squares)).sum(axis=1)
        self._fitted.errors.learn(indicators, np.nansum(squares, axis=1) / np.maximum(labels, 1), labels)


def _count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def _enough_labels(labels: Floats, bounds: _segments.Bounds, columns: int) -> bool:
    """Each segment is labelled throughout, or has twice as many labels as its model has parameters."""
    seen = np.concatenate([[0], np.cumsum(~np.isnan(labels))])
    needed = np.minimum(bounds[:, 1] - bounds[:, 0], 2 * (columns + 1))
    return bool((seen[bounds[:, 1]] - seen[bounds[:, 0]] >= needed).all())
