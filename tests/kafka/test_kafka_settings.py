import io
import logging
import re
import socket
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from driftwire.config.load import load_config
from driftwire.config.schema import KafkaConfig
from driftwire.config.spelling import start_time
from driftwire.demo.processes import free_port
from driftwire.errors import ConfigError, DriftwireError
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.aws import aws_region, signed_token
from driftwire.kafka.errors import AccessRefused, Unreachable
from driftwire.kafka.oauth import TokenSource
from driftwire.kafka.probe import probe, wait_for_cluster
from driftwire.kafka.settings import addresses, aiokafka_settings, confluent_settings
from tests.kafka.secured import token
from tests.support.brokers import ApacheKafka
from tests.support.certificates import Authority
from tests.support.local_server import post_server


@pytest.mark.parametrize("settings_of", [confluent_settings, aiokafka_settings])
@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"password": "p"}, "does not sign in"),
        ({"ca_file": "ca.pem"}, "uses no TLS"),
        ({"security_protocol": "SASL_SSL"}, "needs kafka.sasl_mechanism"),
        ({"security_protocol": "SASL_SSL", "sasl_mechanism": "PLAIN", "username": "u"}, "a password"),
        ({"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}, "oauth_token_url"),
        ({"oauth_extensions": {"a": "b"}}, "needs `sasl_mechanism: OAUTHBEARER`"),
        ({"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "AWS_MSK_IAM"}, "SASL_SSL"),
        ({"security_protocol": "SASL_SSL", "sasl_mechanism": "AWS_MSK_IAM", "username": "u"}, "Remove"),
        ({"security_protocol": "SSL", "key_file": "key.pem"}, "needs kafka.certificate_file"),
        ({"security_protocol": "SSL", "ca_file": "absent.pem"}, "absent.pem: No such file"),
    ],
)
def test_contradictions_are_refused(settings_of, settings, advice):
    with pytest.raises(ConfigError, match=advice):
        settings_of(KafkaConfig(**settings))


@pytest.mark.parametrize("password", [None, "mistyped"])
def test_a_locked_key_is_an_error_and_no_prompt(tmp_path, password):
    certificate, key = Authority(tmp_path, "authority").issue("client", password="right")
    files = {"certificate_file": certificate, "key_file": key}
    with pytest.raises(ConfigError, match=r"kafka\.key_password"):
        confluent_settings(KafkaConfig(security_protocol="SSL", key_password=password, **files))


def test_addresses_as_people_write_them():
    written = "a:1, PLAINTEXT://b:2,c,[::1],[::1]:3,"
    assert addresses(KafkaConfig(brokers=written)) == ["a:1", "b:2", "c:9092", "[::1]:9092", "[::1]:3"]


def test_a_token_is_reused_renewed_and_outlasts_an_outage(monkeypatch):
    answers = [(200, {"access_token": name, "expires_in": 100}) for name in "ab"] + [(503, {})] * 2
    with post_server(lambda *_: answers.pop(0)) as url:
        tokens = TokenSource(KafkaConfig(oauth_token_url=url, username="u", password="p"))

        def token_at(second):
            monkeypatch.setattr("time.time", lambda: second)
            return tokens.current()[0]

        assert [token_at(second) for second in (0, 40, 60, 150)] == ["a", "a", "b", "b"]
        with pytest.raises(Unreachable, match="HTTP 503"):
            token_at(170)


def test_a_token_with_no_stated_lifetime_is_kept_no_longer_than_it_says_itself():
    with post_server(lambda *_: (200, {"access_token": token(lifetime=30)})) as url:
        _, expires = TokenSource(KafkaConfig(oauth_token_url=url, username="u", password="p")).current()
    assert expires <= time.time() + 30


@pytest.mark.parametrize(
    ("url", "warnings"),
    [
        *[(f"http://{host}/token", 0) for host in ("127.0.0.1:8080", "[::1]", "localhost")],
        ("https://login.invalid/token", 0),
        ("http://login.invalid/token", 1),
        ("http://127.0.0.1.invalid/token", 1),
    ],
)
def test_a_token_url_without_tls_is_used_with_one_warning_unless_it_is_local(
    monkeypatch, caplog, url, warnings
):
    monkeypatch.setattr("urllib.request.urlopen", lambda *_, **__: io.BytesIO(b'{"access_token": "t"}'))
    for _ in range(2):
        assert TokenSource(KafkaConfig(oauth_token_url=url, username="u", password="p")).current()[0] == "t"
    assert caplog.text.count("unencrypted") == warnings


def test_the_region_of_msk(monkeypatch, made_up_aws_keys):
    with pytest.raises(ConfigError, match=r"kafka\.aws_region"):
        aws_region(KafkaConfig())
    monkeypatch.setenv("AWS_REGION", "us-west-2")
    assert aws_region(KafkaConfig()) == "us-west-2"
    for host in ("b-1.ml.abc123.c2.kafka", "boot-abc123.c1.kafka-serverless"):
        assert aws_region(KafkaConfig(f"{host}.eu-north-1.amazonaws.com:9098")) == "eu-north-1"


def test_missing_aws_credentials_are_named(monkeypatch, made_up_aws_keys):
    monkeypatch.setattr("botocore.session.Session.get_credentials", lambda _: None)
    with pytest.raises(AccessRefused, match="found no AWS credentials"):
        signed_token(KafkaConfig(aws_region="eu-north-1"))


@pytest.mark.parametrize(
    "settings",
    [
        {"start": "yesterday"},
        {"start": "2026-13-01"},
        {"oauth_extensions": {"auth": "x"}},
        {"oauth_extensions": {"pool": "two words"}},
        {"aws_region": "eu-north-1/"},
    ],
)
def test_settings_out_of_range_are_refused(settings):
    with pytest.raises(ConfigError, match=f"kafka.{next(iter(settings))} must be"):
        load_config(None, {"kafka": settings})


def test_start_times():
    now = datetime(2026, 3, 8, tzinfo=UTC)
    assert {start_time(text, now) for text in ("7d", "2026-03-01", "2026-03-01 01:00+01:00")} == {
        datetime(2026, 3, 1, tzinfo=UTC)
    }


def test_the_configs_of_managed_services_load(tmp_path, monkeypatch):
    blocks = re.findall(r"```yaml\n(.*?)```", (Path(__file__).parents[2] / "docs/kafka.md").read_text(), re.S)
    monkeypatch.setenv("DRIFTWIRE_KAFKA_PASSWORD", "secret")
    assert len(blocks) > 4
    for block in blocks:
        (tmp_path / "example.yaml").write_text(block)
        no_password = {} if "username" in block else {"kafka.password": ""}
        assert aiokafka_settings(load_config(tmp_path / "example.yaml", no_password).kafka)


def test_a_port_that_is_not_kafka():
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(Unreachable, match="no Kafka broker"):
        probe(KafkaConfig(brokers=f"127.0.0.1:{mute.getsockname()[1]}"), timeout=0.5)


def test_waiting_for_a_closed_port_says_so_once(caplog):
    pauses = []

    def pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 2:
            raise InterruptedError

    with caplog.at_level(logging.WARNING), pytest.raises(InterruptedError):
        wait_for_cluster(KafkaConfig(brokers=f"127.0.0.1:{free_port()}"), pause)
    (message,) = caplog.messages
    assert "nothing listens there" in message and pauses[1] > pauses[0]


def test_topics_that_exist_are_left_as_they_are(deployment):
    kafka, name = deployment.broker.config, deployment.topics.events
    with pytest.raises(DriftwireError, match=rf"missing.*{name} \(partitions=3\)"):
        ensure_topics(kafka, [TopicSpec(name, 3)], create=False)
    assert ensure_topics(kafka, [TopicSpec(name, 3)]) == {name: 3}
    assert ensure_topics(kafka, [TopicSpec(name, 5)], create=False) == {name: 3}


def test_a_broker_is_found_under_another_name_than_it_advertises(broker):
    assert probe(KafkaConfig(brokers=f"localhost:{broker.port}"), timeout=60).brokers


@pytest.mark.apache_kafka
@pytest.mark.soak
def test_an_advertised_address_that_is_closed_is_named(tmp_path):
    closed = f"127.0.0.1:{free_port()}"
    port = free_port()
    advertised = {"advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},OTHER://{closed}"}
    with (
        ApacheKafka(tmp_path, advertised, port=port, listeners={"OTHER": "PLAINTEXT"}) as kafka,
        pytest.raises(Unreachable, match=f"gives its address as {closed}"),
    ):
        probe(KafkaConfig(brokers=kafka.addresses["OTHER"]))
