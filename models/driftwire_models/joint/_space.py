"""A reference's clusters and principal components, and where each new vector lies among them."""

import math
from dataclasses import dataclass
from typing import Final, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Codes, State
from driftwire_models.compiled import compiled_in_place

Singles = NDArray[np.float32]

# A vector's four codes, and the columns of its measures. Its whitened components follow the measures.
CLUSTER: Final = 0
INSIDE: Final = 1
"""Hotelling's T²: the squared distance from the mean within the components."""
OUTSIDE: Final = 2
"""The squared distance that the components leave over."""
DIRECTION: Final = 3
"""How far it lies, in standard deviations, along the way that the vectors before it have lately moved."""
MEASURES: Final = 4

_MOST_CLUSTERS = 32
_ROWS_PER_CLUSTER = 20
_MOST_COMPONENTS = 48
_ROWS_PER_COMPONENT = 8
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_FAR_GAPS = (1.65, 2.5)
"""Further edges, in gaps between the median and the 5% tail: 2.7 and 4.1 standard deviations."""
_DIRECTION_EDGES = np.array([-1.0, 0.0, 0.8, 1.6, 2.6, 4.0, 6.0], np.float32)
DISTANCE_BINS: Final = len(_QUANTILES) + 4
DIRECTION_BINS: Final = len(_DIRECTION_EDGES) + 1
MEMORY: Final = 192
"""Vectors in the recent mean. More would point it better at a small shift, and be slower to turn."""
_DITHER = 24 / (2 * MEMORY)
"""The direction is measured as if 24 more dimensions held pure noise. Among a few distinct vectors, its bins
would otherwise fill and empty by turns as the recent mean wanders."""
_FLOOR = 1e-3
"""The least variance of any direction, against the mean one. Rounding must not pass for data."""
_WILD = np.float32(1e4)
"""Standard deviations at which a value is clipped, so that squares stay finite."""


