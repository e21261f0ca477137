import contextlib
import os
import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.workers.runtime.cursor import Cursor
from driftwire.workers.runtime.producer import REQUEST_BYTES, encode_batch
from driftwire.workers.runtime.records import Batch, Batches, CorruptBatch, Records


def batch(base, deltas, epoch=-1):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, 0, 1 << 20)
    for delta in deltas:
        builder.append(delta, 1000, key=None, value=b"%d" % (base + delta), headers=[])
    # The base offset and the epoch are outside the checksum: the broker sets them.
    built = bytes(builder.build())
    return struct.pack(">q", base) + built[8:12] + struct.pack(">i", epoch) + built[16:]


def cursor_at(offset, data):
    return Cursor("topic", 0, offset, fetched=Batches(data, ()))


def test_records_before_the_offset_are_left_out_and_gaps_are_passed():
    records, after, _ = cursor_at(2, batch(0, range(4)) + batch(10, [0, 5])).take(100)
    assert (list(records.offsets), after) == ([2, 3, 10, 15], 16)


def test_taking_stops_at_a_whole_batch_and_does_not_move_the_cursor():
    cursor = cursor_at(0, batch(0, range(4)) + batch(4, range(4)))
    records, after, _ = cursor.take(3)
    assert (len(records), after, cursor.offset) == (4, 4, 0)
    cursor.offset = after
    assert cursor.take(3)[1] == 8
    assert cursor.fetched is None


def test_what_is_taken_has_one_leader_epoch_which_the_cursor_keeps_until_it_jumps():
    cursor = cursor_at(0, batch(0, range(2), 3) + batch(2, range(2), 3) + batch(4, range(2), 5))
    for expected in ((4, 3), (6, 5), (6, 5)):
        cursor.advance(cursor.take(100))
        assert (cursor.offset, cursor.leader_epoch) == expected
    cursor.seek(6)
    assert cursor.leader_epoch == 5
    cursor.seek(50)
    assert cursor.leader_epoch == -1


@pytest.mark.parametrize("compression", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_a_written_batch_is_read_back_and_fits_a_request_of_event_hubs(compression):
    data, count = encode_batch([(b"k", b"text " * 20_000, [("h", b"v")])] * 20, compression)
    records = cursor_at(0, data).take(100).records
    assert (len(records), records.values[count - 1]) == (count, b"text " * 20_000)
    assert count == 9 and (len(data) < 100_000) == (compression != "none")
    largest_dead_letter = (None, os.urandom(999_000), [])
    assert len(encode_batch([largest_dead_letter] * 2, compression)[0]) < REQUEST_BYTES < 1_046_528 - 1000


def test_a_batch_cut_off_by_the_fetch_size_is_left_for_the_next_fetch():
    cursor = cursor_at(0, batch(0, range(4)) + batch(4, range(4))[:-3])
    assert cursor.take(100)[1] == 4
    assert cursor.fetched is None


FIELD = st.none() | st.binary(max_size=300)
RECORD = st.tuples(st.integers(0, 2**45), FIELD, FIELD, st.lists(st.tuples(st.text(), FIELD), max_size=2))


@settings(deadline=None)
@given(st.lists(RECORD, min_size=1, max_size=4), st.integers(0, 4))
def test_what_aiokafka_writes_is_read_back_in_every_codec(written, codec):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, 0, 1 << 20)
    for offset, record in enumerate(written):
        builder.append(offset, *record)
    found, *_ = cursor_at(0, bytes(builder.build())).take(10)
    columns = (found.timestamps, found.keys, found.values, found.headers)
    assert [tuple(column[index] for column in columns) for index in range(len(found))] == written


@pytest.mark.parametrize("version", [0, 1])
def test_the_formats_of_old_brokers_are_read(version):
    builder = LegacyRecordBatchBuilder(version, 0, 1 << 20)
    for offset in (7, 8):
        builder.append(offset, 1000, b"key", b"%d" % offset)
    records, after, _ = cursor_at(8, bytes(builder.build())).take(10)
    assert (records.values[0], after) == (b"8", 9)
    assert list(records.timestamps) == [1000 if version else -1]


@settings(deadline=None)
@given(st.binary(max_size=40), st.integers(1, 3))
def test_a_malformed_record_never_points_outside_its_batch(body, count):
    with contextlib.suppress(CorruptBatch):
        records = Records.of([Batch(body, count, 0, 0, True, count)], 0)
        assert all(0 <= end <= len(body) for end in (*records.keys.ends, *records.values.ends))


def test_a_corrupt_batch_is_an_error():
    with pytest.raises(CorruptBatch):
        cursor_at(0, batch(0, range(4))[:-2] + b"x\0").take(1)


def test_a_cursor_is_not_at_the_end_until_the_broker_has_said_where_that_is():
    assert not Cursor("topic", 0, 5).at_end
    assert not Cursor("topic", 0, 5, end=6).at_end
    assert Cursor("topic", 0, 6, end=6).at_end
