"""OAuth bearer tokens, from a file that something else renews or by the client-credentials grant."""

import base64
import http.client
import json
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from driftwire.config.schema import KafkaConfig
from driftwire.kafka.errors import AccessRefused, Unreachable

_UNSTATED_LIFETIME = 300.0
_REQUEST_TIMEOUT = 10.0


class TokenSource:
    def __init__(self, kafka: KafkaConfig) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._token = ""
        self._expires = self._renew_at = 0.0

    def current(self) -> tuple[str, float]:
        """A token, and the epoch second at which it expires. May block on the network."""
        if self._kafka.oauth_token_file:
            return _read(self._kafka.oauth_token_file), time.time() + _UNSTATED_LIFETIME
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, lifetime = _request(self._kafka)
                    self._expires, self._renew_at = now + lifetime, now + lifetime / 2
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


def _request(kafka: KafkaConfig) -> tuple[str, float]:
    """RFC 6749, section 4.4."""
    url = urllib.parse.urlsplit(kafka.oauth_token_url or "")
    if url.scheme not in ("http", "https") or not url.hostname:
        raise AccessRefused("kafka.oauth_token_url must be an https:// address.")
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {})
    client = ":".join(urllib.parse.quote_plus(part or "") for part in (kafka.username, kafka.password))
    request = urllib.request.Request(url.geturl(), urllib.parse.urlencode(form).encode())
    request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(client.encode()).decode()}")
    server = f"The OAuth server {url.hostname}"
    try:
        with urllib.request.urlopen(request, timeout=_REQUEST_TIMEOUT) as response:
            answer = json.load(response)
        return str(answer["access_token"]), float(answer.get("expires_in", _UNSTATED_LIFETIME))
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
