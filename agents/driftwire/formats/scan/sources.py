"""Sorts a slice's values and keys by what decodes them, and has them tokenized.

A format's `encodings` say what its values may be:

| `json` | bare JSON |
| `tail` | JSON with binary tensors after it |
| `connect` | JSON in Connect's envelope, whose schema need be read only once |
| `framed` | whatever Schema Registry says |
| `inference` | the Open Inference Protocol, bare or framed |

The general reader names the decoder of one message. Others with the same first bytes and headers share it.
"""

import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.messages import Packed, Refusal, RetryLater, Slice, packed, packed_headers
from driftwire.formats.scan.decoders import BareKeyDecoder, Decoder, Example, JsonDecoder
from driftwire.formats.scan.kernels.binary import tokenize_headers
from driftwire.formats.scan.tokens import HEADERS, KEY_FIELDS, PARTS, VALUE, Tokens, mix, split_by
from driftwire.formats.wire.catalog import wire_module
from driftwire.formats.wire.framing import frame_headers, naming_headers
from driftwire.formats.wire.keys import JAVA_LONG, key_frame
from driftwire.formats.wire.message import Message, Part, Schema, Schemas
from driftwire.formats.wire.slots import Slot
from driftwire.values import Bools, Ints

_LEAD = 5
"""The bytes that hold Confluent's schema id."""
_MOST_PREFIXES = 8
"""Among messages that share those bytes. Each costs a pass over the rest, which may all be garbage."""
_MANY_GROUPS = 16
"""Beyond this many, a group of one message is not worth a decoder's fixed cost."""
_CONNECT_SCHEMA = re.compile(r'\{[ \t\r\n]*"schema"[ \t\r\n]*:[ \t\r\n]*')
_CONNECT_PAYLOAD = re.compile(r'[ \t\r\n]*,[ \t\r\n]*"payload"[ \t\r\n]*:')
_BRACE, _CLOSING_BRACE, _QUOTE = b'{}"'


class _Choice(NamedTuple):
    decoder: Decoder | None
    prefix: int = 0
    """How many of the first bytes the choice depends on."""
    start: int = 0
    in_envelope: bool = False


class Decoders:
    """One topic's choice of decoders."""

    def __init__(self, encodings: Collection[str], limits: Limits, registry: Schemas | None) -> None:
        self.encodings, self.limits, self.registry = encodings, limits, registry
        self.is_framed = bool(registry) and "framed" in encodings
        self.json = JsonDecoder(limits, has_tail="tail" in encodings)
        self.no_key = Decoder(limits)
        self._json_key, self._bare_key = JsonDecoder(limits), BareKeyDecoder(limits)
        self.known: dict[object, Decoder | None] = {}

    def of_value(self, message: Message) -> _Choice:
        frame = None
        if "inference" in self.encodings:
            frame = wire_module("seldon").frame(message)
        elif self.registry and self.is_framed:
            frame = self.registry.frame(message, "value")
        if frame:
            # For the inference protocol, the byte after the id tells JSON from protobuf.
            prefix = frame.start + ("inference" in self.encodings and frame.schema.kind == "JSON")
            return _Choice(self.of_schema(frame.schema), prefix, frame.start)
        if "connect" in self.encodings and (start := _payload_start(message.value)):
            prefix_bytes = message.value[:start]
            if prefix_bytes not in self.known:
                self.known[prefix_bytes] = JsonDecoder(self.limits, connect_start=prefix_bytes)
            return _Choice(self.known[prefix_bytes], start, start, in_envelope=True)
        return _Choice(self.json if "json" in self.encodings else None)

    def of_key(self, message: Message, structured: bool) -> _Choice:
        key = message.key
        if key is None:
            return _Choice(self.no_key)
        try:
            frame = key_frame(message, structured)
        except Refusal:
            # A key that names no known schema is read as it is. Only for a Java long is that common.
            return _Choice(None if structured or len(key) != JAVA_LONG else self._bare_key, _LEAD)
        except RetryLater:
            # The general reader waits, if it turns out to need the key.
            return _Choice(None)
        if frame:
            return _Choice(self.of_schema(frame.schema), frame.start, frame.start)
        return _Choice(self._json_key if structured or key.startswith(b'"') else self._bare_key)

    def of_schema(self, schema: Schema) -> Decoder | None:
        if schema not in self.known:
            self.known[schema] = None
            if schema.kind == "JSON":
                self.known[schema] = JsonDecoder(self.limits)
            else:
                # Imported late, since these need the extra.
                module: Any = import_module(f"driftwire.formats.scan.{schema.kind.lower()}")
                with suppress(ValueError, TypeError, OverflowError, RecursionError):
                    self.known[schema] = getattr(module, f"{schema.kind.title()}Decoder")(self.limits, schema)
        return self.known[schema]


