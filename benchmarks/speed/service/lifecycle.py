"""Starting, idling and recovering."""

import subprocess
import sys
import tempfile
import time
from statistics import median

from benchmarks.speed.service.runs import (
    REPEATS,
    apache_kafka,
    cpu_so_far,
    deployed,
    peak_bytes,
    rows_done,
    work_through,
)
from benchmarks.speed.service.traffic import Backlog, Workload, fill
from benchmarks.table import print_table
from tests.support.brokers import ApacheKafka
from tests.support.deployment import Worker

_IDLE_SECONDS = 20


def _help_seconds() -> float:
    started = time.monotonic()
    subprocess.run([sys.executable, "-m", "driftwire", "--help"], capture_output=True, check=True)
    return time.monotonic() - started


def _seconds_until_rows(worker: Worker, rows: int) -> float:
    """From now, for a worker that was just started."""
    started = time.monotonic()
    worker.wait_ready(600)
    while rows_done(worker) < rows:
        time.sleep(0.05)
    return time.monotonic() - started


def _start(broker: ApacheKafka, backlog: Backlog, environment: dict[str, str]) -> float:
    with deployed(broker, backlog) as deployment:
        return _seconds_until_rows(deployment.start_worker(environment), 1)


def _idle_share(broker: ApacheKafka, backlog: Backlog) -> float:
    with deployed(broker, backlog) as deployment:
        worker = deployment.start_worker().wait_ready()
        work_through(worker, backlog.workload.messages)
        time.sleep(_IDLE_SECONDS)
        before = cpu_so_far(worker)
        time.sleep(_IDLE_SECONDS)
        return (cpu_so_far(worker) - before) / _IDLE_SECONDS


def _recovery(broker: ApacheKafka, waiting: int) -> list[object]:
    with deployed(broker, fill(broker, Workload(waiting, labelled=False))) as deployment:
        worker = deployment.start_worker().wait_ready()
        work_through(worker, waiting)
        filled, seconds, peaks = peak_bytes(worker.process.pid), [], []
        for _ in range(REPEATS):
            worker.stop()
            worker.start()
            seconds.append(_seconds_until_rows(worker, waiting))
            peaks.append(peak_bytes(worker.process.pid))
        return [waiting, round(filled / 1e6), median(seconds), round(median(peaks) / 1e6)]


def main() -> None:
    with apache_kafka() as broker, tempfile.TemporaryDirectory() as empty:
        small = fill(broker, Workload(5000, 20))
        figures = [
            ["`driftwire --help`, s", median(_help_seconds() for _ in range(9)), 0.3],
            ["start to first record, s", median(_start(broker, small, {}) for _ in range(REPEATS)), 10],
            [
                "the same with no compiled code cached, s",
                _start(broker, small, {"NUMBA_CACHE_DIR": empty}),
                10,
            ],
            ["idle worker, % of a core", 100 * _idle_share(broker, small), 3],
        ]
        print_table("Starting and idling", ["what", "measured", "target"], figures)
        print_table(
            "Restart of a worker whose predictions all wait for labels",
            ["waiting", "peak MB before", "start to recovered, s", "peak MB after"],
            [_recovery(broker, waiting) for waiting in (1_000_000, 10_000_000)],
        )


if __name__ == "__main__":
    main()
