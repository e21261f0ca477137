"""The estimates, calibration and bias, in a whole model with the default config, and beside NannyML."""

import json
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from benchmarks.reproduce import estimate_streams as streams
from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.service_streams import START, events_of, parts, stream, watch_of
from benchmarks.table import print_table
from driftwire.config.schema import DrifterConfig, LFRConfig, SLWEConfig, TDXConfig
from driftwire.events import Event
from driftwire.monitor.contracts import PREDICTION, Observations
from driftwire.monitor.status import ModelStatus
from driftwire.values import SECOND, Floats
from driftwire_models import BiasDetector, CalibrationDetector, PerformanceEstimator

NANNYML_PYTHON = Path(__file__).resolve().parents[2] / ".cache" / "nannyml" / "bin" / "python"
ALONE: dict[str, Any] = {
    "lfr": LFRConfig(enabled=False),
    "slwe": SLWEConfig(enabled=False),
    "drifter": DrifterConfig(enabled=False),
    "tdx": TDXConfig(enabled=False),
}
"""Turning detectors off saves time, and leaves the others' shares of the budget as they are."""

_SHARE_OF_THE_BUDGET = 2e7


class Public(NamedTuple):
    name: str
    reference: int
    chunk: int
    change: int
    measure: str
    unit: float
    target: float


CAR_LOAN = Public("car_loan", 50_000, 5000, 75_000, "accuracy", 0.01, 0.40)
CAR_PRICE = Public("car_price", 60_000, 6000, 90_000, "rmse", 1.0, 15.0)


def drifts(events: list[Event], subject: str) -> list[Event]:
    return [event for event in events if event.kind == "drift" and event.subject == subject]


def follow(folder: Path, case: Public) -> tuple[Floats, Floats, list[Event]]:
    """With no labels past the reference: each chunk's estimate and true value, and the estimate's drifts."""
    table = pq.read_table(folder / f"{case.name}.parquet")
    columns = {name: table[name].to_numpy(zero_copy_only=False) for name in table.column_names}
    seconds = (columns.pop("time").astype("datetime64[us]").astype(np.int64) - START) / SECOND
    labels, predictions, scores = columns.pop("label"), columns.pop("prediction"), columns.pop("score", None)
    features = {name: one.astype(str) if one.dtype == object else one for name, one in columns.items()}
    whole = stream(predictions, labels, features, seconds=seconds)
    whole = streams.labels_late(whole if scores is None else replace(whole, score=scores), 0, case.reference)
    ends = whole.rows(PREDICTION)[case.reference :: case.chunk]
    watch, events, estimates = watch_of(**ALONE), [], []
    for part in parts(whole, ends.tolist()):
        events += watch.observe(part)
        watch.describe(status := ModelStatus("model"))
        assert status.estimate is not None
        estimates.append(status.estimate.estimated[case.measure].value)
    errors = (predictions - labels)[case.reference :].reshape(-1, case.chunk)
    truth = np.sqrt((errors**2).mean(axis=1)) if scores is None else (errors == 0).mean(axis=1)
    return np.array(estimates[1:]), truth, drifts(events, "estimate")


def _nannyml(folder: Path, case: Public) -> tuple[Floats, list[int]]:
    script = Path(__file__).parent / "peers" / "nannyml_estimates.py"
    words = [NANNYML_PYTHON, script, folder / f"{case.name}.parquet", str(case.reference), str(case.chunk)]
    found = json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
    ends = case.reference + case.chunk * (np.flatnonzero(found["alerts"]) + 1) - 1
    return np.array(found["values"]), ends.tolist()


def _public_rows(folder: Path) -> Iterator[list[object]]:
    for case in (CAR_LOAN, CAR_PRICE):
        estimates, truth, events = follow(folder, case)
        results = {"Driftwire": (estimates, [event.index for event in events])}
        if NANNYML_PYTHON.exists():
            results["NannyML"] = _nannyml(folder, case)
        for who, (values, alarms) in results.items():
            off = float(np.abs(values - truth).mean() / case.unit)
            last = f"{values[-1]:.4g}, truly {truth[-1]:.4g}"
            first = alarms[0] - case.change if alarms else "-"
            yield [f"{case.name}, {case.measure}", who, off, case.target, last, len(alarms), first]


