import logging
import socket

import pytest

from driftwire.config.schema import KafkaConfig
from driftwire.demo.processes import free_port
from driftwire.errors import ConfigError, DriftwireError
from driftwire.kafka.admin import TopicSpec, ensure_topics
from driftwire.kafka.errors import Unreachable
from driftwire.kafka.oauth import TokenSource
from driftwire.kafka.probe import probe, wait_for_cluster
from driftwire.kafka.settings import addresses, aiokafka_settings, confluent_settings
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
