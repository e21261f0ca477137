"""Boosted trees that learn a regression's squared error from a stream, in a few kilobytes."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Bools, Floats
from driftwire_models.compiled import compiled_in_place
from driftwire_models.means import Stored

Bytes = NDArray[np.uint8]

BLOCK = 512
"""Labelled records in one step of learning."""

_MOST_FEATURES = 48
# Closer together in the tails, where errors tend to be large.
_QUANTILES = (1 - np.cos(np.pi * np.arange(1, 16) / 16)) / 2
_OTHER, _MISSING, _CODES = 15, 16, 17
# More or deeper trees were no closer on `car_price`.
_TREES, _DEPTH = 32, 5
_LEAVES = 1 << _DEPTH
_EARLY_BLOCKS, _LATER_LABELS, _LATER_TREES = 4, 2048, 3
_SPLIT_PRIOR, _LEAF_PRIOR, _LEAF_MEMORY = 8, 128, 16_384
# The most that a squared error counts, in multiples of its estimate: in a leaf, and in the overall scale.
_LEAF_CLIP, _SCALE_CLIP = 15, 200
_LEAST_RATE = 1 / 64


class Bins(Stored):
    """Turns each column into 17 codes: quantiles or the commonest categories, and one for missing."""

    def __init__(self, sample: Floats, is_categorical: Bools) -> None:
        """The last column is the prediction. Of many features, those that go most with it are kept."""
        marks = np.full((sample.shape[1], _OTHER), np.inf)
        for column, values in enumerate(sample.T):
            values = values[~np.isnan(values)]
            if is_categorical[column]:
                distinct, counts = np.unique(values, return_counts=True)
                common = distinct[np.argsort(-counts, kind="stable")[:_OTHER]]
                marks[column, : len(common)] = common
            elif len(values):
                marks[column] = np.quantile(values, _QUANTILES, method="lower")
        self._columns, self._marks, self._is_categorical = np.arange(len(marks)), marks, is_categorical
        if len(marks) > _MOST_FEATURES + 1:
            codes = self.encode(sample).astype(np.float64)
            codes -= codes.mean(axis=0)
            likeness = np.abs(codes[:, -1] @ codes) / (np.linalg.norm(codes, axis=0) + 1e-9)
            kept = np.sort(np.argsort(-likeness, kind="stable")[: _MOST_FEATURES + 1])
            self._columns, self._marks, self._is_categorical = kept, marks[kept], is_categorical[kept]

    def encode(self, values: Floats) -> Bytes:
        codes = np.empty((len(values), len(self._columns)), np.uint8)
        _encode(values, self._columns, self._marks, self._is_categorical, codes)
        return codes


class LossTrees(Stored):
    """Gradient boosting of the logarithm of the expected squared error, one block of labels at a time.

    The first blocks add trees, which use one split for a whole depth. Every block moves all leaves by a
    Newton step that shrinks with the labels so far. Estimates come from the leaves' running average.
    """

    def __init__(self) -> None:
        self.blocks = 0
        self._splits = np.empty((0, _DEPTH, 3), np.uint8)
        """A column, and the lowest and highest code that go right."""
        self._leaves, self._averaged, self._weights = np.empty((3, 0, _LEAVES), np.float32)
        self._codes, self._squares = np.empty((0, 0), np.uint8), np.empty(0)
        """The labelled records that the next trees will be grown on."""
        self._base = 1.0
        self._observed = self._expected = 1.0
        """Running means of the squared error and of its estimate before the label, in units of `_base`."""
        self.noise = 2.0
        """The variance of a squared error over its estimate, weighted by the estimate."""

    def predict(self, codes: Bytes) -> Floats:
        return self._base * self._observed / self._expected * self._walk(codes, self._averaged)[1]

    def learn(self, codes: Bytes, squares: Floats) -> None:
        if not self.blocks:
            typical = np.minimum(squares, _SCALE_CLIP * np.quantile(squares, 0.99))
            self._base = float(typical.mean()) or float(squares.mean()) or 1e-24
        self.blocks += 1
        squares = squares / self._base
        self._rescale(squares, self._walk(codes, self._averaged)[1])
        places, estimates = self._walk(codes, self._leaves)
        for tree, leaf in enumerate(places):
            self._step(tree, leaf, squares, estimates)
        if len(self._splits) < _TREES:
            self._add_trees(codes, squares)
        self._averaged += (self._leaves - self._averaged) * max(4 / (self.blocks + 3), _LEAST_RATE)

    def _step(self, tree: int, leaf: Bytes, squares: Floats, estimates: Floats) -> None:
        """Move one tree's leaves, and `estimates` with them."""
        weights = np.minimum(self._weights[tree] + np.bincount(leaf, minlength=_LEAVES), _LEAF_MEMORY)
        steps = np.minimum(np.bincount(leaf, _gradients(squares, estimates), _LEAVES) / weights, 1.0)
        self._weights[tree] = weights
        self._leaves[tree] += steps
        estimates *= np.exp(steps)[leaf]

    def _add_trees(self, codes: Bytes, squares: Floats) -> None:
        """The first trees come at once. Later ones fit finer effects, and so wait for more labels."""
        codes = self._codes = np.concatenate([self._codes.reshape(-1, codes.shape[1]), codes])
        squares = self._squares = np.concatenate([self._squares, squares])
        if self.blocks > _EARLY_BLOCKS and len(squares) < _LATER_LABELS:
            return
        estimates = self._walk(codes, self._leaves)[1]
        for _ in range(2 if self.blocks <= _EARLY_BLOCKS else _LATER_TREES):
            leaf = self._grow(codes, _gradients(squares, estimates))
            self._step(len(self._splits) - 1, leaf, squares, estimates)
        self._codes, self._squares = np.empty((0, 0), np.uint8), np.empty(0)

    def _rescale(self, squares: Floats, estimates: Floats) -> None:
        """Clipping and averaging leave the trees a little low, so fresh labels set the overall scale."""
        scale, rate = self._observed / self._expected, max(1.5 / (self.blocks + 0.5), _LEAST_RATE / 2)
        squares = np.minimum(squares, _SCALE_CLIP * scale * estimates)
        self._observed += rate * (max(float(squares.mean()), 1e-6 * self._observed, 1e-30) - self._observed)
        self._expected += rate * (float(estimates.mean()) - self._expected)
        noise = float(np.mean((squares - scale * estimates) ** 2) / (scale * estimates.mean()) ** 2)
        self.noise += rate * (noise - self.noise)

    def _walk(self, codes: Bytes, leaves: NDArray[np.float32]) -> tuple[Bytes, Floats]:
        places, sums = np.empty((len(leaves), len(codes)), np.uint8), np.zeros(len(codes))
        _descend(np.ascontiguousarray(codes.T), self._splits, leaves, places, sums)
        return places, np.exp(np.clip(sums, -30, 30))

    def _grow(self, codes: Bytes, gradients: Floats) -> Bytes:
        """Add the tree that best fits the gradients, and return each record's leaf."""
        columns, leaf = codes.shape[1], np.zeros(len(codes), np.uint8)
        splits, repeated = np.empty((1, _DEPTH, 3), np.uint8), np.repeat(gradients, columns)
        for depth in range(_DEPTH):
            cells = ((leaf.astype(np.intp)[:, None] * columns + np.arange(columns)) * _CODES + codes).ravel()
            size = (columns * _CODES) << depth
            tallies = np.stack([np.bincount(cells, None, size), np.bincount(cells, repeated, size)])
            single = tallies.reshape(2, -1, columns, _CODES)
            # A split sends right either every code up to one, or that one alone.
            right = np.stack([single.cumsum(axis=-1), single], axis=-2)
            left = right[..., :1, -1:] - right
            gains = sum(sums**2 / (counts + _SPLIT_PRIOR) for counts, sums in (left, right)).sum(axis=0)
            column, is_single, code = np.unravel_index(np.argmax(gains), gains.shape)
            splits[0, depth] = column, code * is_single, code
            leaf = 2 * leaf + ((codes[:, column] >= code * is_single) & (codes[:, column] <= code))
        self._splits = np.concatenate([self._splits, splits])
        self._leaves, self._averaged = (
            np.pad(old, ((0, 1), (0, 0))) for old in (self._leaves, self._averaged)
        )
        self._weights = np.pad(self._weights, ((0, 1), (0, 0)), constant_values=_LEAF_PRIOR)
        return leaf


