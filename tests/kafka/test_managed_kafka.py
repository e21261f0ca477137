"""What managed services demand, on an Apache Kafka that is set up to demand the same."""

import asyncio
import os
import threading
import time

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import ConfigResource

from driftwire.config.sources import changelog_topic, log_topic
from driftwire.errors import DriftwireError
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import aiokafka_settings, confluent_settings
from driftwire.workers.runtime.brokers import Brokers
from tests.integration import cluster
from tests.integration.cluster import predictions, wait_for_predictions
from tests.kafka.managed import ManagedKafka
from tests.kafka.secured import token
from tests.kafka.test_security import refusal, section
from tests.support.deployment import Deployment
from tests.workers.clients import clients, run, until

pytestmark = pytest.mark.apache_kafka

TOKEN_SECONDS = 8
NO_PASSWORD = {"username": None, "password": None}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with ManagedKafka(tmp_path_factory.mktemp("managed")) as running:
        yield running


@pytest.fixture(scope="module")
def by_token(kafka):
    """A `kafka` section whose token file is kept renewed, with tokens that last seconds."""
    file, done = kafka.folder / "token", threading.Event()

    def renew():
        file.with_suffix(".new").write_text(token(TOKEN_SECONDS))
        file.with_suffix(".new").replace(file)

    def keep_renewing():
        while not done.wait(0.5):
            renew()

    renew()
    threading.Thread(target=keep_renewing, daemon=True).start()
    extensions = {"logicalCluster": "lkc-test", "identityPoolId": "pool-1"}
    yield (
        kafka.sasl("OAUTHBEARER")
        | NO_PASSWORD
        | {"oauth_token_file": str(file), "oauth_extensions": extensions}
    )
    done.set()


@pytest.fixture(scope="module")
def live(kafka, by_token, tmp_path_factory):
    """A running worker. Each test has a model of its own."""
    with Deployment(kafka, tmp_path_factory.mktemp("live")) as deployment:
        deployment.configure({"kafka": by_token | {"compression": "gzip", "start": "latest"}})
        deployment.create_sources(predictions=1, labels=0, features=0)
        deployment.send(deployment.topics.predictions, predictions(0, 100, "history"))
        worker = deployment.start_worker()
        deployment.wait_until(lambda: "is new, and starts from latest" in worker.output(), "the start")
        yield deployment


def test_topics_are_created_without_the_settings_that_are_refused(live):
    admin, topic = live.broker.admin(), changelog_topic(cluster.config_of(live))
    resource = ConfigResource("topic", topic)
    settings = admin.describe_configs([resource])[resource].result(60)
    own = {name: entry.value for name, entry in settings.items() if entry.source == 1}
    assert own == {"cleanup.policy": "compact", "segment.bytes": "67108864", "delete.retention.ms": "3600000"}
    assert (
        f"Created {topic} without max.message.bytes=2097152, segment.ms=3600000" in live.workers[0].output()
    )


def test_compaction_is_never_given_up(kafka):
    with pytest.raises(DriftwireError, match=r"cleanup.policy=compact.*Your plan does not allow this"):
        ensure_topics(kafka.config, [TopicSpec("basic-tier", 1, {"cleanup.policy": "compact"})])
    assert "basic-tier" not in probe(kafka.config).topics


def test_a_group_that_starts_from_the_latest_skips_the_history_and_writes_the_chosen_codec(live):
    live.send(live.topics.predictions, predictions(100, 1100, "history"))
    wait_for_predictions(live, 1000, "history")
    codecs = set()
    for segment in live.broker.data.glob(f"{log_topic(cluster.config_of(live))}-*/*.log"):
        data = segment.read_bytes()
        while len(data) > 22:
            codecs.add(data[22] & 7)
            data = data[12 + int.from_bytes(data[8:12]) :]
    # A batch that gzip would not shrink goes as it is.
    assert codecs - {0} == {1}


