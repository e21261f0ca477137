"""From the record that decides a drift to its event on the topic, under load."""

import json
import multiprocessing
import time
from multiprocessing.synchronize import Event

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.speed.service.runs import apache_kafka, deployed, rows_done, run_driftwire
from benchmarks.speed.service.traffic import PARTITIONS, Workload, fill
from benchmarks.table import print_table
from driftwire.config.schema import Topics
from tests.support.brokers import ApacheKafka
from tests.support.deployment import Deployment

_PROBES = 200
_PROBE_SECONDS = 0.3
_STEP_SECONDS = 0.02
_WIDE_FEATURES = 200


def _load(address: str, topics: Topics, messages_a_second: float, wide: bool, stop: Event) -> None:
    """Steady predictions and labels; with `wide`, also 200 records a second of 200 creeping features."""
    producer = Producer({"bootstrap.servers": address, "queue.buffering.max.messages": 1_000_000})
    rng, sent, started = np.random.default_rng(1), 0, time.monotonic()
    while not stop.wait(_STEP_SECONDS):
        due = int((time.monotonic() - started) * messages_a_second / 2)
        for bits in rng.integers(4, size=due - sent).tolist():
            sent += 1
            producer.produce(
                topics.predictions, b'{"model":"load","id":%d,"prediction":%d}' % (sent, bits & 1)
            )
            producer.produce(topics.labels, b'{"model":"load","id":%d,"label":%d}' % (sent, bits >> 1))
        for values in rng.normal((time.monotonic() - started) / 60, size=(4 * wide, _WIDE_FEATURES)):
            features = {f"x{column}": value for column, value in enumerate(values.round(3).tolist())}
            record = {"model": "wide", "prediction": 1, "features": features}
            producer.produce(topics.predictions, json.dumps(record))
        producer.poll(0)
    producer.flush(60)


def _pairs(model: int, count: int, accuracy: float) -> list[str]:
    rng = np.random.default_rng([model, count])
    labels = rng.integers(2, size=count)
    guesses = np.where(rng.random(count) < accuracy, labels, 1 - labels)
    return [
        f'{{"model": "probe-{model}", "prediction": {guess}, "label": {label}}}'
        for guess, label in zip(guesses.tolist(), labels.tolist(), strict=True)
    ]


def _probe(deployment: Deployment) -> list[float]:
    """Breaks one settled model after another, each with one burst that holds the deciding record."""
    broker, topics = deployment.broker, deployment.topics
    producer = broker.producer()
    consumer = Consumer({"bootstrap.servers": broker.address, "group.id": "probe", "fetch.wait.max.ms": 20})
    partitions = consumer.list_topics(topics.events).topics[topics.events].partitions
    consumer.assign([TopicPartition(topics.events, number, -2) for number in partitions])
    sent, delays, started = {}, {}, time.monotonic()
    while len(delays) < _PROBES and time.monotonic() - started < _PROBES * _PROBE_SECONDS + 30:
        if len(sent) < min(_PROBES, (time.monotonic() - started) / _PROBE_SECONDS):
            burst = _pairs(len(sent), 300, 0.1)
            sent[f"probe-{len(sent)}"] = time.monotonic()
            for record in burst:
                producer.produce(topics.predictions, record)
            producer.poll(0)
        if (message := consumer.poll(0.01)) and not message.error():
            event = json.loads(message.value())
            if (event["detector"], event["kind"]) == ("lfr", "drift") and event["model"] in sent:
                delays.setdefault(event["model"], time.monotonic() - sent[event["model"]])
    consumer.close()
    return list(delays.values())


def _measure(broker: ApacheKafka, messages_a_second: float, wide: bool) -> list[object]:
    with deployed(broker) as deployment:
        deployment.configure({"models": {"wide": {"tdx": {"every": "5s"}}}})
        deployment.create_sources(PARTITIONS, PARTITIONS, 0)
        settled = [record.encode() for model in range(_PROBES) for record in _pairs(model, 3000, 0.9)]
        deployment.send(deployment.topics.predictions, settled)
        worker = deployment.start_worker().wait_ready()
        deployment.wait_until(lambda: rows_done(worker, "probe-0") == len(settled), "the probes to settle")
        processes = multiprocessing.get_context("spawn")
        stop = processes.Event()
        load = processes.Process(
            target=_load, args=(broker.address, deployment.topics, messages_a_second, wide, stop), daemon=True
        )
        load.start()
        time.sleep(5)
        rows, started = rows_done(worker, "probe-0"), time.monotonic()
        delays = _probe(deployment)
        rate = (rows_done(worker, "probe-0") - rows) / (time.monotonic() - started)
        stop.set()
        load.join()
        totals = worker.status()["worker"]
        work = [totals["fits"], round(totals["checkpoint_bytes"] / 1e6)]
        return [rate, *work, f"{len(delays)} of {_PROBES}", *np.percentile(delays, [50, 99]).tolist()]


def main() -> None:
    with apache_kafka() as broker:
        small, large = (fill(broker, Workload(count)) for count in (1000, 2_000_000))
        full = large.workload.messages / (run_driftwire(broker, large).cpu - run_driftwire(broker, small).cpu)
        rows = [_measure(broker, full / 2, wide) for wide in (False, True)]
    print_table(
        f"Seconds from record to event at half of full load, {full:,.0f} a second (target: p99 under 1)",
        ["messages a second", "features refitted", "MB checkpointed", "events", "median", "p99"],
        rows,
    )


if __name__ == "__main__":
    main()
