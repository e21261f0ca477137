"""Brokers that keep no topic ids, and the upgrade that gives topics theirs."""

import signal
import time

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewTopic

from tests.integration import cluster
from tests.integration.cluster import predictions, wait_for_predictions
from tests.support.brokers import ZooKeeperKafka
from tests.support.deployment import Deployment

pytestmark = pytest.mark.apache_kafka

OLDEST_SUPPORTED = "2.7.2"

# Kafka 2.7 speaks the metadata request up to version 9. While the file exists, the worker goes no higher.
AS_ON_AN_OLD_BROKER = """
import os, sys
from driftwire.cli.main import main
from driftwire.workers.runtime.protocol import MetadataRequest
prepare = MetadataRequest.prepare
MetadataRequest.prepare = lambda self, versions: prepare(
    self, versions | ({3: (0, 9)} if os.path.exists(os.environ["OLD_BROKER"]) else {})
)
sys.exit(main())
"""


class Source:
    """The predictions' topic, and how many records it has been sent in all."""

    def __init__(self, deployment):
        self._deployment, self._topic, self._sent = deployment, deployment.topics.predictions, 0
        deployment.configure({"topics": {"partitions": 1}, "kafka": {"session_timeout": "30s"}})
        deployment.broker.create_topic(self._topic, 2)

    def send(self, count):
        self._deployment.send(self._topic, predictions(self._sent, self._sent + count))
        self._sent += count

    def recreate(self):
        admin = self._deployment.broker.admin()
        admin.delete_topics([self._topic])[self._topic].result(60)

        def created():
            """With ZooKeeper, the name stays taken for a while after the topic is no longer listed."""
            return not admin.create_topics([NewTopic(self._topic, 2)])[self._topic].exception(60)

        self._deployment.wait_until(created, "the new topic")

    def rewind(self):
        """Has the effect of a crash before a commit."""
        group, admin = self._deployment.group, self._deployment.broker.admin()
        offsets = ConsumerGroupTopicPartitions(group, [TopicPartition(self._topic, n, 10) for n in (0, 1)])
        admin.alter_consumer_group_offsets([offsets])[group].result(60)

    def assert_counted_once(self):
        self.send(20)
        deployment = self._deployment
        wait_for_predictions(deployment, self._sent)
        deployment.wait_until(lambda: cluster.lag(deployment, self._topic) == 0, "the commit")
        cluster.wait_until_settled(deployment, self._sent)
        wait_for_predictions(deployment, self._sent)


def recreate_unseen(source, worker):
    """And refill it past its old end, so that no fetch fails."""
    worker.process.send_signal(signal.SIGSTOP)
    source.recreate()
    source.send(3000)
    time.sleep(1)
    worker.process.send_signal(signal.SIGCONT)


def test_a_recreated_source_and_an_upgrade_with_ids_hidden(deployment):
    source, old = Source(deployment), deployment.folder / "old-broker"
    old.touch()
    worker = deployment.start_worker({"OLD_BROKER": str(old)}, ("-c", AS_ON_AN_OLD_BROKER))
    source.send(1000)
    source.assert_counted_once()
    recreate_unseen(source, worker)
    source.assert_counted_once()
    assert set(cluster.causes(deployment)) == {"topic_recreated"}

    events = len(cluster.causes(deployment))
    old.unlink()
    deployment.wait_until(lambda: worker.output().count("Reading the topic") > 1, "the id")
    source.assert_counted_once()
    assert worker.stop() == 0
    source.rewind()
    worker.start()
    source.assert_counted_once()
    assert len(cluster.causes(deployment)) == events


@pytest.mark.soak
def test_a_recreated_source_and_an_upgrade_on_the_oldest_kafka(tmp_path):
    with (
        ZooKeeperKafka(tmp_path / "kafka", OLDEST_SUPPORTED) as kafka,
        Deployment(kafka, tmp_path) as deployment,
    ):
        source = Source(deployment)
        worker = deployment.start_worker()
        source.send(1000)
        source.assert_counted_once()
        recreate_unseen(source, worker)
        source.assert_counted_once()

        # Kafka deletes the group's offsets with the topic, so only the monitors remember the old one.
        assert worker.stop() == 0
        source.recreate()
        source.send(5000)
        worker.start()
        source.assert_counted_once()

        assert worker.stop() == 0
        events = len(cluster.causes(deployment))
        kafka.stop()
        kafka.version = "3.3.2"
        kafka.start()
        worker.start()
        source.assert_counted_once()
        assert len(cluster.causes(deployment)) == events
        assert {each["counts"]["repeated_rows"] for each in cluster.partitions(deployment).values()} == {0}
