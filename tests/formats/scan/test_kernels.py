"""The byte-parsing kernels on their own."""

import base64
import random
import struct

import numpy as np
import pytest
from google.protobuf import descriptor_pb2

from driftwire.config.schema import Limits
from driftwire.formats.messages import PackedHeaders, packed, packed_headers
from driftwire.formats.scan.avro import AvroDecoder
from driftwire.formats.scan.kernels.binary import tokenize_headers
from driftwire.formats.scan.protobuf import ProtobufDecoder
from driftwire.formats.scan.tokens import Tokens
from driftwire.formats.wire.avro import AvroSchema
from driftwire.formats.wire.proto_files import ProtoFile
from tests.formats.wire.producers import as_avro

pytestmark = pytest.mark.boundscheck


def loaded(pieces):
    tokens = Tokens()
    return tokens, *tokens.add_bytes(packed(pieces, len(pieces)))


def test_damaged_headers_are_left_alone_or_read_as_python_reads_them():
    rng = random.Random(3)
    whole = packed_headers([[("ce_id", b"a1"), ("empty", b""), ("null", None), ("long", b"x" * 200)]], 1)[0]
    pieces = [whole, b"\xff" * 12, b"\xfe" * 9 + b"\1"]
    for _ in range(3000):
        at = rng.randrange(30)
        pieces.append(whole[:at] + rng.randbytes(rng.randrange(3)) + whole[at + 1 : rng.choice([at, 999])])
    tokens, starts, ends = loaded(pieces)
    tokens.reserve(int((ends - starts).sum()) // 2)
    firsts, counts, _ = tokens.tokenize(tokenize_headers, starts, ends)
    headers = PackedHeaders(packed(pieces, len(pieces)))
    assert counts[0] == 4 and 0.02 < (counts >= 0).mean() < 0.9
    for index in np.flatnonzero(counts >= 0):
        expected = [
            None if value is None else value.decode("utf-8", "replace") for _, value in headers[index]
        ]
        assert tokens.values(firsts[index] + np.arange(counts[index])) == expected


def test_a_protobuf_float_is_read_by_its_shortest_digits():
    file = descriptor_pb2.FileDescriptorProto(syntax="proto3")
    file.message_type.add(name="S").field.add(name="p", number=1, type="TYPE_FLOAT")
    schema = ProtoFile(base64.b64encode(file.SerializeToString()).decode(), {}).type_named(None)
    rng = random.Random(4)
    numbers = [round(rng.gauss(0, 1), n % 9) * 10.0 ** rng.randrange(-6, 9) for n in range(10_000)]
    pieces = [b"\x0d" + struct.pack("<f", number) for number in numbers]
    pieces += [b"\x0d" + rng.randbytes(4) for _ in range(10_000)]
    tokens, starts, ends = loaded(pieces)
    firsts, counts, _ = ProtobufDecoder(Limits(), schema).tokenize(tokens, starts, ends)
    sound = np.flatnonzero(counts > 0)
    assert len(sound) > 0.97 * len(pieces)
    expected = [schema.decode(pieces[index], Limits())["p"] for index in sound]
    np.testing.assert_array_equal(tokens.numbers[firsts[sound] + 1], expected)


def test_avro_blocks_with_sizes_are_read_and_false_counts_cost_nothing():
    schema = AvroSchema('{"type": "array", "items": {"type": "array", "items": "null"}}')
    in_blocks = b"\1\4" + b"\2\0" + b"\2" + b"\4\0" + b"\0"
    pieces = [in_blocks, b"\2" + as_avro("long", 2**60) + b"\0\0", as_avro("long", -(2**63)) + b"\0"]
    tokens, starts, ends = loaded(pieces)
    assert schema.decode(in_blocks, Limits()) == [[None], [None, None]]
    assert AvroDecoder(Limits(), schema).tokenize(tokens, starts, ends)[1].tolist() == [6, -1, -1]
