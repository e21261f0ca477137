"""docker-compose.yml without Docker: its commands, settings and health checks, moved to loopback ports."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

import yaml

from deploy.generate.alerts import HOLD_SECONDS
from driftwire.demo.processes import LOOPBACK, free_port, last_lines, spawn, stop
from driftwire.observe.client import fetch
from tests.deploy import dockerfile
from tests.support.brokers import ApacheKafka
from tests.support.waiting import wait_until

ROOT = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


class Stack(contextlib.ExitStack):
    """Only waiting times differ from the files in deploy/, and a fixed target replaces Compose's DNS."""

    def __init__(self, folder, webhook):
        super().__init__()
        self.folder, self._webhook = folder, webhook
        self.ports = {port: free_port() for port in (9090, 9092, 9093, 9464, 19092, 19093)}

    def start_kafka(self):
        settings = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self._local(value)
            for name, value in SERVICES["kafka"]["environment"].items()
        }
        settings |= {"log.dirs": self.folder / "kafka/data", "node.id": int(settings["node.id"])}
        self.kafka = self.enter_context(ApacheKafka(self.folder / "kafka", settings, port=self.ports[9092]))
        self._wait_healthy("kafka")

    def start_worker(self, config):
        (self.folder / "driftwire.yaml").write_text(yaml.safe_dump(config))
        environment = SERVICES["worker"]["environment"] | {
            "DRIFTWIRE_CONFIG": self.folder / "driftwire.yaml",
            "DRIFTWIRE_METRICS_PORT": self.ports[9464],
            "DRIFTWIRE_DATA_DIR": self.folder / "data",
        }
        self._start("worker", [sys.executable, "-m", "driftwire"], environment=environment)

    def start_traffic(self):
        self._start("traffic", [sys.executable, "-m", "driftwire"], ["--seconds", "8"])

    def start_alerting(self):
        self._write_configs()
        for name, program, port in (
            ("prometheus", "prometheus", 9090),
            ("alertmanager", "prometheus-alertmanager", 9093),
        ):
            self._start(name, [program], [f"--web.listen-address={LOOPBACK}:{self.ports[port]}"])

    def wait_healthy(self):
        for name in ("worker", "prometheus", "alertmanager"):
            self._wait_healthy(name)

    def ask(self, route, **parameters):
        code, text = fetch(f"http://{LOOPBACK}:{self.ports[9090]}/api/v1/{route}?{urlencode(parameters)}")
        assert code == 200, (parameters, text)
        return json.loads(text)["data"]

    def output(self, name):
        return (self.folder / f"{name}.log").read_text()

    def wait_until(self, condition, what):
        def logs():
            return "\n".join(f"{log.name}:\n{last_lines(log)}" for log in self.folder.glob("*.log"))

        return wait_until(condition, what, 180, logs)

    def _start(self, name, program, extra=(), environment=None):
        command = [*program, *map(self._local, SERVICES[name]["command"]), *extra]
        variables = os.environ | {key: self._local(value) for key, value in (environment or {}).items()}
        self.callback(stop, spawn(command, self.folder / f"{name}.log", variables), grace=0)

    def _wait_healthy(self, name):
        check = SERVICES[name]["healthcheck"]["test"][1:] if name != "worker" else dockerfile.health_check()
        command = [sys.executable if word == "python" else self._local(word) for word in check]
        wait_until(lambda: subprocess.run(command, capture_output=True).returncode == 0, f"{name}'s health")

    def _local(self, value):
        if not isinstance(value, str):
            return str(value)
        value = re.sub(r"\b(kafka|alertmanager):(?=\d)|(?<=//):(?=\d)", f"{LOOPBACK}:", value)
        value = re.sub(r"\b\d{4,5}\b", lambda port: str(self.ports.get(int(port[0]), port[0])), value)
        return re.sub(r"=(/etc)?/(prometheus|alertmanager)", rf"={self.folder}/\2", value)

    def _write_configs(self):
        source, target = ROOT / "deploy/prometheus", self.folder / "prometheus"
        target.mkdir()
        prometheus = yaml.safe_load((source / "prometheus.yml").read_text())
        prometheus["global"] = dict.fromkeys(prometheus["global"], "1s")
        (alertmanagers,) = prometheus["alerting"]["alertmanagers"][0]["static_configs"]
        alertmanagers["targets"] = [self._local(address) for address in alertmanagers["targets"]]
        (job,) = prometheus["scrape_configs"]
        (discovery,) = job.pop("dns_sd_configs")
        assert discovery["names"] == ["worker"]
        job["static_configs"] = [{"targets": [f"{LOOPBACK}:{self.ports[discovery['port']]}"]}]
        (target / "prometheus.yml").write_text(yaml.safe_dump(prometheus))

        alertmanager = yaml.safe_load((source / "alertmanager.yml").read_text())
        alertmanager["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        alertmanager["receivers"][0]["webhook_configs"][0]["url"] = self._webhook
        (target / "alertmanager.yml").write_text(yaml.safe_dump(alertmanager))
        (target / "rules.yml").write_text(
            re.sub(rf"\b{HOLD_SECONDS}(?!\d)", "8", (source / "rules.yml").read_text())
        )
