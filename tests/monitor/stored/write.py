"""Writes the fixtures of the present format versions: `python -m tests.monitor.stored.write`."""

import gzip
from pathlib import Path

import msgspec
import numpy as np

from driftwire import log
from driftwire.config.schema import Config, LFRConfig, ModelConfig, SLWEConfig
from driftwire.monitor.partition import Monitor
from driftwire.monitor.snapshot import SNAPSHOT_VERSION
from tests.monitor.logs import NOW, Store, at, interleaved
from tests.monitor.streams import classified, spread

FOLDER = Path(__file__).parent
CONFIG = Config(
    models={
        "fraud": ModelConfig(false_alarm_every=1_000_000, segments=("country",)),
        "price": ModelConfig(false_alarm_every=1_000_000),
        "paper": ModelConfig(lfr=LFRConfig(paper=True), slwe=SLWEConfig(paper=True)),
    }
)


def read(path):
    return msgspec.msgpack.decode(gzip.decompress(path.read_bytes()))


def _write(name, content):
    path = FOLDER / f"{name}.msgpack.gz"
    if path.exists():
        print(f"{path.name} exists, and is never written again.")
    else:
        path.write_bytes(gzip.compress(msgspec.msgpack.encode(content), mtime=0))


def score_of(prediction):
    return 0.1 + 0.8 * prediction


def _records():
    """`fraud` changes before the snapshot is taken, and `price` after it."""
    rng = np.random.default_rng(0)
    records = [record | {"model": "fraud"} for record in classified(2400, change=1300, features=True)]
    records += [record | {"model": "paper"} for record in classified(400)]
    for number in range(2400):
        size = round(rng.normal(), 2)
        error = round(rng.normal(scale=5 if number >= 2000 else 0.5), 2)
        record = {"model": "price", "id": number, "time": number, "features": {"size": size}}
        records.append(record | {"prediction": 3 * size, "label": 3 * size + error})
    for record in records:
        record.setdefault("segments", [None])
        if record["model"] == "fraud":
            record["score"] = score_of(record["prediction"])
    partitions = spread(sorted(records, key=lambda record: record["time"]))
    notice = log.Notice(at(NOW), "lost", "labels", "offsets_lost", "Records were lost")
    return [notice, *interleaved(partitions, rng, largest=60), log.Reset(at(NOW + 2), "paper")]


def _facts(monitor):
    statuses = map(monitor.status, monitor.models())
    return {s.model: [s.records, s.joins, s.waiting, [i.id for i in s.incidents]] for s in statuses}


def main():
    records, monitor, store = _records(), Monitor(CONFIG), Store()
    _write(f"log-v{log.LOG_VERSION}", [log.encode(record) for record in records])
    for record in records:
        monitor.feed(record)
        if "price" in monitor.models() and monitor.status("price").records["predictions"] > 1600:
            break
        if monitor.offset % 100 == 0:
            store.save(monitor)
    store.save(monitor)
    snapshot = {"head": store.head, "pieces": store.pieces, "facts": _facts(monitor)}
    _write(f"snapshot-v{SNAPSHOT_VERSION}", snapshot | {"log": f"log-v{log.LOG_VERSION}.msgpack.gz"})


if __name__ == "__main__":
    main()
