"""What a team could build on Quix Streams: a join in RocksDB state, and river's ADWIN.

It is spared a changelog, metrics, ordering and the saving of its detectors, and its topics are
co-partitioned. Prints the subjects that alarmed.
"""

import json
import sys
import uuid
from collections import defaultdict

from quixstreams import Application
from quixstreams.models import SchemaRegistryClientConfig
from quixstreams.models.serializers.avro import AvroDeserializer
from river.drift import ADWIN

broker, predictions, labels, messages, wire, registry = sys.argv[1:]
detectors = defaultdict(ADWIN)
alarms = set()
left = int(messages)


def watch(model, subject, value):
    detector = detectors[model, subject]
    detector.update(value)
    if detector.drift_detected:
        alarms.add(subject)


def join(record, state):
    global left
    for name, value in record.get("features", {}).items():
        watch(record["model"], name, value)
    value = record["prediction"] if "prediction" in record else record["label"]
    other = state.get("waiting")
    if other is None:
        state.set("waiting", value)
    else:
        state.delete("waiting")
        watch(record["model"], "error", int(value != other))
    left -= 1
    if not left:
        app.stop()


app = Application(
    broker,
    consumer_group=uuid.uuid4().hex,
    auto_offset_reset="earliest",
    use_changelog_topics=False,
    loglevel="ERROR",
)
deserializer = wire
if wire == "avro":
    deserializer = AvroDeserializer(schema_registry_client_config=SchemaRegistryClientConfig(url=registry))
first, second = (
    app.dataframe(app.topic(name, value_deserializer=deserializer)) for name in (predictions, labels)
)
first.concat(second).update(join, stateful=True)
app.run()
print(json.dumps(sorted(alarms)))
