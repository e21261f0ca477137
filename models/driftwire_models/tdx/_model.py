"""The public TDX class: checks its arguments, and hands the work to the published or the automatic fit."""

import math
from dataclasses import asdict
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from driftwire_models.tdx import _auto, _paper
from driftwire_models.tdx._density import Bases, Density
from driftwire_models.tdx._histogram import Histogram
from driftwire_models.tdx._newton import Floats

_STATE_VERSION = 1
_LARGEST = 1e150  # differences and squares of values stay finite


class TDX:
    """Forecasts a feature's density, as a mixture of Gaussians whose weights follow a trend in time.

    With no arguments it chooses its own settings, takes t in any unit, and uses a trend only if that
    forecast the recent data better than a static density did: see `model` and `skill`.

    With any argument it is the published model, on t as given: `bases` Gaussians (14) with standard deviation
    `bandwidth`, weights whose log-ratios are polynomials of degree `order` (2; 0 is the static model),
    a ridge `penalty` (1) on the trend, and points that lose half their weight in `half_life`.

    >>> t = np.linspace(0, 10, 5000)
    >>> x = np.random.default_rng(0).normal(0.5 * t)
    >>> forecast = TDX().fit(x, t)
    >>> forecast.model, round(float(forecast.quantile(0.5, time=14)))
    ('tdx', 7)

    Krempl, Lang and Hofer, "Temporal Density Extrapolation using a Dynamic Basis Approach", 2019.
    """

    def __init__(
        self,
        bases: int | None = None,
        bandwidth: float | None = None,
        order: int | None = None,
        penalty: float | None = None,
        half_life: float | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "bases": _whole("bases", bases, 2, 200),
            "bandwidth": _positive("bandwidth", bandwidth),
            "order": _whole("order", order, 0, 6),
            "penalty": 0.0 if penalty == 0 else _positive("penalty", penalty),
            "half_life": math.inf if half_life == math.inf else _positive("half_life", half_life),
        }
        given = {name: value for name, value in given.items() if value is not None}
        self._settings = _paper.Settings(**given) if given else None
        self._density: Density | None = None
        self._skill: float | None = None

    @classmethod
    def select(cls, x: ArrayLike, t: ArrayLike, half_life: float | None = None) -> Self:
        """An unfitted published model, with the settings that the paper's two-phase search finds best."""
        return cls(**asdict(_paper.select(*_points(x, t), _positive("half_life", half_life))))

    def fit(self, x: ArrayLike, t: ArrayLike) -> Self:
        """Learn from values `x` at times `t`, in any order; pairs that are not finite are left out."""
        values, times = _points(x, t)
        if self._settings:
            self._density = _paper.fit_points(self._settings, values, times)
            return self
        return self._choose(Histogram.of(values, times))

    def fit_histogram(self, counts: ArrayLike, edges: ArrayLike, times: ArrayLike) -> Self:
        """Learn from `counts[i, j]` values in [edges[j], edges[j + 1]) seen around `times[i]`."""
        histogram = _histogram(counts, edges, times)
        if self._settings:
            self._density = _paper.fit_histogram(self._settings, histogram)
            return self
        return self._choose(histogram)

    def pdf(self, grid: ArrayLike, time: ArrayLike) -> Floats:
        """The density at each point of `grid`; one row for each time, if several are given."""
        x, times = _numbers("grid", grid), _times(time)
        return self._fitted.pdf(x.ravel(), times.ravel()).reshape(times.shape + x.shape)

    def cdf(self, grid: ArrayLike, time: ArrayLike) -> Floats:
        """The probability of a value at or below each point of `grid`."""
        x, times = np.nextafter(_numbers("grid", grid), np.inf), _times(time)
        return self._fitted.below(x.ravel(), times.ravel()).reshape(times.shape + x.shape)

    def quantile(self, levels: ArrayLike, time: ArrayLike) -> Floats:
        """The value below which each share in `levels` lies."""
        shares, times = _numbers("levels", levels), _times(time)
        if not np.all((shares > 0) & (shares < 1)):
            raise ValueError("levels must lie strictly between 0 and 1, such as 0.5 for the median")
        return self._fitted.quantiles(shares.ravel(), times.ravel()).reshape(times.shape + shares.shape)

    def weights(self, time: ArrayLike) -> Floats:
        """The weight of each basis. They sum to 1."""
        times = _times(time)
        return self._fitted.weights(times.ravel()).reshape(*times.shape, -1)

    def centres(self, time: ArrayLike) -> Floats:
        """The centre of each basis. They move only where `TDX()` found the whole distribution sliding."""
        times, bases = _times(time), self._fitted.bases
        shifts = np.broadcast_to(self._fitted.shifts(times.ravel()), times.size).reshape(*times.shape, 1)
        return bases.centres + shifts * ~bases.is_atom

    @property
    def bandwidths(self) -> Floats:
        """The standard deviation of each basis."""
        return self._fitted.bases.widths.copy()

    @property
    def model(self) -> Literal["tdx", "static"]:
        """Whether the forecast follows a trend."""
        return "tdx" if self._fitted.coefficients.shape[1] > 1 else "static"

    @property
    def skill(self) -> float | None:
        """The share of a static density's error on the latest data, held out, that this model avoided.

        It is 0 where the static density was kept, and None for the published model, which is not backtested.
        """
        return self._skill

    def to_state(self) -> dict[str, Any]:
        return {
            "version": _STATE_VERSION,
            "settings": asdict(self._settings) if self._settings else {},
            "density": asdict(self._density) if self._density else None,
            "skill": self._skill,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        if state["version"] > _STATE_VERSION:
            raise ValueError(
                f"TDX state has version {state['version']}, newer than {_STATE_VERSION}: upgrade Driftwire"
            )
        restored = cls(**state["settings"])
        if density := state["density"]:
            restored._density = Density(**{**density, "bases": Bases(**density["bases"])})
        restored._skill = state["skill"]
        return restored

    def __repr__(self) -> str:
        settings = asdict(self._settings) if self._settings else {}
        return (
            f"TDX({', '.join(f'{name}={value:g}' for name, value in settings.items() if value is not None)})"
        )

    def _choose(self, histogram: Histogram) -> Self:
        self._density, self._skill = _auto.choose(histogram)
        return self

    @property
    def _fitted(self) -> Density:
        if self._density is None:
            raise RuntimeError("this TDX has not been fitted: call fit(x, t) first")
        return self._density


def _whole(name: str, value: object, least: int, most: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def _positive(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "M":
            return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers (or, for times, numpy datetimes): {error}") from None


def _times(time: ArrayLike) -> Floats:
    times = _numbers("time", time)
    if not np.isfinite(times).all():
        raise ValueError("time must be finite, in the unit of the times given to fit")
    return times


def _points(x: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats]:
    values, times = _numbers("x", x), _numbers("t", t)
    if values.ndim != 1 or values.shape != times.shape:
        raise ValueError(
            f"x and t must be flat and equally long, not of shapes {values.shape} and {times.shape}; "
            "TDX models one feature at a time"
        )
    present = np.isfinite(values) & np.isfinite(times)
    if not present.any():
        raise ValueError("TDX needs at least one finite value with a finite time")
    return np.clip(values[present], -_LARGEST, _LARGEST), times[present]


def _histogram(counts: ArrayLike, edges: ArrayLike, times: ArrayLike) -> Histogram:
    cells, cuts, when = _numbers("counts", counts), _numbers("edges", edges), _numbers("times", times)
    if cuts.ndim != 1 or when.ndim != 1 or cells.shape != (when.size, cuts.size - 1):
        raise ValueError(f"counts must have a row a time and a column a bin, not the shape {cells.shape}")
    if not all(np.isfinite(axis).all() and (np.diff(axis) > 0).all() for axis in (cuts, when)):
        raise ValueError("edges and times must be finite and strictly increasing")
    if not (np.isfinite(cells).all() and (cells >= 0).all() and cells.any()):
        raise ValueError("counts must be finite, not negative and not all zero")
    filled = cells.any(axis=1)
    return Histogram(cells[filled], cuts, when[filled])
