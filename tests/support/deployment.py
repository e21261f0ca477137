"""Real `driftwire worker` processes, with a group and topics of their own on a shared broker."""

import json
import os
import sys
import uuid
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from driftwire.config.schema import Topics
from driftwire.demo.processes import LOOPBACK, free_port, last_lines, spawn, stop
from driftwire.observe.client import fetch
from tests.support.waiting import wait_until


def _merged(base, changes):
    return base | {
        key: _merged(base[key], value) if isinstance(value, dict) and key in base else value
        for key, value in changes.items()
    }


class Worker:
    def __init__(self, config_file, folder, environment, launcher):
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.data_dir = folder / "data"
        self.log = folder / "worker.log"
        folder.mkdir(exist_ok=True)
        options = ["-c", config_file, "--metrics-port", self.port, "--data-dir", self.data_dir]
        self._command = [sys.executable, *launcher, "worker", *map(str, options)]
        self._environment = os.environ | environment
        self.start()

    def start(self):
        """Also after `stop` or `kill`, with the same port and data directory."""
        self.process = spawn(self._command, self.log, self._environment)

    def wait_ready(self, timeout=120):
        def ready():
            assert self.process.poll() is None, f"the worker ended:\n{last_lines(self.log, 40)}"
            return fetch(f"{self.url}/readyz")[0] == 200

        wait_until(ready, "the worker to be ready", timeout, lambda: last_lines(self.log, 40))
        return self

    def stop(self):
        return stop(self.process, grace=60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def output(self):
        return self.log.read_text(errors="replace")

    def status(self):
        code, text = fetch(f"{self.url}/status")
        return json.loads(text) if code == 200 else None

    def metric(self, name, **labels):
        """The values of the samples that have this name and these labels."""
        return [
            sample.value
            for family in text_string_to_metric_families(fetch(f"{self.url}/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]


class Deployment:
    """A context manager; it kills its workers at the end."""

    def __init__(self, broker, folder):
        self.broker = broker
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.group = f"test-{uuid.uuid4().hex[:10]}"
        kinds = ("predictions", "labels", "features", "events", "forecasts", "dead_letters")
        names = {kind: f"{self.group}.{kind.replace('_', '-')}" for kind in kinds}
        self.topics = Topics(**names)
        self.config_file = self.folder / "driftwire.yaml"
        self.workers = []
        self._settings = {}
        kafka = {"brokers": broker.address, "session_timeout": "6s"}
        self.configure({"group": self.group, "kafka": kafka, "topics": names, "checkpoint_every": "1s"})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()

    def configure(self, settings):
        """Merges nested settings into the config file, for workers started from now on."""
        self._settings = _merged(self._settings, settings)
        self.config_file.write_text(yaml.safe_dump(self._settings))

    def create_sources(self, predictions=3, labels=4, features=6):
        """With these partition counts; 0 leaves a topic out."""
        for kind, partitions in {"predictions": predictions, "labels": labels, "features": features}.items():
            if partitions:
                self.broker.create_topic(getattr(self.topics, kind), partitions)

    def start_worker(self, environment=None, launcher=("-m", "driftwire")):
        """Returns at once; chain `.wait_ready()`."""
        folder = self.folder / f"worker-{len(self.workers)}"
        self.workers.append(Worker(self.config_file, folder, environment or {}, launcher))
        return self.workers[-1]

    def send(self, topic, records):
        """Writes dicts as JSON keyed by their `id`, and bytes as they are."""
        producer, failures = self.broker.producer(), []
        for count, record in enumerate(records, 1):
            plain = isinstance(record, dict)
            key = str(record["id"]) if plain and "id" in record else None
            value = json.dumps(record) if plain else record
            producer.produce(topic, value, key, on_delivery=lambda error, _: error and failures.append(error))
            if count % 50_000 == 0:
                producer.flush(120)
        assert producer.flush(120) == 0 and not failures, failures[:3]

    def events(self):
        """As dicts, with any repeats."""
        return [json.loads(message.value()) for message in self.broker.read(self.topics.events)]

    def wait_until(self, condition, what, timeout=120):
        """A timeout shows the end of each worker's log."""
        return wait_until(
            condition, what, timeout, lambda: "\n---\n".join(last_lines(w.log) for w in self.workers)
        )
