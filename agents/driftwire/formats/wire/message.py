"""One message, and what a format makes of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

from driftwire.config.schema import Limits
from driftwire.config.sources import KINDS, Kind
from driftwire.formats.messages import Refusal, Slice

Part = Literal["key", "value"]


class Schema(Protocol):
    kind: Literal["AVRO", "PROTOBUF", "JSON"]

    def decode(self, payload: bytes, limits: Limits, whole: bool = False) -> object:
        """Raises Refusal. With `whole`, also if bytes are left over."""


class Frame(NamedTuple):
    """The schema that a key or value names, and where its payload starts."""

    schema: Schema
    start: int


class Schemas(Protocol):
    """What messages need of Schema Registry. Raises RetryLater while it is out of reach."""

    def frame(self, message: "Message", part: Part) -> Frame | None:
        """None if the part names no schema. Raises Refusal if it names one that cannot be had."""

    def may_be_key_schema(self, message: "Message") -> bool:
        """False if the schema that the key seems to name is known to serve only other topics or values."""


class Message:
    def __init__(
        self, messages: Slice, index: int, value: bytes, limits: Limits, registry: Schemas | None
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

    def header(self, name: str) -> Any:
        """Its text or None; in a template, a slot."""
        value = self.headers.get(name)
        return None if value is None else value.decode("utf-8", "replace")

    def part(self, part: Part) -> bytes:
        return self.value if part == "value" else self.key or b""


class Unreadable(NamedTuple):
    """Stands in for a field that could not be decoded. It costs the message only if a path reads it."""

    refusal: Refusal

    @classmethod
    def because(cls, reason: str) -> "Unreadable":
        return cls(Refusal("decode", reason))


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
    may_be_empty: bool = False
    """If the paths find no record in it, it is passed over and not refused."""
    is_untyped: bool = False
    """A database row without its schema, in which a decimal looks like any other text."""
