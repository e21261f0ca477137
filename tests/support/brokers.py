"""Apache Kafka in KRaft mode, or else the embedded broker, on loopback."""

import contextlib
import functools
import hashlib
import os
import shutil
import subprocess
import time
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from driftwire.config.schema import KafkaConfig
from driftwire.demo.broker import embedded_broker
from driftwire.demo.processes import LOOPBACK, free_port, is_listening, last_lines, spawn, stop
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.errors import Unreachable
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import confluent_settings
from tests.support.waiting import wait_until

_POM = Path(__file__).with_name("pom.xml")
_CACHE = Path(__file__).resolve().parents[2] / ".cache"
QUICK_START = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
FULL_SPEED = ("-Xmx2g",)


def why_no_apache_kafka():
    missing = [tool for tool in ("java", "mvn") if not shutil.which(tool)]
    return f"Apache Kafka needs Java 17 and Maven; not found: {', '.join(missing)}" if missing else None


@functools.cache
def classpath():
    cached = _CACHE / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}.classpath"
    if not (cached.exists() and all(map(os.path.exists, cached.read_text().split(os.pathsep)))):
        _CACHE.mkdir(exist_ok=True)
        fresh = cached.with_suffix(f".{os.getpid()}")
        _run(["mvn", "-B", "-q", "-f", _POM, "dependency:build-classpath", f"-Dmdep.outputFile={fresh}"])
        fresh.replace(cached)
    return cached.read_text()


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


class Broker:
    """What both brokers offer. The clients are confluent-kafka's, with its default partitioner."""

    def __init__(self, folder, port=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = port or free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.config = KafkaConfig(brokers=self.address)
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def admin(self):
        return AdminClient(confluent_settings(self.config))

    def producer(self, settings=None):
        # Or a batch that a new partition refused could land behind the next one.
        in_order = {"enable.idempotence": self.is_apache}
        return Producer(confluent_settings(self.config) | in_order | (settings or {}))

    def create_topic(self, name, partitions=1, settings=None):
        ensure_topics(self.config, [TopicSpec(name, partitions, settings or {})])

    def read(self, topic):
        """Every committed message that the topic holds now; none if it does not exist."""
        settings = {"group.id": "test-reader", "enable.auto.commit": False, "enable.partition.eof": True}
        settings |= {"fetch.wait.max.ms": 10}
        with contextlib.closing(Consumer(confluent_settings(self.config) | settings)) as consumer:
            found = consumer.list_topics(timeout=60).topics.get(topic)
            unfinished = set(found.partitions if found else ())
            consumer.assign([TopicPartition(topic, number, offset=-2) for number in unfinished])
            messages, deadline = [], time.monotonic() + 120
            while unfinished:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"partitions {unfinished} of {topic} never ended")
                for message in consumer.consume(1000, timeout=0.05):
                    if not (error := message.error()):
                        messages.append(message)
                    elif error.code() == error._PARTITION_EOF:
                        unfinished.discard(message.partition())
                    elif error.fatal():
                        raise KafkaException(error)
            return messages


class EmbeddedBroker(Broker):
    """No compaction, transactions or idempotent producers, and nothing survives a restart."""

    is_apache = False

    def start(self):
        self._running = contextlib.ExitStack()
        self.process = self._running.enter_context(embedded_broker(self.port, self.folder))

    def kill(self):
        self._running.close()


class ApacheKafka(Broker):
    """One node. `properties` override the broker's settings; `listeners` maps more names to protocols."""

    is_apache = True

    def __init__(self, folder, properties=None, *, port=None, listeners=None, jvm=QUICK_START):
        super().__init__(folder, port)
        self.log = self.folder / "kafka.log"
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self.addresses = {name: f"{LOOPBACK}:{free_port()}" for name in protocols}
        self.addresses["PLAINTEXT"] = self.address
        urls = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "listeners": urls,
            "listener.security.protocol.map": ",".join(f"{k}:{v}" for k, v in protocols.items()),
            "log.dirs": self.folder / "data",
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            "log.cleaner.backoff.ms": 1000,
            "log.retention.check.interval.ms": 1000,
            "log.initial.task.delay.ms": 1000,
            "log.index.size.max.bytes": 1 << 20,
            "broker.heartbeat.interval.ms": 250,
            # A killed broker may not register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
        } | (properties or {})
        self._properties = self.folder / "server.properties"
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        self._java = ["java", *jvm, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", classpath()]

    def start(self):
        """Also after `stop` or `kill`: the data and the address stay."""
        if not (self.folder / "data" / "meta.properties").exists():
            cluster = ["--cluster-id", "ZHJpZnR3aXJlLXRlc3RzMQ", "--config", self._properties]
            _run([*self._java, "kafka.tools.StorageTool", "format", *cluster])
        self.process = spawn([*self._java, "kafka.Kafka", str(self._properties)], self.log)
        wait_until(self._answers, "Apache Kafka to start", 180, lambda: last_lines(self.log))

    def _answers(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"Apache Kafka stopped:\n{last_lines(self.log, 40)}")
        with contextlib.suppress(Unreachable):
            return is_listening(self.port) and probe(self.config).brokers
        return False

    def stop(self):
        stop(self.process, grace=60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()
