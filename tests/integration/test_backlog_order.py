"""A backlog, or a partition that lags, gives the drift that live traffic would."""

import json
import random

import pytest

from tests.integration import cluster

pytestmark = pytest.mark.apache_kafka

ROWS, CHANGE = 240_000, 120_000


def test_a_backlog_of_uneven_partitions_is_one_change_in_bounded_memory(deployment):
    """One partition's records are large, so a fetch brings few of them and the others race ahead."""
    limit = 100_000
    deployment.configure({"limits": {"merge_rows": limit}})
    deployment.create_sources(predictions=4, labels=0, features=0)
    for _ in range(2):
        deployment.start_worker()
    cluster.wait_until_shared(deployment)

    # In one transaction, so that the whole backlog appears at once.
    producer = deployment.broker.producer(
        {"transactional.id": deployment.group, "queue.buffering.max.messages": 0}
    )
    producer.init_transactions(60)
    producer.begin_transaction()
    chance = random.Random(1)
    for number in range(ROWS):
        guess = int(chance.random() < (0.2 if number < CHANGE else 0.5))
        record = {"model": "fraud", "id": number, "time": 1.7e9 + number, "prediction": guess}
        padding = " " * 1000 if number % 4 == 0 else ""
        producer.produce(deployment.topics.predictions, json.dumps(record) + padding, partition=number % 4)
    producer.commit_transaction(120)
    cluster.wait_until_settled(deployment, ROWS)

    assert sum(each["counts"]["forced_rows"] for each in cluster.partitions(deployment).values()) == 0
    assert cluster.metric(deployment, "driftwire_odd_times_total") == 0
    (drift,) = (event for event in cluster.distinct_events(deployment) if event["kind"] == "drift")
    assert CHANGE <= drift["index"] < CHANGE + 2000
