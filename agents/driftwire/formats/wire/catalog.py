"""Every format by its name in the config, with the paths at which it keeps each field."""

from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from driftwire.config.schema import Format
from driftwire.config.sources import REGISTRY_FORMATS
from driftwire.errors import ConfigError
from driftwire.formats.wire.message import Message, Opened

FIELDS = ("model", "id", "row", "time", "prediction", "label", "features", "score")
_EVENTS = ("cloudevents", "kserve")


class WireFormat(NamedTuple):
    decode: Callable[[Message], object]
    unpack: Callable[[object, Message], Opened]
    encodings: tuple[str, ...]
    """What `decode` accepts, so that the scanner can stand in for it. `scan/sources.py` explains each."""
    reads_headers: bool
    paths: Mapping[str, tuple[str, ...]]
    """For each field, the paths to try in order."""

    def open_message(self, message: Message) -> Opened:
        return self.unpack(self.decode(message), message)


def wire_module(name: str) -> ModuleType:
    """Imported on demand, since some formats need an extra."""
    try:
        return import_module(f"driftwire.formats.wire.{name}")
    except ImportError as error:
        raise ConfigError(
            f"Schema Registry and Seldon's format need an extra ({error}). "
            "Install Driftwire with it, as in: pip install '.[registry]'"
        ) from None


def wire_format(name: Format) -> WireFormat:
    module = wire_module("framed" if name in REGISTRY_FORMATS else name)
    plain = {field: () if field == "row" else (field,) for field in FIELDS}
    paths = plain | {"alias": ()} | getattr(module, "PATHS", {})
    return WireFormat(module.decode, module.unpack, module.ENCODINGS, name in _EVENTS, paths)
