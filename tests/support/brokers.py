"""Apache Kafka in KRaft mode, or else the embedded broker, on loopback."""

import contextlib
import functools
import hashlib
import os
import shutil
import signal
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
_CLUSTER_ID = "ZHJpZnR3aXJlLXRlc3RzMQ"
CURRENT = "4.1.2"
QUICK_START = ("-Xmx512m", "-Xmn128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
QUICK_START += ("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote")
FULL_SPEED = ("-Xmx2g",)


def why_no_apache_kafka():
    missing = [tool for tool in ("java", "mvn") if not shutil.which(tool)]
    return f"Apache Kafka needs Java 17 and Maven; not found: {', '.join(missing)}" if missing else None


def _cached(version, suffix):
    _CACHE.mkdir(exist_ok=True)
    return _CACHE / f"kafka-{version}-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}.{suffix}"


@functools.cache
def classpath(version=CURRENT):
    cached = _cached(version, "classpath")
    if not (cached.exists() and all(map(os.path.exists, cached.read_text().split(os.pathsep)))):
        fresh = cached.with_suffix(f".{os.getpid()}")
        options = [f"-Dkafka.version={version}", f"-Dmdep.outputFile={fresh}"]
        _run(["mvn", "-B", "-q", "-f", _POM, "dependency:build-classpath", *options])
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
    """One node. `properties` override the broker's settings, and None leaves one out. `listeners` maps more
    names to protocols, and `plugins` is a folder of Java classes."""

    is_apache = True

    def __init__(self, folder, properties=None, *, port=None, listeners=None, jvm=QUICK_START, plugins=None):
        super().__init__(folder, port)
        self.log, self.data = self.folder / "kafka.log", self.folder / "data"
        self.version, self._jvm, self._plugins = CURRENT, jvm, plugins
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self.addresses = {name: f"{LOOPBACK}:{free_port()}" for name in protocols}
        self.addresses["PLAINTEXT"] = self.address
        urls = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        self.settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "listeners": urls,
            "listener.security.protocol.map": ",".join(f"{k}:{v}" for k, v in protocols.items()),
            "log.dirs": self.data,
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

    @property
    def node(self):
        return self.settings["node.id"] or self.settings["broker.id"]

    def java(self, *arguments):
        path = os.pathsep.join(filter(None, (classpath(self.version), self._plugins and str(self._plugins))))
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return ["java", *self._jvm, quiet, "-cp", path, *map(str, arguments)]

    def start(self):
        """Also after `stop` or `kill`: the data and the address stay."""
        self.launch()
        self.wait_started()

    def launch(self):
        file = self.folder / "server.properties"
        file.write_text("".join(f"{k}={v}\n" for k, v in self.settings.items() if v is not None))
        if self.settings["process.roles"] and not self.data.exists():
            self._format(file)
        archive, self._class_list, sharing = _cached(self.version, "jsa"), None, []
        if self._jvm == QUICK_START and archive.exists():
            sharing = [f"-XX:SharedArchiveFile={archive}"]
        elif self._jvm == QUICK_START and self.version == CURRENT:
            self._class_list = self.folder / "classes"
            sharing = [f"-XX:DumpLoadedClassList={self._class_list}"]
        self.process = spawn(self.java(*sharing, "kafka.Kafka", file), self.log)

    def _archive_classes(self):
        """Java's class data sharing halves the CPU time of every later start. One process builds it."""
        archive = _cached(self.version, "jsa")
        try:
            archive.with_suffix(".begun").touch(exist_ok=False)
        except FileExistsError:
            return
        # The broker is still writing the list, so its last line may be cut off.
        whole_lines = self._class_list.with_suffix(".list")
        whole_lines.write_text(self._class_list.read_text().rpartition("\n")[0] + "\n")
        fresh = archive.with_suffix(".fresh")
        options = ["-Xshare:dump", f"-XX:SharedClassListFile={whole_lines}", f"-XX:SharedArchiveFile={fresh}"]
        if not subprocess.run(
            ["java", *self._jvm, *options, "-cp", classpath()], capture_output=True
        ).returncode:
            fresh.replace(archive)

    def _format(self, properties):
        """Kafka's tool takes seconds to write two small files, so one run of it serves every broker."""
        name, cached = "bootstrap.checkpoint", _cached(self.version, "checkpoint")
        if cached.exists():
            self.data.mkdir()
            shutil.copy(cached, self.data / name)
            identity = f"version=1\ncluster.id={_CLUSTER_ID}\nnode.id={self.node}\n"
            (self.data / "meta.properties").write_text(identity)
        else:
            _run(self.java("kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", properties))
            shutil.copy(self.data / name, cached.with_suffix(f".{os.getpid()}")).replace(cached)

    def wait_started(self):
        wait_until(self._answers, "Apache Kafka to start", 300, lambda: last_lines(self.log))
        if self._class_list:
            self._archive_classes()

    def _answers(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"Apache Kafka stopped:\n{last_lines(self.log, 40)}")
        with contextlib.suppress(Unreachable):
            listed = probe(self.config).brokers if is_listening(self.port) else {}
            return self.node in listed
        return False

    def stop(self):
        stop(self.process, grace=60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()


class KafkaCluster(Broker):
    """Three nodes, each a broker and a controller, with Kafka's usual replication. `nodes` is by node id."""

    is_apache = True

    def __init__(self, folder, properties=None):
        super().__init__(folder)
        replicated = {"offsets.topic.replication.factor": 3, "min.insync.replicas": 2}
        self.nodes = {
            node: ApacheKafka(
                self.folder / f"node-{node}", replicated | {"node.id": node} | (properties or {})
            )
            for node in (1, 2, 3)
        }
        voters = ",".join(f"{node}@{each.addresses['CONTROLLER']}" for node, each in self.nodes.items())
        for each in self.nodes.values():
            each.settings["controller.quorum.voters"] = voters
        self.address = ",".join(each.address for each in self.nodes.values())
        self.config = KafkaConfig(brokers=self.address)

    def start(self):
        """Those that are not running."""
        stopped = [
            each for each in self.nodes.values() if not each.process or each.process.poll() is not None
        ]
        try:
            for each in stopped:
                each.launch()
            for each in stopped:
                each.wait_started()
        except BaseException:
            self.kill()
            raise

    def kill(self):
        for each in self.nodes.values():
            if each.process:
                each.kill()

    def metadata(self):
        return probe(self.config, timeout=120)

    def coordinator(self):
        """The node that coordinates every group; None before the first group."""
        offsets = self.metadata().topics.get("__consumer_offsets")
        return offsets and offsets.partitions[0].leader

    def heal(self):
        """Wake or start every node, and wait until all replicas are in sync."""
        for each in self.nodes.values():
            each.process.send_signal(signal.SIGCONT)
        self.start()

        def in_sync():
            cluster = self.metadata()
            partitions = [each for topic in cluster.topics.values() for each in topic.partitions.values()]
            return len(cluster.brokers) == 3 and all(len(p.isrs) == len(p.replicas) for p in partitions)

        wait_until(in_sync, "every replica to be in sync", 240)


class ZooKeeperKafka(ApacheKafka):
    """One broker of an older release, with its ZooKeeper. Set `version` before a start to upgrade it."""

    def __init__(self, folder, version):
        super().__init__(folder)
        self.version, self._zookeeper_port = version, free_port()
        of_kraft = ("process.roles", "node.id", "controller.quorum.voters", "controller.listener.names")
        self.settings |= dict.fromkeys(of_kraft) | {
            "broker.id": 1,
            "listeners": f"PLAINTEXT://{self.address}",
            "zookeeper.connect": f"{LOOPBACK}:{self._zookeeper_port}",
            "zookeeper.connection.timeout.ms": 120_000,
        }

    def __enter__(self):
        file = self.folder / "zookeeper.properties"
        file.write_text(
            f"dataDir={self.folder / 'zookeeper'}\nclientPort={self._zookeeper_port}\n"
            f"clientPortAddress={LOOPBACK}\nadmin.enableServer=false\n"
        )
        command = self.java("org.apache.zookeeper.server.ZooKeeperServerMain", file)
        self._zookeeper = spawn(command, self.folder / "zookeeper.log")
        try:
            return super().__enter__()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.process:
            self.kill()
        stop(self._zookeeper, grace=1)
