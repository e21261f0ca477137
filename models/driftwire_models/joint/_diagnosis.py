"""What moved in a stream of vectors. The code that raised the alarm is often not the one that explains it."""

from typing import Literal, NamedTuple

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.calendar import Change
from driftwire_models.joint._space import (
    CLUSTER,
    DIRECTION,
    DISTANCE_BINS,
    INSIDE,
    MEASURES,
    OUTSIDE,
    Singles,
    Space,
)

What = Literal["mix", "new_region", "mean", "spread"]

_FAR = DISTANCE_BINS - 2
_MEDIAN_EDGE = 3
_DISTANCES = [INSIDE, OUTSIDE]
_CLEAR = 3.5
"""Standard errors. The largest of 32 clusters' moves passes it by chance once in a hundred times."""
_LIKELY = 2.0
"""Enough for the share of far rows, which is one number, once a distance or the direction has jumped."""
_POINTS = 150


class Diagnosis(NamedTuple):
    what: What
    before: float
    after: float
    cluster: int | None
    clusters_before: Floats
    clusters_after: Floats
    typical: Floats
    """For each row since the change, how well it shows it; minus infinity if not at all."""


def diagnose(space: Space, change: Change, usual: Floats, before: Singles, after: Singles) -> Diagnosis:
    """`usual` has each code's shares before the change, and the last two are rows of measures."""
    codes, clusters = space.codes(after), space.widths[CLUSTER]
    old, new = usual[CLUSTER, :clusters], np.bincount(codes[:, CLUSTER], minlength=clusters) / len(codes)
    size = len(codes)
    if change.column == CLUSTER:
        old, new, size = (
            change.before[:clusters],
            change.after[:clusters],
            change.index - change.change_index + 1,
        )
    moves = _standard_errors(old, new, size)
    # Both sure and large. Of two that moved alike, the one that rose is the news.
    cluster = int(np.argmax(moves * (new - old) * np.where(moves > 0, 1.3, 1)))

    is_far = np.any(codes[:, _DISTANCES] >= _FAR, axis=1)
    usually_far = float(usual[_DISTANCES, _FAR:].sum())
    far = float(_standard_errors(np.array(usually_far), is_far.mean(), len(codes)))
    ranks = np.cumsum(usual, axis=1) - usual / 2
    rest = ~is_far if is_far.mean() < 0.5 else np.ones(len(codes), bool)
    widening = max((float(ranks[c, codes[rest, c]].mean()) - 0.5 for c in _DISTANCES), key=abs)
    shift = _shift(after) - _shift(before)

    have_all_moved = min(shift, _shift(after, 0.25) - _shift(before, 0.25)) > 0.9
    is_same_mix = np.abs(new - old).sum() < 0.6 + 2 * (clusters / size) ** 0.5
    # A wider spread sends rows far in every direction, and the others further, within the components too.
    outliers = after[is_far, MEASURES:].astype(np.float64)
    is_one_place = np.square(outliers.sum(axis=0)).sum() > 2 * np.square(outliers).sum()
    is_elsewhere = is_far.mean() > 0.5 and ranks[INSIDE, codes[:, INSIDE]].mean() < 0.5
    is_rest_usual = abs(widening) < 0.05 + 0.6 / len(codes) ** 0.5

    what: What = ("mix", "spread", "spread", "mean")[change.column]
    is_mixed = abs(moves[cluster]) > _CLEAR and not change.by_calendar
    if have_all_moved and (is_same_mix or far > _CLEAR):
        what = "mean"
    elif far > (_CLEAR if change.column == CLUSTER else _LIKELY) and (
        is_one_place or is_elsewhere or is_rest_usual
    ):
        what = "new_region"
    elif abs(widening) > 0.15 and shift < 0.5 and change.column != CLUSTER:
        what = "spread"
    elif is_mixed or (change.column == DIRECTION and shift < 0.7 and moves[cluster] > 3):
        what = "mix"

    levels = share_of(what, cluster, space, before), share_of(what, cluster, space, after)
    typical = after[:, DIRECTION].astype(np.float64)
    if what == "mix":
        levels, gainer = (float(old[cluster]), float(new[cluster])), int(np.argmax(moves))
        gaps = np.square(after[:, MEASURES:] / space.weights[:-1] - space.centres[:, gainer]).sum(axis=1)
        typical = np.where(codes[:, CLUSTER] == gainer, -gaps, -np.inf)
    elif what == "new_region":
        levels, typical = (usually_far, levels[1]), np.where(is_far, typical, -np.inf)
    elif what == "spread":
        typical = np.sign(widening) * after[:, _DISTANCES].sum(axis=1, dtype=np.float64)
    if what in ("mean", "spread"):
        # The most extreme rows may be outliers that have nothing to do with the change.
        typical = -np.abs(typical - np.quantile(typical, 0.8))
    return Diagnosis(what, *levels, cluster if what == "mix" else None, old, new, typical)


def share_of(what: What, cluster: int | None, space: Space, rows: Singles) -> float:
    """The measure in which a change of this kind is told."""
    if what == "mix":
        return float((rows[:, CLUSTER] == cluster).mean())
    if what == "new_region":
        return float(np.any(space.codes(rows)[:, _DISTANCES] >= _FAR, axis=1).mean())
    if what == "mean":
        return max(_shift(rows), 0.0)
    # The measures are logarithms of squared distances.
    moved = np.median(rows[:, _DISTANCES], axis=0) - space.edges[:, _MEDIAN_EDGE]
    return float(np.exp(moved[np.argmax(np.abs(moved))] / 2))


def project(before: Singles, after: Singles, found: Diagnosis) -> tuple[Floats, Floats]:
    """Both sides in standard deviations, along the way that the change went and the widest way across it."""
    old, new = (rows[:, INSIDE:].astype(np.float64) for rows in (before, after))
    middle, spread = old.mean(axis=0), np.maximum(old.std(axis=0), 0.02)
    old, new = (old - middle) / spread, (new - middle) / spread
    along = (
        new[np.isfinite(found.typical)].mean(axis=0) if np.isfinite(found.typical).any() else new.mean(axis=0)
    )
    along /= np.linalg.norm(along) or 1.0
    # The first principal component, or the second if the change went along the first.
    first = MEASURES - INSIDE
    across = np.eye(len(along))[first + int(abs(along[first]) > 0.7 and len(along) > first + 1)]
    across -= along * (across @ along)
    axes = np.column_stack([along, across / (np.linalg.norm(across) or 1.0)])
    return (old[-_POINTS:] @ axes).round(2), (new[-_POINTS:] @ axes).round(2)


def _shift(rows: Singles, quantile: float = 0.5) -> float:
    """A median speaks for most rows, not for one cluster. The later half, since the recent mean lags."""
    return float(np.quantile(rows[len(rows) // 2 :, DIRECTION], quantile))


def _standard_errors(old: Floats, new: Floats, size: int) -> Floats:
    rise = 2 * (np.arcsin(np.sqrt(np.minimum(new, 1))) - np.arcsin(np.sqrt(np.minimum(old, 1))))
    errors: Floats = rise * size**0.5
    return errors