def _payload_start(value: bytes) -> int:
    """0 unless the value starts with a Connect schema."""
    text = value.decode("latin-1")
    if start := _CONNECT_SCHEMA.match(text):
        with suppress(ValueError, RecursionError):
            if found := _CONNECT_PAYLOAD.match(text, json.JSONDecoder().raw_decode(text, start.end())[1]):
                return found.end()
    return 0


class Sources:
    """One slice, tokenized."""

    def __init__(self, messages: Slice, tokens: Tokens, decoders: Decoders, parts: Collection[int]) -> None:
        """`parts` are those that the paths or the format read."""
        self.messages, self.tokens, self.parts, self._decoders = messages, tokens, parts, decoders
        size = len(messages.values)
        values = packed(messages.values, size)
        tokens.start_slice(size)
        widths = values.ends - values.starts
        self.sound: Bools = (widths > 0) & (widths <= decoders.limits.record_bytes)
        self.shape: Ints = np.zeros(size, np.int64)
        self._used: list[Decoder] = []
        self._found = np.zeros((len(PARTS), 3, size), np.int64)
        """For each part and message: its decoder among those used, and its start and end in `data`."""
        self._header_groups: list[Ints] = []
        if HEADERS in parts:
            self._tokenize_headers(packed_headers(messages.headers, size))
        if decoders.is_framed or "connect" in decoders.encodings or "inference" in decoders.encodings:
            self._tokenize_part(VALUE, "value", values, decoders.of_value)
        else:
            self._tokenize(VALUE, decoders.json, np.flatnonzero(self.sound), values, _Choice(None))
        for part in sorted(set(parts) - {VALUE, HEADERS}):
            keys = packed(messages.keys, size)
            self._tokenize_part(
                part, "key", keys, lambda one, own=part: decoders.of_key(one, own == KEY_FIELDS)
            )

    def message(self, index: int) -> Message:
        value = self.messages.values[index] or b""
        return Message(self.messages, index, value, self._decoders.limits, self._decoders.registry)

    def template(self, part: int, index: int, slot: Callable[[int], Slot]) -> object:
        decoder, start, end = self._found[part, :, index].tolist()
        first, length = int(self.tokens.first[part, index]), int(self.tokens.count[part, index])
        return self._used[decoder].template(Example(self.tokens, first, length, start, end, slot))

    def header_places(self, index: int) -> dict[str, int]:
        """Which of a message's header tokens each name of `Message.headers` has."""
        pairs = enumerate(self.messages.headers[index] or ())
        return {name.lower(): place for place, (name, value) in pairs if value is not None}

    def _tokenize_headers(self, headers: Packed) -> None:
        tokens = self.tokens
        # A single byte is the count of no headers.
        members = np.flatnonzero(self.sound & (headers.ends - headers.starts > 1))
        if len(members):
            starts, ends = tokens.add_bytes(
                Packed(headers.buffer, headers.starts[members], headers.ends[members])
            )
            tokens.reserve(int((ends - starts).sum()) // 2)
            self._keep(HEADERS, members, tokens.tokenize(tokenize_headers, starts, ends))
        if len(members) and self._decoders.registry:
            members = members[self.sound[members]]
            self._header_groups = [
                members[places] for places in self._worthwhile(self.shape[members], members)
            ]

    def _worthwhile(self, keys: Ints, members: Ints) -> list[Ints]:
        """`split_by`, less the groups that are left to the general reader."""
        groups = split_by(keys)
        if len(groups) > _MANY_GROUPS:
            self.sound[members[[int(group[0]) for group in groups if len(group) == 1]]] = False
            return [group for group in groups if len(group) > 1]
        return groups

    def _tokenize_part(self, part: int, name: Part, pieces: Packed, choose: Callable[..., _Choice]) -> None:
        members = np.flatnonzero(self.sound)
        for places in self._worthwhile(self._kinship(name, pieces)[members], members):
            for choice, own in self._choices(members[places], pieces, choose):
                if choice.decoder is None:
                    self.sound[own] = False
                else:
                    self._tokenize(part, choice.decoder, own, pieces, choice)

    def _kinship(self, name: Part, pieces: Packed) -> Ints:
        """Equal for messages whose decoder only later bytes of a frame or a schema could tell apart."""
        data, widths = np.frombuffer(pieces.buffer or b"\0", np.uint8), pieces.ends - pieces.starts
        first = np.where(widths > 0, data.take(pieces.starts, mode="clip").astype(np.int64), -1)
        kinship = np.where(widths < 0, -1, np.where(first == (_QUOTE if name == "key" else _BRACE), -2, -3))
        if not self._decoders.registry and (name == "key" or "inference" not in self._decoders.encodings):
            return kinship
        framed = np.flatnonzero((first == 0) | (first == 1))
        lead = np.zeros(len(framed), np.int64)
        for place in range(_LEAD):
            lead = lead << 8 | data.take(pieces.starts[framed] + place, mode="clip")
        kinship[framed] = np.where(widths[framed] < _LEAD, -4, lead)
        if name == "key":
            # As in `key_frame`, most longs are known by their first bytes to be no frames.
            is_long = widths[framed] == JAVA_LONG
            kinship[framed[is_long]] = np.where(lead[is_long] >> 24, -5, lead[is_long] + (1 << 8 * _LEAD))
        for members in self._header_groups:
            places = self.header_places(int(members[0]))
            hashes = np.zeros(len(members), np.int64)
            is_named: Bools = np.zeros(len(members), np.bool_)
            for number, header in enumerate(frame_headers(name)):
                if header in places:
                    tokens = self.tokens.first[HEADERS, members] + places[header]
                    hashes += number + 1
                    self.tokens.mix_in(tokens, hashes)
                    if header in naming_headers(name):
                        is_named |= self.tokens.places[2 * tokens + 1] > self.tokens.places[2 * tokens]
            if hashes.any():
                kinship[members] = mix(
                    hashes, np.where(is_named & (widths[members] >= 0), -6, kinship[members])
                )
        return kinship

    def _choices(
        self, members: Ints, pieces: Packed, choose: Callable[..., _Choice]
    ) -> Iterator[tuple[_Choice, Ints]]:
        for _ in range(_MOST_PREFIXES):
            example = int(members[0])
            try:
                choice = choose(self.message(example))
            except Refusal:
                yield _Choice(None), members[:1]
                members = members[1:]
            else:
                shared = _start_with(pieces, members, (pieces[example] or b"")[: choice.prefix])
                yield choice, members[shared]
                members = members[~shared]
            if not len(members):
                return
        yield _Choice(None), members

    def _tokenize(self, part: int, decoder: Decoder, members: Ints, pieces: Packed, choice: _Choice) -> None:
        if not len(members):
            return
        starts, ends = pieces.starts[members] + choice.start, pieces.ends[members]
        if choice.in_envelope:
            ends = ends - 1
            self.sound[members] &= np.frombuffer(pieces.buffer, np.uint8)[ends] == _CLOSING_BRACE
        starts, ends = self.tokens.add_bytes(Packed(pieces.buffer, starts, ends))
        found = decoder.tokenize(self.tokens, starts, ends)
        found[2] = mix(found[2], decoder.serial)
        self._keep(part, members, found)
        for row, column in zip(self._found[part], (len(self._used), starts, ends), strict=True):
            row[members] = column
        self._used.append(decoder)

    def _keep(self, part: int, members: Ints, found: Ints) -> None:
        self.tokens.first[part][members], self.tokens.count[part][members] = found[0], found[1]
        self.sound[members] &= found[1] >= 0
        self.shape[members] = mix(self.shape[members], mix(found[2], found[1]))


def _start_with(pieces: Packed, members: Ints, prefix: bytes) -> Bools:
    starts = pieces.starts[members]
    shared: Bools = np.maximum(pieces.ends[members] - starts, 0) >= len(prefix)
    if len(prefix) > 2 * _LEAD:
        shared &= np.array([pieces.buffer.startswith(prefix, start) for start in starts.tolist()])
        return shared
    for place, byte in enumerate(prefix):
        shared &= np.frombuffer(pieces.buffer, np.uint8).take(starts + place, mode="clip") == byte
    return shared
