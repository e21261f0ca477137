"""Both clients, and real workers, against a broker that demands TLS, a login and ACLs."""

import asyncio
import base64
import json
from urllib.parse import parse_qs, quote_plus

import pytest
from aiokafka import AIOKafkaConsumer

from driftwire.config.load import load_config
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.errors import AccessRefused, Unreachable
from driftwire.kafka.probe import probe
from driftwire.kafka.settings import aiokafka_settings
from driftwire.observe.client import fetch
from driftwire.workers.topics import own_topics
from tests.kafka.secured import KEY_PASSWORD, PASSWORD, USER, SecuredKafka, token
from tests.support.certificates import Authority
from tests.support.deployment import Deployment
from tests.support.local_server import post_server

pytestmark = pytest.mark.apache_kafka


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with SecuredKafka(tmp_path_factory.mktemp("secured")) as running:
        running.create_topic("visible")
        running.allow("TOPIC", "visible", "DESCRIBE")
        yield running


def section(settings):
    return load_config(None, {f"kafka.{key}": value for key, value in settings.items()}).kafka


def assert_both_clients_sign_in(settings):
    async def topics_by_aiokafka():
        async with AIOKafkaConsumer(**aiokafka_settings(section(settings))) as client:
            return await client.topics()

    assert "visible" in probe(section(settings), timeout=60).topics
    assert "visible" in asyncio.run(topics_by_aiokafka())


def refusal(settings):
    with pytest.raises(AccessRefused) as caught:
        probe(section(settings), timeout=60)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_password(kafka, mechanism):
    assert_both_clients_sign_in(kafka.sasl(mechanism))
    message = refusal(kafka.sasl(mechanism) | {"password": "mistyped"})
    assert f"refused the user '{USER}'" in message and "mistyped" not in message


def test_mutual_tls(kafka):
    assert_both_clients_sign_in(kafka.mutual())


def test_oauth_token_from_a_file(kafka, tmp_path):
    file = tmp_path / "token"
    settings = kafka.sasl("OAUTHBEARER") | {"username": None, "password": None, "oauth_token_file": str(file)}
    file.write_text(token() + "\n")
    assert_both_clients_sign_in(settings)
    file.write_text(token(lifetime=-600))
    assert "refused the OAuth token" in refusal(settings)


def test_oauth_client_credentials(kafka):
    def issue(headers, body):
        client = base64.b64decode(headers["Authorization"].removeprefix("Basic ")).decode()
        grant = {"grant_type": ["client_credentials"], "scope": ["kafka"]}
        if client == f"{USER}:{quote_plus(PASSWORD)}" and parse_qs(body.decode()) == grant:
            return 200, {"access_token": token(), "expires_in": 600}
        return 401, {"error": "invalid_client"}

    with post_server(issue) as url:
        settings = kafka.sasl("OAUTHBEARER") | {"oauth_token_url": url, "oauth_scope": "kafka"}
        assert_both_clients_sign_in(settings)
        assert "refused the client" in refusal(settings | {"password": "mistyped"})


def test_wrong_certificates_are_named(kafka, tmp_path):
    stranger = Authority(tmp_path, "stranger")
    certificate, key = stranger.issue(USER)
    assert "is not trusted" in refusal(kafka.sasl() | {"ca_file": str(stranger.file)})
    assert "is not trusted" in refusal(kafka.sasl() | {"ca_file": None})
    other_name = kafka.addresses["SASL"].replace("127.0.0.1", "localhost")
    assert "host name" in refusal(kafka.sasl() | {"brokers": other_name})
    foreign = {"certificate_file": str(certificate), "key_file": str(key)}
    assert "refused the client certificate" in refusal(kafka.mutual() | foreign)
    assert "wants a client certificate" in refusal(kafka.mutual() | dict.fromkeys(foreign))


def test_wrong_protocols_are_named(kafka):
    assert "SCRAM-SHA-512" in refusal(kafka.sasl("PLAIN") | {"brokers": kafka.addresses["SCRAM"]})
    no_tls = {"brokers": kafka.address, "security_protocol": "SASL_PLAINTEXT", "ca_file": None}
    assert "does not expect SASL" in refusal(kafka.sasl() | no_tls)
    with pytest.raises(Unreachable, match="security_protocol"):
        probe(section({"brokers": kafka.addresses["SASL"]}), timeout=1)


def test_a_topic_that_may_not_be_created_is_named_with_its_settings(kafka):
    with pytest.raises(AccessRefused, match=r"forbidden \(partitions=2, cleanup.policy=compact\)"):
        ensure_topics(section(kafka.sasl()), [TopicSpec("forbidden", 2, {"cleanup.policy": "compact"})])


def grant_documented_acls(kafka, deployment, create):
    """Those of docs/security.md, and no more."""
    topics, extra = deployment.topics, ["CREATE"] if create else []
    kafka.allow("GROUP", deployment.group, "READ")
    for source in (topics.predictions, topics.labels, topics.features):
        kafka.allow("TOPIC", source, "READ")
    for internal in ("log", "state-changelog"):
        kafka.allow("TOPIC", f"{deployment.group}-{internal}", "READ", "WRITE", *extra)
    for output in (topics.events, topics.forecasts, topics.dead_letters):
        kafka.allow("TOPIC", output, "WRITE", *extra)


@pytest.mark.parametrize(("way", "create"), [("sasl", True), ("mutual", False)])
def test_a_worker_runs_on_the_documented_acls_and_shows_no_secret(kafka, tmp_path, way, create):
    settings = getattr(kafka, way)()
    (tmp_path / "secret").write_text(PASSWORD + "\n")
    if settings.pop("password", None):
        settings["password_file"] = str(tmp_path / "secret")
    environment = {"DRIFTWIRE_KAFKA_KEY_PASSWORD": settings.pop("key_password", "")}
    with Deployment(kafka, tmp_path) as deployment:
        deployment.configure({"kafka": settings, "topics": {"create": create}, "log": {"level": "debug"}})
        deployment.create_sources(1, 1, 1)
        if not create:
            ensure_topics(kafka.config, own_topics(load_config(deployment.config_file)))
        grant_documented_acls(kafka, deployment, create)
        deployment.send(deployment.topics.predictions, [{"id": 1, "prediction": 1}, b"not JSON"])
        worker = deployment.start_worker(environment).wait_ready()
        deployment.wait_until(
            lambda: (
                worker.metric("driftwire_records_total", model="default", kind="predictions") == [1]
                and kafka.read(deployment.topics.dead_letters)
                and kafka.read(f"{deployment.group}-state-changelog")
            ),
            "a record, a dead letter and a checkpoint",
        )
        shown = json.dumps(worker.status()) + fetch(f"{worker.url}/metrics")[1]
        assert worker.stop() == 0
    shown += worker.output()
    assert PASSWORD not in shown and KEY_PASSWORD not in shown and "***" not in shown
    assert "authoriz" not in worker.output().lower()


@pytest.mark.parametrize(("fault", "words"), [("password", "refused the user"), ("ca_file", "not trusted")])
def test_a_worker_that_is_refused_ends_with_one_line(kafka, tmp_path, fault, words):
    wrong = {"password": "mistyped", "ca_file": str(Authority(tmp_path, "stranger").file)}[fault]
    with Deployment(kafka, tmp_path) as deployment:
        deployment.configure({"kafka": kafka.sasl() | {fault: wrong}})
        worker = deployment.start_worker()
        assert worker.process.wait(180) == 2
    (line,) = [line for line in worker.output().splitlines() if " INFO " not in line]
    assert words in line
