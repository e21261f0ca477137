"""The replacements for Faust's sending, fetching and committing, each against a broker."""

import asyncio
import os
from datetime import timedelta

import pytest

from driftwire.config.schema import Config, KafkaConfig
from driftwire.kafka.settings import aiokafka_settings
from driftwire.workers.runtime.app import ChunkApp
from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.fetcher import Fetchers
from driftwire.workers.runtime.outbox import Outbox
from tests.integration.cluster import set_topic_setting
from tests.support.brokers import EmbeddedBroker


def run(work):
    failures = []
    asyncio.run(asyncio.wait_for(work(failures.append), 120))
    assert not failures


async def until(condition):
    while not condition():
        await asyncio.sleep(0.05)


@pytest.mark.apache_kafka
def test_no_record_passes_one_that_the_broker_refuses(deployment):
    broker, topic = deployment.broker, deployment.group
    broker.create_topic(topic, 1, {"max.message.bytes": "1000"})
    values = [os.urandom(940_000), os.urandom(20_000), b"small enough"]

    async def work(on_failure):
        async with Outbox(aiokafka_settings(broker.config), on_failure) as outbox:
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
    async def work(_):
        async with Fetchers(aiokafka_settings(deployment.broker.config)) as fetchers:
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
        app = ChunkApp(config, topic, settings, on_failure)

        @app.agent(app.batch_topic(topic))
        async def count(deliveries):
            async for delivery in deliveries:
                records, delivery.cursor.offset = delivery.cursor.take(1000)
                sizes.append(len(records))
                delivery.finish()

        @app.on_partitions_assigned.connect
        async def assigned(*_, **__):
            assignments.append(app.group.membership())

        await app.start()
        try:
            await until(lambda: assignments)
            cursor, membership, place = Cursor(topic, 0, 0), assignments[0], (topic, 0)
            async with Fetchers(settings) as fetchers:
                while not cursor.fetched:
                    await fetchers.sources.poll([cursor])
            await app.deliver(cursor)
            assert sizes == [500]

            assert await app.group.commit_as(membership, {place: (500, "id")})
            assert not await app.group.commit_as(membership._replace(generation=0), {place: (1, "id")})
            assert await app.group.committed([place]) == {place: (500, "id")}
            # As a stalled member would: it still believes in a generation that the broker has left behind.
            app.group._aiokafka._coordinator.generation = 0
            assert not await app.group.commit_as(app.group.membership(), {place: (1, "id")})
            await until(lambda: len(assignments) > 1)
            assert not assignments[-1].follows(membership)
        finally:
            await app.stop()

    run(work)


def test_every_client_waits_for_a_broker_that_is_away_at_its_start(tmp_path, caplog):
    broker = EmbeddedBroker(tmp_path / "broker")
    settings = aiokafka_settings(broker.config)

    async def work(on_failure):
        outbox, fetchers = Outbox(settings, on_failure), Fetchers(settings)
        app = ChunkApp(Config(kafka=broker.config, data_dir=tmp_path), "log", settings, on_failure)
        starting = asyncio.gather(outbox.__aenter__(), fetchers.__aenter__(), app.start())
        await until(lambda: caplog.text.count("Still trying") == 3 or starting.done())
        assert not starting.done()
        with broker:
            await starting
            await outbox.__aexit__()
            await fetchers.__aexit__()
            await app.stop()

    run(work)
