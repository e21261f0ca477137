"""The single values of a slice of messages, and their conversion a column at a time."""

import json
from collections.abc import Callable, Sequence
from datetime import tzinfo
from functools import lru_cache

import numpy as np
from xxhash import xxh3_64_intdigest

from driftwire.config.scalars import id_text
from driftwire.config.schema import Limits
from driftwire.formats.messages import Packed
from driftwire.formats.rules import Texts, code_of
from driftwire.formats.scan import kernels
from driftwire.formats.scan.kernels import DECIMAL, INTEGER, LONG_NUMBER, NO_TIME, NULL, PLAIN_TEXT
from driftwire.formats.times import EARLIEST, epoch_times, read_time
from driftwire.values import LARGEST_NUMBER, NO_ID, Bools, Floats, Ints, id_code

NO_TOKEN = 0
"""Reads as null."""
BAD_ID = 2
"""Every real id's code is odd."""
_LONGEST_CACHED = 256


def groups_of(keys: Ints) -> tuple[Ints, Ints]:
    """The number of each key among the distinct ones, and the place where each of those first comes."""
    groups, firsts = np.empty((2, len(keys)), np.int64)
    count = kernels.group(keys, np.zeros(2 << len(keys).bit_length(), np.int64), groups, firsts)
    return groups, firsts[:count]


class Tokens:
    def __init__(self, values: Sequence[bytes | None], limits: Limits) -> None:
        if not isinstance(values, Packed):
            present = [value or b"" for value in values]
            ends = np.cumsum([0, *map(len, present)])
            values = Packed(b"".join(present), ends[:-1], ends[1:])
        self._buffer, self._ends = _terminated(values.buffer, values.starts, values.ends)
        self._data = np.frombuffer(self._buffer, np.uint8)
        # A token and its comma take two bytes at least. Pages that are never written cost nothing.
        most = len(self._buffer) // 2 + 2
        self.kinds, self._numbers = np.empty(most, np.uint8), np.empty(most)
        self._places = np.empty(2 * most, np.int64)
        self.kinds[NO_TOKEN], self._numbers[NO_TOKEN], self._places[:2] = NULL, np.nan, 0
        found = np.empty(3 * len(values), np.int64)
        closers = np.empty(limits.nesting, np.int64)
        kernels.tokenize(
            self._data,
            self._ends,
            limits.record_bytes,
            closers,
            self.kinds,
            self._numbers,
            self._places,
            found,
        )
        self.first: Ints = found[0::3]
        self.count: Ints = found[1::3]
        self.shape: Ints = found[2::3]
        self.sound: Bools = self.count >= 0
        if not _is_utf8(self._buffer):
            self.sound &= np.array([_is_utf8(value or b"") for value in values])

    def template(self, message: int) -> object:
        """The message with each single value replaced by its number, from 1."""
        first, count = self.first[message], self.count[message]
        start = self._ends[message - 1] + 1 if message else 0
        cuts = [start, *self._places[2 * first : 2 * (first + count)].tolist(), self._ends[message]]
        between = [self._buffer[a:b] for a, b in zip(cuts[::2], cuts[1::2], strict=True)]
        numbered = (b"%b%d" % (text, number) for number, text in enumerate(between[:-1], 1))
        return json.loads(b"".join([*numbered, between[-1]]).decode())

    def distinct(self, tokens: Ints) -> tuple[Ints, list[bytes]]:
        """Like `groups_of`, with the JSON of each distinct token. That of `NO_TOKEN` is empty."""
        hashes = np.empty(len(tokens), np.int64)
        kernels.hash_tokens(self._data, self._places, tokens, hashes)
        groups, firsts = groups_of(hashes)
        return groups, self._bytes(tokens[firsts])

    def codes(self, tokens: Ints, texts: Texts) -> Floats:
        codes = self._numbers[tokens]
        codes[np.abs(codes) > LARGEST_NUMBER] = np.nan
        spelled = np.flatnonzero(self.kinds[tokens] >= LONG_NUMBER)
        if len(spelled):
            groups, distinct = self.distinct(tokens[spelled])
            read = [_cached_code(raw) if len(raw) < _LONGEST_CACHED else _code(raw) for raw in distinct]
            texts.update((code, text) for code, text in read if text)
            codes[spelled] = np.array([code for code, _ in read])[groups]
        return codes

    def ids(self, tokens: Ints) -> Ints:
        kinds = self.kinds[tokens]
        # Zero may be spelled -0.
        direct = (kinds == PLAIN_TEXT) | ((kinds == INTEGER) & (self._numbers[tokens] != 0))
        hashes = map(xxh3_64_intdigest, self._bytes(tokens[direct], kinds[direct] == PLAIN_TEXT))
        ids = np.full(len(tokens), NO_ID, np.int64)
        ids[direct] = np.fromiter(hashes, np.uint64).view(np.int64) | 1
        self._fill(ids, tokens, ~direct & (kinds != NULL), id_of, BAD_ID)
        return ids

    def times(self, tokens: Ints, zone: tzinfo) -> Ints:
        """`NO_TIME` where there is none, or none that can be read."""
        kinds = self.kinds[tokens]
        times = np.full(len(tokens), NO_TIME, np.int64)
        kernels.iso_times(self._data, self._places, tokens, str(zone) == "UTC", times)
        numbers = self._numbers[tokens]
        whole = (kinds == INTEGER) & (np.abs(numbers) < 2**53)
        for chosen, dtype in ((whole, np.int64), (kinds == DECIMAL, np.float64)):
            if chosen.any():
                times[chosen] = epoch_times(numbers[chosen].astype(dtype))
        unread = (times < EARLIEST) & (kinds != NULL)
        self._fill(times, tokens, unread, lambda value: read_time(value, zone), NO_TIME)
        return times

    def _fill(
        self, column: Ints, tokens: Ints, chosen: Bools, read: Callable[[object], int], bad: int
    ) -> None:
        def one(raw: bytes) -> int:
            try:
                return read(int(raw) if raw.isdigit() else json.loads(raw.decode()))
            except ValueError:
                return bad

        if chosen.any():
            column[chosen] = [one(raw) for raw in self._bytes(tokens[chosen])]

    def _bytes(self, tokens: Ints, unquote: Bools | int = 0) -> list[bytes]:
        starts, ends = self._places[2 * tokens] + unquote, self._places[2 * tokens + 1] - unquote
        return _terminated(self._buffer, starts, ends)[0].split(b"\0")[:-1]


def _terminated(buffer: bytes, starts: Ints, ends: Ints) -> tuple[bytes, Ints]:
    """Pieces of a buffer with a zero byte after each, and the places of those zeros."""
    widths = np.maximum(ends - starts, 0)
    zeros = np.cumsum(widths + 1) - 1
    joined = np.zeros(len(widths) + widths.sum(), np.uint8)
    kernels.copy_pieces(
        np.frombuffer(buffer, np.uint8), np.ascontiguousarray(starts, np.int64), widths, joined
    )
    return joined.tobytes(), zeros


def id_of(value: object) -> int:
    text = id_text(value)
    return NO_ID if text is None else id_code(text)


def _code(raw: bytes) -> tuple[float, str | None]:
    texts: Texts = {}
    code = code_of(json.loads(raw.decode()), texts)
    return code, texts.get(code)


_cached_code = lru_cache(maxsize=65_536)(_code)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False
