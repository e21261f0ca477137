"""Tokenizes Protobuf by a table of the writer's fields.

A message gets a block: a token for itself, then one for each field, set to its default. So a zero that is
left off the wire does not change the shape. Inner messages and the items of repeated fields follow the block.
"""

from typing import Final

import numpy as np

from driftwire.formats.scan.kernels import kinds as kind_of
from driftwire.formats.scan.kernels.binary import (
    eight_bytes,
    four_bytes,
    mixed,
    mixed_bytes,
    text_kind,
    varint,
    zigzag,
)
from driftwire.formats.scan.kernels.kinds import Bytes
from driftwire.formats.scan.kernels.numbers import shortest
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

# The columns of the table. A message type is a row with its role and its count, then a row for each field.
NUMBER, TYPE, WIRE_TYPE, RULE, TARGET, COUNT, DEFAULT_KIND, DEFAULT_START, DEFAULT_END = range(9)
"""`TARGET` is the row of a message's type, or an enum's first symbol, of which it has `COUNT`."""
WIDTH: Final = 9
PLAIN, MAP_ENTRY, TIMESTAMP = range(3)
"""A message type's role, in its `TYPE`."""
IMPLICIT, EXPLICIT, REPEATED = range(3)
"""A field's `RULE`. An explicit field that is not on the wire is absent."""
VARINT, EIGHT_BYTES, SIZED, FOUR_BYTES = 0, 1, 2, 5

# Types as descriptor.proto numbers them, and three that are read in another way.
DOUBLE, FLOAT, INT64, UINT64, INT32, FIXED64, FIXED32, BOOL, STRING = range(1, 10)
MESSAGE, BYTES, UINT32, ENUM, SFIXED32, SFIXED64, SINT32, SINT64 = range(11, 19)
EXACT_FLOAT, RAW_BYTES, NULL_VALUE = range(19, 22)

UNSEEN, SEEN = -1, -2
"""In `owners`, for a field's own token. Any other token has that of its field, counted from the first."""
FRAME: Final = 3
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799


@compiled_step
def _scalar(field_type: int, bits: int) -> tuple[int, float, int]:
    """A number's kind, value and exact value; opaque if in doubt."""
    if field_type == DOUBLE:
        return kind_of.FLOAT, float(np.int64(bits).view(np.float64)), 0
    if field_type == FLOAT or field_type == EXACT_FLOAT:  # noqa: SIM109
        exact = float(np.uint32(bits).view(np.float32))
        number = shortest(bits) if field_type == FLOAT else exact
        return kind_of.FLOAT if number == number or exact != exact else kind_of.OPAQUE, number, 0
    if field_type == BOOL:
        return kind_of.TRUTH, 1.0 if bits else 0.0, 0
    if field_type == NULL_VALUE:
        return kind_of.NULL, np.nan, 0
    if field_type in (UINT32, SINT32):
        bits &= 0xFFFFFFFF
    if field_type in (INT32, SFIXED32, ENUM):
        bits = bits << 32 >> 32
    if field_type in (SINT32, SINT64):
        bits = zigzag(bits)
    is_large = bits < 0 and field_type in (UINT64, FIXED64)
    return kind_of.UNSIGNED if is_large else kind_of.INTEGER, float(bits), bits


@compiled_step
def _bits(data: Bytes, at: int, end: int, wire_type: int) -> tuple[int, int]:
    """A number or a length, and the place after it, which is past `end` if there is none."""
    if wire_type in (VARINT, SIZED):
        bits, after = varint(data, at, end)
        fits = wire_type == VARINT or (after <= at + 5 and 0 <= bits <= end - after)
        return bits, after if fits else end + 1
    if wire_type == EIGHT_BYTES and at + 8 <= end:
        return eight_bytes(data, at), at + 8
    if wire_type == FOUR_BYTES and at + 4 <= end:
        return four_bytes(data, at), at + 4
    return 0, end + 1


