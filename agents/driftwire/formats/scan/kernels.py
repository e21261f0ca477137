"""Compiled loops over the bytes of many messages. Each ends in a zero byte, which stops every loop."""

from fractions import Fraction
from typing import Final

import numpy as np
from numpy.typing import NDArray

from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

Bytes = NDArray[np.uint8]

# Kinds of token. Up to DECIMAL a token's number is its value.
NULL: Final = 0
TRUTH: Final = 1
INTEGER: Final = 2
DECIMAL: Final = 3
LONG_NUMBER: Final = 4
PLAIN_TEXT: Final = 5
"""Not empty, all ASCII, with no escape and no space at either end: its bytes are its value."""
OTHER_TEXT: Final = 6

NO_TIME: Final = -(2**62)

_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _SPACE = b'"\\,:-+.0 '
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST = b"{}[]"
_E, _U, _Z = b"euz"
_LOWER_CASE = 0x20
_MIX = 0x5851F42D4C957F2D
_MOST_DIGITS = 18
_POWERS = 120
_SPLIT = 2.0**27 + 1


def _among(characters: bytes) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(characters))


_IS_SPACE = _among(b" \t\r\n")
_IS_DIGIT = _among(b"0123456789")
_IS_LETTER = _among(b"truefalsnN")
_IS_TIME_START = _among(b"Tt ")
_IS_HEX = _among(b"0123456789abcdefABCDEF")
_IS_ESCAPE = _among(b'"\\/bfnrt')
_IS_PLAIN = _among(bytes(range(32, 128))) & ~_among(b'"\\')
_TRUE, _FALSE, _NULL, _NAN = (int.from_bytes(word) for word in (b"true", b"false", b"null", b"NaN"))
_EXACT_TENS = [Fraction(10) ** power for power in range(-_POWERS, _POWERS + 1)]
_TENS = np.array([float(ten) for ten in _EXACT_TENS])
_TENS_REST = np.array([float(ten - Fraction(float(ten))) for ten in _EXACT_TENS])
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@compiled_step
def _scaled(digits: int, power: int) -> float:
    """The float nearest to `digits * 10**power`, by products of twice the precision; NaN if in any doubt."""
    if abs(power) > _POWERS:
        return np.nan
    high, ten = float(digits), float(_TENS[_POWERS + power])
    if digits < 2**53 and abs(power) <= 22:
        return high * ten if power >= 0 else high / float(_TENS[_POWERS - power])
    product = high * ten
    # Dekker's method gives the rounding error of that product exactly.
    a, b = high * _SPLIT - (high * _SPLIT - high), ten * _SPLIT - (ten * _SPLIT - ten)
    error = ((a * b - product) + a * (ten - b) + (high - a) * b) + (high - a) * (ten - b)
    error += high * _TENS_REST[_POWERS + power] + (digits - int(high)) * ten
    value = product + error
    rest = error - (value - product)
    return value if value + rest * 1.000001 == value else np.nan


@compiled_step
def _number(data: Bytes, at: int) -> tuple[int, int, float]:
    """The end, kind and value of a number. The end is -1 if there is none."""
    negative = data[at] == _MINUS
    at += negative
    first, digits, count, power, kind = at, 0, 0, 0, INTEGER
    while _IS_DIGIT[data[at]]:
        digits = digits * 10 + data[at] - _ZERO
        at += 1
    count = at - first - (data[first] == _ZERO)
    sound = at == first + 1 or (at > first and data[first] != _ZERO)
    if data[at] == _POINT:
        at += 1
        first, kind = at, DECIMAL
        while _IS_DIGIT[data[at]]:
            digits = digits * 10 + data[at] - _ZERO
            count += count > 0 or digits != 0
            at += 1
        power = first - at
        sound &= at > first
    if data[at] | _LOWER_CASE == _E:
        sign = -1 if data[at + 1] == _MINUS else 1
        at += 1 + (sign < 0 or data[at + 1] == _PLUS)
        first, exponent, kind = at, 0, DECIMAL
        while _IS_DIGIT[data[at]]:
            exponent = exponent * 10 + data[at] - _ZERO
            at += 1
        power += sign * exponent
        sound &= first < at <= first + 3
    value = _scaled(digits, power) if count <= _MOST_DIGITS else np.nan
    if value != value:
        kind = LONG_NUMBER
    return at if sound and count < 400 else -1, kind, -value if negative else value


