"""Tries the connection, and says in one line what is wrong with it."""

import logging
import re
import socket
import time
from collections.abc import Callable

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, BrokerMetadata, ClusterMetadata  # type: ignore[attr-defined]

from driftwire.config.schema import KafkaConfig
from driftwire.errors import ConfigError
from driftwire.kafka.errors import AccessRefused, Unreachable
from driftwire.kafka.settings import addresses, confluent_settings

_log = logging.getLogger(__name__)

_ATTEMPT_SECONDS = 0.5
_SECONDS_FOR_A_NAME = 3.0
_LONGEST_PAUSE = 15.0


def probe(kafka: KafkaConfig, timeout: float = 10.0) -> ClusterMetadata:
    """The cluster's brokers and topics. Raises `Unreachable`, `AccessRefused` or `ConfigError`."""
    errors: list[KafkaError] = []
    try:
        client = AdminClient(confluent_settings(kafka) | {"error_cb": errors.append})
    except KafkaException as error:
        raise ConfigError(f"The kafka settings cannot be used: {error.args[0].str()}") from None
    deadline = time.monotonic() + timeout
    patience = _ATTEMPT_SECONDS
    while True:
        try:
            cluster = client.list_topics(timeout=patience)
        except KafkaException:
            client.poll(0)
        else:
            _check_advertised(kafka, list(cluster.brokers.values()), timeout)
            return cluster
        for failure in errors:
            if refusal := _refusal(kafka, failure):
                raise AccessRefused(refusal)
        left = deadline - time.monotonic()
        # A name such as `localhost` may have several addresses, which librdkafka tries in turn.
        tried_each = timeout - left >= _SECONDS_FOR_A_NAME or not re.search("[A-Za-z]", kafka.brokers)
        if left <= 0 or (tried_each and _all_closed(kafka, errors)):
            raise Unreachable(_unreachable(kafka, errors))
        patience = min(2 * patience, left)


def wait_for_cluster(kafka: KafkaConfig, pause: Callable[[float], object] = time.sleep) -> ClusterMetadata:
    """Probes until the cluster answers, with a warning for each new cause. Refused access is raised."""
    seconds, reported = 0.5, ""
    while True:
        try:
            return probe(kafka)
        except Unreachable as error:
            if str(error) != reported:
                reported = str(error)
                _log.warning("%s Still trying.", reported)
        pause(seconds)
        seconds = min(2 * seconds, _LONGEST_PAUSE)


def _refusal(kafka: KafkaConfig, error: KafkaError) -> str | None:
    text, where = error.str(), f"Kafka at {kafka.brokers}"
    if error.code() == KafkaError._AUTHENTICATION and "Disconnected" not in text:
        if offered := re.search(r"supported mechanisms: ([\w,-]+)", text):
            return f"{where} does not offer {kafka.sasl_mechanism}. Set kafka.sasl_mechanism to {offered[1]}."
        if "handshake" in text:
            return f"{where} does not expect SASL on this port. Check kafka.security_protocol."
        if kafka.sasl_mechanism == "AWS_MSK_IAM":
            return (
                f"{where} refused the AWS credentials. Check kafka.aws_region, and that their policy allows "
                "kafka-cluster:Connect on this cluster."
            )
        if kafka.sasl_mechanism == "OAUTHBEARER":
            return (
                f"{where} refused the OAuth token. Check its expiry, issuer, audience, scope and extensions."
            )
        return (
            f"{where} refused the user {kafka.username!r} with {kafka.sasl_mechanism}. "
            "Check kafka.username and the password."
        )
    if "certificate verify failed" in text:
        return (
            f"The certificate of {where} is not trusted. Check that kafka.ca_file holds the authority "
            "that signed it, and that it is in date and made out to this host name."
        )
    if re.search(r"alert (bad certificate|certificate|unknown ca|unsupported certificate)", text):
        if kafka.certificate_file:
            return (
                f"{where} refused the client certificate {kafka.certificate_file}. "
                "It must be in date, and signed by an authority that the broker trusts."
            )
        return f"{where} wants a client certificate. Set kafka.certificate_file and kafka.key_file."
    return None


def _all_closed(kafka: KafkaConfig, errors: list[KafkaError]) -> bool:
    """Whether every address has turned us away, so that waiting longer would add nothing."""
    closed = [e.str() for e in errors if e.code() == KafkaError._RESOLVE or "Connection refused" in e.str()]
    return all(any(address in text for text in closed) for address in addresses(kafka))


def _unreachable(kafka: KafkaConfig, errors: list[KafkaError]) -> str:
    start = f"Cannot reach Kafka at {kafka.brokers}"
    if any(error.code() == KafkaError._RESOLVE for error in errors):
        return f"{start}: the host name is unknown. Check --broker or kafka.brokers."
    if any("Connection refused" in error.str() for error in errors):
        return f"{start}: nothing listens there. Start the broker, or check --broker or kafka.brokers."
    return (
        f"{start}: no Kafka broker answered to {kafka.security_protocol}. "
        "Check the address, and that kafka.security_protocol is what this port speaks."
    )


def _check_advertised(kafka: KafkaConfig, brokers: list[BrokerMetadata], timeout: float) -> None:
    """Clients go on to the addresses that the cluster gives for itself, which in containers often fail."""
    advertised = [f"{broker.host}:{broker.port}" for broker in brokers]
    if not brokers or set(advertised).intersection(addresses(kafka)):
        return
    for broker in brokers:
        try:
            socket.create_connection((broker.host, broker.port), timeout / len(brokers)).close()
        except OSError:
            continue
        return
    raise Unreachable(
        f"Kafka at {kafka.brokers} answered, but gives its address as {', '.join(advertised)}, which cannot "
        "be reached from here. Use another listener, or correct the broker's advertised.listeners."
    )
