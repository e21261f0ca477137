"""The ceiling for a Python consumer: read with confluent-kafka, decode with msgspec, and do nothing else."""

import sys
import uuid

import msgspec
from confluent_kafka import Consumer


class Record(msgspec.Struct, gc=False):
    model: str
    id: str
    time: str | None = None
    prediction: float | None = None
    label: float | None = None
    features: dict[str, float] | None = None


broker, predictions, labels, messages = sys.argv[1:]
settings = {"group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 10}
consumer = Consumer({"bootstrap.servers": broker, **settings})
consumer.subscribe([predictions, labels])
decode, left = msgspec.json.Decoder(Record).decode, int(messages)
while left:
    left -= len([decode(message.value()) for message in consumer.consume(2000, 0.2)])
consumer.close()
print("[]")
