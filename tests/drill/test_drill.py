"""Each planted fault is found, or its detector says that it is blind."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from driftwire.cli.main import main

ROWS = 16_000
START = np.datetime64("2026-05-04T00:00:00", "s")


def names(numbers):
    return np.char.add("c", numbers.astype(str))


COLUMNS = {
    "normal": lambda rng, n: rng.normal(rng.uniform(-3, 3), 1, n) * 10.0 ** rng.integers(-6, 9),
    "skewed": lambda rng, n: rng.lognormal(3, rng.uniform(0.3, 1.2), n).round(2),
    "bounded": lambda rng, n: rng.beta(*rng.uniform(0.5, 5, 2), n),
    "two peaks": lambda rng, n: rng.normal(rng.choice([10, 50], n), 2),
    "counts": lambda rng, n: rng.poisson(rng.choice([0.5, 3, 40]), n),
    "mostly zero": lambda rng, n: rng.lognormal(5, 0.4, n) * (rng.random(n) < rng.uniform(0.06, 0.3)),
    "mostly 999": lambda rng, n: np.where(rng.random(n) < 0.92, 999, rng.uniform(1, 30, n)),
    "constant": lambda rng, n: np.full(n, 7.0),
    "flag": lambda rng, n: rng.random(n) < rng.uniform(0.05, 0.9),
    "true or null": lambda rng, n: pa.array(np.ones(n, bool), mask=rng.random(n) < 0.7),
    "often null": lambda rng, n: pa.array(rng.gamma(4, 1, n), mask=rng.random(n) < 0.6),
    "few categories": lambda rng, n: names(rng.choice(5, n, p=rng.dirichlet(np.full(5, 3)))),
    "long tail": lambda rng, n: names(rng.zipf(1.3, n) % 5000),
    "forty categories": lambda rng, n: names(rng.integers(40, size=n)),
}


def outputs(task, rng, rows):
    chance = 1 / (1 + np.exp(rng.normal(1, 2, rows)))
    truth = rng.random(rows) < chance
    if task == "scores":
        return {"prediction": chance, "label": truth * 1}
    if task == "words":
        return {"prediction": (chance > 0.5) * 1, "score": chance, "label": np.where(truth, "yes", "no")}
    if task == "classes":
        label = rng.integers(4, size=rows)
        guess = np.where(rng.random(rows) < 0.8, label, rng.integers(4, size=rows))
        return {"prediction": names(guess), "label": names(label)}
    price = rng.gamma(9, 30, rows)
    return {"prediction": price, "label": price + rng.normal(0, 25, rows)}


def history(path, seed, kinds, task=None, rows=ROWS):
    rng = np.random.default_rng(seed)
    columns = {kind: COLUMNS[kind](rng, rows) for kind in kinds} | (outputs(task, rng, rows) if task else {})
    if step := (0, 1, 120)[seed % 3]:
        columns["time"] = START + np.arange(rows) * step
    pyarrow.parquet.write_table(pa.table(columns), path)
    return str(path)


def drill(capsys, *words):
    assert main(["drill", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.soak) for n in range(4, 24))]
)
def test_no_fault_passes_in_silence(seed, tmp_path, capsys):
    kinds, task = list(COLUMNS)[seed // 2 % 2 :: 2], ("scores", "words", "classes", "regression")[seed % 4]
    result = drill(capsys, history(tmp_path / "a.parquet", seed, kinds, task))
    assert [event["summary"] for event in result["alarms"] if event["kind"] == "drift"] == []
    faults = result["faults"]
    assert {fault["feature"] for fault in faults} >= {*kinds, None}
    assert [fault for fault in faults if fault["result"] == "missed"] == []
    assert np.median([fault["delay_records"] for fault in faults if fault["result"] == "found"]) < 200


def test_without_labels_shuffled_predictions_are_a_blind_spot_that_fails_the_run(tmp_path, capsys):
    path = tmp_path / "a.parquet"
    values = np.random.default_rng(0).choice(["a", "b"], 4000, p=[0.8, 0.2])
    pyarrow.parquet.write_table(pa.table({"prediction": values, "<i>x": values}), path)
    assert main(["drill", str(path), "--fail-on-miss", "--report", str(tmp_path / "out.html")]) == 1
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert any(line.startswith("(predictions) shuffled blind no labels joined") for line in lines)
    assert any(line.startswith("(predictions) inverted found") for line in lines)
    assert lines[-1].startswith("Found 4 of 5 faults planted from row 3,000 on")
    page = (tmp_path / "out.html").read_text()
    assert "<td>&lt;i&gt;x</td>" in page and "<i>x" not in page


def test_a_fault_gets_no_credit_for_an_alarm_of_the_untouched_rows(tmp_path, capsys):
    path = tmp_path / "a.parquet"
    values = np.random.default_rng(0).normal(100, 1, 4000) + 1000 * (np.arange(4000) >= 3000)
    pyarrow.parquet.write_table(pa.table({"x": values}), path)
    result = drill(capsys, path)
    assert [event["subject"] for event in result["alarms"] if event["kind"] == "drift"] == ["x"]
    (unit,) = [fault for fault in result["faults"] if fault["fault"] == "unit"]
    assert (unit["result"], unit["reason"]) == ("missed", "the untouched rows raise the same alarm")


def test_each_model_is_drilled_in_its_own_rows(tmp_path, capsys):
    path, rng = tmp_path / "a.parquet", np.random.default_rng(0)
    table = {"model": np.tile(["a", "b"], 4000), "x": rng.gamma(9, 1, 8000), "time": START + np.arange(8000)}
    pyarrow.parquet.write_table(pa.table(table), path)
    faults = drill(capsys, path)["faults"]
    assert [(fault["model"], fault["event"]["model"]) for fault in faults] == [("a", "a")] * 3 + [
        ("b", "b")
    ] * 3
    assert all(fault["delay_seconds"] == 2 * (fault["delay_records"] - 1) for fault in faults)
