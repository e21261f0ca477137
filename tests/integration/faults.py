"""A seeded driver of faults, with traffic that flows throughout."""

import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import threading
import time

from driftwire.config.sources import changelog_topic, log_topic
from driftwire.kafka.probe import probe
from driftwire.observe.client import fetch
from tests.integration import cluster, guarantee
from tests.support.brokers import KafkaCluster
from tests.support.deployment import Deployment
from tests.support.waiting import wait_until

MODELS = ("fraud", "churn", "spam", "clicks", "credit", "intent")
OF_WORKERS = ("kill", "delete_data_directory", "stall", "join_and_leave", "fail_deliveries")
OF_A_CLUSTER = ("kill_broker", "hang_coordinator", "stop_broker", "hang_broker")
_FIRST_SEED = int(os.environ.get("SOAK_FIRST_SEED", "100"))
SOAK_SEEDS = range(_FIRST_SEED, _FIRST_SEED + int(os.environ.get("SOAK_RUNS", "4")))

_BURST, _BURST_SECONDS = 70, 0.05
_LABEL_DELAY_BURSTS = 20
_ROWS_BETWEEN_CHANGES = 18_000
_MESSAGES_FOR_A_DRIFT = 2 * _ROWS_BETWEEN_CHANGES + 15_000


class Traffic(threading.Thread):
    """Predictions, their labels a second later, and some junk. The models' accuracy keeps changing."""

    def __init__(self, deployment, seed):
        super().__init__(daemon=True)
        self._topics, self._random = deployment.topics, random.Random(seed)
        # With these timeouts it soon leaves a hung broker, so that a stall is the worker's own.
        impatient = {"socket.timeout.ms": 5000, "request.timeout.ms": 5000}
        self._producer = deployment.broker.producer({"compression.type": "lz4"} | impatient)
        self._done, self._pause = threading.Event(), _BURST_SECONDS
        self.sent = 0

    def run(self):
        numbers, labels = itertools.count(), []
        while not self._done.wait(self._pause):
            if len(self._producer) < 50_000:
                labels.append([self._predict(next(numbers)) for _ in range(_BURST)])
                self._produce(self._topics.predictions, None, f'{{"junk": {self.sent}')
            if len(labels) > _LABEL_DELAY_BURSTS:
                for label in labels.pop(0):
                    self._produce(self._topics.labels, label["id"], json.dumps(label))
            self._producer.poll(0)

    def _predict(self, number):
        key, label = {"model": MODELS[number % len(MODELS)], "id": f"r{number}"}, self._random.randrange(2)
        accuracy = 0.6 if number // _ROWS_BETWEEN_CHANGES % 2 else 0.95
        guess = label if self._random.random() < accuracy else 1 - label
        record = key | {"prediction": guess, "features": {"amount": self._random.gauss(0, 1)}}
        self._produce(self._topics.predictions, key["id"], json.dumps(record))
        return key | {"label": label}

    def _produce(self, topic, key, value):
        self._producer.produce(topic, value, key)
        self.sent += 1

    def abandon(self):
        self._done.set()

    def finish(self, at_least):
        self._pause = _BURST_SECONDS / 10
        while self.sent < at_least and self.is_alive():
            time.sleep(0.1)
        self._done.set()
        self.join()
        assert self._producer.flush(120) == 0


class StallTimer(threading.Thread):
    """The longest time for which some partition of the internal log passed no row to its detectors."""

    def __init__(self, deployment):
        super().__init__(daemon=True)
        self._deployment, self._done = deployment, threading.Event()
        self._rows, self._moved_at = {}, {}
        self.longest = 0.0

    def run(self):
        while not self._done.wait(0.25):
            for worker in cluster.running(self._deployment):
                code, text = fetch(f"{worker.url}/status?model={MODELS[0]}")
                partitions = json.loads(text)["worker"]["partitions"] if code == 200 else {}
                for number, each in partitions.items():
                    if (rows := each["counts"]["rows"] - each["held_rows"]) > self._rows.get(number, 0):
                        now = time.monotonic()
                        self.longest = max(self.longest, now - self._moved_at.get(number, now))
                        self._rows[number], self._moved_at[number] = rows, now

    def wait_for_progress(self):
        since = time.monotonic()
        self._deployment.wait_until(
            lambda: min(list(self._moved_at.values()), default=0) > since, "every partition to move"
        )

    def stop(self):
        self._done.set()


