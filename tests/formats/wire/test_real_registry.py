"""Avro, Protobuf and JSON Schema through a real registry."""

import json
import os
import struct

import pytest

from driftwire.config.schema import Limits
from driftwire.formats.messages import RetryLater, Slice
from driftwire.log import Source
from driftwire.onboarding.sample import TopicSample
from driftwire.onboarding.schemas import review_schemas
from driftwire.values import id_code
from tests.formats.wire.producers import AT_MS, Sent, as_avro, field, record_schema, through_registry
from tests.formats.wire.routing import column, example, read, refusal, route, router_of
from tests.support.apicurio import Apicurio
from tests.support.brokers import why_no_apache_kafka

VERDICT = record_schema(prediction="int")
SHARED_PROTO = 'syntax = "proto3"; package shop; message Basket { double total = 1; string city = 2; }'
SCORED_PROTO = """syntax = "proto3"; package shop;
// import "never/fetched.proto";
import "basket.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/any.proto";
message Other { int32 prediction = 9; }
message Scored {
  int32 prediction = 1; Basket features = 2; google.protobuf.Timestamp time = 3;
  google.protobuf.Any extra = 4; bool label = 5; optional bool checked = 6;
}"""
SCORED = b"\x08\x03" + field(2, b"\x09" + struct.pack("<d", 2.5) + field(2, b"Oslo"))


@pytest.fixture(scope="module")
def apicurio(tmp_path_factory):
    if (reason := why_no_apache_kafka()) and not os.environ.get("REQUIRE_APACHE_KAFKA"):
        pytest.skip(reason.replace("Apache Kafka", "Apicurio"))
    with Apicurio(tmp_path_factory.mktemp("apicurio")) as registry:
        # One schema under two subjects, so that global ids and content ids differ from here on.
        for subject in ("first", "second"):
            registry.register(subject, json.dumps(record_schema("Spare", unused="string")))
        registry.register("basket", SHARED_PROTO, "PROTOBUF")
        registry.scored = frame(
            registry.register("scored-value", SCORED_PROTO, "PROTOBUF", {"basket.proto": "basket"})
        )
        registry.verdict = frame(registry.register("verdict-value", json.dumps(VERDICT)))
        yield registry


def frame(schema_id):
    return b"\0" + schema_id.to_bytes(4)


def reader(registry, source):
    return router_of(f"registry: {{url: '{registry.url}'}}\npredictions: {{topic: t, {source}}}")


@pytest.mark.parametrize("name", ["avro", "json-schema"])
def test_what_confluents_serialisers_write_is_read(apicurio, name):
    sent = next(through_registry(name, apicurio.url))
    (row,) = read(example(name, **{"registry.url": apicurio.url}), sent)
    assert (row["id"], row["score"], row["features"]) == (id_code("1"), 0.9, {"tenure": 0, "plan": "pro"})


def test_proto_text_is_compiled_with_its_imports_and_an_unread_any_costs_nothing(apicurio):
    time, unknown = field(3, b"\x08\xa0\x97\xee\xca\x06"), field(4, field(1, b"types/Unknown"))
    value = apicurio.scored + b"\2\2" + SCORED + time + unknown
    (row,) = read(reader(apicurio, "format: protobuf"), Sent("t", value))
    assert (row["prediction"], row["time"]) == (3, AT_MS * 1000)
    assert row["features"] == {"total": 2.5, "city": "Oslo"}
    assert "Put 'extra' in `ignore`" in refusal(
        reader(apicurio, "format: protobuf, features: $"), Sent("t", value)
    )


def test_check_asks_for_an_optional_label(apicurio):
    messages = Slice(Source("t", 0), [0], [0], [apicurio.scored + b"\2\2" + SCORED], [None], [[]])

    def notes(label):
        router = reader(apicurio, f"format: protobuf, label: '{label}'")
        return [line.text for line in review_schemas("t", TopicSample([messages], True), router, Limits())]

    (note,) = notes("label")
    assert "`label` is not `optional`" in note
    assert notes("checked") == notes("") == []


