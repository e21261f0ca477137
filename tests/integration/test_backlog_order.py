"""A backlog, or partitions that lag, give the drift that live traffic would."""

import json
import random
import signal
import time

import pytest

from tests.integration import cluster
from tests.support.deployment import Deployment

pytestmark = pytest.mark.apache_kafka

PARTITIONS = 4


@pytest.fixture(scope="module")
def pair(broker, tmp_path_factory):
    with Deployment(broker, tmp_path_factory.mktemp("pair")) as deployment:
        deployment.configure({"limits": {"merge_rows": 80_000}, "kafka": {"session_timeout": "60s"}})
        deployment.create_sources(predictions=PARTITIONS, labels=0, features=0)
        for _ in range(2):
            deployment.start_worker()
        cluster.wait_until_shared(deployment)
        yield deployment


def send_one_change(deployment, model, rows, padding=0):
    """In a transaction, so that it all appears at once. `padding` enlarges one partition's records."""
    settings = {"transactional.id": deployment.group, "queue.buffering.max.messages": 0}
    producer, chance = deployment.broker.producer(settings), random.Random(1)
    producer.init_transactions(60)
    producer.begin_transaction()
    for number in range(rows):
        guess = int(chance.random() < (0.2 if number < rows // 2 else 0.5))
        text = json.dumps({"model": model, "id": number, "time": 1.7e9 + number, "prediction": guess})
        partition = number % PARTITIONS
        producer.produce(
            deployment.topics.predictions, text + " " * padding * (not partition), partition=partition
        )
    producer.commit_transaction(120)


def assert_one_change_in_order(deployment, model, rows):
    cluster.wait_for_predictions(deployment, rows, model)
    assert sum(each["counts"]["forced_rows"] for each in cluster.partitions(deployment).values()) == 0
    assert cluster.metric(deployment, "driftwire_odd_times_total") == 0

    def drifts():
        events = cluster.distinct_events(deployment)
        return [event for event in events if (event["model"], event["kind"]) == (model, "drift")]

    (drift,) = deployment.wait_until(drifts, "the drift")
    assert rows // 2 <= drift["index"] < rows // 2 + 2000


def test_a_backlog_of_uneven_partitions_is_one_change(pair):
    """A fetch brings few of the large records, so the other partitions race ahead."""
    send_one_change(pair, "backlog", 100_000, padding=1000)
    assert_one_change_in_order(pair, "backlog", 100_000)


def test_partitions_whose_router_lags_are_waited_for_in_bounded_memory(pair):
    """Unless the other router pauses, its half of the rows is more than a monitor may hold."""
    laggard, other = pair.workers
    topic = pair.topics.predictions
    routed = sum(other.metric("driftwire_messages_total", topic=topic))
    laggard.process.send_signal(signal.SIGSTOP)
    try:
        send_one_change(pair, "lagging", 220_000)
        pair.wait_until(
            lambda: sum(other.metric("driftwire_messages_total", topic=topic)) > routed, "routing"
        )
        time.sleep(3)
    finally:
        laggard.process.send_signal(signal.SIGCONT)
    assert_one_change_in_order(pair, "lagging", 220_000)
