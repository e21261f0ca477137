"""Joint drift and embeddings, beside an exact online MMD: delays, false alarms and the cost of a row."""

import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.reproduce import joint_streams as streams
from benchmarks.reproduce.mmd import WINDOWS, OnlineMMD
from benchmarks.table import print_table
from driftwire_models import EmbeddingDrift, JointDrift

BUDGET, REFERENCE, FOLLOWED = 100_000, 5000, 4000
RUNS, MMD_RUNS = 20, 3

CASES = {
    "correlation 0.7 to −0.7": (streams.correlated, JointDrift, 66, None),
    "embedding: a topic 5% to 15%": (partial(streams.embedding, change="mix"), EmbeddingDrift, 546, "mix"),
    "embedding: the mean moves": (partial(streams.embedding, change="mean"), EmbeddingDrift, 114, "mean"),
    "embedding: a new topic, 5%": (
        partial(streams.embedding, change="new"),
        EmbeddingDrift,
        786,
        "new_region",
    ),
    "digits: one 10% to 25%": (partial(streams.digits, change="mix"), EmbeddingDrift, 498, "mix"),
    "digits: more noise": (partial(streams.digits, change="noise"), EmbeddingDrift, 426, "spread"),
}


def _drifts(changes):
    return [change for change in changes if change.kind == "drift"]


def _median(delays):
    return "missed" if np.isinf(median := np.median(delays)) else round(median)


def _mmd_delay(stream, seed):
    """Its longest window is filled with unchanged rows first."""
    lead = max(WINDOWS)
    rows = stream(seed, REFERENCE + lead + FOLLOWED, REFERENCE + lead)
    alarm = OnlineMMD(rows[:REFERENCE], BUDGET, seed).first_alarm(rows[REFERENCE:], lead)
    return np.inf if alarm is None else alarm - lead


def delays() -> None:
    table = []
    for name, (stream, detector, target, what) in CASES.items():
        found, counts = [], Counter()
        for seed in range(RUNS):
            rows = stream(seed, REFERENCE + FOLLOWED, REFERENCE)
            drifts = _drifts(detector(BUDGET, reference=REFERENCE).update_many(rows))
            found.append(drifts[0].index - REFERENCE if drifts else np.inf)
            counts["one"] += len(drifts) == 1
            counts["named"] += any(
                one.what == what if what else {*one.features} == {"x0", "x1"} for one in drifts[:1]
            )
        mmd = _median([_mmd_delay(stream, seed) for seed in range(MMD_RUNS)])
        table.append([name, target, _median(found), mmd, counts["one"], counts["named"]])
    header = [
        "change",
        "target",
        "median delay",
        f"exact MMD ({MMD_RUNS} runs)",
        "exactly one drift",
        "rightly named",
    ]
    print_table(f"Joint and embedding drift, in {RUNS} runs, at one false alarm in {BUDGET:,}", header, table)


def _stable(stream, detector, runs=3, rows=105_000):
    found = (
        detector(BUDGET, reference=REFERENCE).update_many(stream(seed, rows, rows)) for seed in range(runs)
    )
    return sum(len(_drifts(changes)) for changes in found), 0, runs * (rows - REFERENCE) / BUDGET


def _cyclic(stream, detector, runs=3):
    drifts = warnings = rows = 0
    for seed in range(runs):
        values, times = stream(seed, 28, 4000)
        kinds = Counter(change.kind for change in detector(BUDGET, timezone="UTC").update_many(values, times))
        drifts, warnings, rows = drifts + kinds["drift"], warnings + kinds["warning"], rows + len(times)
    return drifts, warnings, rows / BUDGET


def false_alarms() -> None:
    def noise(seed, rows, at):
        return np.random.default_rng(seed).standard_normal((rows, 128), np.float32)

    found = {
        "10 features, two correlated": _stable(streams.correlated, JointDrift),
        "orders with cycles and clocks": _cyclic(streams.shop, JointDrift),
        "the same, with a correlation that follows the day": _cyclic(
            partial(streams.shop, has_cyclic_link=True), JointDrift
        ),
        "128 dimensions of noise": _stable(noise, EmbeddingDrift),
        "384 dimensions, 20 topics": _stable(partial(streams.embedding, change="mix"), EmbeddingDrift),
        "digits": _stable(partial(streams.digits, change="mix"), EmbeddingDrift),
        "topics with daily and weekly cycles": _cyclic(streams.cyclic_embedding, EmbeddingDrift),
    }
    header = ["healthy stream", "drifts", "provisional warnings", "drifts that the budget allows"]
    print_table("False alarms, in three runs", header, [[name, *counts] for name, counts in found.items()])


def _cost(work, rows):
    """The least of three, in microseconds of CPU a row."""
    costs = []
    for _ in range(3):
        began = time.process_time()
        work()
        costs.append((time.process_time() - began) / rows * 1e6)
    return min(costs)


def costs() -> None:
    def in_batches(detector, rows):
        return lambda: [detector.update_many(part) for part in np.split(rows, len(rows) // 1000)]

    table = []
    for dimensions in (384, 768, 4096):
        rows = streams.embedding(0, 2 * REFERENCE, 2 * REFERENCE, "mix", dimensions)
        detector, mmd = EmbeddingDrift(BUDGET), OnlineMMD(rows[:REFERENCE], BUDGET)
        detector.update_many(rows[:REFERENCE])
        window = rows[REFERENCE : REFERENCE + max(WINDOWS)]
        ours = _cost(in_batches(detector, rows[REFERENCE:]), REFERENCE)
        table.append([dimensions, ours, _cost(partial(mmd.first_alarm, window, len(window)), len(window))])
    print_table("µs of CPU a row, in batches of 1,000", ["dimensions", "EmbeddingDrift", "exact MMD"], table)


def main(data: Path | None) -> None:
    with threadpool_limits(1):
        delays()
        false_alarms()
        costs()


if __name__ == "__main__":
    main(None)
