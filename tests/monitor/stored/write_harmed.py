"""Writes harmed-v1.msgpack.gz: watches that 3c704c0 saw harmed. Run it with that release on the path."""

import gzip
from pathlib import Path

import numpy as np

from benchmarks.reproduce.service_streams import classified, steps, stream, watch_of
from driftwire import plain

LEVELS = {
    "recall settled": steps((4000, 0.8), (5000, 0.3)),
    "recall open": steps((4000, 0.8), (800, 0.3)),
    "recall decayed": np.concatenate(
        [np.full(10_000, 0.8), np.linspace(0.8, 0.5, 100_000), np.full(30_000, 0.5)]
    ),
    "recall returned": steps((4000, 0.8), (3000, 0.3), (3000, 0.8)),
    "recall improved": steps((4000, 0.6), (5000, 0.9)),
    "error settled": steps((3000, 5), (4000, 10), (4000, 20)),
    "error open": steps((3000, 5), (800, 10)),
    "error returned": steps((3000, 5), (4000, 10), (2000, 5)),
}


def records(name, level, seed, first=0):
    rng, seconds = np.random.default_rng(seed), first + np.arange(len(level))
    if name.startswith("recall"):
        return stream(*classified(rng, level), seconds=seconds)
    predictions = rng.normal(100, 30, len(level))
    return stream(predictions, predictions + level * rng.normal(size=len(level)), seconds=seconds)


if __name__ == "__main__":
    states = {}
    for name, level in LEVELS.items():
        watch = watch_of()
        watch.observe(records(name, level, 0))
        states[name] = watch.to_state()
    Path(__file__).with_name("harmed-v1.msgpack.gz").write_bytes(gzip.compress(plain.encode(states), mtime=0))
