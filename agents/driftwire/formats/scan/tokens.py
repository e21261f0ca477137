"""The single values of a slice of messages, and their conversion a column at a time."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from functools import lru_cache
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from driftwire.config.scalars import id_text
from driftwire.formats.messages import Packed
from driftwire.formats.rules import Texts, code_of
from driftwire.formats.scan.kernels import columns
from driftwire.formats.scan.kernels import kinds as kind_of
from driftwire.formats.scan.kernels.json import iso_times
from driftwire.formats.scan.kernels.kinds import Bytes
from driftwire.formats.times import EARLIEST, epoch_times, read_time
from driftwire.formats.wire.database import UNAVAILABLE_TEXTS, is_unavailable, looks_like_decimal
from driftwire.formats.wire.keys import bare_key
from driftwire.values import LARGEST_NUMBER, TEXT_FLOOR, Bools, Floats, Ints, to_datetime

NOWHERE, VALUE, HEADERS, WHOLE_KEY, KEY_FIELDS, DERIVED = PARTS = range(6)
"""The parts of a message. Each has one run of tokens."""
PART_BITS: Final = 32
"""An address is `part << PART_BITS | index`, and names the same token in every message of a shape."""
NO_ADDRESS: Final = 0
"""Reads as null."""
NO_TIME: Final = -(2**62)
_LONGEST_CACHED = 256
_UNKNOWN = object()

# From a token's number or first place; and from the bytes that spell it.
_OF_NUMBER: dict[int, Callable[[Any, int], object]] = {
    kind_of.NULL: lambda number, exact: None,
    kind_of.TRUTH: lambda number, exact: bool(number),
    kind_of.FLOAT: lambda number, exact: number,
    kind_of.INTEGER: lambda number, exact: exact,
    kind_of.UNSIGNED: lambda number, exact: exact + 2**64,
    kind_of.DATE: lambda number, exact: date(1970, 1, 1) + timedelta(days=exact),
    kind_of.LOCAL_TIME: lambda number, exact: to_datetime(exact).replace(tzinfo=None),
    kind_of.INSTANT: lambda number, exact: to_datetime(exact),
    kind_of.TIMESTAMP: lambda number, exact: _UNKNOWN,
    kind_of.ROUNDED: lambda number, exact: _UNKNOWN,
    kind_of.OPAQUE: lambda number, exact: _UNKNOWN,
}
_OF_BYTES: dict[int, Callable[[bytes], object]] = {
    kind_of.DIGITS: int,
    kind_of.PLAIN_TEXT: bytes.decode,
    kind_of.RAW_TEXT: lambda raw: raw.decode("utf-8", "replace"),
    kind_of.JSON_TEXT: lambda raw: json.loads(raw.decode()),
    kind_of.LONG_NUMBER: lambda raw: int(raw) if raw.isdigit() else json.loads(raw),
    kind_of.BYTES: bytes,
    kind_of.BASE64: lambda raw: base64.b64encode(raw).decode(),
    kind_of.BARE_KEY: bare_key,
}


def groups_of(keys: Ints) -> tuple[Ints, Ints]:
    """The number of each key among the distinct ones, and the place where each of those first comes."""
    groups, firsts = np.empty((2, len(keys)), np.int64)
    count = columns.group(keys, np.zeros(2 << len(keys).bit_length(), np.int64), groups, firsts)
    return groups, firsts[:count]


def split_by(keys: Ints) -> list[Ints]:
    """The places of each distinct key, in ascending order."""
    if not len(keys) or (keys == keys[0]).all():
        return [np.arange(len(keys))] if len(keys) else []
    groups, firsts = groups_of(keys)
    # A stable sort of 16 bits is a radix sort.
    order = np.argsort(groups.astype(np.uint16) if len(firsts) < 2**16 else groups, kind="stable")
    ends = np.cumsum(np.bincount(groups)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def mix(hashes: Ints, more: Ints | int) -> Ints:
    product: Ints = (hashes ^ hashes >> 31) * kind_of.MIX
    return product + more


class Tokens:
    """Kept from slice to slice, since fresh pages cost as much as filling them."""

    def __init__(self) -> None:
        self.data: Bytes = np.empty(0, np.uint8)
        self.kinds: Bytes = np.full(1, kind_of.NULL, np.uint8)
        self.numbers: Floats = np.full(1, np.nan)
        self.places: Ints = np.zeros(2, np.int64)
        self.owners: Ints = np.zeros(1, np.int64)
        """Written for Protobuf only."""
        self.start_slice(0)

    def start_slice(self, messages: int) -> None:
        self.used_bytes, self.used = 0, 1
        self.first: Ints = np.zeros((len(PARTS), messages), np.int64)
        self.count: Ints = np.zeros((len(PARTS), messages), np.int64)

    def add_bytes(self, pieces: Packed) -> tuple[Ints, Ints]:
        """Copies pieces into `data`, and returns their starts and ends there."""
        widths = np.maximum(pieces.ends - pieces.starts, 0)
        ends = self.used_bytes + np.cumsum(widths + 1) - 1
        size = int(ends[-1]) + 1 if len(ends) else self.used_bytes
        self.data = _grown(self.data, self.used_bytes, size)
        _copy(np.frombuffer(pieces.buffer, np.uint8), pieces.starts, widths, self.data[self.used_bytes :])
        self.used_bytes = size
        return ends - widths, ends

    def reserve(self, more: int) -> None:
        """Pages that are never written cost nothing, so `more` may be generous."""
        used, size = self.used, self.used + more + 1
        self.kinds, self.numbers = _grown(self.kinds, used, size), _grown(self.numbers, used, size)
        self.places, self.owners = _grown(self.places, 2 * used, 2 * size), _grown(self.owners, used, size)

    def tokenize(self, kernel: Callable[..., int], starts: Ints, ends: Ints, *more: object) -> Ints:
        """Each piece's first token, number of tokens and shape, as three rows."""
        found = np.empty(3 * len(starts), np.int64)
        self.used = kernel(
            self.data, starts, ends, self.used, self.kinds, self.numbers, self.places, found, *more
        )
        return found.reshape(-1, 3).T

    def refuse_bad_utf8(self, found: Ints, kind: int) -> None:
        """Marks the pieces that were just tokenized and have such a text that is not UTF-8."""
        first = int(found[0, 0])
        tokens = first + np.flatnonzero(self.kinds[first : self.used] == kind)
        if len(tokens) and not _is_utf8(self._joined(tokens)):
            bad = tokens[[not _is_utf8(self._joined(tokens[n : n + 1])) for n in range(len(tokens))]]
            found[1, np.searchsorted(found[0], bad, "right") - 1] = -1

    def locate(self, message: Ints, addresses: Ints) -> Ints:
        """The tokens at these addresses of these messages. The two broadcast."""
        parts = addresses >> PART_BITS
        is_one_part = parts.size and parts.min() == parts.max()
        first: Ints = self.first[parts.flat[0]][message] if is_one_part else self.first[parts, message]
        return first + (addresses & (1 << PART_BITS) - 1)

    def mix_in(self, tokens: Ints, hashes: Ints) -> None:
        columns.hash_tokens(self.data, self.kinds, self.numbers.view(np.int64), self.places, tokens, hashes)

    def distinct(self, tokens: Ints) -> tuple[Ints, list[Any]]:
        """Like `groups_of`, with the value of each distinct token."""
        hashes = np.zeros(len(tokens), np.int64)
        self.mix_in(tokens, hashes)
        groups, firsts = groups_of(hashes)
        return groups, self.values(tokens[firsts])

    def values(self, tokens: Ints) -> list[Any]:
        """As the general reader sees them; an object of no known type for an opaque one."""
        data = self.data.data
        parts = (
            self.kinds[tokens],
            self.numbers[tokens],
            self.places[2 * tokens],
            self.places[2 * tokens + 1],
        )
        return [
            _OF_BYTES[kind](data[start:end].tobytes())
            if kind in _OF_BYTES
            else _OF_NUMBER[kind](number, start)
            for kind, number, start, end in zip(*(part.tolist() for part in parts), strict=True)
        ]

    def codes(self, tokens: Ints, texts: Texts, is_untyped: bool = False) -> tuple[Floats, Ints]:
        """Also the places of those that need the general reader. `is_untyped` is that of `Opened`."""
        codes = self.numbers[tokens]
        # This also replaces the signalling NaNs of binary formats, on which numpy would warn.
        codes[~(np.abs(codes) <= LARGEST_NUMBER)] = np.nan
        spelled = np.flatnonzero(self.kinds[tokens] > kind_of.INTEGER)
        if not len(spelled):
            return codes, spelled
        groups, values = self.distinct(tokens[spelled])
        read = [_cached_code(v) if type(v) is str and len(v) < _LONGEST_CACHED else _code(v) for v in values]
        if is_untyped:
            read = [(-np.inf, None) if text and looks_like_decimal(text) else (c, text) for c, text in read]
        texts.update((code, text) for code, text in read if text)
        found = codes[spelled] = np.array([code for code, _ in read])[groups]
        return codes, spelled[found == -np.inf]

    def respell(self, tokens: Ints, codes: Floats, read: Callable[[Any], float]) -> Floats:
        """Reads again those of the `codes` that may have lost their spelling as a float."""
        is_spelled = (self.kinds[tokens] > kind_of.INTEGER) | (np.abs(codes) >= 2**53)
        is_spelled &= self.kinds[tokens] != kind_of.ROUNDED
        if len(again := np.flatnonzero(is_spelled & ~(codes >= TEXT_FLOOR) & (codes != -np.inf))):
            groups, values = self.distinct(tokens[again])
            codes[again] = np.array(list(map(read, values)))[groups]
        return codes

    def id_texts(self, tokens: Ints) -> tuple[list[bytes], Bools]:
        """In UTF-8, and empty where there is none; and which need the general reader."""
        kinds = self.kinds[tokens]
        # Zero may be spelled -0.
        direct = (kinds == kind_of.PLAIN_TEXT) | ((kinds == kind_of.DIGITS) & (self.numbers[tokens] != 0))
        unusual = np.zeros(len(tokens), np.bool_)
        spelled = self._joined(tokens[direct]).split(b"\0")[:-1]
        if len(spelled) == len(tokens):
            return spelled, unusual
        texts = np.full(len(tokens), b"", object)
        texts[direct] = np.array(spelled, object)
        whole = kinds == kind_of.INTEGER
        texts[whole] = np.array(
            [b"%d" % number for number in self.places[2 * tokens[whole]].tolist()], object
        )
        others = np.flatnonzero(~(direct | whole | (kinds == kind_of.NULL)))
        if len(others):
            groups, values = self.distinct(tokens[others])
            read = [_id_text(value) for value in values]
            texts[others] = np.array([text or b"" for text in read], object)[groups]
            unusual[others] = np.array([text is None for text in read])[groups]
        return texts.tolist(), unusual

    def times(self, tokens: Ints, zone: tzinfo) -> Ints:
        """`NO_TIME` where there is none, or none that can be read."""
        kinds, numbers, in_utc = self.kinds[tokens], self.numbers[tokens], str(zone) == "UTC"
        times = np.full(len(tokens), NO_TIME, np.int64)
        iso_times(self.data, self.kinds, self.places, tokens, in_utc, times)
        if kinds.min() < kind_of.OPAQUE:
            exact, size = self.places[2 * tokens], np.abs(numbers)
            for chosen, column, dtype in (
                ((kinds == kind_of.DIGITS) & (size < 2**53), numbers, np.int64),
                ((kinds == kind_of.INTEGER) & (size < 2**62), exact, np.int64),
                (
                    ((kinds == kind_of.FLOAT) | (kinds == kind_of.ROUNDED)) & (size < 1e30),
                    numbers,
                    np.float64,
                ),
            ):
                if chosen.any():
                    times[chosen] = epoch_times(column[chosen].astype(dtype))
            earliest_kind = kind_of.LOCAL_TIME if in_utc else kind_of.INSTANT
            np.copyto(times, exact, where=(kinds >= earliest_kind) & (kinds <= kind_of.TIMESTAMP))
        unread = np.flatnonzero((times < EARLIEST) & (kinds != kind_of.NULL))
        if len(unread):
            groups, values = self.distinct(tokens[unread])
            times[unread] = np.array([_time(value, zone) for value in values])[groups]
        return times

    def pieces(self, starts: Ints, widths: Ints) -> Bytes:
        """Of `data`, with a zero byte after each."""
        joined = np.empty(len(widths) + widths.sum(), np.uint8)
        _copy(self.data, starts, widths, joined)
        return joined

    def _joined(self, tokens: Ints) -> bytes:
        starts = self.places[2 * tokens]
        return self.pieces(starts, self.places[2 * tokens + 1] - starts).tobytes()


