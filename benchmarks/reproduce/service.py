"""Whole models, with every detector on: the false-alarm budget, one page a change, and real streams."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.service_streams import classified, events_of, steps, stream
from benchmarks.table import print_table
from driftwire.events import Event
from driftwire.monitor.contracts import Observations
from driftwire.values import Floats

Rng = np.random.Generator


def mixed_features(rng: Rng, rows: int) -> dict[str, Any]:
    return {
        "normal": rng.normal(size=rows),
        "heavy tail": rng.pareto(1.5, rows),
        "mostly zero": rng.exponential(size=rows) * (rng.random(rows) < 0.1),
        "count": rng.poisson(3, rows),
        "rare flag": rng.random(rows) < 0.001,
        "constant": np.full(rows, 2.5),
        "gappy": np.where(rng.random(rows) < 0.4, np.nan, rng.random(rows)),
        "country": rng.choice(["NO", "SE", "DK", "FI"], rows, p=[0.7, 0.2, 0.09, 0.01]),
        "long tail": np.minimum(rng.zipf(1.7, rows), 500).astype(str),
        "shop": rng.integers(0, 80, rows).astype(str),
    }


def _binary(rng: Rng, rows: int) -> Observations:
    arm = rng.integers(0, 4, rows)
    return stream(*classified(rng, np.full(rows, 0.8)), mixed_features(rng, rows), [arm])


def _rare(rng: Rng, rows: int) -> Observations:
    return stream(*classified(rng, np.full(rows, 0.7), 0.999, 0.001), {"x": rng.normal(size=rows)})


def _many_classes(rng: Rng, rows: int) -> Observations:
    labels = rng.integers(0, 50, rows)
    return stream(np.where(rng.random(rows) < 0.6, labels, rng.integers(0, 50, rows)), labels)


def _regression(rng: Rng, rows: int) -> Observations:
    features = mixed_features(rng, rows)
    predictions = np.sin(features["normal"]) + features["count"] / 4
    return stream(predictions, predictions + rng.normal(0, 0.3, rows), features)


STABLE: dict[str, tuple[Callable[[Rng, int], Observations], dict[str, Any]]] = {
    "binary, 10 mixed features": (_binary, {}),
    "the same with 4 segments": (_binary, {"segments": ("arm",)}),
    "1 positive in 1,000": (_rare, {}),
    "50 classes": (_many_classes, {}),
    "regression, 10 mixed features": (_regression, {}),
}


def pages(events: list[Event], detector: str | None = None) -> list[Event]:
    return [event for event in events if event.kind == "drift" and detector in (None, event.detector)]


def false_alarms() -> None:
    rng, rows = np.random.default_rng(1), []
    for name, (make, settings) in STABLE.items():
        row: list[object] = [name]
        for budget, length, runs in ((10**4, 200_000, 3), (10**5, 200_000, 8), (10**4, 3000, 100)):
            events = (events_of(make(rng, length), false_alarm_every=budget, **settings) for _ in range(runs))
            row.append(f"{sum(len(pages(run)) for run in events)} of {length * runs // budget}")
        rows.append(row)
    header = ["model", "budget 10,000", "budget 100,000", "10,000, new models of 3,000 records"]
    print_table("Drift events on stable streams, of those that the budget allows", header, rows)


def one_page_a_change(runs: int = 100) -> None:
    rng, rows = np.random.default_rng(2), []
    for low, lasts in ((0.26, None), (0.6, None), (0.26, 1000), (0.26, 10_000), (0.6, 10_000)):
        delays, once, told = [], 0, 0
        recall = steps((5000, 0.75), (lasts or 10_000, low), (10_000, 0.75 if lasts else low))
        for _ in range(runs):
            events = events_of(stream(*classified(rng, recall)), false_alarm_every=10**6)
            drifts, ends = pages(events, "lfr"), [e for e in events if e.detector == "lfr"][-1:]
            delays += [drift.index - 5000 for drift in drifts[:1]]
            once += len(drifts) == 1
            told += [end.details.get("returned") for end in ends] == [bool(lasts)]
        rows.append(
            [f"0.75 to {low}", f"{lasts:,} records" if lasts else "for good", np.median(delays), once, told]
        )
    header = ["recall", "lasting", "median delay", "exactly one drift", "right `returned` at the end"]
    print_table(f"One change of recall, in {runs} runs, at one false alarm a million", header, rows)


def scored(path: Path) -> tuple[Floats, Floats, dict[str, Floats]]:
    """A public file's predictions, labels and features."""
    with path.open() as file:
        names, *rows = csv.reader(file)
    columns = dict(zip(names, np.array(rows, float).T, strict=True))
    return columns.pop("prediction"), columns.pop("label"), columns


def real_streams(data: Path) -> None:
    sea = events_of(stream(*scored(data / "sea_scored.csv")), false_alarm_every=10**6)
    print("\nsea_scored.csv, LFR drift at:", ", ".join(f"{event.index:,}" for event in pages(sea, "lfr")))
    predictions, labels, features = scored(data / "elec_scored.csv")
    rows, starts = [], range(10_000, len(labels) - 2000, 250)
    for reference in (10_000, None):
        events, caught = events_of(stream(predictions, labels, features), reference=reference), 0
        for start in starts:
            inverted = labels.copy()
            inverted[start : start + 2000] = 1 - labels[start : start + 2000]
            drifts = pages(events_of(stream(predictions, inverted), reference=reference), "lfr")
            caught += any(start <= drift.index < start + 500 for drift in drifts)
        counts = [len(pages(events, "lfr")), len(pages(events, "slwe"))]
        rows.append([reference or "default", *counts, f"{caught} of {len(starts)}"])
    header = ["reference", "LFR drifts", "SLWE drifts", "2,000 inverted labels caught within 500"]
    print_table("elec_scored.csv", header, rows)


def main(data: Path | None) -> None:
    false_alarms()
    one_page_a_change()
    if data is not None:
        real_streams(data)


if __name__ == "__main__":
    main(data_folder())
