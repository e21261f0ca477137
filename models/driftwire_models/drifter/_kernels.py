"""Scores of windows × rows × columns, row by row.

No bit of a window's score depends on which other windows came with it, and a few windows cost
microseconds. Both matter to a stream, and a matrix library promises neither.
"""

import math

from driftwire_models.compiled import compiled_in_place
from driftwire_models.drifter._table import Floats


@compiled_in_place
def segment_distances(
    windows: Floats, predictions: Floats, slopes: Floats, intercepts: Floats, gaps: Floats, out: Floats
) -> None:
    """Equation 6 for linear segment models, as windows × segments. `gaps` is scratch space."""
    for window in range(windows.shape[0]):
        known = 0
        for row in range(windows.shape[1]):
            if math.isnan(predictions[window, row]):
                continue
            known += 1
            for segment in range(len(gaps)):
                gaps[segment] = intercepts[segment] - predictions[window, row]
            for column in range(windows.shape[2]):
                value = windows[window, row, column]
                for segment in range(len(gaps)):
                    gaps[segment] += value * slopes[column, segment]
            for segment in range(len(gaps)):
                out[window, segment] += gaps[segment] * gaps[segment]
        for segment in range(len(gaps)):
            out[window, segment] = math.sqrt(out[window, segment] / known)


@compiled_in_place
def farthest_coordinates(
    windows: Floats,
    predictions: Floats,
    whitening: Floats,
    slopes: Floats,
    level: float,
    misfit: float,
    point: Floats,
    out: Floats,
) -> None:
    """Each window's mean, over its rows, of the farthest coordinate. `point` is scratch space."""
    for window in range(windows.shape[0]):
        for row in range(windows.shape[1]):
            off_plane = level - predictions[window, row]
            for axis in range(len(point)):
                point[axis] = 0.0
            for column in range(len(point)):
                value = windows[window, row, column]
                off_plane += value * slopes[column]
                for axis in range(len(point)):
                    point[axis] += value * whitening[column, axis]
            farthest = 0.0 if math.isnan(off_plane) else abs(off_plane) / misfit
            for axis in range(len(point)):
                farthest = max(farthest, abs(point[axis]))
            out[window] += farthest / windows.shape[1]
