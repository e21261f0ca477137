"""A whole worker's CPU time in every format, beside plain JSON, the release, Quix Streams and a bare loop.

A worker first reads a tenth of the stream, so that its start does not count. The rest waits in an open
transaction, and becomes a backlog when that is committed.
"""

import contextlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from benchmarks.speed.service import encodings
from benchmarks.speed.service.encodings import EMBEDDINGS, FORMATS, Encoding, Record
from benchmarks.speed.service.runs import apache_kafka, cpu_so_far, deployed, run_peer, work_through
from benchmarks.speed.service.traffic import PARTITIONS, Backlog, Workload
from benchmarks.table import print_table
from driftwire.values import DAY
from tests.support.apicurio import Apicurio
from tests.support.brokers import ApacheKafka
from tests.support.release import RELEASE, release_environment

PREDICTIONS = int(os.environ.get("BENCH_PREDICTIONS", "200000"))
CASES = (*FORMATS, "quix", "release", *EMBEDDINGS)
_START_UP = 1000
_WEEKS = 3


@dataclass(frozen=True)
class Measured:
    microseconds: float
    """For each prediction, label or logged request: a message, or a row of a batch."""
    found: bool
    """Whether the planted changes were."""


class Bench:
    def __init__(self, broker: ApacheKafka, registry: Apicurio) -> None:
        self._broker, self._registry = broker, registry
        self.register = registry.register

    def worker(
        self, encoding: Encoding, count: int, step_ms: int = 1, environment: dict[str, str] | None = None
    ) -> Measured:
        count, early = (size - size % encoding.rows for size in (count, count // 10))
        stream = _stream(count, step_ms)
        with self._topics(encoding) as topics, deployed(self._broker) as deployment:
            deployment.configure(
                encoding.settings | {"topics": topics, "registry": {"url": self._registry.url}}
            )
            first = self._produce(self._producer(), topics, encoding, stream[:early])
            worker = deployment.start_worker(environment)
            producer = self._producer(
                {"transactional.id": uuid.uuid4().hex, "transaction.timeout.ms": 900_000}
            )
            producer.init_transactions(120)
            producer.begin_transaction()
            rest = self._produce(producer, topics, encoding, stream[early:])
            work_through(worker.wait_ready(600), first * encoding.rows)
            before = cpu_so_far(worker)
            producer.commit_transaction(120)
            work_through(worker, (first + rest) * encoding.rows)
            cpu = cpu_so_far(worker) - before
            worker.stop()
            if letters := self._broker.read(deployment.topics.dead_letters):
                raise RuntimeError(f"messages were refused: {letters[0].headers()}")
            families = {event["detector"] for event in deployment.events() if event["kind"] == "drift"}
        return Measured(cpu * 1e6 / (rest * encoding.rows), {"lfr", "slwe"} <= families)

    def peer(self, name: str, encoding: Encoding, count: int, wire: str) -> Measured:
        """Its CPU time less that of a run over 1,000 predictions."""
        costs = []
        for size in (_START_UP, count):
            with self._topics(encoding) as topics:
                self._produce(self._producer(), topics, encoding, _stream(size))
                backlog = Backlog(
                    Workload(size, encodings.FEATURES), topics["predictions"], topics["labels"], 0
                )
                costs.append(run_peer(self._broker, backlog, name, wire, self._registry.url))
        return Measured((costs[1].cpu - costs[0].cpu) * 1e6 / (2 * (count - _START_UP)), costs[1].found == 1)

    @contextlib.contextmanager
    def _topics(self, encoding: Encoding) -> Iterator[dict[str, str]]:
        topics = {kind: f"bench-{uuid.uuid4().hex[:8]}.{kind}" for kind in encoding.kinds}
        for topic in topics.values():
            self._broker.create_topic(topic, PARTITIONS, {"retention.ms": "-1"})
        yield topics
        admin = self._broker.admin()
        for deletion in admin.delete_topics(list(topics.values())).values():
            deletion.result()

    def _producer(self, settings: dict[str, object] | None = None):
        return self._broker.producer(
            {"linger.ms": 50, "queue.buffering.max.messages": 10**6} | (settings or {})
        )

    def _produce(self, producer, topics: dict[str, str], encoding: Encoding, stream: list[Record]) -> int:
        count = 0
        for count, (stamp, (kind, key, value, headers)) in enumerate(encoding.messages(stream), 1):
            producer.produce(topics[kind], value, key, timestamp=stamp, headers=headers)
            while count % 1000 == 0 and len(producer) > 50_000:
                producer.poll(0.05)
        if producer.flush(300):
            raise RuntimeError("the broker did not take the whole backlog")
        return count


def _stream(count: int, step_ms: int = 1) -> list[Record]:
    return encodings.records(count, int(time.time() * 1000), step_ms)


def _yes(*runs: Measured) -> str:
    return "yes" if all(run.found for run in runs) else "no"


def beside_plain_json(bench: Bench, names: list[str]) -> None:
    plain, runs = [], {}
    for number, name in enumerate(names):
        if number % 5 == 0:
            plain.append(bench.worker(encodings.plain(bench.register), PREDICTIONS))
        runs[name] = bench.worker(FORMATS[name][0](bench.register), PREDICTIONS)
        print(
            f"{name}: {runs[name].microseconds:.1f} µs, plain JSON: {plain[-1].microseconds:.1f}", flush=True
        )
    base = median(run.microseconds for run in plain)
    rows = [
        [n, run.microseconds, run.microseconds / base, FORMATS[n][1], _yes(run)] for n, run in runs.items()
    ]
    header = ["format", "µs a message or row", "÷ plain JSON", "target, at most", "changes found"]
    print_table("A whole worker, 20 features", header, [["plain JSON", base, 1, "", _yes(*plain)], *rows])


def beside_quix(bench: Bench) -> None:
    avro = encodings.avro(bench.register)
    ours, theirs = bench.worker(avro, PREDICTIONS), bench.peer("quix", avro, PREDICTIONS // 8, "avro")
    row = [
        ours.microseconds,
        theirs.microseconds,
        theirs.microseconds / ours.microseconds,
        7,
        _yes(ours, theirs),
    ]
    print_table(
        "Avro", ["Driftwire, µs", "Quix Streams, µs", "times as fast", "target", "changes found"], [row]
    )


def beside_the_release(bench: Bench) -> None:
    scores, rows = encodings.scores(bench.register), []
    bare = bench.peer("bare", scores, 2 * PREDICTIONS, "json").microseconds
    spans = {"1,000 a second": 1, f"over {_WEEKS} weeks": _WEEKS * 7 * DAY // 1000 // (2 * PREDICTIONS)}
    for name, step_ms in spans.items():
        ours, theirs = (
            bench.worker(scores, 2 * PREDICTIONS, step_ms, own) for own in ({}, release_environment())
        )
        speeds = theirs.microseconds / ours.microseconds, bare / ours.microseconds
        rows.append([name, ours.microseconds, theirs.microseconds, *speeds, _yes(ours, theirs)])
    header = ["predictions", "µs", f"{RELEASE}, µs", "speed ÷ it (target 0.8)", "÷ bare loop (aim 0.5)"]
    print_table("Plain JSON with scores and every default detector", [*header, "changes found"], rows)


def beside_the_bare_loop(bench: Bench, names: list[str]) -> None:
    rows = []
    for name in names:
        encoding, count = EMBEDDINGS[name](bench.register), PREDICTIONS // 5
        ours = bench.worker(encoding, count).microseconds
        bare = bench.peer("bare", encoding, count, name).microseconds
        rows.append([name, ours, bare, bare / ours])
    header = ["format", "µs a message", "bare loop, µs", "speed ÷ it"]
    print_table(f"Predictions with an embedding of {encodings.DIMENSIONS}, and their labels", header, rows)


def main(cases: list[str]) -> None:
    with apache_kafka() as broker, tempfile.TemporaryDirectory() as folder, Apicurio(folder) as registry:
        bench = Bench(broker, registry)
        if names := [name for name in cases if name in FORMATS]:
            beside_plain_json(bench, names)
        if "quix" in cases:
            beside_quix(bench)
        if "release" in cases:
            beside_the_release(bench)
        if names := [name for name in cases if name in EMBEDDINGS]:
            beside_the_bare_loop(bench, names)


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in CASES]:
        sys.exit(f"No such case: {', '.join(unknown)}. There are {', '.join(CASES)}.")
    main(sys.argv[1:] or list(CASES))