def test_avro_references_and_a_union_of_them(apicurio):
    inner = record_schema("Inputs", age="int")
    apicurio.register("inputs", json.dumps(inner))
    outer = json.dumps(record_schema("Outer", prediction="int", features="Inputs"))
    plain = frame(apicurio.register("outer", outer, references={"Inputs": "inputs"}))
    union = frame(apicurio.register("union", '["null", "Outer"]', references={"Outer": "outer"}))
    routed = route(reader(apicurio, "format: avro"), "t", [plain + b"\2\x50", union + b"\2\2\x50"])
    assert column(routed, "features") == [{"age": 40}] * 2


@pytest.mark.parametrize("start", [b"\1" + bytes(19), b"\0\xff\xff\xff\xff\2", b"\0\0\0\7\7\2", bytes(12)])
def test_no_schema_id_blocks_a_partition(apicurio, start):
    good = apicurio.verdict + b"\2"
    routed = route(reader(apicurio, "format: avro"), "t", [good, start, good])
    assert column(routed, "prediction") == [1, 1]
    assert ["has no schema" in letter.reason for letter in routed.dead_letters] == [True]


def test_a_wrong_url_is_an_outage(apicurio):
    router = router_of(
        f"registry: {{url: '{apicurio.url}/nowhere'}}\npredictions: {{topic: t, format: avro}}"
    )
    with pytest.raises(RetryLater, match=r"HTTP 404\. Check registry\.url"):
        route(router, "t", [apicurio.verdict + b"\2"])


def test_keys_that_only_look_framed(apicurio):
    own = frame(apicurio.register("t-key", '"long"'))
    foreign = frame(apicurio.register("other-key", '"int"'))
    binary = b"\1" + bytes(range(19))
    # The first is Avro's 8192. The others are Java's longs, which start with the id of some schema.
    longs = [own + b"\0\0\5", foreign + b"\x80\x80\1", apicurio.verdict + b"\x80\x80\1", (5).to_bytes(8)]
    keys = [own + b"\x80\x80\1", binary, *longs]
    routed = route(reader(apicurio, "id: $key"), "t", [{"prediction": 1}] * len(keys), keys)
    expected = ["8192", binary.hex(), *(str(int.from_bytes(key)) for key in longs)]
    assert column(routed, "id") == [id_code(text) for text in expected]


def test_apicurios_own_framings(apicurio):
    global_id, content_id = (number.to_bytes(8) for number in apicurio.own_ids("verdict-value"))
    assert global_id != content_id
    payload = as_avro(VERDICT, {"prediction": 7})
    in_header = [("apicurio.value.globalId", global_id), ("apicurio.value.encoding", b"BINARY")]
    messages = [
        Sent("t", b"\0" + global_id + payload),
        Sent("t", payload, headers=in_header),
        Sent("t", payload, headers=[("apicurio.value.contentId", content_id)]),
    ]
    router = reader(apicurio, "format: avro")
    assert [row["prediction"] for row in read(router, *messages)] == [7, 7, 7]
    as_json = Sent("t", b"{}", headers=[*in_header, ("apicurio.value.encoding", b"JSON")])
    assert "Apicurio's JSON encoding" in refusal(router, as_json)


def test_apicurio_names_a_protobuf_type_before_the_payload_or_in_a_header(apicurio):
    global_id = apicurio.own_ids("scored-value")[0].to_bytes(8)
    headers = [("apicurio.value.globalId", global_id), ("apicurio.protobuf.type", b"Scored")]
    named = b"\x08" + field(1, b"Scored") + SCORED
    messages = [Sent("t", b"\0" + global_id + named), Sent("t", apicurio.scored + named)]
    rows = read(reader(apicurio, "format: protobuf"), *messages, Sent("t", SCORED, headers=headers))
    assert [(row["prediction"], row["features"]["city"]) for row in rows] == [(3, "Oslo")] * 3
