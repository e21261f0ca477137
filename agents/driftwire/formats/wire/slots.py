"""Stand-ins for single values, which let the scanner run a format once for many messages.

The scanner hands `unpack` a template: one message with a `Slot` in place of each single value. What comes
back holds for every message of that shape, provided that `unpack` only moves slots around. To look at a
value it must call one of the functions below, and the result then holds only for messages that agree on it.
"""

from typing import Any


class Slot:
    """Implemented by the scanner. It is no ABC, since `isinstance` is slow for those."""

    __slots__ = ()

    def literal(self) -> object:
        raise NotImplementedError

    def is_null(self) -> bool:
        raise NotImplementedError

    def is_text(self) -> bool:
        raise NotImplementedError

    def size(self) -> int:
        """The length of a binary value."""
        raise NotImplementedError

    def as_decimal(self, scale: "int | Slot") -> "Slot":
        """For a value in two's complement, as bytes or in base64."""
        raise NotImplementedError

    def as_date(self) -> "Slot":
        """For a number of days since 1970."""
        raise NotImplementedError

    def as_text(self) -> "Slot":
        """For bytes that hold UTF-8."""
        raise NotImplementedError

    def elements(self, datatype: str, start: int, count: int) -> "list[Slot]":
        """For bytes that hold `count` numbers of a tensor's datatype, from the byte `start` on."""
        raise NotImplementedError


def literal(value: object) -> Any:
    """The value itself, with no slot in it."""
    if isinstance(value, str) or value is None:
        return value
    if isinstance(value, list):
        return [literal(item) for item in value]
    if isinstance(value, dict):
        return {name: literal(item) for name, item in value.items()}
    return value.literal() if isinstance(value, Slot) else value


def is_null(value: object) -> bool:
    return value is None or (isinstance(value, Slot) and value.is_null())


def is_text(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, Slot) and value.is_text())


def size_of(data: "bytes | Slot") -> int:
    return data.size() if isinstance(data, Slot) else len(data)
