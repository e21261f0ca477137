"""The demo's own broker and worker, and what the report needs of them."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from driftwire.config.schema import Config, KafkaConfig
from driftwire.demo.broker import embedded_broker
from driftwire.demo.processes import LOOPBACK, free_port, last_lines, spawn, stop
from driftwire.demo.stage import create_sources
from driftwire.errors import DriftwireError
from driftwire.monitor.status import ModelStatus
from driftwire.observe.client import fetch
from driftwire.observe.status import read_model

_START_SECONDS = 300.0


class LocalWorker:
    def __init__(self, config: Config, address: str, process: subprocess.Popen[bytes], log: Path) -> None:
        self.config, self.address = config, address
        self._process, self._log = process, log

    def status(self, model: str) -> ModelStatus | None:
        code, text = self._get(f"status?model={model}")
        return read_model(json.loads(text)["models"][0]) if code == 200 else None

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self._get("readyz")[0] != 200:
            if time.monotonic() > deadline:
                raise self.failure("did not get ready")
            time.sleep(0.1)

    def failure(self, what: str) -> DriftwireError:
        return DriftwireError(f"The demo's worker {what}. Its log ends:\n{last_lines(self._log, 30)}")

    def _get(self, route: str) -> tuple[int, str]:
        if self._process.poll() is not None:
            raise self.failure("stopped")
        return fetch(f"http://{self.address}/{route}")


@contextlib.contextmanager
def local_worker() -> Iterator[LocalWorker]:
    broker_port = free_port()
    config = Config(kafka=KafkaConfig(brokers=f"{LOOPBACK}:{broker_port}"))
    with (
        tempfile.TemporaryDirectory(prefix="driftwire-demo-") as name,
        embedded_broker(broker_port, Path(name)),
    ):
        create_sources(config, partitions=1)
        port, log = free_port(), Path(name) / "worker.log"
        # The user's own settings could point this worker at a real cluster.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("DRIFTWIRE_")}
        # The story's days pass in under a second each. The detectors are at their defaults.
        environment |= {"DRIFTWIRE_TDX_EVERY": "1s", "DRIFTWIRE_KAFKA_SESSION_TIMEOUT": "6s"}
        options = ["--broker", config.kafka.brokers, "--metrics-port", str(port), "--data-dir", name]
        python = [sys.executable, "-P", "-m"]
        with contextlib.ExitStack() as children:
            process = spawn([*python, "driftwire", "worker", *options], log, environment)
            children.callback(stop, process, grace=5)
            yield LocalWorker(config, f"{LOOPBACK}:{port}", process, log)
