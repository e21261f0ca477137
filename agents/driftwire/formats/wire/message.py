"""One message, and what a format makes of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from driftwire.config.schema import Limits
from driftwire.config.sources import KINDS, Kind
from driftwire.formats.messages import Slice

if TYPE_CHECKING:
    from driftwire.formats.wire.registry import Registry


class Message:
    def __init__(
        self, messages: Slice, index: int, value: bytes, limits: Limits, registry: "Registry | None"
    ) -> None:
        self.value = value
        self.limits = limits
        self.registry = registry
        self.topic = messages.source.topic
        self._messages = messages
        self._index = index

    @property
    def key(self) -> bytes | None:
        return self._messages.keys[self._index]

    @cached_property
    def headers(self) -> dict[str, bytes]:
        """By name in lower case. Of two with one name, the last counts."""
        pairs = self._messages.headers[self._index] or ()
        return {name.lower(): value for name, value in pairs if value is not None}

    def header(self, name: str) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("utf-8", "replace")


@dataclass(slots=True)
class Opened:
    body: object
    """A list is a batch: each element is the body of one row."""
    envelope: object = None
    """What the format knows besides, for paths that start with `$envelope`."""
    kinds: tuple[Kind, ...] = KINDS
    """The kinds of record that it can be; none if it is to be passed over."""
    null_is_pending: bool = False
    """A null prediction or label is yet to be filled in, so it is passed over and not counted as missing."""
