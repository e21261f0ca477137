"""What real source topics do. Cases share a worker, since starting one takes seconds."""

import json
import os

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.formats.wire.registry import LoopbackRegistry
from tests.integration import cluster
from tests.integration.cluster import predictions, wait_for_predictions
from tests.support.deployment import Deployment

pytestmark = pytest.mark.apache_kafka


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    """A running worker. Each test has a model of its own."""
    with Deployment(broker, tmp_path_factory.mktemp("live")) as deployment:
        deployment.create_sources(predictions=2, labels=0, features=0)
        deployment.start_worker().wait_ready()
        yield deployment


def produce(producer, topic, records, **options):
    for record in records:
        producer.produce(topic, json.dumps(record), record["id"], **options)
    assert producer.flush(60) == 0


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_codec(live, codec):
    producer = live.broker.producer({"compression.type": codec})
    produce(producer, live.topics.predictions, predictions(0, 3000, codec))
    wait_for_predictions(live, 3000, codec)


def test_aborted_records_are_unseen_and_lag_reaches_zero(live):
    topic = live.topics.predictions
    producers = [live.broker.producer({"transactional.id": f"{live.group}-{name}"}) for name in "ab"]
    for producer in producers:
        producer.init_transactions(60)
    for turn in range(4):
        for producer in producers:
            producer.begin_transaction()
        committing, aborting = producers[turn % 2], producers[1 - turn % 2]
        for start in (100 * turn, 100 * turn + 50):
            produce(aborting, topic, predictions(start + 1000, start + 1050, "paid"))
            produce(committing, topic, predictions(start, start + 50, "paid"))
        committing.commit_transaction(60)
        aborting.abort_transaction(60)
    live.wait_until(lambda: cluster.lag(live, topic) == 0, "the group's lag to reach 0")
    wait_for_predictions(live, 400, "paid")
    assert cluster.metric(live, "driftwire_lag_records", topic=topic) == 0


def test_tombstones_are_skipped_and_bad_records_are_dead_lettered(live):
    live.send(live.topics.predictions, [None, b"\xff not JSON", None, *predictions(0, 10, "mixed")])
    wait_for_predictions(live, 10, "mixed")
    letters = live.wait_until(lambda: live.broker.read(live.topics.dead_letters), "a dead letter")
    assert [letter.value() for letter in letters] == [b"\xff not JSON"]
    assert (
        sum(n for w in live.workers for n in w.metric("driftwire_passed_over_total", reason="tombstone")) == 2
    )


def test_a_record_larger_than_a_fetch_is_dead_lettered_and_passed(live):
    topic, letters = live.topics.predictions, len(live.broker.read(live.topics.dead_letters))
    cluster.set_topic_setting(live.broker, topic, "max.message.bytes", 8 << 20)
    huge = cluster.prediction(0, "huge", padding=os.urandom(3 << 19).hex())
    producer = live.broker.producer({"message.max.bytes": 8 << 20})

    def accepted():
        errors = []
        producer.produce(topic, json.dumps(huge), partition=0, on_delivery=lambda e, _: errors.append(e))
        return producer.flush(60) == 0 and errors == [None]

    live.wait_until(accepted, "the new limit")
    produce(producer, topic, predictions(1, 11, "huge"), partition=0)
    wait_for_predictions(live, 10, "huge")
    live.wait_until(lambda: len(live.broker.read(live.topics.dead_letters)) == letters + 1, "its dead letter")


def test_a_missing_topic_is_awaited_and_not_created(live):
    labels = live.topics.labels
    assert f"Waiting for the topic {labels}" in live.workers[0].output()
    assert labels not in live.broker.admin().list_topics(timeout=60).topics
    live.send(live.topics.predictions, predictions(0, 50, "late"))
    live.broker.create_topic(labels, 3)
    live.send(labels, [{"model": "late", "id": f"r{number}", "label": 1} for number in range(50)])
    live.wait_until(lambda: cluster.counted(live, "late").get("labels") == 50, "the labels")


def test_partitions_added_to_a_source_are_read(live):
    topic, admin = live.topics.predictions, live.broker.admin()
    admin.create_partitions([NewPartitions(topic, 5)])[topic].result(60)
    live.wait_until(lambda: len(admin.list_topics(timeout=60).topics[topic].partitions) == 5, "partitions")
    produce(live.broker.producer(), topic, predictions(0, 200, "wider"), partition=4)
    wait_for_predictions(live, 200, "wider")


def test_a_source_created_again_is_read_from_its_start(live):
    topic, admin = live.topics.predictions, live.broker.admin()
    live.send(topic, predictions(0, 500, "again"))
    wait_for_predictions(live, 500, "again")
    admin.delete_topics([topic])[topic].result(60)
    live.wait_until(lambda: topic not in admin.list_topics(timeout=60).topics, "the deletion")
    live.broker.create_topic(topic, 1)
    # More than the old partition held, so that the old offset is valid in the new one.
    live.send(topic, predictions(500, 20_500, "again"))
    wait_for_predictions(live, 20_500, "again")
    live.wait_until(lambda: "topic_recreated" in cluster.causes(live), "the event")


