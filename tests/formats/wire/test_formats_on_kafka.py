"""Every example config on a real broker: through a worker, through `check`, and as `init` guesses it."""

import json

import pytest
import yaml

from driftwire.cli.main import main
from driftwire.config.load import load_config
from tests.formats.wire.producers import as_json, example_traffic
from tests.formats.wire.registry import LoopbackRegistry
from tests.formats.wire.routing import EXAMPLES
from tests.support.deployment import Deployment

NAMES = sorted(path.stem for path in EXAMPLES.iterdir())


def produce(broker, messages):
    for topic in {sent.topic for sent in messages} - set(broker.admin().list_topics(timeout=60).topics):
        broker.create_topic(topic)
    producer = broker.producer()
    for topic, value, key, headers in messages:
        producer.produce(topic, value, key, headers=list(headers))
    assert producer.flush(60) == 0


@pytest.fixture(scope="module")
def registry():
    with LoopbackRegistry() as server:
        yield server


@pytest.fixture(scope="module")
def examples(broker, registry, tmp_path_factory):
    """One deployment with the models of all the examples, and their messages on the broker."""
    with Deployment(broker, tmp_path_factory.mktemp("examples")) as deployment:
        for name in NAMES:
            deployment.configure(yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text()))
        deployment.configure({"registry": {"url": registry.url}})
        deployment.create_sources(1, 1, 1)
        traffic = [sent for name in NAMES for sent in example_traffic(name, registry.url)]
        labels = deployment.topics.labels
        produce(broker, [sent._replace(topic=labels) if sent.topic == "labels" else sent for sent in traffic])
        yield deployment


def test_a_worker_joins_every_format_and_outlasts_a_registry_outage(examples, registry, broker):
    def joined():
        models = (worker.status() or {}).get("models", [])
        return {model["model"] for model in models if model["joins"].get("joined") == 2}

    everything = set(load_config(examples.config_file).models)
    registry.failure, asked = 503, len(registry.requests)
    worker = examples.start_worker()
    examples.wait_until(lambda: len(registry.requests) > asked + 3, "the worker to retry the registry")
    assert "Schema Registry at" in worker.output()
    registry.failure = None
    examples.wait_until(lambda: joined() == everything, "two joined pairs of every model")
    assert len(everything) == len(NAMES)
    assert broker.read(examples.topics.dead_letters) == []
    assert worker.stop() == 0


def test_check_shows_every_format_joining(examples, registry, capsys):
    registry.failure = None
    assert main(["check", "-c", str(examples.config_file)]) == 0
    output = capsys.readouterr().out
    assert output.count("2 of 2 labels join a prediction") == len(NAMES)
    assert "model 'fraud', id 'tx-18', time 2026-01-05T10:00:00+00:00, prediction 'ok'" in output


@pytest.mark.parametrize(
    ("flags", "wire"),
    [
        ("--predictions-topic scoring --labels-topic disputes", "json"),
        ("--predictions-topic spam-scored --labels-topic spam-reported", "cloudevents"),
        ("--predictions-topic credit-scores --labels-topic bank.public.loans --label defaulted", "debezium"),
        ("--predictions-topic inference-log", "kserve"),
        ("--predictions-topic seldon.default.model.income.outputs", "seldon"),
        ("--predictions-topic churn-protobuf", "protobuf"),
        ("--predictions-topic jdbc.quotes --prediction quoted_price", "connect"),
        ("--predictions-topic image-batches", "json"),
    ],
)
def test_init_writes_a_config_that_passes_check(examples, registry, flags, wire, tmp_path, capsys):
    registry.failure, path = None, tmp_path / "guessed.yaml"
    cluster = ["--broker", examples.broker.address, "--registry", registry.url]
    assert main(["init", *cluster, *flags.split(), "-o", str(path)]) == 0
    guessed = load_config(path).defaults
    assert wire in (guessed.predictions.format, guessed.labels.format)
    assert main(["check", "-c", str(path)]) == 0
    output = capsys.readouterr().out
    assert " 2 predictions" in output and "refused" not in output
    assert ("2 of 2 labels join" in output) == ("--labels-topic" in flags)


def test_a_config_from_a_file_reads_that_file_once_it_is_sent(deployment, tmp_path, capsys):
    file, path = tmp_path / "scored.csv", tmp_path / "guessed.yaml"
    file.write_text("y_pred;Target;PT08.S1\n" + "".join(f"0,{n};{n % 2};{n}\n" for n in range(10, 70)))
    topics = [
        "--predictions-topic",
        deployment.topics.predictions,
        "--labels-topic",
        deployment.topics.labels,
    ]
    deployment.create_sources(1, 1, 0)
    assert main(["init", str(file), "--broker", deployment.broker.address, *topics, "-o", str(path)]) == 0
    assert main(["send", str(file), "-c", str(path)]) == 0
    assert main(["check", "-c", str(path)]) == 0
    output = capsys.readouterr().out
    assert "60 of 60 labels join" in output and "PT08.S1=69" in output


def test_check_explains_what_is_wrong(deployment, capsys):
    topics = deployment.topics
    predictions = [
        as_json(topics.predictions, {"id": f"tx-{n}", "prediction": n / 50, "features": {"note": f"n{n}"}})
        for n in range(50)
    ]
    labels = [as_json(topics.labels, {"id": n, "label": n % 2}) for n in range(50)]
    produce(deployment.broker, [*predictions, *labels, as_json(topics.labels, {"\x1b[2J": 1})])
    assert main(["check", "-c", str(deployment.config_file)]) == 1
    output = capsys.readouterr().out
    assert "0 of 50 labels join" in output and "like '49'; the predictions have 'tx-49'" in output
    assert "consider `threshold: 0.5`" in output and f"The topic {topics.features} does not exist" in output
    assert "consider `ignore: ['note']`" in output
    assert "is refused (partition 0, offset 50)" in output and "\x1b" not in output
    assert json.dumps({"id": 49, "label": 1}) in output
