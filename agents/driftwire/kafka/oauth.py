"""OAuth bearer tokens, from a file that is kept up to date, the client-credentials grant, or AWS."""

import base64
import functools
import http.client
import ipaddress
import json
import logging
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from driftwire.config.schema import KafkaConfig
from driftwire.kafka.aws import signed_token
from driftwire.kafka.errors import AccessRefused, Unreachable

_log = logging.getLogger(__name__)

# For a token that does not say when it expires: no longer than the shortest that servers commonly issue.
_UNSTATED_LIFETIME = 60.0
# A client keeps a token for most of the lifetime that it is told, and a file may be renewed at any moment.
_FILE_LIFETIME = 5.0
_REQUEST_TIMEOUT = 10.0


class TokenSource:
    def __init__(self, kafka: KafkaConfig) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._token = ""
        self._expires = self._renew_at = 0.0

    def current(self) -> tuple[str, float]:
        """A token, and the epoch second until which to use it. May block on the network."""
        if self._kafka.oauth_token_file:
            return _read(self._kafka.oauth_token_file), time.time() + _FILE_LIFETIME
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    issue = signed_token if self._kafka.sasl_mechanism == "AWS_MSK_IAM" else _request
                    self._token, self._expires = issue(self._kafka)
                    self._renew_at = (now + self._expires) / 2
                except Unreachable:
                    if now >= self._expires:
                        raise
            return self._token, self._expires


def _read(path: Path) -> str:
    try:
        token = path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise AccessRefused(f"Cannot read kafka.oauth_token_file {path}: {error.strerror}.") from None
    if not token:
        raise AccessRefused(f"kafka.oauth_token_file {path} is empty; it must hold the token.")
    return token


def _lifetime(token: str) -> float:
    """The seconds left by a JSON Web Token's own `exp` claim."""
    try:
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        # Where clocks disagree, the broker is the one to say that a token has expired.
        return max(float(claims["exp"]) - time.time(), _FILE_LIFETIME)
    except (ValueError, LookupError, TypeError):
        return _UNSTATED_LIFETIME


@functools.cache
def _warn_if_exposed(host: str) -> None:
    """Once for each host."""
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = host.rstrip(".") == "localhost"
    if not is_loopback:
        _log.warning(
            "kafka.oauth_token_url is http://, so the client's secret and its tokens travel to and from %s "
            "unencrypted. Use https://.",
            host,
        )


def _request(kafka: KafkaConfig) -> tuple[str, float]:
    """RFC 6749, section 4.4."""
    url = urllib.parse.urlsplit(kafka.oauth_token_url or "")
    if url.scheme not in ("http", "https") or not url.hostname:
        raise AccessRefused("kafka.oauth_token_url must be an https:// or http:// address.")
    if url.scheme == "http":
        _warn_if_exposed(url.hostname)
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {})
    client = ":".join(urllib.parse.quote_plus(part or "") for part in (kafka.username, kafka.password))
    request = urllib.request.Request(url.geturl(), urllib.parse.urlencode(form).encode())
    request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(client.encode()).decode()}")
    server = f"The OAuth server {url.hostname}"
    asked_at = time.time()
    try:
        with urllib.request.urlopen(request, timeout=_REQUEST_TIMEOUT) as response:
            answer = json.load(response)
        token = str(answer["access_token"])
        return token, asked_at + float(answer.get("expires_in") or _lifetime(token))
    except urllib.error.HTTPError as error:
        if error.code >= 500 or error.code == http.HTTPStatus.TOO_MANY_REQUESTS:
            raise Unreachable(f"{server} answered with HTTP {error.code}.") from None
        raise AccessRefused(
            f"{server} refused the client {kafka.username!r} with HTTP {error.code}. "
            "Check kafka.username, the password, kafka.oauth_scope and kafka.oauth_token_url."
        ) from None
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", type(error).__name__)
        raise Unreachable(f"{server} cannot be reached: {reason}. Check kafka.oauth_token_url.") from None
    except (ValueError, KeyError, TypeError):
        raise AccessRefused(f"{server} answered with no access_token. Check kafka.oauth_token_url.") from None
