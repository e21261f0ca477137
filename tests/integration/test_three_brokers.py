"""A cluster of three brokers, which is started once for all these tests."""

import json
import random
import signal

import pytest
from aiokafka.protocol.fetch import FetchRequest
from confluent_kafka import ElectionType, TopicPartition
from confluent_kafka.admin import NewTopic

from driftwire.config.sources import output_topics
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import aiokafka_settings
from driftwire.workers.runtime.app import BatchApp
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.group import Committed
from driftwire.workers.runtime.protocol import FencedFetchRequest, error_for
from driftwire.workers.topics import prepare_topics
from tests.integration import cluster, faults
from tests.integration.cluster import predictions, wait_for_predictions
from tests.support.brokers import KafkaCluster
from tests.support.waiting import wait_until
from tests.workers.clients import run, until

pytestmark = pytest.mark.apache_kafka


@pytest.fixture(scope="module")
def three(request, tmp_path_factory):
    """A soak has Kafka's default timeouts. Otherwise a lost broker is dropped after 4 s, and not 9."""
    soak = any(item.get_closest_marker("soak") for item in request.session.items)
    defaults = dict.fromkeys(("broker.session.timeout.ms", "broker.heartbeat.interval.ms"))
    with KafkaCluster(tmp_path_factory.mktemp("three"), defaults if soak else {}) as running:
        yield running


@pytest.fixture
def deployment(three, tmp_path, request):
    if request.node.get_closest_marker("soak"):
        three.heal()
    with faults.deployed(three, tmp_path, session_seconds=20) as running:
        yield running


def test_a_broker_that_is_not_the_coordinator_is_not_taken_to_have_no_offsets(three, deployment):
    topic = deployment.topics.predictions
    saved = {(topic, 0): Committed(5, "A" * 22)}

    async def work(on_failure):
        app = BatchApp(cluster.config_of(deployment), topic, aiokafka_settings(three.config), on_failure)
        assigned = []

        @app.agent(app.batch_topic(topic))
        async def read(deliveries):
            async for _ in deliveries:
                pass

        @app.on_partitions_assigned.connect
        async def note(*_, **__):
            assigned.append(app.group.membership())

        await app.start()
        try:
            await until(lambda: assigned)
            while not await app.group.commit_as(app.group.membership(), saved):
                pass
            # As just after the coordinator has moved.
            coordinator = app.group._aiokafka._coordinator
            coordinator.coordinator_id = coordinator.coordinator_id % 3 + 1
            assert await app.group.committed(saved) == saved
        finally:
            await app.stop()

    run(work)


def test_a_fetch_in_an_epoch_that_the_leader_has_not_reached_is_to_be_retried(three, deployment):
    topic = deployment.topics.predictions
    request = FencedFetchRequest(FetchRequest(0, 1, 1000, 1, [(topic, [(0, 0, 1000)])]), {(topic, 0): 99})

    async def work(_):
        async with Brokers(aiokafka_settings(three.config)) as brokers:
            while True:
                response = await brokers.send(
                    three.metadata().topics[topic].partitions[0].leader, "", request
                )
                if (code := response.topics[0][1][0][1]) == 75:
                    return error_for(code)
                assert error_for(code).retriable

    assert run(work).retriable


@pytest.mark.parametrize("worker_state", ["stopped", pytest.param("running", marks=pytest.mark.soak)])
def test_a_source_cut_back_by_an_unclean_election_and_refilled_loses_nothing_more(
    three, deployment, worker_state
):
    three.heal()
    # The group's coordinator takes no part.
    spared = three.coordinator() or 3
    leader, follower = (node for number, node in three.nodes.items() if number != spared)
    topic, admin = f"{deployment.group}.unclean", three.admin()
    unclean = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
    new = NewTopic(topic, 1, replica_assignment=[[leader.node, follower.node]], config=unclean)
    admin.create_topics([new])[topic].result(60)
    deployment.configure({"topics": {"predictions": topic, "partitions": 1}})
    worker = deployment.start_worker()

    def partition():
        return probe(three.nodes[spared].config, 60).topics[topic].partitions[0]

    def send(node, start, stop):
        producer = node.producer({"enable.idempotence": False})
        for record in predictions(start, stop):
            producer.produce(topic, json.dumps(record))
        assert producer.flush(120) == 0

    send(leader, 0, 1000)
    wait_for_predictions(deployment, 1000)
    follower.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: partition().isrs == [leader.node], "the follower to fall out")
    send(leader, 1000, 1600)
    wait_for_predictions(deployment, 1600)
    if worker_state == "stopped":
        deployment.wait_until(lambda: cluster.lag(deployment, topic) == 0, "the commit")
        assert worker.stop() == 0

    leader.process.send_signal(signal.SIGSTOP)
    follower.process.send_signal(signal.SIGCONT)
    wait_until(lambda: partition().leader != leader.node, "the leader to be dropped")
    if partition().leader != follower.node:
        wait_until(lambda: follower.node in probe(follower.config, 60).brokers, "the follower's return")
        admin = follower.admin()
        admin.elect_leaders(ElectionType.UNCLEAN, [TopicPartition(topic, 0)]).result(60)
    wait_until(lambda: partition().leader == follower.node, "the unclean election")
    send(follower, 1600, 3600)
    three.heal()
    assert len(three.read(topic)) == 3000

    if worker_state == "stopped":
        worker.start()
    wait_for_predictions(deployment, 3600)
    deployment.wait_until(lambda: "topic_truncated" in cluster.causes(deployment), "the event")
    (event,) = (e for e in cluster.distinct_events(deployment) if e["details"].get("cause"))
    assert "from offset 1600 to 1000" in event["summary"]


def test_a_hung_coordinator_and_a_dead_broker_stall_little_and_change_nothing(deployment):
    """The soak allows 10 s. This leaves room for a busy machine, but not for a request's 40 s timeout."""
    names = ("hang_coordinator", "kill_broker")
    faults.assert_guarantee_holds(deployment, 1, names, workers=1, most_extra_stall=30)


def test_a_first_start_with_a_broker_down_still_gets_three_replicas(three, deployment, caplog):
    if len(three.metadata().brokers) == 3:
        three.nodes[3].kill()
        wait_until(lambda: len(three.metadata().brokers) == 2, "the broker to be dropped")
    config = cluster.config_of(deployment)
    prepare_topics(config)
    topics = three.metadata().topics
    assert {len(p.replicas) for name in output_topics(config) for p in topics[name].partitions.values()} == {
        3
    }
    assert not caplog.messages

    # As the first release would have left it.
    deployment.configure({"group": f"{deployment.group}-older"})
    ensure_topics(three.config, [TopicSpec(f"{deployment.group}-older-log", 4)], replication=2)
    prepare_topics(cluster.config_of(deployment))
    assert "older-log has a replication factor of 2 on 3 brokers" in caplog.text


@pytest.mark.soak
@pytest.mark.parametrize("seed", faults.SOAK_SEEDS)
def test_random_faults_change_nothing(deployment, seed):
    """Successive seeds take the faults of a broker in turn, beside one of a worker."""
    names = [
        faults.OF_A_CLUSTER[seed % len(faults.OF_A_CLUSTER)],
        random.Random(seed).choice(faults.OF_WORKERS),
    ]
    faults.assert_guarantee_holds(deployment, seed, random.Random(seed).sample(names, 2))
