"""LFR as published beside Tables IV and V, and the default mode beside its targets and river."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.lfr_baselines import ddm, naive_four_rates, on_errors, on_four_rates
from benchmarks.reproduce.lfr_streams import (
    CHANGE,
    CLASS_SHARES,
    SCENARIOS,
    Pairs,
    classifier,
    from_matrices,
    scenario,
)
from benchmarks.table import print_table
from driftwire_models import LFR

Alarms = Callable[[Pairs], list[int]]

# By scenario: LFR, NFR, DDM.
TABLE_IV = {
    "Balance1": (38, 12, 4),
    "Balance2": (16, 3, 0),
    "Imbalance1": (95, 59, 0),
    "Imbalance2": (91, 21, 0),
}
TABLE_V = {
    "Balance1": (6, 77, 36),
    "Balance2": (13, 19, 33),
    "Imbalance1": (18, 81, 16),
    "Imbalance2": (10, 91, 23),
}
DELAY_TARGETS = {"Balance1": 345, "Balance2": 510, "Imbalance1": 30, "Imbalance2": 115}


def drifts(make: Callable[[], LFR], pairs: Pairs) -> list[int]:
    return [signal.index for signal in make().update_many(*pairs) if signal.kind == "drift"]


def delay(alarms: Sequence[int], change: int = CHANGE) -> float:
    return next((alarm - change for alarm in alarms if alarm >= change), np.inf)


def as_published(runs: int = 400) -> None:
    # Each with its column of the tables. Table I gives NFR the level 0.001, but its figures fit 0.01.
    methods: dict[str, tuple[Alarms, int]] = {
        "LFR": (partial(drifts, LFR.paper), 0),
        "NFR at 0.001": (partial(naive_four_rates, level=0.001), 1),
        "NFR at 0.01": (partial(naive_four_rates, level=0.01), 1),
        "DDM": (ddm, 2),
    }
    hits, false = [], []
    for name in SCENARIOS:
        rng = np.random.default_rng(1)
        streams = [scenario(rng, name, after=200) for _ in range(runs)]
        hits.append([name])
        false.append([name])
        for method, place in methods.values():
            alarms = [method(stream) for stream in streams]
            found = sum(delay(run) < 200 for run in alarms)
            early = sum(alarm < CHANGE for run in alarms for alarm in run)
            hits[-1].append(f"{100 * found / runs:.0f} ({TABLE_IV[name][place]})")
            false[-1].append(f"{100 * early / runs:.0f} ({TABLE_V[name][place]})")
    print_table("LFR, Table IV: found within 200 records, of 100 runs; ours (paper)", ["", *methods], hits)
    print_table("LFR, Table V: false alarms in 100 runs; ours (paper)", ["", *methods], false)


def delays(runs: int = 1000) -> None:
    rows = []
    for name in SCENARIOS:
        rng = np.random.default_rng(2)
        found = []
        for change in rng.integers(CHANGE - 500, CHANGE + 500, runs).tolist():
            signals = [s for s in LFR().update_many(*scenario(rng, name, change)) if s.index >= change]
            late = (
                (signals[0].index - change, abs(signals[0].change_index - change))
                if signals
                else (np.inf,) * 2
            )
            found.append((*late, len(signals) > 1))
        late, error, again = np.transpose(found)
        within = f"{np.mean(late <= 1000):.1%}"
        rows.append(
            [name, np.median(late), DELAY_TARGETS[name], within, np.median(error), f"{again.mean():.1%}"]
        )
    header = ["", "median delay", "target", "within 1,000 (95%)", "change_index error", "second alarm"]
    print_table(f"LFR(), one false alarm a million, {runs:,} runs", header, rows)


def false_alarms() -> None:
    rng = np.random.default_rng(3)

    def ratio(shares: Sequence[float], accuracy: float, budget: int, length: int, runs: int) -> float:
        streams = (classifier(rng, shares, accuracy, length) for _ in range(runs))
        return sum(len(LFR(budget).update_many(*stream)) for stream in streams) * budget / (length * runs)

    rows = [
        [
            name,
            *(ratio(shares, accuracy, 10_000, 500_000, 2) for accuracy in (0.6, 0.9, 0.999)),
            ratio(shares, 0.8, 10_000, 1000, 500),
        ]
        for name, shares in CLASS_SHARES.items()
    ]
    header = ["classes", "accuracy 0.6", "0.9", "0.999", "first 1,000 records, 0.8"]
    print_table("LFR(10_000): false alarms over those allowed (target: at most 1.5)", header, rows)
    rows = [
        [10**power, ratio([0.5, 0.5], 0.6, 10**power, 10**6, 10 ** max(power - 4, 0))]
        for power in range(3, 7)
    ]
    print_table("The same by budget, for two even classes at accuracy 0.6", ["budget", "ratio"], rows)


def beside_river(runs: int = 100) -> None:
    """Each detector takes the most sensitive of its settings that keeps to 10 false alarms a million."""
    from river.drift import ADWIN
    from river.drift.binary import DDM

    deltas = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.002)
    candidates: dict[str, dict[str, Alarms]] = {
        "LFR": {f"budget {n:,}": partial(drifts, partial(LFR, n)) for n in (25_000, 50_000, 100_000)},
        "ADWIN on errors": {f"delta {d}": partial(on_errors, partial(ADWIN, delta=d)) for d in deltas},
        "four ADWINs": {f"delta {d}": partial(on_four_rates, partial(ADWIN, delta=d)) for d in deltas},
        "DDM": {
            f"threshold {t}": partial(on_errors, partial(DDM, drift_threshold=t))
            for t in (3, 3.5, 4, 5, 6, 8)
        },
    }
    rng = np.random.default_rng(4)
    # Stable stretches as long as the trials, since these detectors' false alarms depend on their age.
    stable = [from_matrices(rng, (old, 2 * CHANGE)) for old, _ in SCENARIOS.values() for _ in range(50)]
    trials = {name: [scenario(rng, name) for _ in range(runs)] for name in SCENARIOS}
    rows = []
    for name, settings in candidates.items():
        for setting, method in settings.items():
            a_million = sum(len(method(stream)) for stream in stable) * 1e6 / (len(stable) * 2 * CHANGE)
            if a_million <= 10:
                medians = [
                    np.median([delay(method(stream)) for stream in trial]) for trial in trials.values()
                ]
                rows.append([name, setting, a_million, *("missed" if np.isinf(m) else m for m in medians)])
                break
    print_table(
        "Median delay at a matched false-alarm rate", ["", "setting", "false a million", *SCENARIOS], rows
    )


def scored(path: Path) -> Pairs:
    table = np.genfromtxt(path, delimiter=",", names=True, usecols=("label", "prediction"), dtype=np.int64)
    return table["label"], table["prediction"]


def public_data(data: Path) -> None:
    sea = LFR().update_many(*scored(data / "sea_scored.csv"))
    rows = [
        [signal.index, signal.change_index, signal.subject, signal.before, signal.after] for signal in sea
    ]
    print_table(
        "SEA: changes at 15,000, 30,000 and 45,000",
        ["alarm", "change_index", "rate", "before", "after"],
        rows,
    )

    labels, predictions = scored(data / "elec_scored.csv")
    with_reference = partial(LFR, reference=10_000)
    late = []
    for start in range(10_000, len(labels) - 2000, 25):
        inverted = labels[: start + 2000] ^ (np.arange(start + 2000) >= start)
        late.append(delay(drifts(with_reference, (inverted, predictions[: start + 2000])), start))
    results = [
        ["drift signals", len(drifts(with_reference, (labels, predictions))), "at most 15"],
        [f"inversions found within 500, of {len(late):,}", f"{np.mean(np.array(late) <= 500):.1%}", "all"],
        ["their median delay", np.median(late), ""],
    ]
    print_table("Electricity, with the first 10,000 rows as reference", ["", "ours", "target"], results)


def main(data: Path | None) -> None:
    as_published()
    delays()
    false_alarms()
    if find_spec("river"):
        beside_river()
    else:
        print("\nriver is not installed, so the comparison with it is left out.")
    if data:
        public_data(data)


if __name__ == "__main__":
    main(data_folder())
