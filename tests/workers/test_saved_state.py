import pytest

from driftwire.config.schema import Config
from driftwire.errors import DriftwireError, FormatVersionError
from driftwire.monitor.partition import Monitor
from driftwire.workers.saved_state import Head, restore

CONFIG = Config()


def snapshot(offset, epoch, generation=1, number=1, partitions=CONFIG.topics.partitions):
    head, monitor = Head(epoch, generation, number, partitions, "a/topic+id"), Monitor(CONFIG)
    monitor.offset = offset
    captured = monitor.capture(head.piece_prefix)
    return dict(captured.new_pieces()) | {head.key: captured.head}


def restored_offset(stored):
    return restore(CONFIG, stored, {})[0].offset


def test_what_a_former_owner_writes_late_is_not_chosen():
    assert restored_offset(snapshot(20, epoch=10) | snapshot(30, epoch=9, number=7)) == 20


def test_owners_that_found_the_same_heads_are_ordered_by_generation():
    assert restored_offset(snapshot(20, epoch=2, generation=8) | snapshot(30, epoch=2, generation=7)) == 20


def test_a_snapshot_counts_only_when_whole():
    torn = {key: value for key, value in snapshot(20, epoch=1, number=2).items() if "head" in key}
    assert restored_offset(snapshot(10, epoch=1) | torn) == 10
    assert restore(CONFIG, torn, {})[1] is None


def test_keys_of_a_newer_format_are_refused():
    with pytest.raises(FormatVersionError):
        restored_offset(snapshot(10, epoch=1) | {"2/anything": b"x"})


def test_state_of_another_partition_count_is_refused():
    with pytest.raises(DriftwireError, match="saved state is for 2 partitions"):
        restored_offset(snapshot(10, epoch=1, partitions=2))
