"""Which rows count, when offsets alone no longer tell records apart."""

from dataclasses import replace

from driftwire import plain
from driftwire.log import NO_TOPIC_ID, Source
from driftwire.monitor.ordering import Merge
from tests.monitor.logs import chunk, limits

WITHOUT_ID, FIRST, SECOND = (Source("predictions", 0, name) for name in (NO_TOPIC_ID, "first", "second"))


def counted(*parts):
    """The new rows in each part: a source, offsets from and to, a leader epoch and an incarnation."""
    merge, counts = Merge(limits()), []
    for source, start, stop, epoch, incarnation in parts:
        before = merge.counts["rows"]
        rows = chunk(source, [{"prediction": 1}] * (stop - start), start)
        merge.add(replace(rows, leader_epoch=epoch, incarnation=incarnation))
        counts.append(merge.counts["rows"] - before)
        merge = Merge.from_state(limits(), plain.decode(plain.encode(merge.to_state())))
    return counts


def test_offsets_written_again_by_a_new_leader_count_once_and_the_lost_ones_never_again():
    old, new = (FIRST, 0, 100, 0, 7), (FIRST, 60, 80, 1, 7)
    from_a_stalled_router = (FIRST, 100, 150, 0, 7)
    assert counted(old, new, old, new, from_a_stalled_router, (FIRST, 70, 90, 1, 7)) == [100, 20, 0, 0, 0, 10]


def test_rows_with_no_epoch_go_by_their_offsets():
    parts = (FIRST, 0, 50, -1, 0), (FIRST, 0, 30, 2, 7), (FIRST, 30, 60, 3, 7), (FIRST, 50, 70, -1, 0)
    assert counted(*parts, (FIRST, 0, 30, 2, 7)) == [50, 0, 10, 10, 0]


def test_a_topic_with_no_id_is_told_from_its_successor_by_its_first_record():
    old, new = (WITHOUT_ID, 0, 100, 4, 7), (WITHOUT_ID, 0, 40, 0, 8)
    set_by_hand = (WITHOUT_ID, 30, 50, 0, 0)
    assert counted(old, old, new, new, set_by_hand, (WITHOUT_ID, 50, 60, 0, 8)) == [100, 0, 40, 0, 10, 10]


def test_a_successor_that_goes_unnoticed_is_not_dropped_for_ever():
    parts = (WITHOUT_ID, 0, 100, 4, 7), (WITHOUT_ID, 90, 120, 0, 0), (WITHOUT_ID, 120, 130, 0, 0)
    assert counted(*parts) == [100, 20, 10]


def test_a_topic_that_gains_an_id_stays_the_same_topic_until_it_is_created_again():
    parts = (WITHOUT_ID, 0, 100, 0, 7), (FIRST, 80, 120, 0, 7), (WITHOUT_ID, 100, 130, 0, 7)
    assert counted(*parts, (FIRST, 0, 130, 0, 7), (SECOND, 5, 15, 0, 0)) == [100, 20, 10, 0, 10]
