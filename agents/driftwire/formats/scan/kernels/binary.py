"""Steps that the binary encodings share, and the tokenizers of Kafka's headers and bare keys."""

import numpy as np

from driftwire.formats.scan.kernels.kinds import (
    BARE_KEY,
    BASE64,
    DIGITS,
    FLOAT,
    INTEGER,
    MIX,
    NULL,
    OPAQUE,
    PLAIN_TEXT,
    RAW_TEXT,
    ROUNDED,
    Bytes,
)
from driftwire.formats.scan.kernels.numbers import MOST_DIGITS, scaled
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

_SPACE, _TILDE, _PADDING = b" ~="
_ALPHABET = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_SIXTETS = np.array([_ALPHABET.find(byte) for byte in range(256)])
_TOO_LONG = -(2**63)
_LARGEST_UNSCALED = 10**MOST_DIGITS
_KEPT_BY_A_FLOAT = 10**15
_LARGEST_SCALE = 100


@compiled_step
def varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A number of up to 64 bits and the place after it, which is past `end` if there is none."""
    value = shift = 0
    while at < end:
        byte = int(data[np.uint64(at)])
        at += 1
        if shift == 63 and byte > 1:
            break
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
        shift += 7
    return 0, end + 1


@compiled_step
def zigzag(value: int) -> int:
    return ((value >> 1) & (2**63 - 1)) ^ -(value & 1)


@compiled_step
def four_bytes(data: Bytes, at: int) -> int:
    """Little-endian and unsigned."""
    value = 0
    for step in range(4):
        value |= np.int64(data[np.uint64(at) + np.uint64(step)]) << 8 * step  # type: ignore[assignment]
    return value


@compiled_step
def eight_bytes(data: Bytes, at: int) -> int:
    return four_bytes(data, at) | four_bytes(data, at + 4) << 32


@compiled_step
def text_kind(data: Bytes, start: int, end: int) -> int:
    plain = end > start and data[start] != _SPACE and data[end - 1] != _SPACE
    for at in range(start, end):
        plain &= (data[np.uint64(at)] >= _SPACE) & (data[np.uint64(at)] <= _TILDE)
    return PLAIN_TEXT if plain else RAW_TEXT


@compiled_step
def mixed(shape: int, value: int) -> int:
    shape = (shape + value + 1) * MIX
    return shape ^ (shape >> 29)


@compiled_step
def mixed_bytes(shape: int, data: Bytes, start: int, end: int) -> int:
    word = 1
    for at in range(start, end):
        word = word << 8 | data[np.uint64(at)]
        if word >> 56:
            shape, word = mixed(shape, word), 1
    return mixed(shape, word)


@compiled_step
def twos_complement(data: Bytes, start: int, end: int) -> int:
    value = -1 if end > start and data[start] > 127 else 0
    for at in range(start, end):
        if not -(2**55) <= value < 2**55:
            return _TOO_LONG
        value = value << 8 | data[at]
    return value


@compiled_step
def decimal(unscaled: int, scale: int) -> tuple[int, float]:
    """The kind and the number of a decimal's token."""
    if not (-_LARGEST_UNSCALED < unscaled < _LARGEST_UNSCALED and -_LARGEST_SCALE < scale < _LARGEST_SCALE):
        return OPAQUE, np.nan
    if scale == 0:
        return INTEGER, float(unscaled)
    size = scaled(abs(unscaled), -scale)
    kind = FLOAT if scale > 0 and abs(unscaled) < _KEPT_BY_A_FLOAT else ROUNDED
    return kind if size == size else OPAQUE, -size if unscaled < 0 else size


@compiled_step
def _from_base64(data: Bytes, start: int, end: int) -> int:
    if (end - start) % 4 or not 0 < end - start <= 12:
        return _TOO_LONG
    padding = int(data[end - 1] == _PADDING) + int(data[end - 1] == _PADDING and data[end - 2] == _PADDING)
    value = -1 if _SIXTETS[data[start]] > 31 else 0
    for at in range(start, end - padding):
        if _SIXTETS[data[at]] < 0 or not -(2**57) <= value < 2**57:
            return _TOO_LONG
        value = value << 6 | _SIXTETS[data[at]]
    return value >> 2 * padding


@compiled_in_place
def decode_decimals(
    data: Bytes, kinds: Bytes, numbers: Floats, places: Ints, tokens: Ints, scales: Ints
) -> None:
    """In place. A token that is a number or null already stays as it is."""
    for row in range(len(tokens)):
        token = tokens[row]
        start, end, unscaled = places[2 * token], places[2 * token + 1], _TOO_LONG
        if kinds[token] == PLAIN_TEXT:
            unscaled = _from_base64(data, start, end)
        elif kinds[token] == BASE64:
            unscaled = twos_complement(data, start, end)
        if kinds[token] > DIGITS:
            kinds[token], numbers[token] = decimal(unscaled, scales[row])
            places[2 * token] = unscaled


@compiled_in_place
def tokenize_headers(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    token: int,
    kinds: Bytes,
    numbers: Floats,
    places: Ints,
    found: Ints,
) -> int:
    """A token for each header's value. The names are the shape."""
    for piece in range(len(starts)):
        first, end = token, ends[piece]
        shape, at = varint(data, starts[piece], end)
        left = zigzag(shape)
        while left > 0 and at <= end:
            size, at = varint(data, at, end)
            if not 0 <= zigzag(size) <= end - at:
                break
            shape = mixed_bytes(shape, data, at, at + zigzag(size))
            size, at = varint(data, at + zigzag(size), end)
            size = zigzag(size)
            if max(size, 0) > end - at:
                break
            kinds[token], numbers[token] = NULL if size < 0 else text_kind(data, at, at + size), np.nan
            places[2 * token], places[2 * token + 1] = at, at + size
            shape = mixed(shape, int(size < 0))
            at, token, left = at + max(size, 0), token + 1, left - 1
        sound = left == 0 and at == end
        found[3 * piece], found[3 * piece + 1] = first, token - first if sound else -1
        found[3 * piece + 2] = shape
        token = token if sound else first
    return token


@compiled_in_place
def tokenize_keys(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    token: int,
    kinds: Bytes,
    numbers: Floats,
    places: Ints,
    found: Ints,
) -> int:
    """One token for each whole key."""
    for piece in range(len(starts)):
        start, end = starts[piece], ends[piece]
        kinds[token] = PLAIN_TEXT if text_kind(data, start, end) == PLAIN_TEXT else BARE_KEY
        if (end - start == 4 or end - start == 8) and data[start] < _SPACE:
            start = twos_complement(data, start, end)
            kinds[token], numbers[token] = INTEGER, start
        places[2 * token], places[2 * token + 1] = start, end
        found[3 * piece], found[3 * piece + 1], found[3 * piece + 2] = token, 1, 0
        token += 1
    return token
