"""Drifter beside its paper, its threshold rule on other data, and its watchers against their budget."""

from pathlib import Path
from statistics import median

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.drifter_data import AQ_ERROR, AQ_TRAINING, air_quality, bike, f1
from benchmarks.reproduce.drifter_streams import ERRORS, FEATURES, SLOW, autoregressive, drifts, stream, watch
from benchmarks.table import print_table
from driftwire.monitor.detectors.drifter.watcher import DrifterWatcher
from driftwire.monitor.detectors.error.watcher import ErrorWatcher
from driftwire_models import Drifter

MODELS = {
    "linear": LinearRegression(),
    "SVM": TransformedTargetRegressor(make_pipeline(StandardScaler(), SVR()), transformer=StandardScaler()),
    "forest": RandomForestRegressor(15, min_samples_leaf=5, max_features=0.5, random_state=0),
}
BUDGET = 1_000_000
RUNS, LENGTH = 40, 50_000
# Apart from the seeds on which the rules were developed.
SEED = 5000


def window_errors(predictions, labels):
    return np.sqrt(np.square(labels - predictions)[: len(labels) // 15 * 15].reshape(-1, 15).mean(axis=1))


def scores(X, predictions, labels, training, error, *, labelled, k=10):
    """F1 on the test windows: at the best threshold in hindsight, at c = 5, and by default."""
    seen = X[:training], predictions[:training], labels[:training] if labelled else None
    default, paper = Drifter(k).fit(*seen), Drifter(k, c=5).fit(*seen)
    test = slice(-(-training // 15), None)
    indicators, truth = (
        default.indicators(X, predictions)[test],
        window_errors(predictions, labels)[test] > error,
    )
    best = max(f1(indicators >= cut, truth) for cut in indicators)
    return [best, f1(indicators >= paper.threshold, truth), f1(indicators >= default.threshold, truth)]


def scored(model, X, labels, folds):
    """Train on the first half; drift is an error over twice that of cross-validation."""
    half = len(X) // 2
    error = 2 * np.sqrt(
        np.mean((cross_val_predict(model, X[:half], labels[:half], cv=folds) - labels[:half]) ** 2)
    )
    return X, model.fit(X[:half], labels[:half]).predict(X), labels, half, error


def synthetic(seed, persistence):
    rng = np.random.default_rng(SEED + seed)
    X = autoregressive(rng, (2000, 5), persistence)
    X[1700:1800] = 5 * autoregressive(rng, (100, 5), persistence)
    return X, np.sin(X).sum(axis=1) + rng.normal(0, 0.3, 2000)


def air_quality_table(data):
    X, predictions, labels = air_quality(data)
    published = {2: 0.735, 10: 0.741, 20: 0.737, 100: 0.688}
    rows = [
        [
            k,
            "labels" if labelled else "predictions",
            paper if labelled else "",
            *scores(X, predictions, labels, AQ_TRAINING, AQ_ERROR, labelled=labelled, k=k),
        ]
        for labelled in (True, False)
        for k, paper in published.items()
    ]
    header = ["k", "segment models fit", "paper, best c", "ours, best c", "c = 5", "default threshold"]
    print_table(
        "Drifter, Table 2: F1 on air quality (default threshold at k = 10: at least 0.66, aim 0.74)",
        header,
        rows,
    )

    known = np.genfromtxt(data / "aq_windows.csv", delimiter=",", skip_header=1)
    drifter = Drifter().fit(X[:AQ_TRAINING], predictions[:AQ_TRAINING], labels[:AQ_TRAINING])
    test = slice(AQ_TRAINING // 15 + 1, None)
    ratio = (drifter.errors(X, predictions) / known[:, 2])[test]
    constant = np.sqrt(np.mean(known[: test.start, 2] ** 2)) / known[test, 2]
    rows = [
        [
            "largest difference from aq_windows.csv",
            float(np.abs(drifter.indicators(X, predictions) - known[:, 3]).max()),
            "1e-06",
        ],
        ["estimated over true RMSE, median", float(np.median(ratio)), "1"],
        ["median factor between them", float(np.exp(np.median(np.abs(np.log(ratio))))), ""],
        [
            "the same for the training RMSE as the estimate",
            float(np.exp(np.median(np.abs(np.log(constant))))),
            "",
        ],
    ]
    print_table("Drifter on air quality: indicator and error estimate", ["figure", "ours", "target"], rows)


def threshold_table(data):
    shuffled = KFold(5, shuffle=True, random_state=0)
    published = {"linear": 0.778, "SVM": 0.769, "forest": 0.778}
    families = [
        (
            f"{kind}, {name}",
            published[name] if persistence else "",
            [scored(model, *synthetic(seed, persistence), shuffled) for seed in range(8)],
        )
        for kind, persistence in (("paper's synthetic", SLOW), ("independent rows", 0.0))
        for name, model in MODELS.items()
    ]
    if data:
        table = np.column_stack(air_quality(data)[::2])
        cases = [
            scored(MODELS["forest"], np.delete(table, j, axis=1), table[:, j], KFold(5))
            for j in (0, 3, 4, 5, 6, 7)
        ]
        families.append(("six other air-quality targets, forest", "", cases))
    rows = []
    for name, paper, cases in families:
        labelled, free = (
            np.mean([scores(*case, labelled=flag) for case in cases], axis=0) for flag in (True, False)
        )
        rows.append([name, paper, *labelled.tolist(), *free[1:].tolist()])
    header = ["data", "paper, best c", "best c", "c = 5", "default", "no labels: c = 5", "no labels: default"]
    print_table("Drifter's threshold on other data: mean F1 at k = 10 (the paper has one draw)", header, rows)


def generators(count):
    return (np.random.default_rng(SEED + seed) for seed in range(count))


def budget_table():
    def alarms(kind, batches):
        return sum(len(drifts(watch(kind, batch, every=BUDGET)[0])) for batch in batches)

    rows = []
    for name, draw in FEATURES.items():
        for shape, model in ("curved", np.sin), ("linear", np.positive):
            inputs = (draw(rng, LENGTH) for rng in generators(RUNS))
            batches = (stream(model(X).sum(axis=1), X) for X in inputs)
            rows.append([f"Drifter, {shape} model", name, alarms(DrifterWatcher, batches)])
    for name, draw in ERRORS.items():
        batches = (stream(np.zeros(LENGTH), labels=draw(rng, LENGTH)) for rng in generators(RUNS))
        rows.append(["error", name, alarms(ErrorWatcher, batches)])
    title = (
        f"False alarms in {RUNS} stable streams of {LENGTH:,} (the budget allows {RUNS * LENGTH // BUDGET})"
    )
    print_table(title, ["watcher", "stream", "alarms"], rows)


def delay_table():
    start, runs = 5000, 20
    after = np.arange(start + 3000) >= start

    def moved(rng, features, shift, model):
        X = FEATURES[features](rng, len(after))
        X[:, 0] += shift * after
        return DrifterWatcher, stream(model(X).sum(axis=1), X)

    def grown(rng, errors, factor):
        return ErrorWatcher, stream(
            np.zeros(len(after)), labels=ERRORS[errors](rng, len(after)) * factor**after
        )

    changes = [
        (f"{features} features, {shape} model: one moves {shift} sd", moved, (features, shift, model))
        for features, shifts in (("independent", (2, 3, 5)), ("AR(1), half-life 150", (5, 10)))
        for shift in shifts
        for shape, model in (("curved", np.sin), ("linear", np.positive))
    ] + [
        (f"{errors} errors × {factor}", grown, (errors, factor))
        for errors, factors in (("normal", (1.3, 1.5, 2)), ("Student t, 3", (2,)), ("AR(1), 0.9", (2, 3)))
        for factor in factors
    ]
    rows = []
    for name, change, arguments in changes:
        alarms = [drifts(watch(*change(rng, *arguments), every=BUDGET)[0]) for rng in generators(runs)]
        found = [findings[0] for findings in alarms if findings and findings[0].index >= start]
        delay = median(finding.index - start for finding in found) if found else ""
        miss = median(abs(finding.change_index - start) for finding in found) if found else ""
        rows.append([name, f"{len(found)} of {runs}", delay, miss])
    header = ["change after 5,000 records", "found in 3,000", "median delay", "median error of change_index"]
    print_table("Delays at one false alarm a million", header, rows)


def public_table(data):
    rows = []
    for name, (X, predictions, labels), training in (
        ("air quality", air_quality(data), AQ_TRAINING),
        ("bike", bike(data), 365),
    ):
        for reference in None, training:
            found = [
                drifts(watch(kind, stream(predictions, X, labels), every=10 * BUDGET, reference=reference)[0])
                for kind in (DrifterWatcher, ErrorWatcher)
            ]
            cells = [
                ", ".join(f"{one.index} (since {one.change_index})" for one in some) or "none"
                for some in found
            ]
            rows.append([name, reference or "default", *cells])
    print_table("Rows at which the watchers find drift", ["data", "reference", "Drifter", "error"], rows)


def main(data: Path | None) -> None:
    if data:
        air_quality_table(data)
        public_table(data)
    threshold_table(data)
    budget_table()
    delay_table()


if __name__ == "__main__":
    main(data_folder())
