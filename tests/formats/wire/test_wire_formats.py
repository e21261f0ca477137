"""Each format through the router, with its example config."""

import base64
import json
import struct

import pytest

from driftwire.formats.messages import RetryLater
from driftwire.values import id_code
from tests.formats.wire import producers
from tests.formats.wire.producers import AT_MS, Sent, as_json, example_traffic, field, kserve, seldon, tensor
from tests.formats.wire.registry import LoopbackRegistry
from tests.formats.wire.routing import EXAMPLES, example, read, refusal, route, rows_of, send

CHURN = ([1, 0], [1, 0], [{"tenure": 0, "plan": "pro"}] * 2)
IRIS = ("sepal_length", "sepal_width", "petal_length", "petal_width")
EXPECTED = {
    "json-paths": (["fraud", "ok"], ["fraud", "ok"], [{"amount": 12.5, "country": "NO"}] * 2),
    "batches": (["shirt", "hat"], ["shirt", "shoe"], []),
    "avro": CHURN,
    "protobuf": CHURN,
    "json-schema": CHURN,
    "cloudevents": (["spam", "ham"], ["spam", "spam"], []),
    "kserve": ([2, 1], [2, 0], [dict(zip(IRIS, range(n, n + 4), strict=True)) for n in (1, 5)]),
    "seldon": ([1, 0], [1, 1], [{"age": 39, "hours": 40}, {"age": 50, "hours": 13.5}]),
    "connect": ([123.45, -1.5], [120, 0.05], [{"rooms": 3, "built": "1970-01-02"}] * 2),
    "debezium": ([0, 1], [0, 1], []),
}


@pytest.fixture
def registry():
    with LoopbackRegistry() as server:
        yield server


def test_every_example_is_tested():
    assert {path.stem for path in EXAMPLES.iterdir()} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_example_reads_its_messages(name, registry):
    rows = read(example(name, **{"registry.url": registry.url}), *example_traffic(name, registry.url))
    kinds = [[row for row in rows if row[kind] is not None] for kind in ("prediction", "label", "features")]
    found = [
        [row[kind] for row in own]
        for kind, own in zip(("prediction", "label", "features"), kinds, strict=True)
    ]
    assert tuple(found) == EXPECTED[name]
    ids = [[row["id"] for row in own] for own in kinds if own]
    assert len(set(ids[0])) == 2 and all(own == ids[0] for own in ids)
    assert len({row["model"] for row in rows}) == 1
    assert {row["time"] for row in rows} <= {None, AT_MS * 1000}


@pytest.mark.parametrize("name", EXPECTED)
def test_damaged_messages_never_raise(name, registry):
    router = example(name, **{"registry.url": registry.url})
    for sent in example_traffic(name, registry.url)[:2]:
        values = [
            sent.value[:n] + tail
            for n in range(0, len(sent.value), 3)
            for tail in (b"", b"\xff" + sent.value[n + 1 :])
        ]
        routed = route(router, sent.topic, values, [sent.key] * len(values), [sent.headers] * len(values))
        assert routed.dead_letters
        assert len({row["position"][0] for row in rows_of(routed)}) + routed.skipped == len(values)


def test_segments_come_from_features_and_headers():
    assert read(example("json-paths"), example_traffic("json-paths", None)[0])[0]["segments"] == {
        0: "NO",
        1: "eu",
    }


def test_cloud_event_data_in_base64_or_in_a_string():
    event, data = {"specversion": "1.0", "id": "a"}, json.dumps({"verdict": "spam"})
    messages = [event | {"data_base64": base64.b64encode(data.encode()).decode()}, event | {"data": data}]
    rows = read(example("cloudevents"), *(as_json("spam-scored", message) for message in messages))
    assert [row["prediction"] for row in rows] == ["spam", "spam"]
    assert "no CloudEvent" in refusal(example("cloudevents"), as_json("spam-scored", {"verdict": "spam"}))