def late_labels(rng: np.random.Generator, change: str) -> Observations:
    """200 records a day for 120 days, with labels 30 days late and the change on day 60."""
    data, features = streams.applicants(rng, change, 24_000, 12_000)
    return streams.labels_late(streams.scored(data, features, np.arange(24_000) * streams.DAY / 200), 6000)


def _miscalibrated(rng: np.random.Generator, fault: str) -> Observations:
    return streams.scored(streams.miscalibrated(rng, fault))


def _biased(rng: np.random.Generator, fault: str) -> Observations:
    labels, predictions = streams.biased(rng, fault)
    return stream(predictions, labels)


def _delay_rows() -> Iterator[list[object]]:
    # The subject, its stream, the row of the change, the seeds, and each change's target.
    for subject, make, at, seeds, targets in (
        ("calibration", _miscalibrated, 5000, 40, {"rank": 400, "overconfident": 200}),
        ("bias", _biased, 5000, 40, {"flip": 150, "appear": 150}),
        ("estimate", late_labels, 12_000, 8, {"harmful": 200, "benign": "no drift", "unused": "no drift"}),
    ):
        for change, target in targets.items():
            wholes = (make(np.random.default_rng(seed), change) for seed in range(seeds))
            runs = [drifts(events_of(whole, **ALONE), subject) for whole in wholes]
            delays = [next((one.index - at for one in run if one.index >= at), np.inf) for run in runs]
            found = int(np.isfinite(delays).sum())
            median = int(np.median(delays)) if 2 * found > seeds else "-"
            yield [f"{subject}, {change}", f"{found} of {seeds}", median, target, sum(map(len, runs)) - found]


def _quiet_rows(rows: int = 100_000, seeds: int = 5) -> Iterator[list[object]]:
    from scipy.signal import lfilter

    def bias(errors: Floats) -> list[Any]:
        return BiasDetector(_SHARE_OF_THE_BUDGET).update_many(np.zeros(rows), errors)

    def both(rng: np.random.Generator, true: Floats, claimed: Floats | None = None) -> list[Any]:
        data = streams.from_logits(rng, true, claimed)
        estimated = PerformanceEstimator(_SHARE_OF_THE_BUDGET).update_many(*data[1:], data.labels)
        return estimated + CalibrationDetector(_SHARE_OF_THE_BUDGET).update_many(*data)

    def runs(rng: np.random.Generator) -> Floats:
        return np.asarray(lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=rows)))

    kinds: dict[str, Callable[[np.random.Generator], list[Any]]] = {
        "bias: normal errors": lambda rng: bias(rng.normal(size=rows)),
        "bias: lognormal errors": lambda rng: bias(rng.lognormal(0, 1.3, rows)),
        "bias: errors in runs": lambda rng: bias(runs(rng)),
        "bias: spells of triple noise": lambda rng: bias(
            rng.normal(0, np.repeat(rng.choice([1, 1, 1, 3], rows // 1000), 1000))
        ),
        "scores: balanced": lambda rng: both(rng, rng.normal(0, 2, rows)),
        "scores: 1% positive": lambda rng: both(rng, rng.normal(-6, 2, rows)),
        "scores: always overconfident": lambda rng: both(rng, true := rng.normal(0, 2, rows), 3 * true + 1),
        "scores: in runs": lambda rng: both(rng, 2 * runs(rng)),
    }
    for name, run in kinds.items():
        changes = [change for seed in range(seeds) for change in run(np.random.default_rng(seed))]
        yield [name, rows * seeds, sum(change.kind in ("drift", "warning") for change in changes)]


def main(data: Path | None) -> None:
    if data is not None:
        if not NANNYML_PYTHON.exists():
            print("NannyML is left out: `make reproduce` installs it.")
        header = ["data", "by", "off by", "target", "last chunk", "alarms", "first, after the change"]
        print_table(
            "Estimates with no labels past the reference (accuracy in points)", header, _public_rows(data)
        )
    header = ["change", "found", "median delay", "target", "other drifts"]
    print_table("Harm that the usual measures hide, or see late", header, _delay_rows())
    print_table(
        "Healthy streams, at a default share of the budget", ["stream", "records", "alarms"], _quiet_rows()
    )


if __name__ == "__main__":
    main(data_folder())
