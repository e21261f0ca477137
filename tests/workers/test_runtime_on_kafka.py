"""The replacements for Faust's sending, fetching and committing, each against a broker."""

import asyncio
import os
from datetime import timedelta

import pytest
from confluent_kafka import TopicCollection

from driftwire.config.schema import Config, KafkaConfig
from driftwire.kafka.settings import aiokafka_settings
from driftwire.workers.runtime.app import BatchApp
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.group import Committed
from tests.integration.cluster import set_topic_setting
from tests.support.brokers import EmbeddedBroker
from tests.workers.clients import clients, run, until


@pytest.mark.apache_kafka
def test_no_record_passes_one_that_the_broker_refuses(deployment):
    broker, topic = deployment.broker, deployment.group
    broker.create_topic(topic, 1, {"max.message.bytes": "1000"})
    values = [os.urandom(940_000), os.urandom(20_000), b"small enough"]

    async def work(on_failure):
        async with clients(broker.config, [topic], on_failure) as (_, _, outbox):
            receipts = [outbox.put(topic, 0, None, value) for value in values]
            await until(lambda: outbox.failures >= 3)
            assert not any(receipt.delivered for receipt in receipts)
            assert broker.read(topic) == []
            set_topic_setting(broker, topic, "max.message.bytes", 1 << 20)
            await outbox.delivery(*receipts)
            assert outbox.backlog(topic) == 0

    run(work)
    assert [message.value() for message in broker.read(topic)] == values


def test_asking_for_a_topic_does_not_create_it(deployment):
    async def work(on_failure):
        async with clients(deployment.broker.config, [deployment.group], on_failure) as (_, fetchers, _):
            for _ in range(10):
                await fetchers.sources.poll([Cursor(deployment.group, 0, 0)])

    run(work)
    assert deployment.group not in deployment.broker.admin().list_topics(timeout=60).topics


@pytest.mark.apache_kafka
def test_an_agent_gets_whole_batches_and_only_the_current_generation_commits(deployment, tmp_path):
    broker, topic = deployment.broker, deployment.group
    broker.create_topic(topic)
    deployment.send(topic, [b"x"] * 500)
    settings, sizes, assignments = aiokafka_settings(broker.config), [], []

    async def work(on_failure):
        kafka = KafkaConfig(broker.address, session_timeout=timedelta(seconds=3))
        config = Config(group=deployment.group, kafka=kafka, data_dir=tmp_path / "{a}")
        app = BatchApp(config, topic, settings, on_failure)

        @app.agent(app.batch_topic(topic))
        async def count(deliveries):
            async for delivery in deliveries:
                sizes.append(len(delivery.cursor.take(1000).records))
                delivery.finish()

        @app.on_partitions_assigned.connect
        async def assigned(*_, **__):
            assignments.append(app.group.membership())

        await app.start()
        try:
            await until(lambda: assignments)
            cursor, membership, place = Cursor(topic, 0, 0), assignments[0], (topic, 0)
            async with clients(broker.config, [topic], on_failure) as (catalog, fetchers, _):
                while not cursor.fetched:
                    await fetchers.sources.poll([cursor])
            await app.deliver(cursor)
            assert sizes == [500]
            # The first release stored ids as librdkafka spells them.
            admin = broker.admin()
            topic_id = str(admin.describe_topics(TopicCollection([topic]))[topic].result(60).topic_id)
            assert catalog.existing[topic].id == topic_id
            good, bad = {place: Committed(500, topic_id, 3, 77)}, {place: Committed(1, topic_id)}

            assert await app.group.commit_as(membership, good)
            assert not await app.group.commit_as(membership._replace(generation=0), bad)
            assert await app.group.committed([place]) == good
            # As a stalled member would: it still believes in a generation that the broker has left behind.
            app.group._aiokafka._coordinator.generation = 0
            assert not await app.group.commit_as(app.group.membership(), bad)
            await until(lambda: len(assignments) > 1)
            assert not assignments[-1].follows(membership)
        finally:
            await app.stop()

    run(work)


def test_every_client_waits_for_a_broker_that_is_away_at_its_start(tmp_path, caplog):
    broker = EmbeddedBroker(tmp_path / "broker")
    settings = aiokafka_settings(broker.config)

    async def work(on_failure):
        brokers = Brokers(settings)
        app = BatchApp(Config(kafka=broker.config, data_dir=tmp_path), "log", settings, on_failure)
        starting = asyncio.gather(brokers.__aenter__(), app.start())
        await until(lambda: caplog.text.count("Still trying") == 2 or starting.done())
        assert not starting.done()
        with broker:
            await starting
            await brokers.__aexit__()
            await app.stop()

    run(work)
