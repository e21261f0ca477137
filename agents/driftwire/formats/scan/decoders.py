"""A decoder tokenizes the keys or values of one encoding, and rebuilds one of them with slots."""

import json
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.fields import ABSENT
from driftwire.formats.scan.kernels import binary
from driftwire.formats.scan.kernels import json as json_kernel
from driftwire.formats.scan.kernels.kinds import JSON_TEXT, PLAIN_TEXT
from driftwire.formats.scan.tokens import Tokens
from driftwire.formats.wire.json import parse_json
from driftwire.formats.wire.kserve import WithTail
from driftwire.formats.wire.slots import Slot
from driftwire.values import Ints

_serials = count(1)


class Example(NamedTuple):
    """One key or value that was tokenized."""

    tokens: Tokens
    first: int
    length: int
    """In tokens."""
    start: int
    end: int
    """Its place in `Tokens.data`."""
    slot: Callable[[int], Slot]
    """For the token that comes this long after the first."""

    def payload(self) -> bytes:
        return self.tokens.data[self.start : self.end].tobytes()


class Decoder:
    """By itself, the decoder of a key that is null."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.serial = next(_serials)
        """Tells its shapes from those of other decoders."""

    def tokenize(self, tokens: Tokens, starts: Ints, ends: Ints) -> Ints:
        """See `Tokens.tokenize`."""
        return np.zeros((3, len(starts)), np.int64)

    def template(self, example: Example) -> object:
        """What the general reader decodes, with slots. Raises an exception if there is no such template."""
        return ABSENT


class BareKeyDecoder(Decoder):
    def tokenize(self, tokens: Tokens, starts: Ints, ends: Ints) -> Ints:
        tokens.reserve(len(starts))
        return tokens.tokenize(binary.tokenize_keys, starts, ends)

    def template(self, example: Example) -> object:
        return example.slot(0)


class JsonDecoder(Decoder):
    def __init__(self, limits: Limits, has_tail: bool = False, connect_start: bytes = b"") -> None:
        """With `connect_start`, the pieces are the payloads of Connect envelopes that all start so."""
        super().__init__(limits)
        self._has_tail = has_tail
        self._envelope: Any = connect_start and parse_json(connect_start + b"0}", limits.nesting)
        self._closers = np.empty(limits.nesting - bool(connect_start), np.int64)

    def tokenize(self, tokens: Tokens, starts: Ints, ends: Ints) -> Ints:
        # A token and its comma take two bytes at least.
        tokens.reserve(int((ends - starts).sum()) // 2 + 2 * len(starts))
        found = tokens.tokenize(json_kernel.tokenize, starts, ends, self._closers.copy(), self._has_tail)
        tokens.refuse_bad_utf8(found, JSON_TEXT)
        return found

    def template(self, example: Example) -> object:
        tokens, first, length = example.tokens, example.first, example.length - self._has_tail
        quotes = (tokens.kinds[first : first + length] == PLAIN_TEXT)[:, None] * np.array([-1, 1])
        spans = tokens.places[2 * first : 2 * (first + length)] + quotes.ravel()
        end = tokens.places[2 * (first + length)] if self._has_tail else example.end
        cuts = (np.array([example.start, *spans.tolist(), end]) - example.start).tolist()
        payload = example.payload()
        between = [payload[a:b] for a, b in zip(cuts[::2], cuts[1::2], strict=True)]
        numbered = [b"%b%d" % (text, number) for number, text in enumerate(between[:-1])]
        text = b"".join([*numbered, between[-1]]).decode()
        document = json.loads(text, parse_int=lambda digits: example.slot(int(digits)))
        if self._has_tail:
            return WithTail(document, example.slot(length))
        return self._envelope | {"payload": document} if self._envelope else document
