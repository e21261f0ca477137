"""The ceiling for a Python consumer: read with confluent-kafka, decode, and do nothing else."""

import io
import json
import sys
import uuid
from functools import cache
from urllib.request import urlopen

import fastavro
import msgspec
from confluent_kafka import Consumer


class Record(msgspec.Struct, gc=False):
    model: str
    id: str
    time: str | None = None
    prediction: float | None = None
    label: float | None = None
    features: dict[str, float] | None = None


class Embedded(Record, gc=False):
    features: dict[str, list[float]] | None = None


@cache
def schema_of(frame):
    with urlopen(f"{registry}/schemas/ids/{int.from_bytes(frame)}") as answer:
        return fastavro.parse_schema(json.loads(json.load(answer)["schema"]))


def decode_avro(value):
    return fastavro.schemaless_reader(io.BytesIO(value[5:]), schema_of(value[:5]))


broker, predictions, labels, messages, wire, registry = sys.argv[1:]
settings = {"group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 10}
consumer = Consumer({"bootstrap.servers": broker, **settings})
consumer.subscribe([predictions, labels])
decode_json = msgspec.json.Decoder(Embedded if wire.endswith("embeddings") else Record).decode
decode, left = decode_avro if wire.startswith("avro") else decode_json, int(messages)
while left:
    left -= len([decode(message.value()) for message in consumer.consume(2000, 0.2)])
consumer.close()
print("[]")
