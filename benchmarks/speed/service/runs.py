"""Runs a real worker, or a peer, over a backlog and tells what it cost. Needs Linux, for /proc."""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.speed.service.traffic import Backlog
from driftwire.observe.client import fetch
from tests.support.brokers import FULL_SPEED, ApacheKafka
from tests.support.deployment import Deployment, Worker

REPEATS = int(os.environ.get("BENCH_REPEATS", "3"))
_PEERS = Path(__file__).with_name("peers")
# Quix Streams pins an older confluent-kafka, so `make bench` gives it an environment of its own.
QUIX_PYTHON = Path(__file__).resolve().parents[3] / ".cache" / "quix" / "bin" / "python"
_SCRAPE_SECONDS = 15
_LONGEST_RUN_SECONDS = 1800


@dataclass(frozen=True)
class Cost:
    cpu: float
    """Seconds of the whole process, from its start to its exit."""
    peak_bytes: int = 0
    found: float = 0.0
    """The share of the planted changes."""
    log_bytes: int = 0
    changelog_bytes: int = 0


@contextlib.contextmanager
def apache_kafka() -> Iterator[ApacheKafka]:
    with tempfile.TemporaryDirectory() as folder, ApacheKafka(folder, jvm=FULL_SPEED) as broker:
        yield broker


@contextlib.contextmanager
def deployed(broker: ApacheKafka, backlog: Backlog | None = None) -> Iterator[Deployment]:
    """With the product's defaults, not those of the tests."""
    with tempfile.TemporaryDirectory() as folder, Deployment(broker, folder) as deployment:
        deployment.configure({"checkpoint_every": "10s", "kafka": {"session_timeout": "20s"}})
        if backlog:
            deployment.configure({"topics": {"predictions": backlog.predictions, "labels": backlog.labels}})
        yield deployment


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cpu_so_far(worker: Worker) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_bytes(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


def rows_done(worker: Worker, model: str = "model-0") -> int:
    """Asks for one model only, so that the question costs the same however many there are."""
    code, text = fetch(f"{worker.url}/status?model={model}")
    partitions = json.loads(text)["worker"]["partitions"].values() if code == 200 else ()
    return sum(partition["counts"]["rows"] - partition["held_rows"] for partition in partitions)


def work_through(worker: Worker, rows: int) -> None:
    """Waits for the rows, scraping as Prometheus would."""
    scraped, deadline = 0.0, time.monotonic() + _LONGEST_RUN_SECONDS
    while rows_done(worker) < rows:
        if worker.process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the worker did not finish:\n{worker.output()[-3000:]}")
        if time.monotonic() - scraped > _SCRAPE_SECONDS:
            scraped = time.monotonic()
            fetch(f"{worker.url}/metrics")
        time.sleep(0.5)


def run_driftwire(broker: ApacheKafka, backlog: Backlog) -> Cost:
    workload = backlog.workload
    with deployed(broker, backlog) as deployment:
        before = children_cpu()
        worker = deployment.start_worker().wait_ready()
        work_through(worker, workload.messages)
        peak = peak_bytes(worker.process.pid)
        worker.stop()
        cpu = children_cpu() - before
        drifts = [event for event in deployment.events() if event["kind"] == "drift"]
        found = {event["model"] for event in drifts if event["detector"] == "lfr"}
        moved = {event["model"] for event in drifts if event["subject"] == "x0"}
        planted = workload.models * (workload.labelled + bool(workload.features))
        stored = {"log": 0, "changelog": 0}
        for segment in (broker.folder / "data").glob(f"{deployment.group}*/*.log"):
            topic = segment.parent.name.rpartition("-")[0]
            if topic.endswith("log"):
                stored["changelog" if topic.endswith("changelog") else "log"] += segment.stat().st_size
        return Cost(cpu, peak, (len(found) + len(moved)) / max(planted, 1), *stored.values())


def run_peer(
    broker: ApacheKafka, backlog: Backlog, name: str, wire: str = "json", registry: str = ""
) -> Cost:
    python = QUIX_PYTHON if name == "quix" else sys.executable
    arguments = [broker.address, backlog.predictions, backlog.labels, str(backlog.workload.messages)]
    with tempfile.TemporaryDirectory() as folder:
        before = children_cpu()
        done = subprocess.run(
            [python, _PEERS / f"{name}.py", *arguments, wire, registry],
            cwd=folder,
            stdout=subprocess.PIPE,
            check=True,
            timeout=_LONGEST_RUN_SECONDS,
        )
        cpu = children_cpu() - before
    alarms = set(json.loads(done.stdout))
    planted = {"error", "x0"} if backlog.workload.features else {"error"}
    return Cost(cpu, found=len(alarms & planted) / len(planted))
