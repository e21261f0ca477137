"""Tokenizes Avro by running a small program made from the writer's schema.

Records, arrays and maps get a token too, so that tokens and decoded values can be counted off in step.
"""

from typing import Final

import numpy as np

from driftwire.formats.scan.kernels import kinds as kind_of
from driftwire.formats.scan.kernels.binary import (
    decimal,
    eight_bytes,
    four_bytes,
    mixed,
    mixed_bytes,
    text_kind,
    twos_complement,
    varint,
    zigzag,
)
from driftwire.formats.scan.kernels.kinds import Bytes
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

WIDTH: Final = 5
"""An instruction is an operation and four arguments, of which these comments name those in use."""
FLOATS: Final = 0
"""The width in bytes; and the counter of an array whose whole block is to be read, or -1."""
NULL: Final = 1
BOOLEAN: Final = 2
CONTAINER: Final = 3
JUMP: Final = 4
"""The target."""
END: Final = 5
ITEM: Final = 6
"""The target once an array or map has ended, and its counter."""
# The rest start with a number, unless they have a fixed size.
UNION: Final = 7
"""The number of branches. A jump to each follows."""
LONG: Final = 8
"""The token's kind, a multiplier, and the least and greatest value that such a token can hold."""
ENUM: Final = 9
"""The number of symbols, and the first one's index."""
KEY: Final = 10
STRING: Final = 11
UUID: Final = 12
BYTES: Final = 13
"""The fixed size or -1, and the token's kind."""
DECIMAL: Final = 14
"""The fixed size or -1, and the scale."""
VARIABLE_DECIMAL: Final = 15

_DASH, _UPPER_A, _UPPER_Z = b"-AZ"


@compiled_step
def _is_canonical_uuid(data: Bytes, start: int, end: int) -> bool:
    """Parsing and printing would leave such a text as it is."""
    if end - start != 36:
        return False
    for place in range(36):
        byte = data[start + place]
        is_dash = place == 8 or place == 13 or place == 18 or place == 23
        if (byte == _DASH) != is_dash or _UPPER_A <= byte <= _UPPER_Z:
            return False
    return True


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
    program: Ints,
    symbols: Ints,
    counters: Ints,
) -> int:
    """`symbols` has the two places of each enum symbol. `counters` has one for each array or map."""
    for piece in range(len(starts)):
        at, end, first = starts[piece], ends[piece], token
        # Nulls take no bytes, so the bytes alone do not bound the tokens.
        last = min(len(kinds) - 1, first + len(program) + 8 * (end - at))
        step, shape, sound = 0, len(program), False
        for counter in range(len(counters)):
            counters[counter] = 0
        while at <= end and token < last:
            operation, a, b = program[step], program[step + 1], program[step + 2]
            step += WIDTH
            if operation == FLOATS:
                count = 1
                if b >= 0:
                    count, counters[b] = counters[b] + 1, 0
                if count * a > end - at or count > last - token:
                    break
                for _ in range(count):
                    kinds[np.uint64(token)] = kind_of.FLOAT
                    if a == 8:
                        numbers[np.uint64(token)] = np.int64(eight_bytes(data, at)).view(np.float64)
                    else:
                        numbers[np.uint64(token)] = np.uint32(four_bytes(data, at)).view(np.float32)
                    at, token = at + a, token + 1
                continue
            if operation == JUMP:
                step = a
                continue
            if operation == END:
                sound = at == end
                break
            if operation == ITEM:
                if counters[b] == 0:
                    count, at = varint(data, at, end)
                    count = zigzag(count)
                    if count < 0:
                        count, at = -count, varint(data, at, end)[1]
                    if not 0 <= count <= end - at:
                        break
                    if count == 0:
                        step, shape = a, mixed(shape, token - first)
                        continue
                    counters[b] = count
                counters[b] -= 1
                continue

            kind, number, value, scale = kind_of.OPAQUE, np.nan, a, b
            if operation == VARIABLE_DECIMAL:
                scale, at = varint(data, at, end)
                scale = zigzag(scale)
            if operation >= UNION and (operation < BYTES or a < 0):
                value, at = varint(data, at, end)
                value = zigzag(value)
            start = stop = value
            if operation >= KEY:
                if not 0 <= value <= end - at:
                    break
                start, stop, at = at, at + value, at + value
            if operation in (UNION, ENUM) and not 0 <= value < a:
                break

            if operation == UNION:
                step = program[step + WIDTH * value + 1]
                continue
            if operation == KEY:
                shape = mixed_bytes(shape, data, start, stop)
                continue
            if operation == NULL:
                kind = kind_of.NULL
            elif operation == LONG:
                if program[step - 2] <= value <= program[step - 1]:
                    kind, number, start = a, float(value), value * b
            elif operation == STRING or (operation == UUID and _is_canonical_uuid(data, start, stop)):
                kind = text_kind(data, start, stop)
            elif operation == BOOLEAN:
                if data[at] > 1:
                    break
                kind, number, at = kind_of.TRUTH, float(data[at]), at + 1
            elif operation == CONTAINER:
                shape = mixed(mixed(shape, step), token - first)
            elif operation == ENUM:
                kind, start, stop = kind_of.RAW_TEXT, symbols[2 * (b + value)], symbols[2 * (b + value) + 1]
            elif operation == BYTES:
                kind = b
            elif operation >= DECIMAL:
                start = twos_complement(data, start, stop)
                kind, number = decimal(start, scale)
            kinds[token], numbers[token], places[2 * token], places[2 * token + 1] = kind, number, start, stop
            token += 1
        found[3 * piece], found[3 * piece + 1] = first, token - first if sound else -1
        found[3 * piece + 2] = mixed(shape, token - first)
        token = token if sound else first
    return token
