"""A label that names no model finds the models that hold its id, in whichever partition of the log."""

import json

import numpy as np
import pytest

from driftwire import log
from driftwire.formats.messages import Slice
from driftwire.formats.router import Router
from driftwire.log import Mark, Source, Tick
from driftwire.monitor.partition import Monitor
from tests.formats.wire.routing import config_of
from tests.monitor.logs import NOW, Store, at
from tests.monitor.streams import classified

PARTITIONS = 3
SOURCES = {kind: Source(kind, 0) for kind in ("predictions", "labels")}


class Cluster:
    """A router, and a monitor for each partition of the log."""

    def __init__(self, text=""):
        self.config = config_of(f"false_alarm_every: 1000000\n{text}")
        self.router = Router(self.config, PARTITIONS)
        self.monitors = [Monitor(self.config) for _ in range(PARTITIONS)]
        self.stores = [Store() for _ in range(PARTITIONS)]
        self.events, self._wall = [], NOW
        self._marks = {source: Mark(source) for source in SOURCES.values()}
        self._offsets = dict.fromkeys(SOURCES, 0)
        self.tick(caught_up=False)

    def send(self, kind, records):
        first, count = self._offsets[kind], len(records)
        self._offsets[kind] += count
        values, times = [json.dumps(r).encode() for r in records], [at(self._wall) // 1000] * count
        messages = Slice(
            SOURCES[kind], range(first, first + count), times, values, [None] * count, [[]] * count
        )
        routed = self.router.route(messages, at(self._wall))
        self._marks[SOURCES[kind]] = routed.mark
        for partition, chunk in routed.chunks:
            self.events += self.monitors[partition].feed(log.decode(log.encode(chunk)))
        return self

    def tick(self, seconds=20, caught_up=True):
        self._wall += seconds * caught_up
        marks = [Mark(m.source, m.time, m.arrival, at(self._wall) * caught_up) for m in self._marks.values()]
        for monitor in self.monitors:
            self.events += monitor.feed(Tick(at(self._wall), dict.fromkeys(SOURCES, ("", 1)), marks))
        return self

    def restart(self):
        for store, monitor in zip(self.stores, self.monitors, strict=True):
            store.save(monitor)
        digests = [monitor.digest() for monitor in self.monitors]
        self.monitors = [store.restore(self.config) for store in self.stores]
        assert [monitor.digest() for monitor in self.monitors] == digests

    def joined(self):
        statuses = [monitor.status(model) for monitor in self.monitors for model in monitor.models()]
        return {status.model: (status.records["labels"], status.joins["joined"]) for status in statuses}


def predictions(model, ids):
    return [{"id": n, "prediction": 1} | ({"model": model} if model else {}) for n in ids]


def labels(ids):
    return [{"id": n, "label": 1} for n in ids]


@pytest.mark.parametrize("config", ["", "models: [fraud]"])
@pytest.mark.parametrize("labels_first", [False, True])
def test_each_model_gets_the_labels_of_its_own_ids(config, labels_first):
    models = {"fraud": range(60), "shadow": range(40), "churn": range(60, 90), "price": range(90, 95)}
    assert len({log.partition_of(model, PARTITIONS) for model in models}) > 1
    sends = [("predictions", [r for m, ids in models.items() for r in predictions(m, ids)])]
    sends.insert(not labels_first, ("labels", labels(range(95))))
    cluster = Cluster(config).send(*sends[0]).tick(1)
    cluster.restart()
    expected = {model: (len(ids), len(ids)) for model, ids in models.items()}
    assert cluster.send(*sends[1]).tick().joined() == expected | ({"fraud": (95, 60)} if config else {})


@pytest.mark.parametrize("labels_first", [False, True])
def test_without_any_model_name_all_is_the_default_models(labels_first):
    sends = [("predictions", predictions(None, range(50))), ("labels", labels(range(60)))]
    cluster = Cluster()
    for kind, records in sends[::-1] if labels_first else sends:
        cluster.send(kind, records).tick(1)
    assert cluster.tick().joined() == {"default": (60, 50)}


def test_labels_alone_are_watched_as_the_default_model():
    cluster = Cluster().send("labels", labels(range(30))).tick().tick()
    assert cluster.send("labels", labels(range(30, 40))).tick().joined() == {"default": (40, 0)}


def test_labels_that_match_nothing_give_a_warning():
    cluster = Cluster().send("predictions", predictions("fraud", range(300))).tick()
    cluster.send("labels", labels(range(1000, 1300))).tick().tick()
    (warning,) = cluster.events
    assert warning.details["cause"] == "labels_unmatched" and "fraud" in warning.summary


def test_a_fall_of_recall_gives_the_events_of_named_labels_wherever_the_log_is_cut():
    records = [record | {"time": at(record["time"])} for record in classified(5000, change=4000)]
    streams = {
        "predictions": [{"model": "fraud"} | r | {"label": None} for r in records],
        "labels": [{"id": r["id"], "time": r["time"] + 30_000_000, "label": r["label"]} for r in records],
    }
    named = Cluster().send("predictions", streams["predictions"])
    named.send("labels", [{"model": "fraud"} | r for r in streams["labels"]]).tick()
    assert any(event.detector == "lfr" for event in named.events)
    for seed in range(3):
        rng, cluster, sent = np.random.default_rng(seed), Cluster(), dict.fromkeys(streams, 0)
        while left := [kind for kind in streams if sent[kind] < len(records)]:
            kind = left[rng.integers(len(left))]
            start, sent[kind] = sent[kind], sent[kind] + int(rng.integers(1, 900))
            cluster.send(kind, streams[kind][start : sent[kind]])
            if rng.random() < 0.5:
                cluster.tick(caught_up=False)
            if rng.random() < 0.2:
                cluster.restart()
        assert cluster.tick().events == named.events