class Faults:
    """Each public method is one fault. Those of workers overlap: none waits for the group to settle."""

    def __init__(self, deployment, seed):
        self._deployment, self._random = deployment, random.Random(seed)
        self.extra_stalls = []
        """For each lost broker, the seconds by which the workers' stall outlasted the election."""

    def inflict(self, names):
        for name in names:
            time.sleep(self._random.uniform(0.2, 2))
            getattr(self, name)()

    def _victim(self):
        """One that owns state, or a fault would only ever hit workers that are starting."""

        def owners():
            workers = cluster.running(self._deployment)
            return [each for each in workers if (page := each.status()) and page["worker"]["partitions"]]

        victim = self._random.choice(self._deployment.wait_until(owners, "a worker to own a partition"))
        time.sleep(self._random.uniform(0, 1))
        return victim

    def kill(self):
        victim = self._victim()
        victim.kill()
        victim.start()

    def delete_data_directory(self):
        victim = self._victim()
        shutil.rmtree(victim.data_dir)
        time.sleep(self._random.uniform(0, 1))
        victim.kill()
        victim.start()

    def stall(self):
        """The victim wakes with stale state, after its successor has written newer."""
        victim = self._victim()
        others = [worker for worker in cluster.running(self._deployment) if worker is not victim]
        victim.process.send_signal(signal.SIGSTOP)

        def taken_over():
            pages = [page for worker in others if (page := worker.status()) and page["ready"]]
            owned = sum(len(page["worker"]["partitions"]) for page in pages)
            return owned == self._deployment.topics.partitions

        self._deployment.wait_until(taken_over, "the others to take over")
        time.sleep(self._random.uniform(1, 2.5))
        victim.process.send_signal(signal.SIGCONT)

    def join_and_leave(self):
        self._deployment.start_worker().wait_ready()
        assert self._victim().stop() == 0

    def restart_broker(self):
        broker = self._deployment.broker
        self._random.choice((broker.kill, broker.stop))()
        broker.start()

    def fail_deliveries(self):
        """The broker refuses large batches and takes small ones, which must not pass them."""
        deployment, config = self._deployment, cluster.config_of(self._deployment)
        limits = {changelog_topic(config): 1000, config.topics.events: 100, config.topics.dead_letters: 100}
        limits = dict(self._random.sample(sorted(limits.items()), 2)) | {log_topic(config): 1000}
        victim = self._victim()
        before = sum(victim.metric("driftwire_failed_deliveries_total"))
        for topic, limit in limits.items():
            cluster.set_topic_setting(deployment.broker, topic, "max.message.bytes", limit)
        deployment.wait_until(
            lambda: sum(victim.metric("driftwire_failed_deliveries_total")) > before, "a delivery to fail"
        )
        time.sleep(self._random.uniform(1, 2))
        # What it could not deliver dies with it, and must not have been committed.
        if self._random.random() < 0.5:
            victim.kill()
            victim.start()
        for topic in limits:
            cluster.set_topic_setting(deployment.broker, topic, "max.message.bytes", 2 << 20)

    def kill_broker(self):
        """It stays down, until the next fault of a broker or the next run."""
        self._lose_broker("killed", lambda node: node.kill())

    def stop_broker(self):
        self._lose_broker("stopped", lambda node: node.process.terminate())
        self._lost.process.wait(120)

    def hang_broker(self, coordinator=False):
        """Its connections stay open, and nothing answers on them."""
        self._lose_broker("hung", lambda node: node.process.send_signal(signal.SIGSTOP), coordinator)
        self._lost.process.send_signal(signal.SIGCONT)

    def hang_coordinator(self):
        self.hang_broker(coordinator=True)

    def _lose_broker(self, how, fault, coordinator=False):
        """No producer can go on before new leaders are elected, so the stall is set against that time."""
        deployment, three = self._deployment, self._deployment.broker
        three.heal()
        cluster.wait_until_shared(deployment)
        log = three.metadata().topics[log_topic(cluster.config_of(deployment))]
        leaders = sorted({partition.leader for partition in log.partitions.values()})
        self._lost = three.nodes[three.coordinator() if coordinator else self._random.choice(leaders)]
        witness = next(node for node in three.nodes.values() if node is not self._lost)
        timer = StallTimer(deployment)
        timer.start()
        try:
            timer.wait_for_progress()
            timer.wait_for_progress()
            started, timer.longest = time.monotonic(), 0.0
            fault(self._lost)
            wait_until(lambda: self._lost.node not in probe(witness.config, 60).brokers, "the election")
            election = time.monotonic() - started
            for _ in range(5):
                timer.wait_for_progress()
            # A checkpoint ends with a commit, so it shows that the coordinator has been found again too.
            since, workers = time.time(), cluster.running(deployment)
            metric = "driftwire_last_checkpoint_timestamp_seconds"
            deployment.wait_until(lambda: all(sum(w.metric(metric)) > since for w in workers), "a checkpoint")
        finally:
            timer.stop()
        print(f"A broker {how}: new leaders after {election:.1f} s, the longest stall {timer.longest:.1f} s.")
        self.extra_stalls.append(timer.longest - election)


