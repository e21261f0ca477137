"""Rows that share one time have no order, so they are shuffled: a batch sorted by score is no drift.

An instant is all of a model's rows of one time. It has to be held until it is whole. One that is too large
to hold is sampled, and its other rows are joined and counted but not watched.
"""

from typing import Final

import numpy as np

from driftwire.log import OWN_TIME
from driftwire.monitor.contracts import State
from driftwire.monitor.ordering import table as col
from driftwire.values import HASHES, NO_ID, SECOND, Bools, Ints, sampling_hash
from driftwire_models.compiled import compiled_step

_FEW: Final = 16
"""So few rows keep their order: no detector can see it."""
_FEW_IN_A_MILLISECOND: Final = 512
"""Kafka's own timestamps tie this often in any fast stream."""

# What is known of the latest instant of one topic and model. Snapshots store this layout.
_ORDER: Final = 0
_TIME: Final = 1
_ROWS: Final = 2
_FIRST_ARRIVAL: Final = 3
_LAST_ARRIVAL: Final = 4
_LAST_WALL: Final = 5
_HELD_SINCE: Final = 6
"""The wall time from which it has been held as a batch, or 0."""
_IS_STREAM: Final = 7
"""The instant before this one was no batch, but part of a stream with a coarse clock."""
FIELDS: Final = 8

_LONGEST_BATCH: Final = 7200 * SECOND
_QUIET = 10 * SECOND
"""A batch is whole after this long with no row."""
_LEAST_HOLD, _HOLD_PER_ROW, _LONGEST_HOLD = 300 * SECOND, SECOND // 100, 3600 * SECOND
"""Rows that keep coming at under 100 a second are likelier a stream, and must not wait for the next day."""