@compiled_step
def _text(data: Bytes, start: int) -> tuple[int, int]:
    """The end and kind of a text. The end is -1 if it is not sound."""
    at = start + 1
    while _IS_PLAIN[data[at]]:
        at += 1
    if data[at] == _QUOTE:
        trimmed = (at > start + 1) & (data[start + 1] != _SPACE) & (data[at - 1] != _SPACE)
        return at + 1, PLAIN_TEXT if trimmed else OTHER_TEXT
    while data[at] != _QUOTE:
        if data[at] < _SPACE:
            return -1, OTHER_TEXT
        if data[at] == _BACKSLASH:
            at += 1
            if data[at] == _U:
                for step in range(1, 5):
                    if not _IS_HEX[data[at + step]]:
                        return -1, OTHER_TEXT
            elif not _IS_ESCAPE[data[at]]:
                return -1, OTHER_TEXT
        at += 1
    return at + 1, OTHER_TEXT


@compiled_step
def _word(data: Bytes, start: int) -> tuple[int, int, float]:
    at, word = start, 0
    while _IS_LETTER[data[at]] & (at < start + 5):
        word = word * 256 + data[at]
        at += 1
    if (word == _TRUE) | (word == _FALSE):
        return at, TRUTH, 1.0 if word == _TRUE else 0.0
    if word == _NAN:
        return at, DECIMAL, np.nan
    return at if word == _NULL else -1, NULL, np.nan


@compiled_step
def _past_spaces(data: Bytes, at: int) -> int:
    while _IS_SPACE[data[at]]:
        at += 1
    return at


@compiled_step
def _key(data: Bytes, at: int, shape: int) -> tuple[int, int]:
    """Where the key's value starts, or -1, and the shape with the key mixed in."""
    end = _text(data, at)[0] if data[at] == _QUOTE else -1
    if end < 0:
        return -1, shape
    for place in range(at + 1, end):
        shape = (shape ^ data[place]) * _MIX
    end = _past_spaces(data, end)
    return _past_spaces(data, end + 1) if data[end] == _COLON else -1, shape ^ (shape >> 29)


@compiled_in_place
def tokenize(
    data: Bytes,
    ends: Ints,
    longest: int,
    closers: Ints,
    kinds: Bytes,
    numbers: Floats,
    places: Ints,
    found: Ints,
) -> None:
    """List the single values of each message that is one JSON object, no deeper than `closers` is long.

    Token 0 is left free. `places` gets each token's start and end. `found` gets, for each message, its
    first token, its number of tokens (-1 if it is left alone) and a hash of its keys and brackets.
    """
    token = 1
    for message in range(len(ends)):
        start = ends[message - 1] + 1 if message else 0
        at = _past_spaces(data, start)
        if (data[at] != _OPEN_OBJECT) | (ends[message] - start > longest):
            at = -1
        # With a literal 0 for `shape`, numba would compile `_key` a second time.
        first, depth, shape = token, 0, len(closers)
        while at >= 0:
            start, byte = at, data[at]
            if byte | _LOWER_CASE == _OPEN_OBJECT:
                if depth == len(closers):
                    at = -1
                    break
                closers[depth] = byte + (_CLOSE_LIST - _OPEN_LIST)
                depth += 1
                at = _past_spaces(data, at + 1)
                shape = (shape + byte) * _MIX
                more = data[at] != closers[depth - 1]
            else:
                if byte == _QUOTE:
                    at, kind = _text(data, at)
                    number = np.nan
                elif _IS_LETTER[byte]:
                    at, kind, number = _word(data, at)
                else:
                    at, kind, number = _number(data, at)
                if at < 0:
                    break
                kinds[token], numbers[token] = kind, number
                places[2 * token], places[2 * token + 1] = start, at
                token += 1
                at = _past_spaces(data, at)
                shape = (shape + 1) * _MIX
                more = False
            if not more:
                while depth and data[at] == closers[depth - 1]:
                    depth -= 1
                    at = _past_spaces(data, at + 1)
                    shape = (shape ^ (shape >> 29) ^ 2) * _MIX
                if (depth == 0) | (data[at] != _COMMA):
                    break
                at = _past_spaces(data, at + 1)
            if closers[depth - 1] == _CLOSE_OBJECT:
                at, shape = _key(data, at, shape)
        sound = (depth == 0) & (at == ends[message])
        found[3 * message], found[3 * message + 1] = first, token - first if sound else -1
        found[3 * message + 2] = shape
        token = token if sound else first


