"""The guarantee under load, with real workers and real faults."""

import os
import random

import pytest

from tests.integration import cluster, faults, guarantee
from tests.support.brokers import ApacheKafka
from tests.support.deployment import Deployment

pytestmark = pytest.mark.apache_kafka

SOAK_FIRST_SEED = int(os.environ.get("SOAK_FIRST_SEED", "100"))
SOAK_RUNS = int(os.environ.get("SOAK_RUNS", "100"))

WITHOUT_DEDUPLICATION = """
import sys
from driftwire.cli.main import main
from driftwire.monitor.ordering.sources import Sources
Sources.unread = lambda self, chunk: chunk.rows.position >= 0
sys.exit(main())
"""


@pytest.fixture(scope="module")
def own_broker(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("faulty-broker")) as broker:
        yield broker


@pytest.fixture
def deployment(own_broker, tmp_path):
    with Deployment(own_broker, tmp_path) as running:
        running.configure({"kafka": {"session_timeout": f"{faults.SESSION_SECONDS}s"}})
        running.create_sources(predictions=3, labels=4, features=0)
        yield running
    admin = own_broker.admin()
    used = [topic for topic in admin.list_topics(timeout=60).topics if topic.startswith(running.group)]
    for deletion in admin.delete_topics(used).values():
        deletion.result(60)


def run_with_faults(deployment, seed, names, workers=2, **launch):
    for _ in range(workers):
        deployment.start_worker(**launch)
    traffic = faults.Traffic(deployment, seed)
    cluster.wait_until_shared(deployment)
    traffic.start()
    faults.Faults(deployment, seed).inflict(names)
    traffic.finish()

    sources = (deployment.topics.predictions, deployment.topics.labels)
    deployment.wait_until(lambda: cluster.lag(deployment, *sources) == 0, "the sources' lag to reach 0", 240)
    cluster.wait_until_shared(deployment)
    cluster.wait_until_settled(deployment, traffic.sent)
    assert len(cluster.running(deployment)) == workers, "a worker gave up"
    assert [worker.stop() for worker in cluster.running(deployment)] == [0] * workers
    return guarantee.saved_monitors(deployment)


def assert_guarantee_holds(deployment, seed, names):
    monitors = run_with_faults(deployment, seed, names)
    guarantee.assert_counted_once(deployment, monitors)
    guarantee.assert_as_if_undisturbed(deployment, monitors)
    drifted = {event["model"] for event in cluster.distinct_events(deployment) if event["kind"] == "drift"}
    assert drifted >= set(faults.MODELS)


@pytest.mark.parametrize(
    ("seed", "names"),
    [
        (1, ("kill", "stall")),
        (2, ("fail_deliveries", "join_and_leave")),
        (3, ("restart_broker", "delete_data_directory")),
    ],
)
def test_faults_change_nothing(deployment, seed, names):
    assert_guarantee_holds(deployment, seed, names)


def test_the_check_fails_without_offset_deduplication(deployment):
    monitors = run_with_faults(
        deployment, 4, ("kill", "kill"), workers=1, launcher=("-c", WITHOUT_DEDUPLICATION)
    )
    with pytest.raises(AssertionError, match="counted twice"):
        guarantee.assert_counted_once(deployment, monitors)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(SOAK_FIRST_SEED, SOAK_FIRST_SEED + SOAK_RUNS))
def test_random_faults_change_nothing(deployment, seed):
    assert_guarantee_holds(deployment, seed, random.Random(seed).choices(faults.ALL, k=3))