def _grown(array: NDArray[Any], used: int, size: int) -> NDArray[Any]:
    if size <= len(array):
        return array
    larger = np.empty(size + size // 2, array.dtype)
    larger[:used] = array[:used]
    return larger


def _copy(data: Bytes, starts: Ints, widths: Ints, joined: Bytes) -> None:
    # Always read-only and contiguous, so that the kernel is compiled once.
    source = data.view()
    source.flags.writeable = False
    columns.copy_pieces(source, np.ascontiguousarray(starts, np.int64), widths, joined)


def _code(value: object) -> tuple[float, str | None]:
    """Minus infinity, which is no value's code, if the general reader must decide."""
    texts: Texts = {}
    with suppress(ValueError):
        code = code_of(value, texts)
        if texts.get(code) not in UNAVAILABLE_TEXTS:
            return code, texts.get(code)
    return -np.inf, None


_cached_code = lru_cache(maxsize=65_536)(_code)


def _id_text(value: object) -> bytes | None:
    with suppress(ValueError):
        if not is_unavailable(value):
            return (id_text(value) or "").encode("utf-8", "surrogatepass")
    return None


def _time(value: object, zone: tzinfo) -> int:
    try:
        return read_time(value, zone)
    except (ValueError, OverflowError):
        return NO_TIME


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False