@dataclass
class Space:
    mean: Singles
    scale: Singles
    """One over each dimension's spread."""
    basis: Singles
    """Dimensions × components, orthonormal."""
    weights: Singles
    """One over each component's standard deviation, and last that of a direction outside them."""
    centres: Singles
    """Components × clusters."""
    edges: Singles
    """Of the bins of `INSIDE` and `OUTSIDE`."""
    recent: Singles
    """The moving mean of the standardised vectors, and then of their components."""
    count: int = 0

    @classmethod
    def fit(cls, rows: Singles) -> Self:
        """Distances are smaller for the rows that were fitted, so every fourth is kept back for the bins."""
        is_held = np.arange(len(rows)) * 16 // len(rows) % 4 == 3
        fitted, mean, scale = _standardised(rows[~is_held])
        count, dimensions = fitted.shape
        rank = min(_MOST_COMPONENTS, count // _ROWS_PER_COMPONENT, max(dimensions * 3 // 4, 1))
        basis = _principal_axes(fitted, rank)
        components = fitted @ basis
        variances = np.square(components).mean(axis=0)
        total = float(np.square(fitted).sum()) / count
        left_over = (total - variances.sum()) / max(dimensions - rank, 1)
        floor = _FLOOR * (total / dimensions or 1.0)
        weights = np.maximum(np.append(variances, left_over), floor).astype(np.float32) ** np.float32(-0.5)
        clusters = max(min(_MOST_CLUSTERS, count // _ROWS_PER_CLUSTER), 2)
        centres = np.ascontiguousarray(_k_means(components, clusters).T)
        blank = np.zeros((2, 0), np.float32), np.zeros(dimensions + rank, np.float32)
        space = cls(mean, scale, basis, weights, centres, *blank)
        held = space.measure(np.ascontiguousarray(rows[is_held]))
        space.edges = np.stack([_edges(held[:, INSIDE]), _edges(held[:, OUTSIDE])])
        return space

    @property
    def widths(self) -> tuple[int, int, int, int]:
        """How many values each code has."""
        return self.centres.shape[1], DISTANCE_BINS, DISTANCE_BINS, DIRECTION_BINS

    def measure(self, rows: Singles) -> Singles:
        """Each row's measures and components. It moves the recent mean, so each row is given once."""
        measures = np.empty((len(rows), MEASURES + self.basis.shape[1]), np.float32)
        scratch = np.empty(len(self.recent) + self.centres.shape[1], np.float32)
        arrays = self.mean, self.scale, self.basis, self.weights, self.centres, self.recent
        # Two irrational rotations give noise of variance 1 that needs no state but the count.
        numbers = np.arange(self.count, self.count + len(rows)) % 2**20
        measures[:, DIRECTION] = 6**0.5 * (numbers * 2**0.5 % 1 + numbers * 3**0.5 % 1 - 1)
        _measure(rows, *arrays, scratch, measures)
        self.count += len(rows)
        return measures

    def codes(self, measures: Singles) -> Codes:
        codes = np.empty((len(measures), MEASURES), np.int16)
        codes[:, CLUSTER] = measures[:, CLUSTER]
        for column, edges in zip((INSIDE, OUTSIDE, DIRECTION), (*self.edges, _DIRECTION_EDGES), strict=True):
            codes[:, column] = np.searchsorted(edges, measures[:, column])
        return codes

    def to_state(self) -> State:
        return vars(self) | {"recent": self.recent.copy()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state | {"recent": np.array(state["recent"], np.float32)})


@compiled_in_place
def _measure(
    rows: Singles,
    mean: Singles,
    scale: Singles,
    basis: Singles,
    weights: Singles,
    centres: Singles,
    recent: Singles,
    scratch: Singles,
    measures: Singles,
) -> None:
    """Sums run in a fixed order, unlike a matrix product's, so a row's result is the same in any batch.

    `measures` comes with each row's dither in place of its direction.
    """
    dimensions, rank = basis.shape
    x, y, gaps = scratch[:dimensions], scratch[dimensions : len(recent)], scratch[len(recent) :]
    recent_y, rest = recent[dimensions:], np.float64(weights[rank]) ** 2
    for row in range(len(rows)):
        for i in range(dimensions):
            value = (rows[row, i] - mean[i]) * scale[i]
            value = _WILD if value > _WILD else value
            value = -_WILD if value < -_WILD else value
            x[i] = value if value == value else np.float32(0)
        for j in range(rank):
            y[j] = 0
        outside = along = length = 0.0
        for i in range(dimensions):
            outside += x[i] * x[i]
            along += x[i] * recent[i]
            length += recent[i] * recent[i]
        # Four dimensions a pass, since a pass over so few components is mostly overhead.
        for four in range(dimensions // 4):
            i = 4 * four
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            for j in range(rank):
                y[j] += a * basis[i, j] + b * basis[i + 1, j] + (c * basis[i + 2, j] + d * basis[i + 3, j])
        for i in range(dimensions // 4 * 4, dimensions):
            for j in range(rank):
                y[j] += x[i] * basis[i, j]
        along, length, inside = along * rest, length * rest, 0.0
        for k in range(len(gaps)):
            gaps[k] = 0
        for j in range(rank):
            own, white, gain = y[j], y[j] * weights[j], np.float64(weights[j]) ** 2 - rest
            inside += white * white
            outside -= y[j] * y[j]
            along += gain * y[j] * recent_y[j]
            length += gain * recent_y[j] * recent_y[j]
            measures[row, MEASURES + j] = white
            for k in range(len(gaps)):
                gaps[k] += (own - centres[j, k]) * (own - centres[j, k])
        nearest = 0
        for k in range(len(gaps)):
            if gaps[k] < gaps[nearest]:
                nearest = k
        outside = max(outside * rest, 0.0)
        # The 1 keeps rounding out of a distance that is 0, where the vectors fill only their components.
        measures[row, CLUSTER] = nearest
        measures[row, INSIDE], measures[row, OUTSIDE] = math.log(1 + inside), math.log(1 + outside)
        measures[row, DIRECTION] = (along + measures[row, DIRECTION] * math.sqrt(_DITHER)) / math.sqrt(
            length + _DITHER
        )
        # A wild vector counts as one at twice the usual distance, or it would set the direction for long.
        step = np.float32(min(2 * math.sqrt(dimensions / (1e-9 + inside + outside)), 1.0) / MEMORY)
        for i in range(len(recent)):
            recent[i] = recent[i] * np.float32(1 - 1 / MEMORY) + step * scratch[i]


def _standardised(rows: Singles) -> tuple[Singles, Singles, Singles]:
    """The rows that are no gross outliers, standardised; and the mean and scale that did it."""
    wide = rows.astype(np.float64)
    is_missing = np.isnan(wide)
    wide[is_missing] = 0
    wide += is_missing * (wide.sum(axis=0) / np.maximum((~is_missing).sum(axis=0), 1))
    distances = np.square(wide - np.median(wide[:: len(wide) // 64 + 1], axis=0)).sum(axis=1)
    wide = wide[distances <= 25 * np.quantile(distances, 0.95)]
    mean, spread = wide.mean(axis=0), wide.std(axis=0)
    # A dimension that is nearly always 0, such as a corner pixel, must not be blown up when it is not.
    usual = float(np.median(spread[spread > 0])) if spread.any() else 1.0
    scale = 1 / np.maximum(spread, max(usual / 2, 1e-30))
    return ((wide - mean) * scale).astype(np.float32), mean.astype(np.float32), scale.astype(np.float32)


def _principal_axes(rows: Singles, rank: int) -> Singles:
    """By subspace iteration, whose cost grows with the dimensions and not with their square."""
    width = min(rank + 16, rows.shape[1])
    axes = np.random.default_rng(0).standard_normal((rows.shape[1], width), np.float32)
    for _ in range(3):
        axes = np.linalg.qr(rows.T @ (rows @ axes))[0]
    projected = (rows @ axes).astype(np.float64)
    rotation = np.linalg.eigh(projected.T @ projected)[1][:, ::-1][:, :rank]
    return np.ascontiguousarray(axes @ rotation, np.float32)


def _k_means(points: Singles, clusters: int) -> Singles:
    """Lloyd's method from a greedy k-means++ start. The largest cluster comes first."""
    rng, squares = np.random.default_rng(0), np.square(points).sum(axis=1)

    def distances(to: Singles) -> Singles:
        found: Singles = np.maximum(squares[:, None] - 2 * points @ to.T + np.square(to).sum(axis=1), 0)
        return found

    chosen, nearest = [0], distances(points[:1])[:, 0]
    for _ in range(clusters - 1):
        totals = np.cumsum(nearest, dtype=np.float64)
        tried = np.searchsorted(totals, rng.random(8) * totals[-1])
        options = np.minimum(distances(points[tried]), nearest[:, None])
        best = int(options.sum(axis=0).argmin())
        chosen.append(int(tried[best]))
        nearest = options[:, best]
    centres = points[chosen]
    for _ in range(12):
        members = (distances(centres).argmin(axis=1) == np.arange(clusters)[:, None]).astype(np.float32)
        sizes = members.sum(axis=1)
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    ordered: Singles = centres[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    return ordered


def _edges(logs: Singles) -> Singles:
    inner = np.quantile(logs, _QUANTILES)
    low, middle, high = inner[0], inner[len(inner) // 2], inner[-1]
    below = min(middle + _FAR_GAPS[-1] * (low - middle), low - 0.02)
    above = (max(middle + gaps * (high - middle), high + 0.01 * gaps) for gaps in _FAR_GAPS)
    # The offsets keep a value that many rows share, and its rounding, inside one bin.
    return np.array([below, *(inner + 1e-3), *above], np.float32)
