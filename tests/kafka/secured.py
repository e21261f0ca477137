"""Apache Kafka with every way of signing in, and ACLs."""

import base64
import json
import time

from confluent_kafka import admin

from tests.support.brokers import ApacheKafka
from tests.support.certificates import Authority

USER = "driftwire"
PASSWORD = "s3cret, with=signs"
KEY_PASSWORD = "k3y-phrase"

_SECURITY = "org.apache.kafka.common.security"


def token(lifetime=600):
    """Kafka's built-in validator takes unsigned tokens, and checks their times."""
    now = int(time.time())
    parts = ({"alg": "none"}, {"sub": USER, "iat": now - 3600, "exp": now + lifetime})
    return "".join(base64.urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip("=") + "." for p in parts)


class SecuredKafka(ApacheKafka):
    """Its plain listener stays open to the tests, as a superuser."""

    def __init__(self, folder, plugins=None):
        self.authority = Authority(folder, "authority")
        keystore = folder / "keystore.pem"
        keystore.write_text("".join(file.read_text() for file in self.authority.issue("broker")))
        logins = {
            "scram-sha-256": "scram.ScramLoginModule required",
            "scram-sha-512": "scram.ScramLoginModule required",
            "plain": f'plain.PlainLoginModule required user_{USER}="{PASSWORD}"',
            "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b"',
        }
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority.file,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": f"{_SECURITY}.{logins['scram-sha-512']};",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }
        for name, login in logins.items():
            properties[f"listener.name.sasl.{name}.sasl.jaas.config"] = f"{_SECURITY}.{login};"
        listeners = {"SASL": "SASL_SSL", "SCRAM": "SASL_SSL", "MUTUAL": "SSL"}
        super().__init__(folder, properties, listeners=listeners, plugins=plugins)
        self._client = self.authority.issue(USER, password=KEY_PASSWORD)

    def start(self):
        super().start()
        client = self.admin()
        for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
            info = admin.ScramCredentialInfo(mechanism, 4096)
            change = admin.UserScramCredentialUpsertion(USER, info, PASSWORD.encode())
            client.alter_user_scram_credentials([change])[USER].result()

    def allow(self, kind, name, *operations, prefixed=False):
        pattern = admin.ResourcePatternType.PREFIXED if prefixed else admin.ResourcePatternType.LITERAL
        client = self.admin()
        acls = [admin.AclBinding(kind, name, pattern, f"User:{USER}", "*", op, "ALLOW") for op in operations]
        for future in client.create_acls(acls).values():
            future.result()

    def sasl(self, mechanism="SCRAM-SHA-512"):
        """A `kafka` section."""
        return {
            "brokers": self.addresses["SASL"],
            "security_protocol": "SASL_SSL",
            "ca_file": str(self.authority.file),
            "sasl_mechanism": mechanism,
            "username": USER,
            "password": PASSWORD,
        }

    def mutual(self):
        return {
            "brokers": self.addresses["MUTUAL"],
            "security_protocol": "SSL",
            "ca_file": str(self.authority.file),
            "certificate_file": str(self._client[0]),
            "key_file": str(self._client[1]),
            "key_password": KEY_PASSWORD,
        }
