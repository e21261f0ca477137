"""What KServe, Seldon and MLServer log."""

import base64
import json
import struct

import pytest

from driftwire.values import NO_ID, id_code
from tests.formats.wire.producers import Sent, kserve
from tests.formats.wire.routing import read, refusal, router_of, send


def reader(source="", wire="kserve"):
    return router_of(f"predictions: {{topic: inference-log, format: {wire}, {source}}}")


def binary_tensor(name, datatype, shape, size):
    return {"name": name, "datatype": datatype, "shape": shape, "parameters": {"binary_data_size": size}}


def test_binary_tensors_beside_json_ones():
    inputs = [
        binary_tensor("age", "FP32", [2], 8),
        {"name": "rooms", "datatype": "INT32", "shape": [2], "data": [3, 4]},
        binary_tensor("city", "BYTES", [2], 15),
    ]
    sent = kserve("request", "q", {"inputs": inputs, "parameters": {"note": "é"}})
    sent = sent._replace(value=sent.value + struct.pack("<2f", 30, 0.5) + b"\4\0\0\0Oslo\3\0\0\0[[[")
    event = {name.removeprefix("ce_"): text.decode() for name, text in sent.headers}
    structured = json.dumps(event | {"data_base64": base64.b64encode(sent.value).decode()}).encode()
    expected = [{"age": 30, "rooms": 3, "city": "Oslo"}, {"age": 0.5, "rooms": 4, "city": "[[["}]
    rows = read(reader(), sent, Sent(sent.topic, structured))
    assert [row["features"] for row in rows] == expected * 2
    assert "runs past the end" in refusal(reader(), sent._replace(value=sent.value[:-1]))


def test_binary_data_that_looks_like_white_space():
    sent = kserve("response", "q", {"outputs": [binary_tensor("class", "UINT8", [2], 2)]})
    assert [row["prediction"] for row in read(reader(), sent._replace(value=sent.value + b"\n "))] == [10, 32]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"inputs": [[5, 6], [7, 8]]}, [{"x0": 5, "x1": 6}, {"x0": 7, "x1": 8}]),
        ({"inputs": [{"name": "Ada", "age": 3}]}, [{"name": "Ada", "age": 3}]),
        ({"inputs": {"a": [1, 2], "b": ["x", "y"]}}, [{"a": 1, "b": "x"}, {"a": 2, "b": "y"}]),
        ({"instances": [{"a": [1, 2]}, {"a": [3]}]}, [{"a": 1}, {"a": 2}, {"a": 3}]),
        ({"instances": [[{"a": 1}, {"a": 2}]]}, [{"a": 1}, {"a": 2}]),
        ({"instances": [{"a": 1, "v": [2, 3]}]}, [{"a": 1, "v[0]": 2, "v[1]": 3}]),
    ],
)
def test_every_form_of_a_v1_request(body, expected):
    rows = read(reader(), kserve("request", "q", body))
    assert [row["features"] for row in rows] == expected
    assert [row["id"] for row in rows] == [id_code(text) for text in ("q", "q#1", "q#2")[: len(rows)]]


def test_one_long_list_is_an_embedding_and_no_batch():
    assert len(read(reader(), kserve("request", "q", {"instances": [{"e": [0.5] * 128}]}))) == 1


def test_health_checks_are_passed_over_but_an_unknown_answer_is_not():
    metadata = {"name": "m", "platform": "", "outputs": [{"name": "p", "datatype": "FP32", "shape": [-1]}]}
    answers = [{"name": "m", "ready": True}, {"live": True}, {"status": "alive"}, {"models": ["m"]}, metadata]
    messages = [kserve("response", "q", answer) for answer in answers]
    messages += [kserve(kind, "q", None)._replace(value=b"") for kind in ("request", "response")]
    assert [send(reader(), sent).skipped for sent in messages] == [1] * len(messages)
    assert "no prediction" in refusal(reader(), kserve("response", "q", {"verdict": 1}))
    assert read(reader("prediction: status"), messages[2])[0]["prediction"] == "alive"


def test_a_tensor_that_no_path_reads_refuses_nothing():
    outputs = [{"name": "p", "shape": [1], "data": [1]}, {"name": "debug", "shape": [-1], "data": [1, 2]}]
    sent = kserve("response", "q", {"outputs": outputs})
    assert read(reader(), sent)[0]["prediction"] == 1
    assert "not its shape" in refusal(reader("prediction: 'outputs.debug[*]'"), sent)


def test_the_id_of_the_body_is_a_second_id():
    outputs = [{"name": "p", "shape": [2], "data": [1, 0]}]
    named, same = (kserve("response", "event", {"id": own, "outputs": outputs}) for own in ("order", "event"))
    assert [(row["id"], row["alias"]) for row in read(reader(), named)] == [
        (id_code("event"), id_code("order")),
        (id_code("event#1"), id_code("order#1")),
    ]
    assert {row["alias"] for row in (*read(reader(), same), *read(reader("id: $envelope.id"), named))} == {
        NO_ID
    }


@pytest.mark.parametrize("frame", [b"", b"\0\0\0\0\7"])
def test_open_inference_json(frame):
    request = {"inputs": [{"name": "x", "shape": [1, 2], "datatype": "FP64", "data": [3, 4]}]}
    response = {"id": "r1", "outputs": [{"name": "p", "shape": [1, 3], "data": [0.1, 0.2, 0.7]}]}
    messages = [
        Sent("inference-log", frame + json.dumps(body).encode(), b"r1") for body in (request, response)
    ]
    features, prediction = read(reader(wire="seldon"), *messages)
    assert (features["features"], prediction["prediction"]) == ({"x0": 3, "x1": 4}, 2)
    assert features["id"] == prediction["id"] == id_code("r1")
