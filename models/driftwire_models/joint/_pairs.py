"""How features depend on each other: two scores a row that move when that changes, and a test of pairs."""

import math
from dataclasses import dataclass
from typing import Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Codes, Floats, Ints, State
from driftwire_models.compiled import compiled_in_place
from driftwire_models.joint._levels import LEVELS, MISSING, Levels

Singles = NDArray[np.float32]

FIT: Final = 0
"""The code of how well a row agrees with the reference's linked pairs."""
TREND: Final = 1
"""The code of how far it follows the way that the correlations have lately moved."""
MOST_CORRELATED: Final = 48
"""`TREND` costs the square of its features, so it reads only the first so many."""

_FIT_QUANTILES = (0.02, 0.12, 0.5)
_TREND_EDGES = (-0.5, 0.5, 1.5)
WIDTH: Final = 4
_MEMORY = 256
"""Rows in the recent covariance. With 20 features, a new correlation of 0.5 then stands out of its noise."""
_SLOW = 0.95
"""A feature that keeps its level from row to row this much more than by chance is a clock or a counter."""
_CHANCE = 1e-3
"""Of a link between independent features, and of blaming a pair that has not changed."""
_LEAST_EFFECT = 0.06
"""G a record. A correlation that goes from 0 to 0.3, or from 0.7 to 0.5, gives about this."""
_CANDIDATES = 8
_LAGS = (9, 13, 17)
_LAG_CAUTION = 1.5
"""A change that also shows between rows `_LAGS` apart is taken off a pair's G, with this safety factor."""


class Pair(NamedTuple):
    first: int
    second: int
    effect: float
    """G a record, beyond what chance gives."""


@dataclass
class Dependence:
    features: Ints
    """Those that vary from row to row. Everything below numbers them by their place here."""
    persistence: Singles
    """How much more than by chance each keeps its level from one row to the next (Cohen's kappa)."""
    commonest: Singles
    """The share of each one's commonest level."""
    scores: Singles
    """A number for each level, with mean 0 and variance 1 in the reference."""
    links: Ints
    """The pairs of a Chow-Liu forest: the tree of strongest dependences, less those that may be chance."""
    tables: Singles
    """For each link, how much likelier each pair of levels is than under independence, as a logarithm."""
    edges: Singles
    usual: Singles
    """The reference's correlations."""
    moved: Singles
    """The recent covariances less the usual, below the diagonal; and in the last line, the recent means."""

    @classmethod
    def fit(cls, rows: Levels) -> Self:
        shares = _counts(rows) / len(rows)
        by_chance = np.square(shares).sum(axis=1)
        kappa = ((rows[1:] == rows[:-1]).mean(axis=0) - by_chance) / np.maximum(1 - by_chance, 1e-9)
        features = np.flatnonzero((shares.max(axis=1) < 0.99) & (kappa < _SLOW))
        rows, shares, persistence = rows[:, features], shares[features], np.maximum(kappa[features], 0)
        links = _forest(rows, shares, persistence)
        counts = _cross_counts(rows, links)
        independent = shares[links[:, 0], :, None] * shares[links[:, 1], None, :]
        # As if four more rows had been independent: a pair of levels never seen is unlikely, not impossible.
        tables = np.log((counts + 4 * independent + 1e-9) / ((len(rows) + 4) * independent + 1e-9))
        scores = _level_scores(shares)
        scored = _scored(rows, scores)
        width = scored.shape[1]
        arrays = (persistence, scores, tables, np.zeros(0), scored.T @ scored / len(rows))
        kept, numbers, tables, edges, usual = (np.ascontiguousarray(array, np.float32) for array in arrays)
        moved = np.zeros((width + 1, width), np.float32)
        dependence = cls(
            features, kept, shares.max(axis=1).astype(np.float32), numbers, links, tables, edges, usual, moved
        )
        fits = tables[np.arange(len(links)), rows[:, links[:, 0]], rows[:, links[:, 1]]].sum(axis=1)
        edges = np.array([np.quantile(fits, _FIT_QUANTILES) - 1e-3, _TREND_EDGES], np.float32)
        dependence.edges = edges
        # The recent covariances start as noisy as they will stay.
        dependence.codes(np.ascontiguousarray(rows))
        return dependence

    def codes(self, rows: Levels) -> Codes:
        """`rows` has only `features`. It moves the recent covariances, so each row is given once."""
        codes = np.empty((len(rows), 2), np.int16)
        scratch = np.empty(len(self.usual), np.float32)
        _code(rows, self.scores, self.links, self.tables, self.edges, self.usual, self.moved, scratch, codes)
        return codes

    def changed(self, before: Levels, after: Levels) -> list[Pair]:
        """The pairs whose dependence changed by more than either feature did alone, the clearest first."""
        from scipy.special import chdtrc

        gaps = np.triu(np.abs(self.correlations(after) - self.correlations(before)), 1)
        widest = np.argsort(-gaps, axis=None, kind="stable")[: min(_CANDIDATES, np.count_nonzero(gaps))]
        pairs = np.unique(np.concatenate([self.links, np.column_stack(np.divmod(widest, len(gaps)))]), axis=0)
        if not len(pairs):
            return []
        together, freedom, alone = _g_statistics(before, after, pairs)
        # Two features that both follow the clock seem to depend on each other, but then so do the first in
        # one row and the second in a row nearby. That part of the change is not theirs.
        lagged = _with_neighbours(before), _with_neighbours(after), pairs + np.array([0, before.shape[1]])
        apart = np.maximum(_g_statistics(*lagged)[0] - freedom, 0) / len(_LAGS)
        together = np.maximum(together - _LAG_CAUTION * apart, 0)
        runs = _inflation(self.persistence[pairs].min(axis=1))
        linked = {*map(tuple, self.links.tolist())}
        tried = [len(linked) if tuple(pair) in linked else gaps.size / 2 for pair in pairs.tolist()]
        effects = (together - runs * freedom) * (1 / len(before) + 1 / len(after))
        is_clear = chdtrc(freedom, together / runs) * tried < _CHANCE
        found = np.flatnonzero(is_clear & (effects > _LEAST_EFFECT) & (together - freedom > 2 * alone))
        found = found[np.argsort(-effects[found], kind="stable")]
        return [Pair(int(pairs[n, 0]), int(pairs[n, 1]), float(effects[n])) for n in found]

    def effect(self, before: Levels, after: Levels, pair: Pair) -> float:
        """`Pair.effect` between other rows."""
        together, freedom, _ = _g_statistics(before, after, np.array([pair[:2]]))
        runs = _inflation(self.persistence[list(pair[:2])].min(keepdims=True))
        return float((together - runs * freedom)[0]) * (1 / len(before) + 1 / len(after))

    def correlations(self, rows: Levels) -> Floats:
        scored = _scored(rows, self.scores)
        scored -= scored.mean(axis=0)
        scored /= np.maximum(scored.std(axis=0), 0.1)
        return scored.T @ scored / len(rows)

    def to_state(self) -> State:
        return {name: array.copy() for name, array in vars(self).items()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**{name: np.array(array) for name, array in state.items()})


