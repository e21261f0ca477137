"""Schemas and answers that the real registry of the tests cannot be made to give."""

import pytest

from driftwire.formats.messages import RetryLater
from driftwire.formats.wire import registry_client
from tests.formats.wire.producers import Sent, as_avro, record_schema
from tests.formats.wire.registry import LoopbackRegistry
from tests.formats.wire.routing import read, refusal, router_of

VARIABLE = record_schema("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")


@pytest.fixture
def registry():
    with LoopbackRegistry() as server:
        yield server


def reader(registry, source="format: avro"):
    return router_of(f"registry: {{url: '{registry.url}'}}\npredictions: {{topic: t, {source}}}")


def test_only_protobuf_is_asked_for_in_compiled_form(registry):
    avro, json = registry.add(record_schema(prediction="int")), registry.add({}, "JSON")
    text = registry.add('syntax = "proto3"; message S { float prediction = 1; }', "PROTOBUF")
    values = [avro + b"\2", json + b'{"prediction": 1}', text + b"\0\x0d\x33\x33\x33\x3f"]
    rows = read(reader(registry), *(Sent("t", value) for value in values))
    assert [row["prediction"] for row in rows] == [1, 1, 0.7]
    assert [path for path, _ in registry.requests if "format" in path] == ["/schemas/ids/3?format=serialized"]


def test_confluents_own_imports_need_no_reference(registry):
    text = """syntax = "proto3"; import "confluent/meta.proto"; import "confluent/type/decimal.proto";
    message S { confluent.type.Decimal prediction = 1 [(confluent.field_meta) = {doc: "price"}]; }"""
    value = registry.add(text, "PROTOBUF") + b"\0\x0a\x05\x0a\x01\x19\x18\x01"
    assert read(reader(registry), Sent("t", value))[0]["prediction"] == 2.5


def test_a_schema_that_does_not_compile_is_named(registry):
    value = registry.add('syntax = "proto3"; message S { Nothing a = 1; }', "PROTOBUF") + b"\0"
    reason = refusal(reader(registry), Sent("t", value))
    assert "schema 1 cannot be used" in reason and "Nothing" in reason


@pytest.mark.parametrize("status", [403, 500])
def test_a_registry_that_fails_on_one_schema_is_not_awaited_for_ever(registry, status, monkeypatch):
    sent, router = Sent("t", registry.add(record_schema(prediction="int")) + b"\2"), reader(registry)
    registry.failing_paths["/schemas/ids/1"] = status
    with pytest.raises(RetryLater):
        read(router, sent)
    monkeypatch.setattr(registry_client, "_PATIENCE_SECONDS", 0)
    registry.failure = status
    with pytest.raises(RetryLater):
        read(router, sent)
    registry.failure = None
    assert f"keeps answering HTTP {status}" in refusal(router, sent)


def test_the_next_url_is_tried(registry):
    sent = Sent("t", registry.add(record_schema(prediction="int")) + b"\2")
    with LoopbackRegistry() as failing:
        failing.failure, registry.url = 503, f"{failing.url},{registry.url}"
        assert read(reader(registry), sent)[0]["prediction"] == 1


def test_other_framings_are_named(registry):
    glue = Sent("t", b"\3\5" + bytes(range(20)))
    assert "AWS Glue" in refusal(reader(registry), glue)
    assert "AWS Glue" in refusal(router_of("predictions: t"), glue)
    assert "Apicurio's own framing" in refusal(reader(registry), Sent("t", bytes(8) + b"\1\2"))


@pytest.mark.parametrize(
    ("kind", "written"),
    [
        ({"type": "long", "logicalType": "timestamp-micros"}, as_avro("long", 2**63 - 1)),
        ({"type": "int", "logicalType": "date"}, as_avro("int", -(2**31))),
        ({"type": "int", "logicalType": "time-millis"}, as_avro("int", 86_400_000)),
        ({"type": "string", "logicalType": "uuid"}, as_avro("string", "n/a")),
        ({"type": "bytes", "logicalType": "decimal", "precision": 0}, as_avro("bytes", bytes(300))),
        ("string", b"\2\xff"),
    ],
)
def test_an_avro_field_that_no_path_reads_refuses_nothing(registry, kind, written):
    schema = record_schema(other=kind, prediction="int")
    schema["fields"][1]["default"] = "not an int"
    assert read(reader(registry), Sent("t", registry.add(schema) + written + b"\2"))[0]["prediction"] == 1


def test_debeziums_decimals_and_deletes_in_avro(registry):
    schema = record_schema(prediction=VARIABLE, label=["null", VARIABLE["name"]], __deleted="string")
    row = {"prediction": {"scale": 3, "value": b"\xfe\x0c"}, "label": {"scale": 0, "value": b"\7"}}
    frame = registry.add(schema)
    messages = [Sent("t", frame + as_avro(schema, row | {"__deleted": flag})) for flag in ("false", "true")]
    assert [(row["prediction"], row["label"]) for row in read(reader(registry), *messages)] == [(-0.5, 7)]


def test_a_long_chain_of_records_is_refused(registry):
    frame = registry.add(record_schema("Link", next=["null", "Link"], prediction="int"))
    assert read(reader(registry), Sent("t", frame + b"\2\0\4\2"))[0]["prediction"] == 1
    assert "RecursionError" in refusal(reader(registry), Sent("t", frame + b"\2" * 500_000))
