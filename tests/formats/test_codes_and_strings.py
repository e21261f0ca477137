"""Codes keep their identity, labels are mapped and JSON in strings is read, on a topic and in a file."""

import base64
import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from driftwire.config.scalars import id_text
from tests.formats.files.reading import Reading
from tests.formats.wire.routing import config_of, route, router_of, rows_of

BIG = 1_900_000_000_000_000_001


def both_ways(save, config, records, repeats=60):
    """The rows of the router, which scans repeated shapes, and the reading of the same records in a file."""
    lines = [json.dumps({"id": n} | record) for n, record in enumerate(records * repeats)]
    routed = rows_of(route(router_of(config), "predictions", [line.encode() for line in lines]))
    return routed[-len(records) :], Reading(save("\n".join(lines), "data.jsonl"), config=config_of(config))


def test_codes_that_look_like_numbers_stay_apart(save):
    codes = [BIG, BIG + 1, str(BIG + 2), "1.1", "1.10", "007", 7, "7.0", "1e5", "1E999", "A7", "000"]
    names = [str(BIG), str(BIG + 1), str(BIG + 2), "1.1", "1.10", "007", "7", "7", "1e5", "1E999", "A7", None]
    records = [{"prediction": 1, "features": {"code": code, "amount": "1.10"}} for code in codes]
    rows, file = both_ways(save, "categorical: [code]\nmissing: ['000']", records)
    assert [row["features"]["code"] for row in rows] == file["code"][: len(codes)] == names
    assert {row["features"]["amount"] for row in rows} == set(file["amount"]) == {1.1}


def test_segments_that_look_like_numbers_stay_apart(save):
    records = [{"prediction": 1, "version": version} for version in ("1.1", "1.10", 2, BIG)]
    rows, file = both_ways(save, "segments: [version]", records)
    in_file = [file.block.texts.get(code, code) for code in file.block.segments[:4, 0].tolist()]
    assert [row["segments"][0] for row in rows] == in_file == [1.1, "1.10", 2, str(BIG)]


def test_a_code_of_one_model_is_a_number_of_another(save):
    config = config_of("models: {a: {categorical: [x]}, b: {}}")
    assert Reading(save("model,x\na,1.10\nb,1.10\n"), config=config)["x"] == ["1.10", 1.1]


def test_decimal_ids_are_exact_and_ignore_their_scale(tmp_path):
    ids = [Decimal(f"{BIG}.00"), Decimal(f"{BIG + 1}.00"), Decimal("70.00"), Decimal("1.50"), Decimal("0.00")]
    pyarrow.parquet.write_table(pa.table({"id": ids, "prediction": [1] * 5}), tmp_path / "a.parquet")
    texts = [str(BIG), str(BIG + 1), "70", "1.5", "0"]
    assert list(map(id_text, ids)) == Reading(tmp_path / "a.parquet")["id"] == texts


@pytest.mark.parametrize(
    ("config", "labels", "classes"),
    [
        ("label_map: {churned: 1, stayed: 0}", ["churned", "stayed", "other"], [1, 0, "other"]),
        ("label_map: {1: 0, 2: 1}", [1, 2, [2]], [0, 1, 1]),
        ("threshold: 0.5\npositive_class: fraud", ["Fraud", "ok", 1], ["fraud", "not fraud", "not fraud"]),
        ("threshold: 0.5\npositive_class: fraud\nlabel_map: {1: fraud}", [1, 0], ["fraud", "not fraud"]),
    ],
)
def test_labels_are_mapped(save, config, labels, classes):
    for label, name in zip(labels, classes, strict=True):
        (row,), file = both_ways(save, config, [{"prediction": 1, "label": label}])
        assert row["label"] == file["label"][0] == name


def test_the_default_label_and_the_positive_class_may_be_written_as_labels():
    config = config_of("label_map: {churned: 1, stayed: 0}\ndefault_label: stayed\npositive_class: churned")
    assert (config.defaults.default_label, config.defaults.positive_class) == (0, 1)


@pytest.mark.parametrize(
    ("path", "output"),
    [
        ("out", '{"score": 0.25}'),
        ("out.risk", '{"risk": 0.25, "version": "a"}'),
        ("out", '{"predictions": [{"score": 0.25}]}'),
        ("out.inner.p", json.dumps({"inner": json.dumps({"p": 0.25})})),
        ("out.data", {"encoding": "CSV", "data": "0.25\n"}),
        ("out.data", {"encoding": "BASE64", "data": base64.b64encode(b'{"score": 0.25}').decode()}),
    ],
)
def test_json_inside_a_string_is_read(save, path, output):
    config = f"predictions: {{prediction: {path}, features: request}}"
    (row,), file = both_ways(save, config, [{"out": output, "request": '{"age": 31, "city": "Oslo"}'}])
    assert row["prediction"] == file["prediction"][0] == 0.25
    (alone,), _ = both_ways(save, config, [{"out": output}])
    assert alone["prediction"] == 0.25
    assert row["features"] == {"age": file["age"][0], "city": file["city"][0]} == {"age": 31, "city": "Oslo"}


def test_a_cell_that_is_no_json_among_json_is_missing_and_reported(save):
    file = Reading(save('x,prediction\n1,"{""score"": 0.5}"\n2,timeout\n3,"{""score"": 0.25}"\n'))
    assert file["prediction"] == [0.5, None, 0.25]
    assert "not JSON (line 3: 'timeout')" in file.notes


def test_a_data_capture_and_its_ground_truth_need_no_flags(save):
    capture = {
        "captureData": {
            "endpointInput": {"mode": "INPUT", "data": "31,Oslo,2.5\n", "encoding": "CSV"},
            "endpointOutput": {"mode": "OUTPUT", "data": "0.25", "encoding": "CSV"},
        },
        "eventMetadata": {"eventId": "e", "inferenceId": "a", "inferenceTime": "2026-03-02T10:00:00Z"},
    }
    truth = {"groundTruthData": {"data": "1", "encoding": "CSV"}, "eventMetadata": {"eventId": "a"}}
    file = Reading(save(json.dumps(capture), "capture.jsonl"), save(json.dumps(truth), "truth.jsonl"))
    assert (file["id"], file["prediction"], file["label"]) == (["a", "a"], [0.25, None], [None, 1])
    assert [file[name][0] for name in file.block.names] == [31, "Oslo", 2.5]