def strength(rows: Levels, pair: Pair, are_numbers: bool) -> float:
    """The correlation of two numbers, as their quartiles show it; else Cramér's V, corrected for chance."""
    (counts,) = _cross_counts(rows, np.array([pair[:2]]))
    counts = counts[:4, :4] if are_numbers else counts
    total = max(counts.sum(), 1.0)
    first, second = counts.sum(axis=1) / total, counts.sum(axis=0) / total
    if are_numbers:
        one, other = _level_scores(np.pad([first, second], ((0, 0), (0, LEVELS - 4))))[:, :4]
        # Quartiles keep only this much of a correlation between normal variables, short of the extremes.
        seen = float(one @ counts @ other) / total
        return float(seen / (0.86 + 0.14 * seen**4))
    sizes = np.count_nonzero(first) - 1, np.count_nonzero(second) - 1
    expected = np.outer(first, second)
    spread = float((np.square(counts / total - expected) / np.maximum(expected, 1e-12)).sum())
    return math.sqrt(max(spread - sizes[0] * sizes[1] / total, 0) / max(min(sizes), 1))


@compiled_in_place
def _code(
    rows: Levels,
    scores: Singles,
    links: Ints,
    tables: Singles,
    edges: Singles,
    usual: Singles,
    moved: Singles,
    z: Singles,
    codes: Codes,
) -> None:
    width, step, means = len(usual), np.float32(1 / _MEMORY), moved[len(usual)]
    for row in range(len(rows)):
        fit = trend = norm = 0.0
        for link in range(len(links)):
            fit += tables[link, rows[row, links[link, 0]], rows[row, links[link, 1]]]
        for i in range(width):
            own = z[i] = scores[i, rows[row, i]] - means[i]
            means[i] += step * own
            along = length = np.float32(0)
            for j in range(i):
                news, old = own * z[j] - usual[i, j], moved[i, j]
                # Cubed, so that one pair that has moved outweighs the noise of hundreds.
                weight = old * old * old
                along += weight * news
                length += weight * weight
                moved[i, j] = old + step * (news - old)
            trend += float(along)
            norm += float(length)
        trend /= math.sqrt(norm + 1e-20)
        codes[row, FIT] = (fit > edges[FIT, 0]) + (fit > edges[FIT, 1]) + (fit > edges[FIT, 2])
        codes[row, TREND] = (trend > edges[TREND, 0]) + (trend > edges[TREND, 1]) + (trend > edges[TREND, 2])


def _counts(rows: Levels) -> Floats:
    """Features × levels."""
    cells = rows + LEVELS * np.arange(rows.shape[1])
    return np.bincount(cells.ravel(), minlength=LEVELS * rows.shape[1]).reshape(-1, LEVELS).astype(np.float64)


