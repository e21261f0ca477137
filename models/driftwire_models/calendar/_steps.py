"""Tells a step from a smooth move, before any cycle is known."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.calendar.clock import DAY
from driftwire_models.signals import History

# A daily cycle as three harmonics, and the usual amplitude of each in standard deviations of one record.
_FREQUENCIES = 2 * math.pi / DAY * np.array([1, 2, 3])
_AMPLITUDES = np.array([0.5, 0.2, 0.08])
_SURGE = 3.0
"""The factor by which traffic must quicken at a change for it to be the start of a batch."""


class Shape(NamedTuple):
    lead: float
    """The χ² by which a step fits better than any daily cycle. Placing the step to fit is worth about 5."""
    is_surge: bool
    """Whether records began to come much faster, as at the start of a batch."""


def lazy_shape(
    history: History, locate: Callable[[int], tuple[int, int]], scale: float = 1.0
) -> Callable[[], Shape]:
    """Most jumps are judged without it. `locate` gives the index and time of a position in the history."""
    return cache(lambda: shape_of(history, np.array([locate(at)[1] for at in history.edges.tolist()]), scale))


def shape_of(history: History, times: Ints, scale: float) -> Shape:
    """`times` are those of the history's `edges`. `scale` multiplies the usual amplitudes of a cycle."""
    edges = (np.maximum.accumulate(times) - times.max()).astype(float)
    sizes, means, is_after = history.sizes, history.means, np.arange(len(history.sizes)) >= history.change
    step = sum(_misfit(sizes[part], means[part], np.zeros((part.sum(), 0))) for part in (is_after, ~is_after))
    # Each harmonic's mean over each stretch.
    middles, lengths = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None]
    scales = scale * _AMPLITUDES * np.sinc(_FREQUENCIES * lengths / (2 * math.pi))
    waves = np.hstack([scales * np.cos(_FREQUENCIES * middles), scales * np.sin(_FREQUENCIES * middles)])
    dispersion = max(step / max(len(sizes) - 2, 1), 1.0)
    lead = _misfit(sizes / dispersion, means, waves) - step / dispersion

    records, first = np.diff(history.edges), max(history.change - 4, 0)
    before = records[first : history.change].sum() / (edges[history.change] - edges[first] + 1)
    after = records[history.change :].sum() / (1 - edges[history.change])
    return Shape(lead, bool(after > _SURGE * before))


def _misfit(sizes: Floats, means: Floats, shapes: Floats) -> float:
    """The χ² that is left by a constant and the shapes, whose coefficients have a prior variance of 1."""
    total = float(sizes.sum()) or 1.0
    means, shapes = means - sizes @ means / total, shapes - sizes @ shapes / total
    gains = (sizes * means) @ shapes
    best = np.linalg.solve(shapes.T * sizes @ shapes + np.eye(shapes.shape[1]), gains)
    return float(sizes @ means**2 - gains @ best)
