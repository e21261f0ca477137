"""Messages as each kind of producer writes them, for the configs in examples/configs."""

import base64
import io
import json
import struct
from typing import NamedTuple

import fastavro
from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    header_schema_id_serializer,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

AT = "2026-01-05T10:00:00Z"
AT_MS = 1_767_607_200_000


class Sent(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None = None
    headers: list = ()


def as_json(topic, value, key=None, headers=None):
    pairs = [(name, text.encode()) for name, text in (headers or {}).items()]
    return Sent(topic, json.dumps(value).encode(), key, pairs)


def record_schema(name="Scored", **types):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in types.items()]}


def as_avro(schema, record):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, record)
    return stream.getvalue()


def cloud_event(topic, data, structured, **attributes):
    attributes = {"specversion": "1.0", "source": "/test", "type": "test", "time": AT} | attributes
    if structured:
        content_type = {"content-type": "Application/CloudEvents+JSON; charset=UTF-8"}
        return as_json(topic, attributes | {"data": data}, headers=content_type)
    headers = {f"ce_{name}": value for name, value in attributes.items()}
    return as_json(topic, data, headers=headers | {"content-type": "application/json"})


def kserve(kind, request_id, body, structured=False, component="predictor"):
    attributes = {"id": request_id, "inferenceservicename": "iris", "component": component}
    return cloud_event(
        "inference-log", body, structured, type=f"org.kubeflow.serving.inference.{kind}", **attributes
    )


def field(number, payload):
    """A length-delimited protobuf field, written out so that the test does not share the reader's types."""
    assert len(payload) < 128
    return bytes([number << 3 | 2, len(payload)]) + payload


def tensor(name, datatype, shape, contents=b""):
    return field(
        5, field(1, name) + field(2, datatype) + field(3, bytes(shape)) + (contents and field(5, contents))
    )


def seldon(direction, request_id, value):
    headers = [("x-request-id", request_id.encode())]
    return Sent(f"seldon.default.model.income.{direction}", field(1, b"income_1") + value, b"other", headers)


def connect_decimal(name, scale):
    logical = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": str(scale)}}
    return {"field": name, "type": "bytes", "optional": True} | logical


def twos_complement(number):
    return base64.b64encode(number.to_bytes(3, signed=True)).decode()


def change(op, after):
    payload = {"before": None, "after": after, "source": {"ts_ms": AT_MS}, "op": op, "ts_ms": AT_MS + 9999}
    row = {"type": "struct", "field": "after", "fields": [{"field": "loan_id", "type": "int64"}]}
    return as_json("bank.public.loans", {"schema": {"type": "struct", "fields": [row]}, "payload": payload})


_AVRO = {
    "type": "record",
    "name": "Scored",
    "fields": [
        {"name": "order_id", "type": "long"},
        {"name": "score", "type": ["null", "double"]},
        {"name": "inputs", "type": {"type": "map", "values": ["double", "string"]}},
    ],
}
_JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Scored", "type": "object"}
_INPUTS_PROTO = """name: "inputs.proto" package: "shop" syntax: "proto3"
message_type { name: "Inputs"
  field { name: "tenure" number: 1 type: TYPE_DOUBLE } field { name: "plan" number: 2 type: TYPE_STRING } }"""
_SCORED_PROTO = """name: "scored.proto" package: "shop" syntax: "proto3"
dependency: "inputs.proto" dependency: "google/protobuf/timestamp.proto"
message_type { name: "Other" }
message_type { name: "Outer" nested_type { name: "Scored"
  field { name: "order_id" number: 1 type: TYPE_INT64 } field { name: "score" number: 2 type: TYPE_DOUBLE }
  field { name: "inputs" number: 3 type_name: ".shop.Inputs" }
  field { name: "time" number: 4 type_name: ".google.protobuf.Timestamp" } } }"""


def _scored_class():
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in (_INPUTS_PROTO, _SCORED_PROTO):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Outer.Scored"))


