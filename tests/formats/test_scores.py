"""The score is the same whichever way a record comes: read alone, scanned, in a file, or sent from one."""

import json
import math

import numpy as np
import pytest

from driftwire.formats.files import FileOptions, open_history
from driftwire.send.outgoing import outgoing
from tests.formats.files.reading import Reading
from tests.formats.wire.routing import config_of, route, router_of, rows_of

CUT = "threshold: 0.5"
NAMED = "predictions: {score: out.p}"
CASES = [
    ("", {"prediction": 1}, 1, None),
    ("", {"prediction": 1, "score": 0.73}, 1, 0.73),
    ("", {"prediction": "fraud", "score": 812}, "fraud", 812),
    ("", {"prediction": 1, "score": "high"}, 1, None),
    ("", {"prediction": 1, "score": [0.25, 0.75]}, 1, 0.75),
    ("", {"prediction": 1, "score": {"bureau": 640, "age": 3}}, 1, None),
    ("", {"prediction": 0.3, "score": 640}, 0.3, None),
    ("", {"prediction": [0.75, 0.25]}, 0, 0.25),
    ("", {"prediction": [0.2, 0.7, 0.1], "features": {"score": 3}}, 1, 0.7),
    ("", {"prediction": [20, 70, 10]}, 1, 0.7),
    ("", {"prediction": [-1, -1 + math.log(3)]}, 1, 0.75),
    ("", {"prediction": {"yes": 0.4, "no": 0.6}}, "no", 0.4),
    ("positive_class: a", {"prediction": {"a": 0.4, "b": 0.6}}, "b", 0.4),
    ("task: regression", {"prediction": 3, "score": 0.5}, 3, None),
    ("missing: [-1, 0]", {"prediction": 1, "score": -1}, 1, None),
    ("missing: [-1, 0]", {"prediction": 1, "score": 0}, 1, 0),
    (CUT, {"prediction": 0.73}, 1, 0.73),
    (CUT, {"prediction": 0, "score": 640}, 0, 0),
    (CUT, {"prediction": 1, "score": 0.73}, 1, 0.73),
    (CUT, {"prediction": [0.7, 0.3]}, 0, 0.3),
    (f"{CUT}\npredictions: {{prediction: score}}", {"score": 0.73}, 1, 0.73),
    (NAMED, {"prediction": 0, "out": {"p": 0.1}, "score": 640}, 0, 0.1),
    (NAMED, {"prediction": 0.3, "out": {"p": 0.1}}, 0.3, 0.1),
    (NAMED, {"prediction": 2, "out": {"p": [0.5, 0.2, 0.3]}}, 2, 0.3),
    (f"{CUT}\n{NAMED}", {"out": {"p": 0.6}}, 1, 0.6),
    ("predictions: {score: ''}", {"prediction": 1, "score": 0.73}, 1, None),
    ("predictions: {features: [score]}", {"prediction": 1, "score": 640}, 1, None),
]


def outputs(rows):
    return {(row["prediction"], row["score"] and round(row["score"], 9)) for row in rows}


def sent(path, config, **options):
    with open_history([path], config, FileOptions(**options), keep_id_text=True) as history:
        return [message.value for messages, _ in outgoing(history, "row", 0) for message in messages]


@pytest.mark.parametrize(("config", "record", "prediction", "score"), CASES)
def test_every_reader_gives_the_same_score(config, record, prediction, score, tmp_path):
    path, router = tmp_path / "rows.jsonl", router_of(config)
    path.write_text(f"{json.dumps(record)}\n" * 3)
    for values in ([record], [record] * 30, sent(path, config_of(config))):
        assert outputs(rows_of(route(router, "predictions", values))) == {(prediction, score)}
    reading = Reading(path, config=config_of(config))
    assert reading["prediction"] == [prediction] * 3
    np.testing.assert_allclose(reading.block.score, np.nan if score is None else score)


def test_a_field_that_is_only_called_score_stays_a_feature():
    record = {"prediction": 1, "score": 0.5, "x": 2}
    for score, features in (("", {"score": 0.5, "x": 2}), (", score: score", {"x": 2})):
        (row,) = rows_of(route(router_of(f"predictions: {{features: ${score}}}"), "predictions", [record]))
        assert (row["score"], row["features"]) == (0.5, features)


@pytest.mark.parametrize(
    ("options", "prediction", "score", "features"),
    [
        ({}, 1, 0.5, ["p", "score"]),
        ({"score": "p"}, 1, 0.25, ["score"]),
        ({"score": "score"}, 1, 0.5, ["p"]),
        ({"score": ""}, 1, np.nan, ["p"]),
        ({"features": ("score",)}, 1, np.nan, ["score"]),
        ({"prediction": "score"}, 0.5, np.nan, ["p"]),
        ({"prediction": "", "score": "p"}, 0.25, np.nan, ["score"]),
    ],
)
def test_the_score_column_of_a_table(options, prediction, score, features, tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("prediction,score,p\n1,0.5,0.25\n")
    block = Reading(path, **options).block
    np.testing.assert_equal((block.prediction, block.score, block.names), ([prediction], [score], features))
