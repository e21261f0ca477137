"""Apache Kafka with a managed service's ways: a topic policy, tokens that expire, and quotas."""

import asyncio
import subprocess
from pathlib import Path

from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from driftwire.kafka.settings import aiokafka_settings
from driftwire.workers.runtime.brokers import Brokers
from tests.kafka.secured import USER, SecuredKafka
from tests.support.brokers import classpath

_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))


class _AlterQuotas(RequestStruct):
    """confluent-kafka lacks this request, and Kafka's own tool takes seconds to start."""

    class RESPONSE_TYPE(Response):
        API_KEY, API_VERSION = 49, 0
        SCHEMA = Schema(("throttle", Int32), ("entries", Array(("code", Int16), ("message", _TEXT), _ENTITY)))

    API_KEY, API_VERSION = 49, 0
    _CHANGES = Array(("key", _TEXT), ("value", Float64), ("remove", Boolean))
    SCHEMA = Schema(("entries", Array(_ENTITY, ("changes", _CHANGES))), ("validate_only", Boolean))

    def prepare(self, _):
        return self


class ManagedKafka(SecuredKafka):
    def __init__(self, folder):
        source, plugins = Path(__file__).with_name("ManagedService.java"), folder / "plugins"
        quick = ["-J-XX:TieredStopAtLevel=1", "-proc:none"]
        subprocess.run(["javac", *quick, "-cp", classpath(), "-d", plugins, source], check=True)
        super().__init__(folder, plugins)
        self.settings |= {
            "create.topic.policy.class.name": "ManagedService$Policy",
            "listener.name.sasl.oauthbearer.sasl.server.callback.handler.class": "ManagedService$Tokens",
            # With this set, a session also ends when its token expires.
            "connections.max.reauth.ms": 3_600_000,
            "super.users": f"User:ANONYMOUS;User:{USER}",
        }

    def set_quota(self, name, bytes_a_second):
        """Of the user that signs in. None lifts it."""

        async def alter():
            change = (name, float(bytes_a_second or 0), bytes_a_second is None)
            async with Brokers(aiokafka_settings(self.config)) as brokers:
                return await brokers.ask_any(_AlterQuotas([([("user", USER)], [change])], False))

        assert asyncio.run(alter()).entries[0][0] == 0