def through_registry(name, url):
    """Two predictions by Confluent's serialisers: with the schema id in front, and in a header."""
    client, topic = SchemaRegistryClient({"url": url}), f"churn-{name}"
    for order_id, score, more in (
        (1, 0.9, {}),
        (2, 0.0, {"schema.id.serializer": header_schema_id_serializer}),
    ):
        record = {"order_id": order_id, "score": score, "inputs": {"tenure": 0.0, "plan": "pro"}}
        conf = {"subject.name.strategy": topic_subject_name_strategy} | more
        if name == "avro":
            serializer = AvroSerializer(client, json.dumps(_AVRO), conf=conf)
        elif name == "protobuf":
            record = _scored_class()(**record, time={"seconds": AT_MS // 1000})
            serializer = ProtobufSerializer(type(record), client, conf)
        else:
            serializer = JSONSerializer(json.dumps(_JSON_SCHEMA), client, conf=conf)
        context = SerializationContext(topic, MessageField.VALUE, [])
        yield Sent(topic, serializer(record, context), None, context.headers)
    yield as_json("labels", {"model": topic, "id": "1", "label": True})
    yield as_json("labels", {"model": topic, "id": 2.0, "label": 0})


def example_traffic(name, registry_url):
    """In each, two predictions of one model, and a label for both."""
    if name in ("avro", "protobuf", "json-schema"):
        return list(through_registry(name, registry_url))
    return _TRAFFIC[name]


def _scoring(score):
    return {"meta": {"at": AT_MS}, "result": {"score": score}, "request": {"amount": 12.5, "country": "NO"}}


def _quote(quote_id, quoted, sold):
    day = {"field": "built", "type": "int32", "name": "org.apache.kafka.connect.data.Date"}
    schema = {
        "type": "struct",
        "fields": [connect_decimal("quoted_price", 2), connect_decimal("sold_price", 2), day],
    }
    prices = {"quoted_price": twos_complement(quoted), "sold_price": twos_complement(sold)}
    payload = {"quote_id": quote_id, "quoted_at": AT_MS, "rooms": 3, "built": 1} | prices
    return as_json("jdbc.quotes", {"schema": schema, "payload": payload})


_V2_INPUT = {"name": "input-0", "shape": [1, 4], "datatype": "FP32", "data": [5, 6, 7, 8]}
_TRAFFIC = {
    "json-paths": [
        as_json("scoring", _scoring(0.83), b"tx-17", {"Deployment": "eu"}),
        as_json("scoring", _scoring(0.1), b"tx-18"),
        as_json("disputes", {"transaction": {"id": "tx-17"}, "outcome": "fraud"}),
        as_json("disputes", {"transaction": {"id": "tx-18"}, "outcome": "ok"}),
    ],
    "batches": [
        as_json(
            "image-batches",
            {
                "at": AT,
                "items": [
                    {"sku": 17, "probabilities": [0.1, 0.7, 0.2]},
                    {"sku": 18, "probabilities": [0, 0, 1]},
                ],
            },
        ),
        as_json("image-reviews", {"skus": ["17", "18"], "verdicts": ["shirt", "shoe"]}),
    ],
    "cloudevents": [
        cloud_event("spam-scored", {"verdict": "spam"}, False, id="m1"),
        cloud_event("spam-scored", {"verdict": "ham"}, True, id="m2"),
        cloud_event("spam-reported", {"verdict": "spam"}, True, id="r1", subject="m1"),
        cloud_event("spam-reported", {"verdict": "spam"}, False, id="r2", subject="m2"),
    ],
    "kserve": [
        kserve("request", "v1", {"instances": [[1, 2, 3, 4]]}),
        kserve("request", "v1", {"instances": ["raw"]}, component="transformer"),
        kserve("response", "v1", {"predictions": [2]}),
        kserve("request", "v2", {"inputs": [_V2_INPUT]}, structured=True),
        kserve("response", "v2", {"outputs": [{"name": "p", "shape": [1, 3], "data": [[0.2, 0.7, 0.1]]}]}),
        kserve("response", "failed", {"error": "out of memory"}),
        as_json("iris-labels", {"request": "v1", "row": 0, "label": 2}),
        as_json("iris-labels", {"request": "v2", "label": 0}),
    ],
    "seldon": [
        seldon(
            "inputs", "cf41", tensor(b"x", b"FP32", [2, 2]) + field(7, struct.pack("<4f", 39, 40, 50, 13.5))
        ),
        seldon("outputs", "cf41", tensor(b"predict", b"INT64", [2, 1], field(3, b"\1\0"))),
        as_json("income-labels", {"id": "cf41", "row": 0, "label": 1}),
        as_json("income-labels", {"id": "cf41", "row": 1, "label": 1}),
    ],
    "connect": [_quote(1, 12345, 12000), _quote(2, -150, 5)],
    "debezium": [
        as_json("credit-scores", {"id": 1, "prediction": 0}),
        as_json("credit-scores", {"id": 2, "prediction": 1}),
        change("c", {"loan_id": 1, "defaulted": None}),
        change("u", {"loan_id": 1, "defaulted": False}),
        change("r", {"loan_id": 2, "defaulted": True}),
        change("d", None),
        Sent("bank.public.loans", None, b"2"),
    ],
}