@compiled_in_place
def tokenize(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    token: int,
    kinds: Bytes,
    numbers: Floats,
    places: Ints,
    found: Ints,
    table: Ints,
    symbols: Ints,
    stack: Ints,
    owners: Ints,
) -> int:
    """`symbols` has each enum symbol's number and two places. `stack` has a `FRAME` for each level."""
    for piece in range(len(starts)):
        at, end, first = starts[piece], ends[piece], token
        last = min(len(kinds), first + len(table) + 8 * (end - at))
        depth, shape, sound = 0, len(table), False
        # The message being read: its type's row, its block, and the field that came last.
        row, block, field, is_new = 0, token, 0, True
        while at <= end:
            count = table[row + COUNT]
            if is_new:
                if count >= last - token:
                    break
                block, field, is_new = token, 0, False
                kinds[token] = kind_of.OPAQUE
                for own in range(row + WIDTH, row + WIDTH * (count + 1), WIDTH):
                    token += 1
                    kinds[token], numbers[token], owners[token] = table[own + DEFAULT_KIND], 0.0, UNSEEN
                    places[2 * token] = table[own + DEFAULT_START]
                    places[2 * token + 1] = table[own + DEFAULT_END]
                token += 1
            if at == end:
                if table[row + TYPE] == MAP_ENTRY:
                    start, stop = places[2 * block + 2], places[2 * block + 3]
                    if kinds[block + 1] > kind_of.OPAQUE:
                        shape = mixed_bytes(shape, data, start, stop)
                    else:
                        shape = mixed(mixed(shape, start), int(numbers[block + 1] != 0))
                elif table[row + TYPE] == TIMESTAMP:
                    seconds, nanos = places[2 * block + 2], places[2 * block + 4]
                    if _FIRST_SECOND <= seconds <= _LAST_SECOND and 0 <= nanos < 10**9:
                        kinds[block], places[2 * block] = kind_of.TIMESTAMP, seconds * 10**6 + nanos // 1000
                if depth == 0:
                    sound = True
                    break
                depth -= FRAME
                row, block, end, field = stack[depth], stack[depth + 1], stack[depth + 2], 0
                continue

            tag, after = varint(data, at, end)
            if after > min(end, at + 5) or not 8 <= tag < 2**32:
                break
            bits, at = _bits(data, after, end, tag & 7)
            if at > end:
                break
            start, stop = at, at + bits if tag & 7 == SIZED else at
            # Fields mostly come in order, so the search goes on from the last one.
            misses = 0
            while misses < count and table[row + WIDTH * (field + 1) + NUMBER] != tag >> 3:
                field, misses = field + 1 if field + 1 < count else 0, misses + 1
            if misses == count:
                if table[row + TYPE] != PLAIN:
                    break
                at = stop
                continue

            own, slot = row + WIDTH * (field + 1), block + field + 1
            field_type, wire_type, rule = table[own + TYPE], table[own + WIRE_TYPE], table[own + RULE]
            is_packed = tag & 7 != wire_type
            if is_packed and (rule != REPEATED or tag & 7 != SIZED):
                break
            if token >= last or (rule != REPEATED and owners[slot] == SEEN):
                break
            owners[slot] = SEEN
            if rule != IMPLICIT:
                shape = mixed(mixed(shape, slot - first), token - first)
            if field_type == MESSAGE:
                if depth == len(stack):
                    break
                stack[depth], stack[depth + 1], stack[depth + 2] = row, block, end
                owners[token] = slot - first
                depth, row, end, is_new = depth + FRAME, table[own + TARGET], stop, True
                continue

            limit, kind = stop, kind_of.NULL
            while (at < limit or not is_packed) and kind != kind_of.OPAQUE and token < last:
                if is_packed:
                    bits, at = _bits(data, at, limit, wire_type)
                else:
                    at = limit
                if wire_type != SIZED:
                    kind, number, start = _scalar(field_type, bits)
                elif field_type == STRING:
                    kind, number = text_kind(data, start, stop), np.nan
                else:
                    kind, number = kind_of.BASE64 if field_type == BYTES else kind_of.BYTES, np.nan
                if field_type == ENUM:
                    kind = kind_of.OPAQUE
                    for symbol in range(table[own + TARGET], table[own + TARGET] + table[own + COUNT]):
                        if symbols[3 * symbol] == start:
                            kind, start, stop = (
                                kind_of.RAW_TEXT,
                                symbols[3 * symbol + 1],
                                symbols[3 * symbol + 2],
                            )
                            break
                place = slot
                if rule == REPEATED:
                    place, owners[token], token = token, slot - first, token + 1
                kinds[place], numbers[place] = kind, number
                places[2 * place], places[2 * place + 1] = start, stop
                if not is_packed:
                    break
            if kind == kind_of.OPAQUE or at != limit:
                break
        found[3 * piece], found[3 * piece + 1] = first, token - first if sound else -1
        found[3 * piece + 2] = mixed(shape, token - first)
        token = token if sound else first
    return token
