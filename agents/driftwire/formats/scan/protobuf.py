"""The decoder of one Protobuf message type.

ptars decodes batches too, but one bad message fails its whole batch, and it needs Arrow in the worker.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.messages import packed
from driftwire.formats.scan.decoders import Decoder, Example
from driftwire.formats.scan.kernels import kinds
from driftwire.formats.scan.kernels import protobuf as op
from driftwire.formats.scan.tokens import Tokens
from driftwire.formats.wire import protobuf as known
from driftwire.formats.wire.message import Unreadable
from driftwire.formats.wire.protobuf import ProtobufSchema, is_map, map_key
from driftwire.values import Ints

_DEEPEST = 32
_WIRE_TYPES = {
    **dict.fromkeys((op.DOUBLE, op.FIXED64, op.SFIXED64), op.EIGHT_BYTES),
    **dict.fromkeys((op.FLOAT, op.FIXED32, op.SFIXED32), op.FOUR_BYTES),
    **dict.fromkeys((op.STRING, op.BYTES, op.MESSAGE), op.SIZED),
}
_AS_SENT = {op.FLOAT: op.EXACT_FLOAT, op.BYTES: op.RAW_BYTES}
_DEFAULT_KINDS = {
    **dict.fromkeys((op.DOUBLE, op.FLOAT, op.EXACT_FLOAT), kinds.FLOAT),
    **dict.fromkeys((op.MESSAGE, op.NULL_VALUE), kinds.OPAQUE),
    op.BOOL: kinds.TRUTH,
    op.STRING: kinds.RAW_TEXT,
    op.ENUM: kinds.RAW_TEXT,
    op.BYTES: kinds.BASE64,
    op.RAW_BYTES: kinds.BYTES,
}


class ProtobufDecoder(Decoder):
    def __init__(self, limits: Limits, schema: ProtobufSchema) -> None:
        """Raises ValueError for a type that only the general reader can read."""
        super().__init__(limits)
        self._schema = schema
        self._symbols: list[tuple[int, bytes]] = []
        self._rows: dict[str, int] = {}
        self._types: list[Any] = []
        self._size = 0
        self._row_of(schema.descriptor)
        # The list grows while it is walked.
        self._table = np.array([row for own in self._types for row in self._type_rows(own)], np.int64)

    def tokenize(self, tokens: Tokens, starts: Ints, ends: Ints) -> Ints:
        places = tokens.add_bytes(packed([name for _, name in self._symbols], len(self._symbols)))
        symbols = np.column_stack([np.array([number for number, _ in self._symbols], np.int64), *places])
        table = self._table.copy()
        enums = (table[:, op.TYPE] == op.ENUM) & (table[:, op.NUMBER] > 0)
        table[enums, op.DEFAULT_START :] = symbols[table[enums, op.TARGET], 1:]
        tokens.reserve(int((ends - starts).sum()) + min(len(table), 1000) * len(starts))
        stack = np.empty(op.FRAME * _DEEPEST, np.int64)
        found = tokens.tokenize(
            op.tokenize, starts, ends, table.ravel(), symbols.ravel(), stack, tokens.owners
        )
        tokens.refuse_bad_utf8(found, kinds.RAW_TEXT)
        return found

    def template(self, example: Example) -> object:
        self._schema.decode(example.payload(), self.limits)
        return _Template(example).message(0, self._schema.descriptor)

    def _row_of(self, descriptor: Any) -> int:
        if descriptor.full_name not in self._rows:
            self._rows[descriptor.full_name] = self._size
            self._size += op.WIDTH * (1 + len(descriptor.fields))
            self._types.append(descriptor)
        return self._rows[descriptor.full_name]

    def _type_rows(self, descriptor: Any) -> list[list[int]]:
        is_entry = descriptor.GetOptions().map_entry
        role = op.MAP_ENTRY if is_entry else op.TIMESTAMP if _is_timestamp(descriptor) else op.PLAIN
        head = [0, role, 0, 0, 0, len(descriptor.fields), 0, 0, 0]
        return [head, *(self._field_row(field) for field in descriptor.fields)]

    def _field_row(self, field: Any) -> list[int]:
        own_type = _AS_SENT.get(field.type, field.type) if self._schema.as_sent else field.type
        target = count = 0
        if field.type == field.TYPE_GROUP:
            raise ValueError("groups are not scanned")
        if field.message_type:
            target = self._row_of(field.message_type)
        elif field.enum_type and field.enum_type.full_name == known.NULL_VALUE:
            own_type = op.NULL_VALUE
        elif field.enum_type:
            # The first symbol is the default.
            target, count, by_number = (
                len(self._symbols),
                len(field.enum_type.values),
                field.enum_type.values_by_number,
            )
            self._symbols += [
                (one.number, by_number[one.number].name.encode()) for one in field.enum_type.values
            ]
        rule = op.REPEATED if field.is_repeated else op.EXPLICIT if _may_be_absent(field) else op.IMPLICIT
        wire_type, default = (
            _WIRE_TYPES.get(field.type, op.VARINT),
            _DEFAULT_KINDS.get(own_type, kinds.INTEGER),
        )
        return [field.number, own_type, wire_type, rule, target, count, default, 0, 0]


def _is_timestamp(descriptor: Any) -> bool:
    types = [field.type for field in descriptor.fields]
    return bool(descriptor.full_name == known.TIMESTAMP and types == [op.INT64, op.INT32])


def _may_be_absent(field: Any) -> bool:
    return bool(
        field.message_type or (field.has_presence and not field.containing_type.GetOptions().map_entry)
    )


class _Template:
    """Mirrors `ProtobufSchema.decode`. Tokens are counted from the example's first."""

    def __init__(self, example: Example) -> None:
        self._example = example
        self._owners = example.tokens.owners[example.first : example.first + example.length].tolist()
        self._items: dict[int, list[int]] = defaultdict(list)
        for token, owner in enumerate(self._owners[1:], 1):
            if owner >= 0:
                self._items[owner].append(token)

    def message(self, block: int, descriptor: Any) -> object:
        name, slot = descriptor.full_name, self._example.slot
        if name == known.DECIMAL:
            places = {field.name: block + place for place, field in enumerate(descriptor.fields, 1)}
            return slot(places["value"]).as_decimal(slot(places["scale"]))
        if name == "google.protobuf.Any":
            return Unreadable.because("The scanner does not look inside an Any.")
        if name in known.AS_JSON:
            return slot(block)
        present = [
            (field, token)
            for token, field in enumerate(descriptor.fields, block + 1)
            if not field.has_presence or self._owners[token] == op.SEEN
        ]
        oneofs = [field.containing_oneof.name for field, _ in present if field.containing_oneof]
        if len(set(oneofs)) < len(oneofs):
            raise ValueError("a oneof is set twice")
        fields = {field.name: self._field(token, field) for field, token in present}
        return next(iter(fields.values()), None) if name == known.VALUE or name in known.WRAPPERS else fields

    def _field(self, token: int, field: Any) -> object:
        if is_map(field):
            entries, inner = self._items[token], field.message_type.fields[1]
            keys = self._example.tokens.values(self._example.first + np.array(entries, np.int64) + 1)
            by_key = dict(zip(keys, entries, strict=True))
            return {map_key(key): self._field(by_key[key] + 2, inner) for key in sorted(by_key)}
        inner = field.message_type
        if not inner and not field.is_repeated:
            return self._example.slot(token)
        items = [
            self.message(item, inner) if inner else self._example.slot(item) for item in self._items[token]
        ]
        return items if field.is_repeated else items[0]
