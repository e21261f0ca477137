"""Rows of any number of files come in time order, beside the rows that they belong with."""

import numpy as np
import pytest

from driftwire.config.schema import Config, ModelConfig
from driftwire.errors import DriftwireError
from driftwire.events import ANY_MODEL
from driftwire.formats.files import load_references
from driftwire.values import SECOND
from tests.formats.files.reading import Reading


def test_shuffled_rows_are_sorted_and_ties_keep_their_order(save, tiny_buffers):
    times = np.random.default_rng(0).integers(1_700_000_000, 1_700_000_300, 1500)
    rows = "".join(f"{time},{n},c{n % 90}\n" for n, time in enumerate(times))
    reading = Reading(save(f"time,label,city\n{rows}"))
    expected = np.argsort(times, kind="stable").tolist()
    assert reading["label"] == expected
    assert reading["city"] == [f"c{n % 90}" for n in expected]


def test_files_are_interleaved_by_time(save):
    reading = Reading(
        save("time,label,a\n1,1,5\n3,3,6\n", "a.csv"), save("TIME,label,A,b\n2,2,7,8\n", "b.csv")
    )
    assert (reading["label"], reading["a"], reading["b"]) == ([1, 2, 3], [5, 7, 6], [None, 8, None])


def test_files_without_times_follow_one_another(save):
    reading = Reading(save("label\n1\n2\n", "a.csv"), save("label\n3\n", "b.csv"))
    assert (reading["label"], reading["time"]) == ([1, 2, 3], [0, SECOND, 2 * SECOND])


def test_a_label_takes_the_time_and_model_of_its_prediction(save):
    labels = save('{"id": 8, "label": 0}\n{"id": 99, "label": 5}\n{"id": 7, "label": 1}\n', "labels.jsonl")
    predictions = save("model,id,time,prediction\na,7,100,1\nb,8,200,1\n", "predictions.csv")
    reading = Reading(labels, predictions)
    rows = set(zip(reading["model"], reading["time"], reading["label"], strict=True))
    assert {("a", 100 * SECOND, 1), ("b", 200 * SECOND, 0), ("default", 200 * SECOND, 5)} < rows


def test_spare_columns_beside_labels_do_not_displace_the_features(save):
    reading = Reading(
        save("id,prediction,x\n1,1,5\n", "p.csv"), save("id,label,reviewer\n1,0,Ada\n", "l.csv")
    )
    assert reading.block.names == ["x"]
    assert "'reviewer' left out" in reading.notes


def test_halves_without_an_id_are_refused(save):
    with pytest.raises(DriftwireError, match=r"p\.csv: there is no id.*--id"):
        Reading(save("prediction\n1\n", "p.csv"), save("label\n1\n", "l.csv"))


def test_references(save):
    shared = save("model,x\na,1\nb,2\na,3\n", "both.csv")
    defaults = ModelConfig(reference_file=save("x\n7\n-200\n", "any.csv"), missing=(-200,))
    models = {name: ModelConfig(reference_file=shared) for name in "ab"}
    references = load_references(Config(defaults=defaults, models=models))
    values = {name: str(rows.values.tolist()) for name, (rows,) in references.items()}
    assert values == {"a": "[1.0, 3.0]", "b": "[2.0]", ANY_MODEL: "[7.0, nan]"}
    with pytest.raises(DriftwireError, match=r"reference_file .*several models"):
        load_references(Config(models={"c": ModelConfig(reference_file=shared)}))
