"""A seeded driver of faults, with traffic that flows throughout."""

import itertools
import json
import random
import shutil
import signal
import threading
import time

from driftwire.config.sources import changelog_topic, log_topic
from tests.integration import cluster

MODELS = ("fraud", "churn", "spam", "clicks", "credit", "intent")
SESSION_SECONDS = 3
_BURST, _BURST_SECONDS = 200, 0.05
_LABEL_DELAY_BURSTS = 20
_ROWS_BETWEEN_CHANGES = 18_000


class Traffic(threading.Thread):
    """Predictions, their labels a second later, and some junk. The models' accuracy keeps changing."""

    def __init__(self, deployment, seed):
        super().__init__(daemon=True)
        self._topics, self._random = deployment.topics, random.Random(seed)
        self._producer = deployment.broker.producer({"enable.idempotence": True, "compression.type": "lz4"})
        self._done = threading.Event()
        self.sent = 0

    def run(self):
        numbers, labels = itertools.count(), []
        while not self._done.wait(_BURST_SECONDS):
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

    def finish(self, at_least=2 * _ROWS_BETWEEN_CHANGES + 15_000):
        while self.sent < at_least and self.is_alive():
            time.sleep(0.1)
        self._done.set()
        self.join()
        assert self._producer.flush(120) == 0


class Faults:
    """Each public method is one fault. None waits for the group to settle, so they overlap."""

    def __init__(self, deployment, seed):
        self._deployment, self._random = deployment, random.Random(seed)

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


ALL = ("kill", "delete_data_directory", "stall", "join_and_leave", "restart_broker", "fail_deliveries")