def _cross_counts(rows: Levels, pairs: Ints) -> Floats:
    """Pairs × levels × levels."""
    cells = rows[:, pairs[:, 0]] * LEVELS + rows[:, pairs[:, 1]] + LEVELS**2 * np.arange(len(pairs))
    counts = np.bincount(cells.ravel(), minlength=LEVELS**2 * len(pairs))
    return counts.reshape(-1, LEVELS, LEVELS).astype(np.float64)


def _with_neighbours(rows: Levels) -> Levels:
    """Each row once for each lag, followed by the features of a slightly earlier one."""
    return np.vstack([np.hstack([rows, np.roll(rows, lag, axis=0)]) for lag in _LAGS])


def _level_scores(shares: Floats) -> Floats:
    """Mid-ranks. A missing value scores 0, unless being there or not is all that the feature says."""
    weights = shares.copy()
    weights[np.count_nonzero(shares[:, :MISSING], axis=1) > 1, MISSING] = 0
    ranks = weights.cumsum(axis=1) - (weights + weights.sum(axis=1, keepdims=True)) / 2
    ranks[weights[:, MISSING] == 0, MISSING] = 0
    scores: Floats = ranks / np.sqrt(np.maximum((weights * ranks**2).sum(axis=1, keepdims=True), 1e-4))
    return scores


def _scored(rows: Levels, scores: Floats | Singles) -> Floats:
    width = min(rows.shape[1], MOST_CORRELATED)
    return scores[np.arange(width), rows[:, :width]].astype(np.float64)


def _inflation(persistence: Floats | Singles) -> Floats:
    """How many rows that come in runs are worth one independent row."""
    return np.asarray((1 + persistence) / (1 - persistence), np.float64)


def _forest(rows: Levels, shares: Floats, persistence: Floats) -> Ints:
    from scipy.special import chdtri

    count = rows.shape[1]
    if count < 2:
        return np.zeros((0, 2), np.int64)
    feature, level = np.nonzero(shares)
    one_hot = (rows[:, feature] == level).astype(np.float32)
    starts, cell_shares = (
        np.searchsorted(feature, np.arange(count)),
        shares[feature, level].astype(np.float32),
    )
    # G for all pairs at once. Counts are whole numbers, so the product is exact.
    terms = one_hot.T @ one_hot
    terms *= np.log(np.maximum(terms, 1) / cell_shares / (cell_shares[:, None] * len(rows)))
    g = 2 * np.add.reduceat(np.add.reduceat(terms, starts), starts, axis=1)
    g = g / _inflation(np.minimum.outer(persistence, persistence))
    free = np.count_nonzero(shares, axis=1) - 1
    freedom = np.outer(free, free)
    limits = chdtri(np.arange(1, LEVELS**2), 2 * _CHANCE / count**2)
    weights = np.where(g > limits[freedom - 1], g - freedom, 0)
    # Prim's method. A feature that no link reaches starts a tree of its own.
    links, best, partner = [], np.zeros(count), np.zeros(count, np.int64)
    for _ in range(count):
        joined = int(best.argmax())
        if best[joined] > 0:
            links.append(sorted((int(partner[joined]), joined)))
        best[joined] = -1
        is_better = (best >= 0) & (weights[joined] > best)
        best[is_better], partner[is_better] = weights[joined, is_better], joined
    return np.array(links, np.int64).reshape(-1, 2)


def _g_statistics(before: Levels, after: Levels, pairs: Ints) -> tuple[Floats, Floats, Floats]:
    """By pair: G for a change of dependence, its degrees of freedom, and the larger G of a feature alone.

    The first compares the counts with the closest ones that have each side's own shares of each feature but
    the same odds ratios on both sides, found by iterative proportional fitting.
    """
    counts = np.stack([_cross_counts(before, pairs), _cross_counts(after, pairs)], axis=1)
    margins = {axis: counts.sum(axis=axis, keepdims=True) for axis in (1, 2, 3)}
    fitted = np.ones_like(counts)
    for _ in range(12):
        for axis, margin in margins.items():
            fitted *= margin / np.maximum(fitted.sum(axis=axis, keepdims=True), 1e-12)
    together = _deviance(counts, fitted)
    sides = np.array([len(before), len(after)])[:, None, None] / (len(before) + len(after))
    alone, free = [], []
    for margin in (margins[2], margins[3]):
        pooled = margin.sum(axis=1, keepdims=True)
        free.append(np.maximum(np.count_nonzero(pooled, axis=(1, 2, 3)) - 1, 1))
        alone.append(_deviance(margin, pooled * sides) - free[-1])
    return together, free[0] * free[1], np.maximum(*alone)


def _deviance(counts: Floats, expected: Floats) -> Floats:
    ratios = np.where(counts > 0, counts / np.maximum(expected, 1e-12), 1)
    deviance: Floats = np.maximum(2 * (counts * np.log(ratios)).sum(axis=(1, 2, 3)), 0)
    return deviance
