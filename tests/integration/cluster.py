"""Looks at a deployment from outside, with confluent-kafka and the workers' status route."""

import contextlib
import json

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from driftwire.config.load import load_config
from driftwire.kafka.settings import confluent_settings


def config_of(deployment):
    return load_config(deployment.config_file)


def prediction(number, model="fraud", **fields):
    return {"model": model, "id": f"r{number}", "prediction": number % 2} | fields


def predictions(start, stop, model="fraud"):
    return [prediction(number, model) for number in range(start, stop)]


def lag(deployment, *topics):
    """As tools that watch the consumer group see it."""
    settings = confluent_settings(deployment.broker.config) | {"group.id": deployment.group}
    with contextlib.closing(Consumer(settings | {"enable.auto.commit": False})) as consumer:
        known = consumer.list_topics(timeout=60).topics
        places = [TopicPartition(topic, number) for topic in topics for number in known[topic].partitions]
        committed = consumer.committed(places, timeout=60)
        return sum(consumer.get_watermark_offsets(tp, timeout=60)[1] - max(tp.offset, 0) for tp in committed)


def running(deployment):
    return [worker for worker in deployment.workers if worker.process.poll() is None]


def metric(deployment, name, **labels):
    return sum(value for worker in running(deployment) for value in worker.metric(name, **labels))


def counted(deployment, model="fraud"):
    """The rows that have reached a model, by kind."""
    for worker in running(deployment):
        for status in (worker.status() or {"models": []})["models"]:
            if status["model"] == model:
                return status["records"]
    return {}


def wait_for_predictions(deployment, count, model="fraud"):
    deployment.wait_until(lambda: counted(deployment, model).get("predictions", 0) >= count, f"{count} rows")
    assert counted(deployment, model)["predictions"] == count


def partitions(deployment):
    """The status of each partition of the internal log that a ready worker owns."""
    pages = [page for worker in running(deployment) if (page := worker.status()) and page["ready"]]
    return {int(number): each for page in pages for number, each in page["worker"]["partitions"].items()}


def wait_until_settled(deployment, rows, timeout=180):
    """Until at least this many rows have been through the monitors, and none is held back."""

    def settled():
        found = partitions(deployment).values()
        return (
            len(found) == config_of(deployment).topics.partitions
            and sum(each["counts"]["rows"] for each in found) >= rows
            and not any(each["held_rows"] for each in found)
        )

    deployment.wait_until(settled, f"{rows} rows to be monitored", timeout)


def wait_until_shared(deployment):
    """Until every running worker has its part of the internal log."""

    def shared():
        pages = [worker.status() for worker in running(deployment)]
        if not all(page and page["ready"] and page["worker"]["partitions"] for page in pages):
            return False
        return sum(len(p["worker"]["partitions"]) for p in pages) == config_of(deployment).topics.partitions

    deployment.wait_until(shared, "the workers to share the partitions")


def distinct_events(deployment):
    """In order, once each. An id that came twice must have come with the same bytes."""
    events = {}
    for message in deployment.broker.read(deployment.topics.events):
        identity = json.loads(message.value())["id"]
        assert events.setdefault(identity, message.value()) == message.value()
    return [json.loads(value) for value in events.values()]


def causes(deployment):
    return [event["details"].get("cause") for event in distinct_events(deployment)]


def set_topic_setting(broker, topic, name, value):
    entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
    admin, resource = broker.admin(), ConfigResource("topic", topic, incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result(60)
