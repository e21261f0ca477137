"""Starting, stopping, and what a worker refuses."""

import json
import subprocess
import sys

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import ConfigResource, NewPartitions

from driftwire.config.sources import changelog_topic, log_topic
from driftwire.workers import saved_state
from driftwire.workers.reset import request_reset
from tests.integration import cluster, guarantee
from tests.integration.cluster import prediction, predictions, wait_for_predictions
from tests.support.brokers import EmbeddedBroker
from tests.support.deployment import Deployment, fetch
from tests.support.scores import CHANGE, as_csv, scores


def refusal(worker):
    assert worker.process.wait(120) == 2
    assert "Traceback" not in worker.output()
    return worker.output().splitlines()[-1]


def reset(deployment, model):
    command = [sys.executable, "-m", "driftwire", "reset", model, "-c", deployment.config_file]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_on_the_embedded_broker_from_before_it_starts_to_a_reset(tmp_path):
    broker = EmbeddedBroker(tmp_path / "broker")
    with Deployment(broker, tmp_path) as deployment:
        worker = deployment.start_worker()
        deployment.wait_until(
            lambda: f"Cannot reach Kafka at {broker.address}" in worker.output(), "a warning"
        )
        assert fetch(f"{worker.url}/readyz")[0] == 503
        with broker:
            deployment.create_sources(predictions=2, labels=0, features=0)
            classes = [int(number % 10 < (1 if number < 4000 else 8)) for number in range(6000)]
            records = [prediction(n, prediction=c, time=1.7e9 + n) for n, c in enumerate(classes)]
            deployment.send(deployment.topics.predictions, records)
            wait_for_predictions(deployment, 6000)
            deployment.wait_until(deployment.events, "the drift")
            assert [event["kind"] for event in deployment.events()] == ["drift"]

            mistyped = reset(deployment, "fruad")
            assert mistyped.returncode == 2
            assert "no model named fruad, so nothing was reset. Did you mean fraud?" in mistyped.stderr
            done = reset(deployment, "fraud")
            assert (done.returncode, done.stderr) == (0, "")
            deployment.wait_until(lambda: deployment.events()[-1]["kind"] == "settled", "the reset")
            assert worker.stop() == 0
            assert "Traceback" not in worker.output()
            guarantee.assert_as_if_undisturbed(deployment, guarantee.saved_monitors(deployment))


def test_reset_before_any_worker_names_the_fix(deployment):
    done = reset(deployment, "fraud")
    assert done.returncode == 2
    assert "Give this command the workers' config" in done.stderr


@pytest.mark.apache_kafka
def test_state_across_restarts(deployment):
    """SIGTERM saves it; the changelog keeps one snapshot; a gap in the log is reported; newer is refused."""
    broker, config = deployment.broker, cluster.config_of(deployment)
    deployment.configure({"checkpoint_every": "1h", "topics": {"partitions": 1}})
    deployment.create_sources(predictions=1, labels=0, features=0)
    broker.create_topic(deployment.topics.events, 3)
    deployment.send(deployment.topics.predictions, predictions(0, 1000))
    worker = deployment.start_worker()
    wait_for_predictions(deployment, 1000)
    # No snapshot knows the model yet.
    assert request_reset(cluster.config_of(deployment), "fraud")
    assert worker.stop() == 0
    assert cluster.lag(deployment, deployment.topics.predictions) == 0
    (monitor,) = guarantee.saved_monitors(deployment)
    assert monitor.status("fraud").records["predictions"] == 1000

    admin = broker.admin()
    for topic, policy in ((changelog_topic(config), "compact"), (config.topics.forecasts, "compact")):
        resource = ConfigResource("topic", topic)
        assert admin.describe_configs([resource])[resource].result(60)["cleanup.policy"].value == policy

    deployment.send(log_topic(config), [b'{"stray": true}'] * 5)
    for deletion in admin.delete_records([TopicPartition(log_topic(config), 0, monitor.offset + 2)]).values():
        deletion.result(60)
    first_keys = set(guarantee.changelog(deployment)[0])
    worker.start()
    deployment.send(deployment.topics.predictions, predictions(1000, 1100))
    wait_for_predictions(deployment, 1100)
    deployment.wait_until(lambda: "offsets_lost" in cluster.causes(deployment), "the event")
    assert worker.stop() == 0
    stored = guarantee.changelog(deployment)[0]
    (head,) = saved_state.heads_in(stored)
    assert head.epoch == 2
    assert first_keys - set(stored)

    newer = json.loads(stored[head.key]) | {"version": 99}
    producer = broker.producer()
    producer.produce(changelog_topic(config), json.dumps(newer), head.key)
    producer.flush(60)
    written = len(broker.read(changelog_topic(config)))
    worker.start()
    assert "format version 99" in refusal(worker)
    assert len(broker.read(changelog_topic(config))) == written


@pytest.mark.apache_kafka
def test_with_no_snapshot_and_a_shortened_log_the_models_start_again_and_say_so(deployment):
    deployment.configure({"topics": {"partitions": 1}})
    config, admin = cluster.config_of(deployment), deployment.broker.admin()
    deployment.create_sources(predictions=1, labels=0, features=0)
    deployment.send(deployment.topics.predictions, predictions(0, 1000))
    worker = deployment.start_worker()
    wait_for_predictions(deployment, 1000)
    assert worker.stop() == 0

    changelog = changelog_topic(config)
    admin.delete_topics([changelog])[changelog].result(60)
    deployment.wait_until(lambda: changelog not in admin.list_topics(timeout=60).topics, "the deletion")
    for deletion in admin.delete_records([TopicPartition(log_topic(config), 0, OFFSET_END)]).values():
        deletion.result(60)
    deployment.send(deployment.topics.predictions, predictions(1000, 1100))
    worker.start()
    deployment.wait_until(lambda: "state_lost" in cluster.causes(deployment), "the event")
    wait_for_predictions(deployment, 100)


def test_a_reference_file_lets_a_worker_find_a_change_at_its_first_record(deployment):
    rows = scores()
    (deployment.folder / "reference.csv").write_text(as_csv(rows[:CHANGE]))
    deployment.configure({"reference_file": "reference.csv"})
    deployment.create_sources(predictions=2, labels=0, features=0)
    deployment.send(deployment.topics.predictions, rows[CHANGE:])
    deployment.start_worker()
    wait_for_predictions(deployment, len(rows) - CHANGE)
    found = deployment.wait_until(
        lambda: [event for event in deployment.events() if event["detector"] == "lfr"], "the drift"
    )
    assert found[0]["kind"] == "drift"
    assert found[0]["index"] < 500


@pytest.mark.apache_kafka
def test_a_changed_partition_count_is_refused_with_the_remedy(deployment):
    worker = deployment.start_worker().wait_ready()
    topic, admin = log_topic(cluster.config_of(deployment)), deployment.broker.admin()
    admin.create_partitions([NewPartitions(topic, 6)])[topic].result(60)
    while_running = refusal(worker)
    assert "has 6 partitions" in while_running
    assert "set `group` to a new name" in while_running
    worker.start()
    assert refusal(worker) == while_running
