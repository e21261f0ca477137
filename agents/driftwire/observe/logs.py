"""Quiet logs on standard error, as text or as JSON lines."""

import json
import logging
import re
import sys
from collections.abc import Iterable
from datetime import UTC, datetime

from driftwire.config.schema import Config
from driftwire.text import printable

# They narrate every rebalance and reconnection; the worker says what matters in its own words.
_LIBRARIES = ("aiokafka", "aiohttp", "faust", "mode", "numba")
_REPEAT_SECONDS = 60.0


def configure_logging(config: Config) -> None:
    handler = logging.StreamHandler(sys.stderr)
    secrets = filter(None, (config.kafka.password, config.kafka.key_password, config.registry.password))
    handler.setFormatter(_Formatter(config.log.format == "json", secrets))
    level = logging.getLevelNamesMapping()[config.log.level.upper()]
    debugging = level == logging.DEBUG
    if not debugging:
        handler.addFilter(_Repeats())
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logging.getLogger("driftwire").setLevel(level)
    for library in _LIBRARIES:
        # Never DEBUG: at that level aiokafka prints whole requests, those that sign in among them.
        logging.getLogger(library).setLevel(logging.INFO if debugging else logging.ERROR)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = [re.compile(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])") for secret in secrets]

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        message = self._hidden(record.getMessage())
        trace = self._hidden(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            line = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            return json.dumps(line | {"message": message} | ({"exception": trace} if trace else {}))
        source = "" if _is_ours(record) else f"[{record.name}] "
        details = "".join(f"\n    {printable(line)}" for line in trace.splitlines())
        return f"{time} {record.levelname:<7} {source}{printable(message)}{details}"

    def _hidden(self, text: str) -> str:
        for secret in self._secrets:
            text = secret.sub("***", text)
        return text


class _Repeats(logging.Filter):
    """Lets a library say one thing once a minute: without a broker they retry many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if _is_ours(record):
            return True
        # Every new cluster answers so at first, and `/readyz` shows it if it lasts.
        if "GroupCoordinatorNotAvailable" in record.getMessage():
            return False
        origin = (record.pathname, record.lineno)
        if record.created - self._said.get(origin, 0.0) < _REPEAT_SECONDS:
            return False
        self._said[origin] = record.created
        return True


def _is_ours(record: logging.LogRecord) -> bool:
    return record.name.partition(".")[0] == "driftwire"
