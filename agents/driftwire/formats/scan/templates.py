"""A message with slots for its values, opened by its format. `wire/slots.py` has the idea."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from driftwire.formats.fields import Fields
from driftwire.formats.messages import RetryLater
from driftwire.formats.scan.kernels import kinds as kind_of
from driftwire.formats.scan.kernels.binary import decode_decimals
from driftwire.formats.scan.sources import Sources
from driftwire.formats.scan.tokens import (
    DERIVED,
    HEADERS,
    KEY_FIELDS,
    PART_BITS,
    VALUE,
    WHOLE_KEY,
    Tokens,
    mix,
)
from driftwire.formats.times import EARLIEST, LATEST
from driftwire.formats.wire.catalog import WireFormat
from driftwire.formats.wire.connect import payload_of
from driftwire.formats.wire.message import Message
from driftwire.formats.wire.slots import Slot
from driftwire.formats.wire.tensors import RAW_TYPES, raw_numbers
from driftwire.values import DAY, Ints

_Aspect = Literal["value", "type", "size"]
_OTHER, _NULL, _TEXT = range(3)
_TYPES = np.full(256, _OTHER, np.int64)
_TYPES[kind_of.NULL] = _NULL
_TYPES[[kind_of.PLAIN_TEXT, kind_of.RAW_TEXT, kind_of.JSON_TEXT, kind_of.BASE64]] = _TEXT


class _Conversion(NamedTuple):
    """Makes one token of the part `DERIVED`."""

    target: int
    source: int
    scale: int = 0
    """For a decimal: its scale, or the address of that."""


class _Elements(NamedTuple):
    target: int
    source: int
    datatype: str
    start: int
    length: int


class TokenSlot(Slot):
    __slots__ = ("_template", "address")

    def __init__(self, template: "Template", address: int) -> None:
        self._template, self.address = template, address

    def literal(self) -> object:
        tokens, token = self._template.depend_on(self.address, "value")
        if tokens.kinds[token] in (kind_of.OPAQUE, kind_of.TIMESTAMP, kind_of.ROUNDED):
            raise LookupError("the token has no value")
        return tokens.values(np.array([token]))[0]

    def is_null(self) -> bool:
        tokens, token = self._template.depend_on(self.address, "type")
        return bool(_TYPES[tokens.kinds[token]] == _NULL)

    def is_text(self) -> bool:
        tokens, token = self._template.depend_on(self.address, "type")
        return bool(_TYPES[tokens.kinds[token]] == _TEXT)

    def size(self) -> int:
        tokens, token = self._template.depend_on(self.address, "size")
        return int(tokens.places[2 * token + 1] - tokens.places[2 * token])

    def as_decimal(self, scale: int | Slot) -> Slot:
        if isinstance(scale, TokenSlot):
            return self._template.convert("variable decimal", self.address, scale.address)
        return self._template.convert("decimal", self.address, int(np.int32(scale)))  # type: ignore[arg-type]

    def as_date(self) -> Slot:
        return self._template.convert("date", self.address)

    def as_text(self) -> Slot:
        return self._template.convert("text", self.address)

    def elements(self, datatype: str, start: int, count: int) -> list[Slot]:
        return self._template.split(self.address, datatype, start, count)


class _TemplateMessage(Message):
    slots: dict[str, Slot]

    def header(self, name: str) -> Any:
        return self.slots.get(name)


class _TemplateFields(Fields):
    keys: dict[bool, object]

    def key(self, structured: bool) -> object:
        return self.keys[structured]


@dataclass(eq=False)
class Template:
    """Stands for the messages that have the example's shape and its `fingerprint`."""

    is_usable: bool = False
    """If not, those messages are for the general reader."""
    fields: Fields | None = None
    """The opened message. Its slots take far more memory than plans do, so it is kept for one scan only."""
    fingerprint: int = 0
    models: list[Ints | None] = field(default_factory=list)
    """For each subscription, where each row names its model."""
    plans: dict[object, Any] = field(default_factory=dict)
    """By subscription and rules."""
    _conditions: dict[tuple[int, _Aspect], None] = field(default_factory=dict)
    _conversions: dict[str, list[_Conversion]] = field(default_factory=lambda: defaultdict(list))
    _elements: list[_Elements] = field(default_factory=list)
    _derived: int = 0
    _example: tuple[Tokens, int] | None = None

    @classmethod
    def of(cls, sources: Sources, index: int, wire: WireFormat) -> "Template":
        template = cls(_example=(sources.tokens, index))
        try:
            template.fields = template._open(sources, index, wire)
            template.is_usable = True
        except RetryLater:
            raise
        except Exception:
            # The general reader meets the same fault, and words it.
            pass
        template.fingerprint = int(template.fingerprints(sources.tokens, np.array([index]))[0])
        template._example = None
        return template

    def _open(self, sources: Sources, index: int, wire: WireFormat) -> Fields:
        real = sources.message(index)
        message = _TemplateMessage(sources.messages, index, real.value, real.limits, real.registry)
        places = sources.header_places(index) if HEADERS in sources.parts else {}
        message.slots = {name: self._slot(HEADERS, place) for name, place in places.items()}
        document = sources.template(VALUE, index, partial(self._slot, VALUE))
        fields = _TemplateFields(message, wire.unpack(document, message))
        fields.keys = {}
        for part in {WHOLE_KEY, KEY_FIELDS}.intersection(sources.parts):
            key = sources.template(part, index, partial(self._slot, part))
            fields.keys[part == KEY_FIELDS] = payload_of(key, message)
        return fields

    def _slot(self, part: int, index: int) -> Slot:
        return TokenSlot(self, part << PART_BITS | index)

    @property
    def size(self) -> int:
        """How many things it keeps besides `fields` and `plans`."""
        return len(self._conditions) + len(self._elements) + sum(map(len, self._conversions.values()))

    @property
    def needs_messages(self) -> bool:
        """Whether `fingerprints` or `derive` have anything to do."""
        return bool(self._conditions or self._derived)

    def depend_on(self, address: int, aspect: _Aspect) -> tuple[Tokens, int]:
        """Notes that the template holds only where a token is as in the example. Returns the example's."""
        if self._example is None or address >> PART_BITS == DERIVED:
            raise LookupError("the token has no value yet")
        tokens, index = self._example
        self._conditions[address, aspect] = None
        return tokens, int(tokens.first[address >> PART_BITS, index]) + (address & (1 << PART_BITS) - 1)

    def fingerprints(self, tokens: Tokens, members: Ints) -> Ints:
        """A hash of all that the format looked at, for each of these messages."""
        hashes = np.zeros(len(members), np.int64)
        for address, aspect in self._conditions:
            own = tokens.first[address >> PART_BITS][members] + (address & (1 << PART_BITS) - 1)
            if aspect == "value":
                tokens.mix_in(own, hashes)
            elif aspect == "type":
                hashes = mix(hashes, _TYPES[tokens.kinds[own]])
            else:
                hashes = mix(hashes, tokens.places[2 * own + 1] - tokens.places[2 * own])
        return hashes

    def convert(self, name: str, source: int, scale: int = 0) -> Slot:
        self._conversions[name].append(_Conversion(self._derived, source, scale))
        self._derived += 1
        return self._slot(DERIVED, self._derived - 1)

    def split(self, source: int, datatype: str, start: int, count: int) -> list[Slot]:
        self._elements.append(_Elements(self._derived, source, datatype, start, count))
        self._derived += count
        return [self._slot(DERIVED, index) for index in range(self._derived - count, self._derived)]

    def derive(self, tokens: Tokens, members: Ints) -> None:
        """Makes the tokens of the part `DERIVED` for these messages."""
        if not self._derived or not self.is_usable:
            return
        tokens.reserve(self._derived * len(members))
        block = slice(tokens.used, tokens.used + self._derived * len(members))
        first = tokens.first[DERIVED][members] = np.arange(block.start, block.stop, self._derived)
        tokens.used = block.stop
        for name, conversions in self._conversions.items():
            indexes, sources, scales = np.array(conversions, np.int64).T
            _convert(tokens, name, members[:, None], (first[:, None] + indexes).ravel(), sources, scales)
        for elements in self._elements:
            _split(tokens, members, block, elements)