def _gradients(squares: Floats, estimates: Floats) -> Floats:
    return np.minimum(squares / estimates, _LEAF_CLIP) - 1


@compiled_in_place
def _encode(
    values: Floats, columns: NDArray[np.int64], marks: Floats, is_categorical: Bools, codes: Bytes
) -> None:
    for row in range(len(values)):
        for place in range(len(columns)):
            value, code = values[row, columns[place]], 0
            if value != value:
                code = _MISSING
            elif is_categorical[place]:
                while code < _OTHER and marks[place, code] != value:
                    code += 1
            else:
                for mark in range(_OTHER):
                    code += value > marks[place, mark]
            codes[row, place] = code


@compiled_in_place
def _descend(columns: Bytes, splits: Bytes, leaves: NDArray[np.float32], places: Bytes, sums: Floats) -> None:
    for tree in range(len(splits)):
        for row in range(len(sums)):
            places[tree, row] = 0
        for depth in range(_DEPTH):
            column, low, high = splits[tree, depth, 0], splits[tree, depth, 1], splits[tree, depth, 2]
            for row in range(len(sums)):
                code = columns[column, row]
                places[tree, row] = 2 * places[tree, row] + ((code >= low) & (code <= high))
        for row in range(len(sums)):
            sums[row] += leaves[tree, places[tree, row]]
