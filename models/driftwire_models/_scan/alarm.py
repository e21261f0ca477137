"""What a stream's counters say of a change, once the kernel has found where it began."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from driftwire_models._scan.layout import COUNT, PARENT, POSITIONS, REPORTED, ROLE, Checkpoints, Ints
from driftwire_models.signals import History

# In standard errors.
_CLEAR = 2
_SLOPE = 3


@dataclass(frozen=True)
class Alarm:
    stream: int
    index: int
    change_index: int
    before: Ints
    """The count of each row before the change."""
    after: Ints
    moved: list[tuple[int, float, float]]
    """The reported rows that moved, the clearest first, each with its rate before and after."""
    on_a_slope: bool
    """Whether the clearest was already moving that way."""
    history: History


def windows(tally: Ints, checkpoints: Checkpoints) -> Ints:
    """The count of each row since each checkpoint. A slot not yet used gives the whole baseline."""
    return (tally[:, [COUNT]] - checkpoints) & 0xFFFFFFFF


def read_alarm(
    stream: int, index: int, slot: int, head: Ints, tally: Ints, checkpoints: Checkpoints
) -> Alarm:
    since = windows(tally, checkpoints)
    after = since[:, slot].copy()
    before = tally[:, COUNT] - after
    parents = tally[:, PARENT]
    rows = np.flatnonzero((tally[:, ROLE] & REPORTED > 0) & (before[parents] > 0) & (after[parents] > 0))
    scores = _score(before[rows], before[parents[rows]], after[rows], after[parents[rows]])
    order = np.argsort(-np.abs(scores).round(9), kind="stable")
    clear = rows[order[: max(np.count_nonzero(np.abs(scores) > _CLEAR), 1)]].tolist()
    moved = [
        (row, float(before[row] / before[parents[row]]), float(after[row] / after[parents[row]]))
        for row in clear
    ]

    # Split the records before the change at each older checkpoint.
    pair = [clear[0], parents[clear[0]]]
    late = since[pair] - after[pair, None]
    early = before[pair, None] - late
    usable = (late[1] > 0) & (early[1] > 0)
    slopes = _score(*early[:, usable], *late[:, usable]) * np.sign(scores[order[0]])
    siblings = rows[parents[rows] == pair[1]]
    history = _history(index, slot, head, tally[:, COUNT], since, siblings, pair[1])
    on_a_slope = bool((slopes > _SLOPE).any())
    return Alarm(stream, index, int(head[POSITIONS + slot]), before, after, moved, on_a_slope, history)


def _history(
    index: int, slot: int, head: Ints, totals: Ints, since: Ints, rows: Ints, parent: int
) -> History:
    """Of some rates that have the same parent."""
    counts = np.column_stack([totals, since])
    starts = np.append(index + 1 - totals[0], head[POSITIONS:])
    order = np.unique(-counts[0], return_index=True)[1]
    order = order[counts[0, order] > 0]
    change = int(np.count_nonzero(counts[0, order] > since[0, slot]))
    # Rows that never occurred are left out, so that it does not matter when they were added.
    parts = counts[rows[totals[rows] > 0]][:, order]
    parts = np.vstack([parts, counts[parent, order] - parts.sum(axis=0)])
    overall = parts[:, 0] / parts[:, 0].sum()
    scores = (parts[:, change] / parts[:, change].sum() - overall) / np.maximum(overall, 1e-12)
    scores /= np.sqrt((overall * scores**2).sum()) or 1
    stretches = -np.diff(parts, axis=1, append=0)
    sizes = stretches.sum(axis=0).astype(float)
    means = (scores[:, None] * stretches).sum(axis=0) / np.maximum(sizes, 1)
    return History(np.append(starts[order], index), sizes, means, change)


def _score(old: Ints, old_size: Ints, new: Ints, new_size: Ints) -> NDArray[np.float64]:
    """A rate's rise in standard errors. On the arcsine scale they depend on the sizes alone."""
    rise = 2 * (np.arcsin(np.sqrt(new / new_size)) - np.arcsin(np.sqrt(old / old_size)))
    score: NDArray[np.float64] = rise / np.sqrt(1 / old_size + 1 / new_size)
    return score
