"""The rules of order: the time that a row sorts by, and when nothing earlier can still come."""

import math
from typing import Final

import numpy as np

from driftwire.log import NO_LAYOUT
from driftwire.monitor.ordering import table as col
from driftwire.monitor.ordering.instants import note_row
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
def set_sort_keys(
    lines: Ints, wall: int, typical: int, latest: Ints, future_run: Ints, odd_times: Ints, instants: Ints
) -> None:
    """Replace implausible times and set the sort keys of one source's new rows.

    `latest` and `future_run` are that source's, and `instants` its topic's, by model. `typical` is a median
    time of the rows.
    """
    floats = lines.view(np.float64)
    for row in range(len(lines)):
        model, time = lines[row, col.MODEL], lines[row, col.TIME]
        arrival = lines[row, col.ARRIVAL]
        if arrival > wall + _CLOCK_SKEW:
            arrival = wall
        usual = latest[model]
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
            elif time < latest[model]:
                odd_times[model, _LATE] += 1
        if arrival < _ANCIENT_BEFORE <= usual:
            arrival = usual
        latest[model] = max(latest[model], order)
        alone = math.isnan(floats[row, col.PREDICTION]) and lines[row, col.LAYOUT] == NO_LAYOUT
        lines[row, col.ORDER] = latest[model]
        lines[row, col.LABEL_RANK] = 1 if alone else 0
        lines[row, col.TIME] = time
        lines[row, col.ARRIVAL] = arrival
        lines[row, col.WALL] = wall
        note_row(instants, lines, row)


@compiled
def raise_watermarks(table: Ints, latest: Ints, awaited: Ints, watermarks: Ints) -> None:
    """Raise each model's watermark to its latest row that no awaited source can still precede."""
    for row in range(len(table) - 1, -1, -1):
        model, order = table[row, col.MODEL], table[row, col.ORDER]
        if order <= watermarks[model]:
            continue
        for line in range(len(awaited)):
            has_later_row = latest[awaited[line, 0], model] > order
            # A source may carry only other models. Its event time alone would release a backfill too soon.
            is_past = awaited[line, 1] > order and awaited[line, 2] > table[row, col.ARRIVAL] + _ARRIVAL_LAG
            is_read_to_end = awaited[line, 3] >= table[row, col.WALL] + _PRODUCER_LAG
            if not (has_later_row or is_past or is_read_to_end):
                break
        else:
            watermarks[model] = order


@compiled
def choose(table: Ints, watermarks: Ints, least_rows: int, routed_by: int, leaving: Bools) -> None:
    """Pick the rows up to each watermark, if there are `least_rows` or one was routed by `routed_by`."""
    weight = np.zeros(len(watermarks), np.int64)
    for row in range(len(table)):
        model = table[row, col.MODEL]
        leaving[row] = table[row, col.ORDER] <= watermarks[model]
        if leaving[row]:
            weight[model] += least_rows if table[row, col.WALL] <= routed_by else 1
    for row in range(len(table)):
        leaving[row] = leaving[row] and weight[table[row, col.MODEL]] >= least_rows


@compiled
def note_released(released: Ints, topics: Ints, latest: Ints) -> None:
    """Raise `latest` of all a topic's partitions to what was released of it: anything earlier is late."""
    done = np.empty(len(topics), np.int64)
    for topic in range(len(topics)):
        done[topic] = -1
    for row in range(len(released) - 1, -1, -1):
        model, topic = released[row, col.MODEL], topics[released[row, col.SOURCE]]
        if done[topic] != model:
            done[topic] = model
            for source in range(len(topics)):
                if topics[source] == topic:
                    latest[source, model] = max(latest[source, model], released[row, col.ORDER])