def test_a_registry_outage_delays_records_and_refuses_none(deployment):
    pytest.importorskip("fastavro")
    with LoopbackRegistry() as registry:
        fields = [{"name": "prediction", "type": "int"}]
        schema = json.dumps({"type": "record", "name": "Prediction", "fields": fields})
        registry.answer("/subjects/predictions/versions", {"schema": schema})
        registry.failure = 503
        deployment.configure({"registry": {"url": registry.url}, "predictions": {"format": "avro"}})
        deployment.create_sources(predictions=1, labels=0, features=0)
        # The magic byte, schema 1, and the Avro int 1.
        deployment.send(deployment.topics.predictions, [b"\0\0\0\0\1\2"] * 20)
        worker = deployment.start_worker()
        deployment.wait_until(lambda: "will try again" in worker.output(), "the warning")
        assert cluster.lag(deployment, deployment.topics.predictions) == 20
        registry.failure = None
        wait_for_predictions(deployment, 20, "default")
        assert deployment.broker.read(deployment.topics.dead_letters) == []


def test_a_compacted_source_and_offsets_lost_to_retention(deployment):
    broker, topics = deployment.broker, deployment.topics
    compact_now = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    broker.create_topic(topics.labels, 1, compact_now)
    broker.create_topic(topics.predictions, 1)

    def compacted():
        keys = [0, *range(1, 99, 2)] if broker.read(topics.labels) else range(100)
        deployment.send(topics.labels, [{"model": "fraud", "id": f"r{key}", "label": 1} for key in keys])
        return broker.read(topics.labels)[0].offset() > 0

    deployment.wait_until(compacted, "compaction")
    cluster.set_topic_setting(broker, topics.labels, "min.compaction.lag.ms", 3_600_000)
    deployment.send(topics.predictions, predictions(0, 100))
    worker = deployment.start_worker().wait_ready()
    deployment.wait_until(lambda: cluster.lag(deployment, topics.labels, topics.predictions) == 0, "no lag")
    wait_for_predictions(deployment, 100)
    left = len(broker.read(topics.labels))
    deployment.wait_until(lambda: cluster.counted(deployment).get("labels") == left, "the labels")
    assert worker.stop() == 0
    assert "offsets_lost" not in cluster.causes(deployment)

    deployment.send(topics.predictions, predictions(100, 400))
    admin = broker.admin()
    for deletion in admin.delete_records([TopicPartition(topics.predictions, 0, 350)]).values():
        deletion.result(60)
    worker.start()
    wait_for_predictions(deployment, 150)
    deployment.wait_until(lambda: "offsets_lost" in cluster.causes(deployment), "the event")
    (event,) = (e for e in cluster.distinct_events(deployment) if e["details"].get("cause") == "offsets_lost")
    assert (event["detector"], event["subject"]) == ("input", topics.predictions)
    assert "100 to 349" in event["summary"]


def test_a_source_that_ends_before_the_groups_offset_is_read_on_from_its_end(deployment):
    """One broker cannot lose an election, so the offset is moved where a cut would leave it."""
    topic, admin = deployment.topics.predictions, deployment.broker.admin()
    deployment.create_sources(predictions=1, labels=0, features=0)
    deployment.send(topic, predictions(0, 100))
    beyond = ConsumerGroupTopicPartitions(deployment.group, [TopicPartition(topic, 0, 150)])
    admin.alter_consumer_group_offsets([beyond])[deployment.group].result(60)
    deployment.start_worker()
    deployment.wait_until(lambda: "topic_truncated" in cluster.causes(deployment), "the event")
    assert "from offset 150 to 100" in cluster.distinct_events(deployment)[0]["summary"]
    deployment.send(topic, predictions(100, 130))
    wait_for_predictions(deployment, 30)


def test_topics_that_match_a_pattern_are_read_from_the_start_time_or_whole_if_they_come_later(deployment):
    prefix, broker = f"{deployment.group}.scores", deployment.broker
    deployment.configure({"predictions": f"{prefix}.{{model}}", "kafka": {"start": "2026-03-01T01:00+01:00"}})
    start_ms = 1_772_323_200_000

    def create(model, *seconds_after_start):
        broker.create_topic(f"{prefix}.{model}", 2, {"retention.ms": "-1"})
        producer = broker.producer()
        for number, seconds in enumerate(seconds_after_start):
            stamp = start_ms + 1000 * seconds
            producer.produce(f"{prefix}.{model}", b'{"prediction": 1}', partition=number % 2, timestamp=stamp)
        assert producer.flush(60) == 0

    create("both", *range(-30, 20))
    create("retired", -2, -1)
    deployment.start_worker()
    wait_for_predictions(deployment, 20, "both")
    create("later", *range(-10, 0))
    wait_for_predictions(deployment, 10, "later")
    assert cluster.counted(deployment, "retired") == {}
