"""Reading a worker's HTTP routes."""

import http.client
import json
import urllib.error
import urllib.request
from typing import Any

from driftwire.errors import DriftwireError

# Workers are on this machine or in this cluster, where a web proxy cannot reach them.
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url: str) -> tuple[int, str]:
    """The status and text of a GET. Status 0 means no answer, and the text then says why."""
    try:
        with _direct.open(url, timeout=30) as response:
            return response.status, response.read().decode(errors="replace")
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode(errors="replace")
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        return 0, str(getattr(cause, "strerror", None) or cause)


def fetch_status(worker: str) -> dict[str, Any]:
    """`worker` is `host:port` or an http(s) URL."""
    url = worker if worker.startswith(("http://", "https://")) else f"http://{worker}"
    code, text = fetch(f"{url.rstrip('/').removesuffix('/status').removesuffix('/metrics')}/status")
    if not code:
        raise DriftwireError(
            f"No worker answers at {worker} ({text.strip()!r}). Give the HOST:PORT of its metrics."
        )
    try:
        status = json.loads(text)
    except ValueError:
        status = None
    if not isinstance(status, dict) or not {"worker", "models"} <= status.keys():
        raise DriftwireError(f"{worker} is not a Driftwire worker. Give the HOST:PORT of its metrics.")
    return status