@compiled_step
def note_row(latest: Ints, lines: Ints, row: int) -> None:
    """Add a row whose sort keys are set to `latest`, which has the `FIELDS` of each model."""
    model, time, arrival = lines[row, col.MODEL], lines[row, col.TIME], lines[row, col.ARRIVAL]
    if latest[model, _ROWS] and lines[row, col.ORDER] < latest[model, _ORDER]:
        return
    if not latest[model, _ROWS] or time != latest[model, _TIME]:
        # A stream's rows take about as long to arrive as its clock takes to move on. A batch's come at once.
        step = abs(time - latest[model, _TIME])
        took = latest[model, _LAST_ARRIVAL] - latest[model, _FIRST_ARRIVAL]
        latest[model, _IS_STREAM] = step <= SECOND or took >= min(step // 2, _LONGEST_BATCH)
        latest[model, _ORDER], latest[model, _TIME] = lines[row, col.ORDER], time
        latest[model, _ROWS] = latest[model, _HELD_SINCE] = 0
        latest[model, _FIRST_ARRIVAL] = latest[model, _LAST_ARRIVAL] = arrival
    latest[model, _ROWS] += 1
    latest[model, _LAST_ARRIVAL] = max(latest[model, _LAST_ARRIVAL], arrival)
    latest[model, _LAST_WALL] = lines[row, col.WALL]
    few = _FEW if lines[row, col.FLAGS] & OWN_TIME or time % SECOND == 0 else _FEW_IN_A_MILLISECOND
    if latest[model, _ROWS] > few and not (latest[model, _IS_STREAM] or latest[model, _HELD_SINCE]):
        latest[model, _HELD_SINCE] = lines[row, col.WALL]


def unfinished_from(latest: Ints, now: int) -> Ints | None:
    """For each model, the `ORDER` of its first batch that is still being written; None if no model has one.

    `latest` is by topic and model. All that was produced up to the wall time `now` is in the log.
    """
    since = latest[:, :, _HELD_SINCE]
    if not since.any():
        return None
    longest = np.minimum(_LEAST_HOLD + latest[:, :, _ROWS] * _HOLD_PER_ROW, _LONGEST_HOLD)
    since[(now >= latest[:, :, _LAST_WALL] + _QUIET) | (now >= since + longest)] = 0
    orders: Ints = np.where(since != 0, latest[:, :, _ORDER], -col.NEVER).min(axis=0)
    return orders


def shuffle(table: Ints, index: Ints) -> None:
    """Shuffle the rows of each instant within `index`, which is sorted.

    A row's place follows from its time and its rank in the instant, so a file and a topic give one order.
    Predictions, features and labels are each shuffled among themselves, and alike.
    """
    order = table[index, col.ORDER]
    if not (order[_FEW:] == order[:-_FEW]).any():
        return
    run = _numbered(table[index, col.MODEL], order)
    is_coarse = (table[index, col.FLAGS] & OWN_TIME != 0) | (order % SECOND == 0)
    places = np.flatnonzero(np.bincount(run)[run] > np.where(is_coarse, _FEW, _FEW_IN_A_MILLISECOND))
    if not len(places):
        return
    rows = index[places]
    is_input = np.isnan(table[rows, col.PREDICTION].view(np.float64))
    kind, time = 3 * run[places] + is_input + (table[rows, col.LABEL_RANK] != 0), table[rows, col.TIME]
    # Late rows share an `ORDER` with rows of other times.
    by_instant = np.lexsort((time, kind))
    places, rows, time = places[by_instant], rows[by_instant], time[by_instant]
    instant = _numbered(kind[by_instant], time)
    sizes = np.bincount(instant)
    rank = _first_of_same_id(instant, table[rows, col.ID]) - (sizes.cumsum() - sizes)[instant]
    noise = np.where(sizes[instant] > _FEW, sampling_hash(_mixed(_mixed(time) + rank)), 0)
    index[places] = rows[np.argsort(instant * HASHES + noise, kind="stable")]


def _numbered(first: Ints, second: Ints) -> Ints:
    """Numbers the runs of equal pairs from 0."""
    starts = np.zeros(len(first), np.bool_)
    starts[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return starts.cumsum()


def _first_of_same_id(instant: Ints, ids: Ints) -> Ints:
    """Repeats and corrections move with the first row of their id, so that they still follow it."""
    first, known = np.arange(len(ids)), np.sort(ids[ids != NO_ID])
    if (known[1:] == known[:-1]).any():
        rows = np.flatnonzero(ids != NO_ID)
        rows = rows[np.lexsort((ids[rows], instant[rows]))]
        same = _numbered(instant[rows], ids[rows])
        first[rows] = rows[np.flatnonzero(np.diff(same, prepend=-1))][same]
    return first


def _mixed(numbers: Ints) -> Ints:
    """Two rounds of multiplying and folding, which make neighbouring numbers unrelated."""
    for _ in range(2):
        numbers = numbers * 0x5851F42D4C957F2D
        numbers ^= numbers >> 29 & (1 << 35) - 1
    return numbers * 0x5851F42D4C957F2D


class OversizedInstants:
    """The instants that are too large to hold, each with the share of its rows that is watched."""

    def __init__(self) -> None:
        self._bounds: dict[int, tuple[int, int, int]] = {}
        """By model: the instant's `ORDER` and `TIME`, and the hash below which a row is watched."""

    def thin(self, table: Ints, tied: Bools) -> Bools:
        """Lower the shares until a quarter of the `tied` rows are unwatched, and return those."""
        rows = np.flatnonzero(tied)
        models, hashes = table[rows, col.MODEL], _hashes(table, rows)
        order, time = table[rows[0], [col.ORDER, col.TIME]].tolist()
        sizes, unwatched = np.bincount(models), np.zeros(len(table), np.bool_)
        # A small model that shares the time is not what fills the memory.
        for model in np.flatnonzero(2 * sizes * np.count_nonzero(sizes) >= len(rows)).tolist():
            known, own = self._bounds.get(model), models == model
            bound = known[2] if known and known[:2] == (order, time) else HASHES
            while bound and 4 * np.count_nonzero(hashes[own] >= bound) < sizes[model]:
                bound //= 2
            self._bounds[model] = order, time, bound
            unwatched[rows[own & (hashes >= bound)]] = True
        return unwatched

    def mark(self, table: Ints, leaving: Bools) -> None:
        """Flag the leaving rows that are not watched."""
        for model, (order, time, bound) in list(self._bounds.items()):
            own = leaving & (table[:, col.MODEL] == model)
            rows = np.flatnonzero(own & (table[:, col.ORDER] == order) & (table[:, col.TIME] == time))
            rows = rows[_hashes(table, rows) >= bound]
            table[rows, col.FLAGS] |= col.UNWATCHED
            if (table[own, col.ORDER] > order).any():
                del self._bounds[model]

    def to_state(self) -> State:
        return {"bounds": [[model, *bound] for model, bound in self._bounds.items()]}

    def restore(self, state: State) -> None:
        self._bounds = {model: (order, time, bound) for model, order, time, bound in state["bounds"]}


def _hashes(table: Ints, rows: Ints) -> Ints:
    """By id, so that a prediction's features and label are watched with it."""
    ids, places = table[rows, col.ID], _mixed(table[rows, col.SOURCE_RANK]) + table[rows, col.POSITION]
    return sampling_hash(np.where(ids != NO_ID, ids, _mixed(places)))
