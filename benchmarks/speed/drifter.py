"""Drifter's training beside a loop of scikit-learn regressions, and the cost of its watchers."""

import time
from statistics import median

import numpy as np
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits

from benchmarks.reproduce.drifter_streams import SLOW, autoregressive, pieces, stream
from benchmarks.table import print_table
from driftwire import plain
from driftwire.monitor.detectors.drifter.watcher import DrifterWatcher
from driftwire.monitor.detectors.error.watcher import ErrorWatcher
from driftwire.monitor.detectors.protocol import Context
from driftwire_models import Drifter

ROWS, FEATURES, K = 80_000, 100, 100
REPEATS = 7


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def regression_loop(X, labels):
    edges = np.floor(np.linspace(0, ROWS, 2 * K + 2)).astype(int)
    return [LinearRegression().fit(X[a:b], labels[a:b]) for a, b in zip(edges, edges[2:], strict=False)]


def training():
    rng = np.random.default_rng(0)
    X = np.ascontiguousarray(autoregressive(rng, (ROWS, FEATURES), SLOW))
    predictions = np.sin(X).sum(axis=1)
    labels = predictions + rng.normal(0, 0.3, ROWS)
    ours, peer = [], []
    for _ in range(REPEATS):
        seconds, drifter = timed(Drifter(k=K).fit, X, predictions, labels)
        ours.append(seconds)
        seconds, models = timed(regression_loop, X, labels)
        peer.append(seconds)
    distances = sorted(np.sqrt(np.mean((model.predict(X[:15]) - predictions[:15]) ** 2)) for model in models)
    gap = abs(drifter.indicators(X[:15], predictions[:15])[0] - distances[1])
    print_table(
        f"Drifter training: {ROWS:,} × {FEATURES}, k = {K} (target: 3 times)",
        [
            "fit with its threshold, CPU s",
            "scikit-learn fits alone, CPU s",
            "times faster",
            "indicators differ by",
        ],
        [[median(ours), median(peer), median(peer) / median(ours), float(gap)]],
    )


def feed(watcher, batches):
    for batch in batches:
        watcher.observe(batch, 1e7)
    return watcher


def service():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 20))
    predictions = np.sin(X).sum(axis=1)
    whole = stream(predictions, X, predictions + rng.normal(size=len(X)))
    rows = []
    for kind in DrifterWatcher, ErrorWatcher:
        costs = []
        for size in 50, 5000:
            batches = [piece for _, piece in pieces(whole, range(size, len(X), size))]
            runs = [timed(feed, kind(Context("price")), batches) for _ in range(3)]
            costs.append(median(seconds for seconds, _ in runs) / len(X) * 1e6)
        rows.append([kind.__name__, *costs, len(plain.encode(runs[0][1].to_state()))])
    header = ["watcher", "CPU µs a record, batches of 50", "batches of 5,000", "state, bytes"]
    print_table(
        "Regression watchers: 100,000 labelled records of 20 features, training included", header, rows
    )


def main() -> None:
    with threadpool_limits(1):
        training()
        service()


if __name__ == "__main__":
    main()