def test_kserve_batches_join_on_id_and_row():
    inputs = [
        {"name": "age", "shape": [2], "data": [30, 40]},
        {"name": "job", "shape": [2, 1], "data": ["a", "b"]},
    ]
    outputs = [
        {"name": "predict", "shape": [2], "data": [0, 0]},
        {"name": "p", "shape": [2, 2], "data": [1, 0, 0, 1]},
    ]
    router = example("kserve", **{"models.iris.predictions.prediction": "outputs.p[*]"})
    label = as_json("iris-labels", {"request": "q", "row": 1, "label": 1})
    rows = read(
        router,
        kserve("request", "q", {"inputs": inputs}),
        kserve("response", "q", {"outputs": outputs}),
        label,
    )
    assert [row["id"] for row in rows] == [id_code(text) for text in ("q", "q#1", "q", "q#1", "q#1")]
    assert (rows[1]["features"], rows[3]["prediction"]) == ({"age": 40, "job": "b"}, 1)


@pytest.mark.parametrize(
    ("shape", "reason"),
    [([10**9, 10**9], "not its shape"), ([10**9, 0], "limits.batch_rows"), ([-1], "not its shape")],
)
def test_a_tensor_is_not_built_from_a_false_shape(shape, reason):
    request = kserve("request", "q", {"inputs": [{"name": "x", "shape": shape, "data": []}]})
    assert reason in refusal(example("kserve"), request)


@pytest.mark.parametrize("frame", [b"", b"\0\0\0\0\7\0", b"\0\0\0\0\7\2\x14", b"\0\0\0\0\7\4\x80\1\2"])
@pytest.mark.parametrize(
    ("datatype", "raw", "expected"),
    [
        (b"FP16", struct.pack("<2e", 0.5, -2), [0.5, -2]),
        (b"BF16", b"\0\x3f\0\xc0", [0.5, -2]),
        (b"INT16", struct.pack("<2h", 300, -1), [300, -1]),
        (b"BOOL", b"\1\0", [1, 0]),
        (b"BYTES", b"\3\0\0\0cat\2\0\0\0ox", ["cat", "ox"]),
    ],
)
def test_seldon_raw_contents_bare_and_framed(frame, datatype, raw, expected):
    sent = seldon("outputs", "r", tensor(b"y", datatype, [2]) + field(6, raw))
    rows = read(example("seldon"), sent._replace(value=frame + sent.value))
    assert [row["prediction"] for row in rows] == expected


def test_debezium_passes_over_deletes_and_labels_still_null():
    traffic = example_traffic("debezium", None)[2:]
    routed = route(example("debezium"), traffic[0].topic, [sent.value for sent in traffic])
    assert (routed.rows, routed.skipped, routed.tombstones, routed.dead_letters) == (2, 2, 1, [])
    assert {row["time"] for row in rows_of(routed)} == {AT_MS * 1000}


@pytest.mark.parametrize("failure", ["hang up", 500, 401, 404, 429])
def test_a_registry_outage_is_retried_and_never_dead_lettered(failure, registry):
    sent = example_traffic("protobuf", registry.url)[0]
    login = {"registry.url": registry.url, "registry.username": "me", "registry.password": "hunter2"}
    router, registry.failure = example("protobuf", **login), failure
    with pytest.raises(RetryLater, match="Schema Registry at") as outage:
        send(router, sent)
    assert "hunter2" not in str(outage.value)
    assert registry.requests[-1][1] == f"Basic {base64.b64encode(b'me:hunter2').decode()}"
    registry.failure = None
    assert read(router, sent)[0]["prediction"] == 1
    registry.failure = failure
    assert read(router, sent)[0]["prediction"] == 1


def test_an_unknown_schema_is_refused_without_a_call_for_each_message(registry):
    routed = route(example("avro", **{"registry.url": registry.url}), "churn-avro", [b"\0\0\0\0\x63abc"] * 50)
    assert {letter.reason for letter in routed.dead_letters} == {"Schema Registry has no schema 99."}
    assert 1 <= len(registry.requests) < 5


def test_keys_through_the_registry_and_as_java_numbers(registry):
    framed = next(producers.through_registry("avro", registry.url)).value
    for path, key, expected in (("$key.order_id", framed, "1"), ("$key", (2**40).to_bytes(8), str(2**40))):
        router = example("avro", **{"registry.url": registry.url, "models.churn-avro.predictions.id": path})
        assert read(router, Sent("churn-avro", framed, key))[0]["id"] == id_code(expected)