def _convert(tokens: Tokens, name: str, members: Ints, targets: Ints, sources: Ints, scales: Ints) -> None:
    own = tokens.locate(members, sources).ravel()
    kinds, numbers = tokens.kinds[own], tokens.numbers[own]
    tokens.numbers[targets] = numbers
    for side in (0, 1):
        tokens.places[2 * targets + side] = tokens.places[2 * own + side]
    if name == "text":
        kinds[:] = kind_of.RAW_TEXT
    elif name == "date":
        is_date = (kinds == kind_of.DIGITS) & (numbers >= EARLIEST // DAY) & (numbers <= LATEST // DAY)
        tokens.places[2 * targets[is_date]] = numbers[is_date]
        kinds = np.where(is_date, kind_of.DATE, np.where(kinds == kind_of.NULL, kinds, kind_of.OPAQUE))
    elif name == "decimal":
        scales = np.tile(scales, len(members))
    else:
        written = tokens.locate(members, scales).ravel()
        is_whole = (tokens.kinds[written] == kind_of.DIGITS) | (tokens.kinds[written] == kind_of.INTEGER)
        kinds[~is_whole | (_TYPES[kinds] != _TEXT)] = kind_of.OPAQUE
        scales = np.where(is_whole, tokens.numbers[written], 0).clip(-(2**31), 2**31).astype(np.int64)
    tokens.kinds[targets] = kinds
    if name.endswith("decimal"):
        decode_decimals(tokens.data, tokens.kinds, tokens.numbers, tokens.places, targets, scales)


def _split(tokens: Tokens, members: Ints, block: slice, elements: _Elements) -> None:
    count, size = len(members), elements.length * RAW_TYPES[elements.datatype].itemsize
    starts = tokens.places[2 * tokens.locate(members, np.array([elements.source]))] + elements.start
    data = tokens.pieces(starts, np.full(count, size)).reshape(count, size + 1)[:, :size].copy()
    values = raw_numbers(data, elements.datatype)
    own = slice(elements.target, elements.target + elements.length)
    kinds = tokens.kinds[block].reshape(count, -1)[:, own]
    with np.errstate(invalid="ignore"):
        tokens.numbers[block].reshape(count, -1)[:, own] = values
    if values.dtype.kind in "fb":
        kinds[:] = kind_of.FLOAT if values.dtype.kind == "f" else kind_of.TRUTH
    else:
        exact = values.astype(np.int64)
        tokens.places[2 * block.start : 2 * block.stop].reshape(count, -1, 2)[:, own, 0] = exact
        kinds[:] = np.where((exact < 0) & (values > 0), kind_of.UNSIGNED, kind_of.INTEGER)
