"""Compiles or loads the scanner's kernels at the start, and not at the first large slice."""

from collections.abc import Collection
from datetime import UTC

import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.messages import packed
from driftwire.formats.scan.decoders import BareKeyDecoder, JsonDecoder
from driftwire.formats.scan.kernels import binary
from driftwire.formats.scan.tokens import HEADERS, VALUE, WHOLE_KEY, Tokens


def warm_up(formats: Collection[str] = (), parts: Collection[int] = (VALUE,)) -> None:
    """Only those that these formats, and these parts of a message, need."""
    tokens, limits = Tokens(), Limits()
    starts, ends = tokens.add_bytes(packed([b'"a"'], 1))
    none = np.zeros(0, np.int64)
    first = JsonDecoder(limits).tokenize(tokens, starts, ends)[0].copy()
    tokens.distinct(first)
    tokens.times(first, UTC)
    if HEADERS in parts:
        tokens.tokenize(binary.tokenize_headers, none, none)
    if WHOLE_KEY in parts:
        BareKeyDecoder(limits).tokenize(tokens, none, none)
    if "connect" in formats or "debezium" in formats:
        binary.decode_decimals(tokens.data, tokens.kinds, tokens.numbers, tokens.places, none, none)
    if "avro" in formats:
        from driftwire.formats.scan.kernels import avro

        tokens.tokenize(avro.tokenize, none, none, none, none, none)
    if "protobuf" in formats or "seldon" in formats:
        from driftwire.formats.scan.kernels import protobuf

        tokens.tokenize(protobuf.tokenize, none, none, none, none, none, none)
