"""aiokafka retries every connection but its first, and a broker can go away just after it was probed."""

import asyncio
import logging

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import KafkaConnectionError

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_TRIES_A_WARNING = 120


def retry_bootstrap(client: AIOKafkaClient) -> None:
    once = client.bootstrap

    async def bootstrap() -> None:
        tries = 0
        while True:
            try:
                await once()
            except (KafkaConnectionError, OSError):
                if tries % _TRIES_A_WARNING == 0:
                    brokers = ",".join(f"{host}:{port}" for host, port, _ in client.hosts)
                    _log.warning("Cannot reach Kafka at %s. Still trying.", brokers)
                tries += 1
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                return

    client.bootstrap = bootstrap
