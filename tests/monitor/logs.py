"""Builds internal logs from plain dictionaries, and runs them through the merge and the join."""

import dataclasses

import numpy as np

from driftwire import log
from driftwire.config.schema import Limits, ModelConfig
from driftwire.log import Chunk, Mark, Rows, Source, Tick
from driftwire.monitor.join import Join
from driftwire.monitor.ordering import Merge
from driftwire.monitor.partition import Monitor
from driftwire.monitor.status import ModelStatus
from driftwire.values import NO_ID, SECOND, id_code, number_name, text_code

START = 1_767_225_600 * SECOND
"""2026-01-01. Times in these tests are seconds after it."""
NOW = 300 * 86_400


def at(seconds):
    return START + round(seconds * SECOND)


def rows_of(records, first_offset=0):
    """A record may have any field of `Rows` but its position, and `features`, `refused` and `blank`."""
    texts = {}

    def code(value):
        if isinstance(value, str):
            texts[text_code(value)] = value
            return text_code(value)
        return np.nan if value is None else float(value)

    def column(read, dtype):
        return np.array([read(record) for record in records], dtype)

    models = list(dict.fromkeys(record.get("model", "m") for record in records))
    layouts = list(dict.fromkeys(tuple(record["features"]) for record in records if "features" in record))
    keys = max(len(record.get("segments", ())) for record in records)
    return Rows(
        models=models,
        model=column(lambda r: models.index(r.get("model", "m")), np.int32),
        position=(first_offset + np.arange(len(records))) << log.ROW_BITS,
        flags=column(
            lambda r: log.OWN_TIME * ("time" in r) | log.REFUSED * ("refused" in r) | r.get("blank", 0),
            np.uint8,
        ),
        id=column(lambda r: id_code(str(r["id"])) if "id" in r else NO_ID, np.int64),
        time=column(lambda r: at(r.get("time", r.get("arrival", 0))), np.int64),
        arrival=column(lambda r: at(r.get("arrival", r.get("time", 0))), np.int64),
        prediction=column(lambda r: code(r.get("prediction")), float),
        label=column(lambda r: code(r.get("label")), float),
        segments=column(lambda r: [*map(code, r.get("segments", [None] * keys))], float),
        layouts=[list(layout) for layout in layouts],
        layout=column(lambda r: layouts.index(tuple(r["features"])) if "features" in r else -1, np.int32),
        values=np.array([code(value) for r in records for value in r.get("features", {}).values()], float),
        texts=texts,
        alias=column(lambda r: id_code(str(r["alias"])) if "alias" in r else NO_ID, np.int64),
        score=column(lambda r: code(r.get("score")), float),
    )


def chunk(source, records, first_offset=0, wall=NOW):
    return Chunk(source, at(wall), rows_of(records, first_offset))


def tick(sources, wall=NOW, caught_up=()):
    roster = {}
    for source in sorted(sources):
        roster[source.topic] = (source.topic_id, source.partition + 1)
    return Tick(at(wall), roster, [Mark(s, caught_up=at(wall) * (s in caught_up)) for s in sources])


def interleaved(partitions, rng, largest=50, repeats=0.0):
    """Cuts each source's records at random and shuffles the chunks, keeping each source's own order."""
    sent = dict.fromkeys(partitions, 0)
    records = [tick(partitions)]
    while unfinished := [source for source in partitions if sent[source] < len(partitions[source])]:
        source = unfinished[rng.integers(len(unfinished))]
        start = int(rng.integers(sent[source] + 1)) if rng.random() < repeats else sent[source]
        stop = sent[source] + int(rng.integers(1, largest + 1))
        records.append(chunk(source, partitions[source][start:stop], start))
        sent[source] = stop
        if rng.random() < 0.3:
            records.append(tick(partitions))
    return [*records, tick(partitions, NOW + 1, caught_up=partitions)]


class Joined:
    """One model's join behind a merge, keeping every row that comes out."""

    def __init__(self, limits=None, **settings):
        self.config, self.limits = ModelConfig(**settings), limits or Limits()
        self.merge = Merge(self.limits)
        self.join = Join(self.config, self.limits, number_name)
        self.batches = []
        self._offset = 0

    def send(self, *records):
        """In this order, whatever their times."""
        self.merge.add(chunk(Source("all", 0), records, self._offset))
        self._offset += len(records)
        for released in self.merge.drain():
            self.batches += self.join.take(released)
        return self

    def column(self, flag, name):
        return [value for batch in self.batches for value in getattr(batch, name)[batch.rows(flag)].tolist()]

    def vectors(self, flag):
        return [
            {name: value for name, value in zip(batch.feature_names, line, strict=True) if value == value}
            for batch in self.batches
            for line in batch.features_of(flag).tolist()
        ]

    @property
    def status(self):
        status = ModelStatus("m")
        self.join.describe(status)
        return status

    @property
    def outcomes(self):
        return {outcome: count for outcome, count in self.status.joins.items() if count}


class Store:
    """Keeps only the pieces of the latest snapshot, as the compacted changelog would."""

    def __init__(self):
        self.head, self.pieces, self._saves = None, {}, 0

    def save(self, monitor):
        self._saves += 1
        self.write(monitor.capture(str(self._saves)))

    def write(self, snapshot):
        self.pieces.update(snapshot.new_pieces())
        self.head, self.pieces = snapshot.head, {key: self.pieces[key] for key in sorted(snapshot.keys)}

    def restore(self, config):
        return Monitor.restore(config, self.head, self.pieces)


def limits(**changes):
    return dataclasses.replace(Limits(), **changes)