@compiled_in_place
def copy_pieces(data: Bytes, starts: Ints, widths: Ints, joined: Bytes) -> None:
    """Leaves one byte free after each piece."""
    at = 0
    for piece in range(len(starts)):
        # Unsigned indexes need no test for a negative one, so the loop is vectorised.
        source, target = np.uint64(starts[piece]), np.uint64(at)
        for step in range(np.uint64(widths[piece])):
            joined[target + step] = data[source + step]
        at += widths[piece] + 1


@compiled_in_place
def hash_tokens(data: Bytes, places: Ints, tokens: Ints, hashes: Ints) -> None:
    for row in range(len(tokens)):
        mixed = 1
        for at in range(places[2 * tokens[row]], places[2 * tokens[row] + 1]):
            mixed = (mixed ^ data[at]) * _MIX
            mixed ^= mixed >> 32
        hashes[row] = mixed


@compiled_in_place
def group(keys: Ints, table: Ints, groups: Ints, firsts: Ints) -> int:
    """Number the distinct keys. `table` is zeros, a power of two long and longer than `keys`."""
    count, mask = 0, len(table) - 1
    for row in range(len(keys)):
        slot = (keys[row] * _MIX) >> 32 & mask
        while table[slot] and keys[firsts[table[slot] - 1]] != keys[row]:
            slot = (slot + 1) & mask
        if not table[slot]:
            firsts[count] = row
            count += 1
            table[slot] = count
        groups[row] = table[slot] - 1
    return count


@compiled_step
def _two_digits(data: Bytes, at: int) -> int:
    """Too large for any part of a time if they are not digits."""
    both = _IS_DIGIT[data[at]] and _IS_DIGIT[data[at + 1]]
    return (data[at] - _ZERO) * 10 + data[at + 1] - _ZERO if both else 10**6


@compiled_in_place
def iso_times(data: Bytes, places: Ints, tokens: Ints, in_utc: bool, times: Ints) -> None:
    """Read texts such as "2026-01-05T10:00:00.5+01:00". Any other is left as it is in `times`."""
    for row in range(len(tokens)):
        at, end = places[2 * tokens[row]] + 1, places[2 * tokens[row] + 1] - 1
        if end - at < 19 or data[at + 4] != _MINUS or data[at + 7] != _MINUS:
            continue
        if not _IS_TIME_START[data[at + 10]] or data[at + 13] != _COLON or data[at + 16] != _COLON:
            continue
        year = _two_digits(data, at) * 100 + _two_digits(data, at + 2)
        month, day = _two_digits(data, at + 5), _two_digits(data, at + 8)
        hour, minute, second = (
            _two_digits(data, at + 11),
            _two_digits(data, at + 14),
            _two_digits(data, at + 17),
        )
        # Between these years every fourth is a leap year.
        if not (1900 < year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
            continue
        leap = year % 4 == 0
        if not 1 <= day <= _MONTH_STARTS[month] - _MONTH_STARTS[month - 1] + (leap and month == 2):
            continue
        days = (
            (year - 1970) * 365
            + (year - 1969) // 4
            + _MONTH_STARTS[month - 1]
            + (leap and month > 2)
            + day
            - 1
        )
        time = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000
        at += 19
        if data[at] == _POINT and _IS_DIGIT[data[at + 1]]:
            at, unit = at + 1, 100_000
            while _IS_DIGIT[data[at]]:
                time += (data[at] - _ZERO) * unit
                at, unit = at + 1, unit // 10
        if (at == end and in_utc) or (at + 1 == end and data[at] | _LOWER_CASE == _Z):
            times[row] = time
        elif at + 6 == end and (data[at] == _PLUS or data[at] == _MINUS) and data[at + 3] == _COLON:
            hour, minute = _two_digits(data, at + 1), _two_digits(data, at + 4)
            if hour < 24 and minute < 60:
                times[row] = time + (hour * 60 + minute) * (60_000_000 if data[at] == _MINUS else -60_000_000)
