"""The `kafka` section of the config, as each client library takes it. The results hold secrets."""

import ssl
from typing import Any

from driftwire.config.schema import KafkaConfig
from driftwire.errors import ConfigError
from driftwire.kafka.oauth import TokenSource

_TOKEN_MECHANISMS = ("OAUTHBEARER", "AWS_MSK_IAM")


def confluent_settings(kafka: KafkaConfig) -> dict[str, Any]:
    """For a `Producer`, `Consumer` or `AdminClient`."""
    _check_security(kafka)
    settings: dict[str, Any] = {
        "bootstrap.servers": ",".join(addresses(kafka)),
        "client.id": "driftwire",
        "security.protocol": kafka.security_protocol,
        # librdkafka would write each failed attempt straight to standard error.
        "log_level": 0,
    }
    if _tls_context(kafka):
        # librdkafka's own search for authorities differs from Python's, and both clients must agree.
        system = ssl.get_default_verify_paths()
        tls = {
            "ssl.ca.location": kafka.ca_file or system.cafile or system.capath,
            "ssl.certificate.location": kafka.certificate_file,
            "ssl.key.location": kafka.key_file or kafka.certificate_file,
            "ssl.key.password": kafka.key_password,
        }
        settings |= {key: str(value) for key, value in tls.items() if value}
    if kafka.sasl_mechanism in _TOKEN_MECHANISMS:
        tokens = TokenSource(kafka)
        # Fetched here, since an error inside the callback reaches the caller only as a timeout.
        tokens.current()
        principal_and_extensions = ("", dict(kafka.oauth_extensions or {}))
        settings["sasl.mechanism"] = "OAUTHBEARER"
        settings["oauth_cb"] = lambda _: (*tokens.current(), *principal_and_extensions)
    elif kafka.sasl_mechanism:
        settings |= {
            "sasl.mechanism": kafka.sasl_mechanism,
            "sasl.username": kafka.username,
            "sasl.password": kafka.password,
        }
    return settings


def aiokafka_settings(kafka: KafkaConfig) -> dict[str, Any]:
    """Keyword arguments of aiokafka's clients, which Faust runs on."""
    _check_security(kafka)
    settings: dict[str, Any] = {
        "bootstrap_servers": addresses(kafka),
        "security_protocol": kafka.security_protocol,
        "ssl_context": _tls_context(kafka),
    }
    if kafka.sasl_mechanism in _TOKEN_MECHANISMS:
        settings |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": _token_provider(kafka)}
    elif kafka.sasl_mechanism:
        settings |= {
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.username,
            "sasl_plain_password": kafka.password,
        }
    return settings


def addresses(kafka: KafkaConfig) -> list[str]:
    """Each broker as `host:port`."""
    hosts = [part.strip().rpartition("://")[2] for part in kafka.brokers.split(",") if part.strip()]
    return [host if ":" in host.rpartition("]")[2] else f"{host}:9092" for host in hosts]


def _token_provider(kafka: KafkaConfig) -> object:
    # Only the worker should pay for these imports.
    import asyncio

    from aiokafka.abc import AbstractTokenProvider

    tokens = TokenSource(kafka)

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        async def token(self) -> str:
            return (await asyncio.to_thread(tokens.current))[0]

        def extensions(self) -> dict[str, str]:
            return dict(kafka.oauth_extensions or {})

    return Provider()


def _check_security(kafka: KafkaConfig) -> None:
    """Refuses settings that contradict each other: ignoring one could send data in the clear."""
    protocol, mechanism = kafka.security_protocol, kafka.sasl_mechanism
    if not protocol.endswith("SSL") and (kafka.ca_file or kafka.certificate_file or kafka.key_file):
        raise ConfigError(
            f"kafka has TLS files, but security_protocol {protocol} uses no TLS. Set it to SSL or SASL_SSL."
        )
    if kafka.key_file and not kafka.certificate_file:
        raise ConfigError("kafka.key_file needs kafka.certificate_file too.")
    if kafka.oauth_extensions and mechanism != "OAUTHBEARER":
        raise ConfigError("kafka.oauth_extensions needs `sasl_mechanism: OAUTHBEARER`.")
    if not protocol.startswith("SASL"):
        if mechanism or kafka.username or kafka.password:
            raise ConfigError(
                f"kafka has SASL settings, but security_protocol {protocol} does not sign in. "
                "Set it to SASL_SSL or SASL_PLAINTEXT."
            )
    elif mechanism is None:
        raise ConfigError(
            f"{protocol} needs kafka.sasl_mechanism: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or "
            "AWS_MSK_IAM."
        )
    elif mechanism == "AWS_MSK_IAM":
        if protocol != "SASL_SSL":
            raise ConfigError("AWS_MSK_IAM needs `security_protocol: SASL_SSL`.")
        if kafka.username or kafka.password or kafka.oauth_token_url or kafka.oauth_token_file:
            raise ConfigError(
                "AWS_MSK_IAM signs in with AWS's own credentials. Remove kafka.username, the password and "
                "the oauth settings."
            )
    elif mechanism == "OAUTHBEARER" and bool(kafka.oauth_token_url) == bool(kafka.oauth_token_file):
        raise ConfigError("OAUTHBEARER needs either kafka.oauth_token_url or kafka.oauth_token_file.")
    elif not (mechanism == "OAUTHBEARER" and kafka.oauth_token_file) and not (
        kafka.username and kafka.password
    ):
        raise ConfigError(
            f"{mechanism} needs kafka.username and a password; set DRIFTWIRE_KAFKA_PASSWORD for the latter."
        )


def _tls_context(kafka: KafkaConfig) -> ssl.SSLContext | None:
    """Verifies the broker's certificate and host name. None without TLS."""
    if not kafka.security_protocol.endswith("SSL"):
        return None
    try:
        context = ssl.create_default_context(cafile=kafka.ca_file)
    except OSError as error:
        raise ConfigError(
            f"Cannot use kafka.ca_file {kafka.ca_file}: {error.strerror}. It must hold PEM certificates."
        ) from None
    # Python 3.13 turned this on. It refuses private authorities that librdkafka and Java accept.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if kafka.certificate_file:
        try:
            # Without a password to try, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(kafka.certificate_file, kafka.key_file, kafka.key_password or "")
        except OSError as error:
            raise ConfigError(
                f"Cannot use the client certificate {kafka.certificate_file} with the key in "
                f"{kafka.key_file or 'the same file'}: {error.strerror}. Both must be PEM files that belong "
                "together, and an encrypted key needs the right kafka.key_password."
            ) from None
    return context
