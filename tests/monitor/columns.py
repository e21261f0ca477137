"""Long streams as columns, where a dictionary a record would be too slow."""

import numpy as np

from driftwire import log
from driftwire.log import Chunk, Mark, Rows, Source, Tick
from driftwire.values import SECOND
from tests.monitor.logs import START

SOURCE = Source("all", 0)


def random_ids(rng, count):
    return rng.integers(-(2**63), 2**63, count) | 1


def rows_from(ids, seconds, prediction, label, arrival=None, model="m", first=0):
    count, time = len(ids), START + np.rint(seconds * SECOND).astype(np.int64)
    return Rows(
        models=[model],
        model=np.zeros(count, np.int32),
        position=(first + np.arange(count)) << log.ROW_BITS,
        flags=np.full(count, log.OWN_TIME, np.uint8),
        id=ids,
        time=time,
        arrival=time if arrival is None else START + np.rint(arrival * SECOND).astype(np.int64),
        prediction=np.asarray(prediction, float),
        label=np.asarray(label, float),
        segments=np.empty((count, 0)),
        layouts=[],
        layout=np.full(count, log.NO_LAYOUT, np.int32),
        values=np.empty(0),
    )


def caught_up(wall):
    return Tick(int(wall), {SOURCE.topic: ("", 1)}, [Mark(SOURCE, caught_up=int(wall))])


def live(ids, seconds, prediction, label, arrival=None, size=5000):
    """The log of a worker that keeps up with one source: after each chunk, the source is read to its end."""
    for start in range(0, len(ids), size):
        part = slice(start, start + size)
        given = None if arrival is None else arrival[part]
        rows = rows_from(ids[part], seconds[part], prediction[part], label[part], given, first=start)
        wall = int(rows.arrival[-1])
        yield Chunk(SOURCE, wall, rows)
        yield caught_up(wall + SECOND // 5)
    yield caught_up(wall + 20 * SECOND)


def late_labels(count, step, delay, change=None, seed=0):
    """A prediction every `step` seconds, whose recall falls from 0.8 to 0.3 at the row `change`.

    `delay` gives each label's delay in seconds from its class and a generator; NaN withholds it. Returns the
    arguments of `live`.
    """
    rng, number = np.random.default_rng(seed), np.arange(count)
    ids, truth = random_ids(rng, count), rng.random(count) < 0.3
    recall = np.where(number >= (count if change is None else change), 0.3, 0.8)
    prediction, blank = rng.random(count) < np.where(truth, recall, 0.1), np.full(count, np.nan)
    seconds = np.concatenate([number * step, number * step + delay(truth, rng)])
    order = np.argsort(seconds, kind="stable")[: np.count_nonzero(seconds <= count * step)]
    columns = np.tile(ids, 2), seconds, np.concatenate([prediction, blank]), np.concatenate([blank, truth])
    return [column[order] for column in columns]
