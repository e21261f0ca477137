"""Tokenizes JSON, and reads ISO 8601 times. The zero byte after each piece stops every loop.

Hot loops index with unsigned numbers, which need no test for a negative index.
"""

import numpy as np
from numpy.typing import NDArray

from driftwire.formats.scan.kernels.kinds import (
    BYTES,
    DIGITS,
    FLOAT,
    JSON_TEXT,
    LONG_NUMBER,
    MIX,
    NULL,
    PLAIN_TEXT,
    TRUTH,
    Bytes,
)
from driftwire.formats.scan.kernels.numbers import MOST_DIGITS, scaled
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _SPACE = b'"\\,:-+.0 '
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST = b"{}[]"
_E, _U, _Z = b"euz"
_LOWER_CASE = 0x20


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
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@compiled_step
def _number(data: Bytes, at: int) -> tuple[int, int, float]:
    """The end, kind and value of a number. The end is -1 if there is none."""
    negative = data[at] == _MINUS
    at += negative
    first, digits, count, power, kind = at, 0, 0, 0, DIGITS
    while _IS_DIGIT[data[np.uint64(at)]]:
        digits = digits * 10 + data[np.uint64(at)] - _ZERO
        at += 1
    count = at - first - (data[first] == _ZERO)
    sound = at == first + 1 or (at > first and data[first] != _ZERO)
    if data[at] == _POINT:
        at += 1
        first, kind = at, FLOAT
        while _IS_DIGIT[data[np.uint64(at)]]:
            digits = digits * 10 + data[np.uint64(at)] - _ZERO
            count += count > 0 or digits != 0
            at += 1
        power = first - at
        sound &= at > first
    if data[at] | _LOWER_CASE == _E:
        sign = -1 if data[at + 1] == _MINUS else 1
        at += 1 + (sign < 0 or data[at + 1] == _PLUS)
        first, exponent, kind = at, 0, FLOAT
        while _IS_DIGIT[data[at]]:
            exponent = exponent * 10 + data[at] - _ZERO
            at += 1
        power += sign * exponent
        sound &= first < at <= first + 3
    value = scaled(digits, power) if count <= MOST_DIGITS else np.nan
    if value != value:
        kind = LONG_NUMBER
    return at if sound and count < 400 else -1, kind, -value if negative else value


@compiled_step
def _text(data: Bytes, start: int) -> tuple[int, int]:
    """The end and kind of a text. The end is -1 if it is not sound."""
    at = start + 1
    while _IS_PLAIN[data[np.uint64(at)]]:
        at += 1
    if data[at] == _QUOTE:
        trimmed = (at > start + 1) & (data[start + 1] != _SPACE) & (data[at - 1] != _SPACE)
        return at + 1, PLAIN_TEXT if trimmed else JSON_TEXT
    while data[at] != _QUOTE:
        if data[at] < _SPACE:
            return -1, JSON_TEXT
        if data[at] == _BACKSLASH:
            at += 1
            if data[at] == _U:
                for step in range(1, 5):
                    if not _IS_HEX[data[at + step]]:
                        return -1, JSON_TEXT
            elif not _IS_ESCAPE[data[at]]:
                return -1, JSON_TEXT
        at += 1
    return at + 1, JSON_TEXT


@compiled_step
def _word(data: Bytes, start: int) -> tuple[int, int, float]:
    at, word = start, 0
    while _IS_LETTER[data[at]] & (at < start + 5):
        word = word * 256 + data[at]
        at += 1
    if (word == _TRUE) | (word == _FALSE):
        return at, TRUTH, 1.0 if word == _TRUE else 0.0
    if word == _NAN:
        return at, FLOAT, np.nan
    return at if word == _NULL else -1, NULL, np.nan


@compiled_step
def _past_spaces(data: Bytes, at: int) -> int:
    while _IS_SPACE[data[np.uint64(at)]]:
        at += 1
    return at


@compiled_step
def _key(data: Bytes, at: int, shape: int) -> tuple[int, int]:
    """Where the key's value starts, or -1, and the shape with the key mixed in."""
    if data[at] != _QUOTE:
        return -1, shape
    # Eight bytes are mixed in at a time, since each multiplication must wait for the one before.
    end, word = at + 1, 0
    while _IS_PLAIN[data[np.uint64(end)]]:
        word = word << 8 | data[np.uint64(end)]
        end += 1
        if word >> 56:
            shape, word = (shape ^ word) * MIX, 0
            shape ^= shape >> 32
    shape = (shape ^ word) * MIX
    if data[end] == _QUOTE:
        end += 1
    else:
        plain, end = end, _text(data, at)[0]
        if end < 0:
            return -1, shape
        for place in range(plain, end):
            shape = (shape ^ (shape >> 32) ^ data[place]) * MIX
    end = _past_spaces(data, end)
    return _past_spaces(data, end + 1) if data[end] == _COLON else -1, shape ^ (shape >> 29)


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
    closers: Ints,
    has_tail: bool,
) -> int:
    """No piece may be deeper than `closers` is long. With `has_tail`, the bytes after it are a last token."""
    for piece in range(len(ends)):
        at = _past_spaces(data, starts[piece])
        # With a literal 0 for `shape`, numba would compile `_key` a second time.
        first, depth, shape, closed = token, 0, len(closers), -1
        while at >= 0:
            start, byte = at, data[at]
            if byte | _LOWER_CASE == _OPEN_OBJECT:
                if depth == len(closers):
                    at = -1
                    break
                closers[depth] = byte + (_CLOSE_LIST - _OPEN_LIST)
                depth += 1
                at = _past_spaces(data, at + 1)
                shape = (shape + byte) * MIX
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
                quotes = kind == PLAIN_TEXT
                places[2 * token], places[2 * token + 1] = start + quotes, at - quotes
                token += 1
                at = _past_spaces(data, at)
                shape = (shape + 1) * MIX
                more = False
            if not more:
                while depth and data[at] == closers[depth - 1]:
                    depth, closed = depth - 1, at + 1
                    at = _past_spaces(data, at + 1)
                    shape = (shape ^ (shape >> 29) ^ 2) * MIX
                if (depth == 0) | (data[at] != _COMMA):
                    break
                at = _past_spaces(data, at + 1)
            if closers[depth - 1] == _CLOSE_OBJECT:
                at, shape = _key(data, at, shape)
        sound = (depth == 0) & ((at >= 0) & (closed >= 0) if has_tail else at == ends[piece])
        if has_tail:
            kinds[token], places[2 * token], places[2 * token + 1] = BYTES, closed, ends[piece]
            token += 1
        found[3 * piece], found[3 * piece + 1] = first, token - first if sound else -1
        found[3 * piece + 2] = shape
        token = token if sound else first
    return token


@compiled_step
def _two_digits(data: Bytes, at: int) -> int:
    """Too large for any part of a time if they are not digits."""
    both = _IS_DIGIT[data[at]] and _IS_DIGIT[data[at + 1]]
    return (data[at] - _ZERO) * 10 + data[at + 1] - _ZERO if both else 10**6


@compiled_in_place
def iso_times(data: Bytes, kinds: Bytes, places: Ints, tokens: Ints, in_utc: bool, times: Ints) -> None:
    """Read texts such as "2026-01-05T10:00:00.5+01:00". Any other is left as it is in `times`."""
    for row in range(len(tokens)):
        if kinds[tokens[row]] != PLAIN_TEXT:
            continue
        at, end = places[2 * tokens[row]], places[2 * tokens[row] + 1]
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