def test_a_worker_and_a_producer_outlive_their_tokens(live, by_token):
    producer, sent = Producer(confluent_settings(section(by_token)) | {"enable.idempotence": True}), 0
    until_time = time.monotonic() + 2.5 * TOKEN_SECONDS
    while time.monotonic() < until_time:
        producer.produce(live.topics.predictions, b'{"model": "tokens", "prediction": 1}')
        assert producer.flush(60) == 0
        wait_for_predictions(live, sent := sent + 1, "tokens")
        time.sleep(1)
    assert cluster.metric(live, "driftwire_failed_deliveries_total") == 0
    assert "Still trying" not in live.workers[0].output()


def test_a_token_without_its_extension_is_refused(by_token):
    assert "extensions" in refusal(by_token | {"oauth_extensions": None})


def test_a_running_client_says_that_its_token_is_refused_and_takes_the_next(by_token, tmp_path, caplog):
    file = tmp_path / "token"
    file.write_text(token(lifetime=-600))

    async def work(_):
        brokers = Brokers(aiokafka_settings(section(by_token | {"oauth_token_file": str(file)})))
        connecting = asyncio.create_task(brokers.__aenter__())
        await until(lambda: "it refused the password or token" in caplog.text)
        file.write_text("")
        await asyncio.sleep(1)
        file.write_text(token())
        await connecting
        await brokers.__aexit__()

    run(work)


def test_under_a_fetch_quota_the_lag_is_true_and_the_throttle_is_named(live):
    topic, (worker,), rows = live.topics.predictions, live.workers, 20_000
    before = cluster.metric(live, "driftwire_messages_total", topic=topic)
    live.broker.set_quota("consumer_byte_rate", 20_000)
    try:
        producer = live.broker.producer({"batch.size": 16_000})
        for _ in range(rows):
            producer.produce(topic, b'{"model": "slowed", "prediction": 1}')
        assert producer.flush(60) == 0
        live.wait_until(
            lambda: sum(worker.metric("driftwire_throttled_seconds_total", request="fetch")), "it"
        )

        def lag_is_true():
            page = worker.status()["worker"]
            lag = page["lag"][topic]["0"]
            return lag > rows // 4 and lag + page["routed"].get(topic, 0) - before == rows

        live.wait_until(lag_is_true, "the true lag")
        assert "Kafka has throttled this worker's source fetch requests" in worker.output()
    finally:
        live.broker.set_quota("consumer_byte_rate", None)
    wait_for_predictions(live, rows, "slowed")


@pytest.mark.parametrize(("rate", "seconds"), [(60_000, 2), pytest.param(14_000, 45, marks=pytest.mark.soak)])
def test_under_a_produce_quota_nothing_is_sent_twice(kafka, rate, seconds):
    """The longer throttle outlasts the timeout of a request."""
    topic, values = f"quota-{rate}", [os.urandom(900_000), os.urandom(100_000)]
    kafka.create_topic(topic)

    async def work(on_failure):
        async with clients(section(kafka.sasl()), [topic], on_failure) as (catalog, _, outbox):
            await outbox.delivery(*[outbox.put(topic, 0, None, value) for value in values])
            return outbox.failures, catalog._brokers.throttled["produce"] / 1000

    kafka.set_quota("producer_byte_rate", rate)
    try:
        time.sleep(1)
        failures, throttled = run(work)
    finally:
        kafka.set_quota("producer_byte_rate", None)
    assert failures == 0 and throttled > seconds
    assert [message.value() for message in kafka.read(topic)] == values


def test_both_clients_sign_in_with_iam(kafka, made_up_aws_keys):
    settings = kafka.sasl("AWS_MSK_IAM") | NO_PASSWORD | {"aws_region": "eu-north-1"}
    kafka.create_topic("by-iam")

    async def work(on_failure):
        async with clients(section(settings), ["by-iam"], on_failure) as (catalog, _, _):
            return catalog.existing

    assert "by-iam" in run(work)
    assert "by-iam" in probe(section(settings), timeout=60).topics
    assert "refused the AWS credentials" in refusal(settings | {"aws_region": "us-east-1"})
