"""A connection to one broker that keeps to quotas and signs in again in time. aiokafka's does neither."""

import asyncio
import math
import time
from collections.abc import Mapping
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.admin import SaslAuthenticateRequest

from driftwire.errors import DriftwireError

Address = tuple[str, int]

# Azure's load balancers drop a connection, without a word, after four idle minutes.
_IDLE_MS = 180_000
# Of a SASL session's lifetime, as in Kafka's Java client (KIP-368).
_SESSION_SHARE = 0.85


class SignInFailed(errors.KafkaConnectionError):  # type: ignore[misc]
    """Retriable in a running worker: a token may be renewed, or its server come back."""


class _Socket(AIOKafkaConnection):  # type: ignore[misc]
    renew_at = math.inf

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._note_session(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _note_session(self, answer: Any) -> Any:
        asked_at = time.monotonic()
        response = await answer
        # A refused token is answered with a challenge and no error code, which aiokafka takes for success.
        if response.error_code or (self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes):
            raise SignInFailed("it refused the password or token")
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.renew_at = asked_at + _SESSION_SHARE * lifetime_ms / 1000
        return response


class Connection:
    """Opened when needed, and carries one request at a time, since a broker answers them in turn anyway."""

    def __init__(self, address: Address, security: Mapping[str, Any]) -> None:
        self._address, self._security = address, security
        self._socket: _Socket | None = None
        self._lock = asyncio.Lock()
        self._deadline: asyncio.Timeout | None = None
        self._sent_at = self._throttled_until = 0.0

    @property
    def waiting_seconds(self) -> float:
        """For how long the current request has been unanswered."""
        return time.monotonic() - self._sent_at if self._deadline else 0.0

    def give_up(self) -> None:
        """Make the current request time out now."""
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(0)

    async def send(self, request: Any, timeout: float) -> Any:
        """Raises a retriable `KafkaError` if no answer comes."""
        async with self._lock:
            # Past a quota, a broker ignores the connection for the time that it gave. That is no timeout.
            if (throttled := self._throttled_until - time.monotonic()) > 0:
                await asyncio.sleep(throttled)
            try:
                response = await self._exchange(request, timeout)
            except TimeoutError:
                raise errors.RequestTimedOutError from None
            except OSError as error:
                raise errors.KafkaConnectionError(str(error)) from None
            except DriftwireError as error:
                raise SignInFailed(str(error).rstrip(".")) from None
            self._throttled_until = time.monotonic() + throttle_seconds(response)
            return response

    async def _exchange(self, request: Any, timeout: float) -> Any:
        self._sent_at = time.monotonic()
        try:
            async with asyncio.timeout(timeout) as self._deadline:
                return await (await self._open()).send(request)
        except BaseException:
            self.close()
            raise
        finally:
            self._deadline = None

    async def _open(self) -> _Socket:
        if not (self._socket and self._socket.connected() and time.monotonic() < self._socket.renew_at):
            self.close()
            self._socket = _Socket(
                *self._address,
                client_id="driftwire",
                # Each request has a timeout of its own here.
                request_timeout_ms=86_400_000,
                max_idle_ms=_IDLE_MS,
                **self._security,
            )
            await self._socket.connect()
        return self._socket

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


def throttle_seconds(response: Any) -> float:
    """For how long the broker that sent a response holds this client back."""
    return max(getattr(response, "throttle_time_ms", 0) / 1000, 0.0)