@contextlib.contextmanager
def deployed(broker, folder, session_seconds):
    """A deployment whose topics are deleted afterwards, so that a broker serves many runs."""
    with Deployment(broker, folder) as running:
        running.configure({"kafka": {"session_timeout": f"{session_seconds}s"}})
        running.create_sources(predictions=3, labels=4, features=0)
        try:
            yield running
        finally:
            for node in broker.nodes.values() if isinstance(broker, KafkaCluster) else ():
                node.process.send_signal(signal.SIGCONT)
    admin = broker.admin()
    used = [topic for topic in admin.list_topics(timeout=60).topics if topic.startswith(running.group)]
    for deletion in admin.delete_topics(used).values():
        deletion.result(60)


def run_with_faults(
    deployment, seed, names, workers=2, least_messages=_MESSAGES_FOR_A_DRIFT, most_extra_stall=10, **launch
):
    """Returns the monitors as the workers saved them at the end."""
    for _ in range(workers):
        deployment.start_worker(**launch)
    traffic = Traffic(deployment, seed)
    cluster.wait_until_shared(deployment)
    traffic.start()
    try:
        driver = Faults(deployment, seed)
        driver.inflict(names)
        assert max(driver.extra_stalls, default=0) < most_extra_stall
    except BaseException:
        traffic.abandon()
        raise
    traffic.finish(least_messages)

    sources = (deployment.topics.predictions, deployment.topics.labels)
    deployment.wait_until(lambda: cluster.lag(deployment, *sources) == 0, "the sources' lag to reach 0", 240)
    cluster.wait_until_shared(deployment)
    cluster.wait_until_settled(deployment, traffic.sent)
    assert len(cluster.running(deployment)) == workers, "a worker gave up"
    assert [worker.stop() for worker in cluster.running(deployment)] == [0] * workers
    return guarantee.saved_monitors(deployment)


def assert_guarantee_holds(deployment, seed, names, **options):
    monitors = run_with_faults(deployment, seed, names, **options)
    guarantee.assert_counted_once(deployment, monitors)
    guarantee.assert_as_if_undisturbed(deployment, monitors)
    drifted = {event["model"] for event in cluster.distinct_events(deployment) if event["kind"] == "drift"}
    assert drifted >= set(MODELS)
