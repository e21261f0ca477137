"""The rules of order: the time that a row sorts by, and when nothing earlier can still come."""

import math
from typing import Final

import numpy as np

from driftwire.log import NO_LAYOUT
from driftwire.monitor.ordering import table as col
from driftwire.values import DAY, SECOND, Bools, Ints
from driftwire_models.compiled import compiled

ODD_TIMES = ("late", "future", "ancient")
_LATE, _FUTURE, _ANCIENT = range(3)

_CLOCK_SKEW: Final = 600 * SECOND
_ANCIENT_BEFORE: Final = 365 * DAY
# After this many future times in a row the producer's clock is wrong, and Kafka's takes over.
_STRAY_RUN: Final = 64
# Producers batch by partition, so records sent together reach their partitions up to this far apart.
_PRODUCER_LAG: Final = 150_000
_ARRIVAL_LAG: Final = 2 * SECOND


@compiled
def stamp(lines: Ints, wall: int, typical: int, marks: Ints, future_run: Ints, odd_times: Ints) -> None:
    """Replace implausible times and set the sort keys of one source's new rows.

    `marks` and `future_run` are that source's, by model. `typical` is a median time of the rows.
    """
    floats = lines.view(np.float64)
    for row in range(len(lines)):
        model, time = lines[row, col.MODEL], lines[row, col.TIME]
        arrival = lines[row, col.ARRIVAL]
        if arrival > wall + _CLOCK_SKEW:
            arrival = wall
        usual = marks[model]
        if usual == col.NEVER:
            usual = typical if typical <= wall + _CLOCK_SKEW else arrival
        if time > wall + _CLOCK_SKEW:
            odd_times[model, _FUTURE] += 1
            future_run[model] = min(future_run[model] + 1, _STRAY_RUN)
            time = arrival if future_run[model] == _STRAY_RUN else usual
            order = time
        else:
            future_run[model] = 0
            order = time
            if time < _ANCIENT_BEFORE <= usual:
                odd_times[model, _ANCIENT] += 1
                time = usual
            elif time < marks[model]:
                odd_times[model, _LATE] += 1
        if arrival < _ANCIENT_BEFORE <= usual:
            arrival = usual
        marks[model] = max(marks[model], order)
        alone = math.isnan(floats[row, col.PREDICTION]) and lines[row, col.LAYOUT] == NO_LAYOUT
        lines[row, col.ORDER] = marks[model]
        lines[row, col.LABEL_RANK] = 1 if alone else 0
        lines[row, col.TIME] = time
        lines[row, col.ARRIVAL] = arrival
        lines[row, col.WALL] = wall


@compiled
def raise_bounds(table: Ints, marks: Ints, awaited: Ints, bounds: Ints) -> None:
    """Raise each model's bound to its latest row that no awaited source can still undercut."""
    for row in range(len(table) - 1, -1, -1):
        model, order = table[row, col.MODEL], table[row, col.ORDER]
        if order <= bounds[model]:
            continue
        for line in range(len(awaited)):
            has_later_row = marks[awaited[line, 0], model] > order
            # For sources that carry other models. Time alone would let their clock flush a backfill.
            is_past = awaited[line, 1] > order and awaited[line, 2] > table[row, col.ARRIVAL] + _ARRIVAL_LAG
            ran_dry = awaited[line, 3] >= table[row, col.WALL] + _PRODUCER_LAG
            if not (has_later_row or is_past or ran_dry):
                break
        else:
            bounds[model] = order


@compiled
def choose(table: Ints, bounds: Ints, least_rows: int, routed_by: int, leaving: Bools) -> None:
    """Pick the rows within bounds, of models that have `least_rows` of them or one routed by `routed_by`."""
    weight = np.zeros(len(bounds), np.int64)
    for row in range(len(table)):
        model = table[row, col.MODEL]
        leaving[row] = table[row, col.ORDER] <= bounds[model]
        if leaving[row]:
            weight[model] += least_rows if table[row, col.WALL] <= routed_by else 1
    for row in range(len(table)):
        leaving[row] = leaving[row] and weight[table[row, col.MODEL]] >= least_rows


@compiled
def close_past(released: Ints, topics: Ints, marks: Ints) -> None:
    """Raise the marks of a topic's partitions to what was released of it: anything earlier is late now."""
    done = np.empty(len(topics), np.int64)
    for topic in range(len(topics)):
        done[topic] = -1
    for row in range(len(released) - 1, -1, -1):
        model, topic = released[row, col.MODEL], topics[released[row, col.SOURCE]]
        if done[topic] != model:
            done[topic] = model
            for source in range(len(topics)):
                if topics[source] == topic:
                    marks[source, model] = max(marks[source, model], released[row, col.ORDER])
