"""Settings from `DRIFTWIRE_*` variables: a key's parts in capitals, joined by underscores."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from driftwire.config.document import Entry, parse_document
from driftwire.config.schema import Config, ModelConfig
from driftwire.config.settings import Key, keys_of

CONFIG_VARIABLE = "DRIFTWIRE_CONFIG"
_PREFIX = "DRIFTWIRE_"
# Named after the worker's flags.
_SHORT = {"BROKER": ("kafka", "brokers"), "METRICS_PORT": ("http", "port")}
# Kubernetes sets NAME_PORT=tcp://… for every service, so one called driftwire-http would set http.port.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://")

log = logging.getLogger(__name__)


def environment_entries(models: Iterable[str]) -> Iterator[tuple[Key, Entry]]:
    """Other variables with the prefix are not ours to refuse, but a likely misspelling gets a warning."""
    variables = sorted(name for name in os.environ if name.startswith(_PREFIX) and name != CONFIG_VARIABLE)
    known = _known_keys(models) if variables else {}
    for variable in variables:
        name, text = _squeezed(variable.removeprefix(_PREFIX)), os.environ[variable]
        if not text or _SERVICE_LINK.match(text):
            continue
        if name not in known:
            for close in get_close_matches(name, known, 1, 0.88):
                log.warning("%s is ignored. Did you mean %s%s?", variable, _PREFIX, close)
        elif text[0] in "[{" and "password" not in known[name][-1]:
            yield known[name], Entry(parse_document(text, variable).value, variable)
        else:
            yield known[name], Entry(text, variable)


def _known_keys(models: Iterable[str]) -> dict[str, Key]:
    of_model = list(keys_of(ModelConfig))
    keys = [*(("models", model, *key) for model in models for key in of_model), *of_model, *keys_of(Config)]
    return {_squeezed("_".join(key)): key for key in keys} | _SHORT


def _squeezed(name: str) -> str:
    return re.sub(r"[^A-Z0-9]+", "_", name.upper())
