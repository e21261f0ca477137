"""The CPU time of LFR and SLWEJump beside river's ADWIN and menelaus's LFR."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from menelaus.concept_drift import LinearFourRates
from river.drift import ADWIN

from benchmarks.reproduce.lfr_baselines import on_errors, on_four_rates
from benchmarks.reproduce.lfr_streams import CLASS_SHARES, classifier
from benchmarks.table import print_table
from driftwire_models import LFR, SLWEJump
from driftwire_models.slwe import SLWEColumns

RECORDS = 300_000
REPEATS = 7
FEATURES = 20


def nanoseconds(work: dict[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Median CPU time a record. The jobs take turns, so that a busy machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(REPEATS + 1):
        for name, (job, records) in work.items():
            start = time.process_time_ns()
            job()
            times[name].append((time.process_time_ns() - start) / records)
    return {name: statistics.median(runs[1:]) for name, runs in times.items()}  # the first compiles


def one_by_one(update: Callable[..., object], *columns: list[int]) -> None:
    for record in zip(*columns, strict=True):
        update(*record)


def bank_of_features(codes: np.ndarray) -> None:
    many = SLWEColumns()
    for _ in range(FEATURES):
        many.add_column(10)
    many.update(codes)


def menelaus_seconds(labels: list[int], predictions: list[int]) -> float:
    start = time.process_time()
    one_by_one(LinearFourRates().update, labels[:100], predictions[:100])
    return (time.process_time() - start) / 100


def main() -> None:
    rng = np.random.default_rng(0)
    pairs = classifier(rng, [0.5, 0.5], 0.8, RECORDS)
    many_classes = classifier(rng, CLASS_SHARES["50, even"], 0.8, RECORDS // 10)
    labels, predictions = pairs[0].tolist(), pairs[1].tolist()
    words = [["ok", "fraud"][label] for label in labels]
    bins = rng.integers(0, 10, RECORDS)
    features = bins.astype(np.int16).reshape(-1, FEATURES)
    few = RECORDS // 10
    took = nanoseconds(
        {
            "four ADWINs": (lambda: on_four_rates(ADWIN, pairs), RECORDS),
            "one ADWIN": (lambda: on_errors(ADWIN, pairs), RECORDS),
            "LFR.update_many": (lambda: LFR().update_many(*pairs), RECORDS),
            "LFR.update_many, lists": (lambda: LFR().update_many(labels, predictions), RECORDS),
            "LFR.update_many, 50 classes": (lambda: LFR().update_many(*many_classes), few),
            "LFR.update": (lambda: one_by_one(LFR().update, labels[:few], predictions[:few]), few),
            "LFR.paper().update": (
                lambda: one_by_one(LFR.paper().update, labels[:few], predictions[:few]),
                few,
            ),
            "SLWEJump.update_many, 2 categories": (lambda: SLWEJump().update_many(pairs[0]), RECORDS),
            "SLWEJump.update_many, 10 categories": (lambda: SLWEJump().update_many(bins), RECORDS),
            "SLWEJump.update_many, text": (lambda: SLWEJump().update_many(words), RECORDS),
            "the worker's 20 features, a value": (lambda: bank_of_features(features), RECORDS),
        }
    )
    rows = [[name, took[name], "", "", ""] for name in took]
    for row in rows[2:4]:
        row[2:] = "four ADWINs", took["four ADWINs"] / row[1], "3 times"
    for row in rows[5:7]:
        row[4] = "under 5,000 ns"
    for row in rows[7:]:
        row[2:] = "one ADWIN", took["one ADWIN"] / row[1], "no slower"
    peer = menelaus_seconds(labels, predictions) * 1e9
    rows.append(["menelaus LinearFourRates.update", peer, "", "", ""])
    rows[5][2:4] = "menelaus", peer / took["LFR.update"]
    print_table("Detectors at their defaults", ["", "ns a record", "peer", "times as fast", "target"], rows)


if __name__ == "__main__":
    main()
