"""SLWE with jumps beside the paper's Table 2, and the default mode on stable and dependent streams."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.reproduce import slwe_streams as streams
from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.lfr_streams import CLASS_SHARES
from benchmarks.table import print_table
from driftwire_models import SLWEJump


def tracking_error(detector: SLWEJump, regimes: Sequence[Sequence[float]], rng: np.random.Generator) -> float:
    """The mean absolute error of the estimate over classes, read after every seventh record."""
    errors = []
    truth = np.repeat(regimes, streams.REGIME, axis=0)
    values = np.concatenate([rng.choice(len(shares), streams.REGIME, p=shares) for shares in regimes])
    for end in range(7, len(values), 7):
        detector.update_many(values[end - 7 : end])
        estimate = detector.estimate
        errors += [abs(estimate.get(code, 0.0) - share) for code, share in enumerate(truth[end - 1].tolist())]
    return float(np.mean(errors))


def as_published(regimes: int = 2000) -> None:
    rng = np.random.default_rng(1)
    rows = []
    for name, shares, decay, threshold, paper in (
        ("spike", streams.spikes(rng, regimes), 0.9, 40, 0.023),
        ("flat Dirichlet", rng.dirichlet(np.ones(4), regimes), 0.95, 25, 0.031),
    ):
        ours = tracking_error(SLWEJump.paper(decay, threshold), shares, rng)
        rows.append([name, decay, threshold, ours, paper, tracking_error(SLWEJump(), shares, rng)])
    header = ["", "decay", "threshold", "SLWEJump.paper", "paper", "SLWEJump()"]
    print_table("SLWE, Table 2: mean absolute error of the estimate", header, rows)


def false_alarms() -> None:
    rng = np.random.default_rng(2)

    def ratio(shares: Sequence[float], budget: int, length: int, runs: int) -> float:
        values = (rng.choice(len(shares), length, p=shares) for _ in range(runs))
        return sum(len(SLWEJump(budget).update_many(run)) for run in values) * budget / (length * runs)

    rows = [
        [
            name,
            ratio(shares, 10**4, 10**6, 1),
            ratio(shares, 10**5, 10**6, 10),
            ratio(shares, 10**4, 1000, 1000),
        ]
        for name, shares in CLASS_SHARES.items()
    ]
    header = ["categories", "budget 10,000", "100,000", "10,000, first 1,000 records"]
    print_table("SLWEJump: false alarms over those allowed (target: at most 1.5)", header, rows)


def binned_features(length: int = 200_000, runs: int = 10) -> None:
    rng = np.random.default_rng(3)
    noises: dict[str, Callable[[], streams.Floats]] = {
        "independent": lambda: rng.normal(size=length),
        "autocorrelated over 10": lambda: streams.autocorrelated(rng, 10, length),
        "autocorrelated over 100": lambda: streams.autocorrelated(rng, 100, length),
        "season of 24": lambda: streams.seasonal(rng, 24, 1.0, length),
        "season of 5,000": lambda: streams.seasonal(rng, 5000, 0.5, length),
    }
    shift = np.arange(length) >= length // 2
    rows = []
    for name, noise in noises.items():
        row: list[object] = [name]
        for reference in (None, 10_000):
            alarms = [
                len(SLWEJump(reference=reference).update_many(streams.deciles(noise()))) for _ in range(runs)
            ]
            row.append(float(np.mean(alarms)))
        signals = [
            SLWEJump(reference=10_000).update_many(streams.deciles(noise() + shift)) for _ in range(runs)
        ]
        late = [
            next((s.index for s in run if s.index >= length // 2), np.inf) - length // 2 for run in signals
        ]
        rows.append([*row, np.median(late)])
    header = ["", "alarms, no reference", "reference of 10,000", "delay for a shift of 1 sd"]
    print_table(f"SLWEJump() on {length:,} values in ten bins, over {runs} runs", header, rows)


def public_data(data: Path) -> None:
    rows = []
    for name, columns, reference in (
        ("elec_scored.csv", range(6), 10_000),
        ("aq_scored.csv", range(1, 12), 3677),
    ):
        table = np.loadtxt(data / name, delimiter=",", skiprows=1, usecols=columns)
        binned = [np.searchsorted(np.quantile(x[:reference], np.arange(1, 10) / 10), x) for x in table.T]
        alarms = [sum(len(SLWEJump(reference=n).update_many(x)) for x in binned) for n in (None, reference)]
        jumps = sum(len(SLWEJump.paper().update_many(x)) for x in binned)
        rows.append([name, len(binned), len(table), jumps, *alarms])
    header = ["", "features", "rows", "SLWEJump.paper()", "no reference", "with reference"]
    print_table("Signals on real features in ten bins", header, rows)


def main(data: Path | None) -> None:
    as_published()
    false_alarms()
    binned_features()
    if data:
        public_data(data)


if __name__ == "__main__":
    main(data_folder())
