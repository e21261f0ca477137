import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.log import Chunk, Mark, Source, Tick
from driftwire.monitor.ordering import Merge
from driftwire.monitor.ordering import table as col
from tests.monitor.logs import NOW, at, chunk, interleaved, limits, tick

A, B, C = (Source("predictions", partition) for partition in range(3))
YEAR = 365 * 86_400


def feed(merge, *records):
    """The predictions released, which these tests use as row names."""
    names = []
    for record in records:
        if isinstance(record, Chunk):
            released = merge.add(record)
        else:
            merge.sources.apply(record)
            released = merge.release()
        names += [name for part in released for name in part.table.view(float)[:, col.PREDICTION].tolist()]
    return names


def timed(times, **fields):
    return [{"time": time, "prediction": time, **fields} for time in times]


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**32))
def test_any_cut_interleaving_and_repeats_give_event_time_order(seed):
    rng = np.random.default_rng(seed)
    owner = rng.integers(3, size=400)
    partitions = {source: timed(np.flatnonzero(owner == source.partition).tolist()) for source in (A, B, C)}
    merge = Merge(limits())
    assert feed(merge, *interleaved(partitions, rng, repeats=0.2)) == list(range(400))
    assert merge.counts["rows"] == 400


def test_a_backlog_is_released_as_far_as_its_slowest_partition():
    merge = Merge(limits())
    assert feed(merge, tick([A, B]), chunk(A, timed([0, 2, 4, 6])), tick([A, B])) == []
    assert feed(merge, chunk(B, timed([1, 3])), tick([A, B])) == [0, 1, 2]


def test_an_idle_partition_stalls_nothing():
    merge = Merge(limits())
    feed(merge, tick([A, B]), chunk(A, timed([0, 1])))
    assert feed(merge, tick([A, B], NOW + 0.2, caught_up=[A, B])) == [0, 1]


def test_an_idle_mark_says_nothing_of_rows_routed_after_it():
    merge = Merge(limits())
    feed(merge, tick([A, B], NOW, caught_up=[A, B]))
    assert feed(merge, chunk(A, timed([0, 2, 4]), wall=NOW + 1), tick([A, B], NOW + 1.2)) == []
    burst = [chunk(B, timed([1, 3]), wall=NOW + 1.3), tick([A, B], NOW + 2, caught_up=[A, B])]
    assert feed(merge, *burst) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("stray", "counted_as"), [(73 * YEAR, "future"), (-56 * YEAR, "ancient"), (-9, "late")]
)
@pytest.mark.parametrize("first", [False, True])
def test_a_stray_time_neither_flushes_nor_stalls(stray, counted_as, first):
    merge = Merge(limits())
    odd = [{"time": stray, "arrival": NOW, "prediction": -1}]
    records = odd + timed([0, 2, 4, 6]) if first else timed([0, 2]) + odd + timed([4, 6])
    feed(merge, tick([A, B]), chunk(A, records))
    early = feed(merge, chunk(B, timed([1, 3, 5, 7, 9])), tick([A, B]))
    rest = feed(merge, tick([A, B], NOW + 1, caught_up=[A, B]))
    assert -1 in early
    assert rest == [6, 7, 9]
    if not first:
        assert [name for name in early if name >= 0] == [0, 1, 2, 3, 4, 5]
        assert merge.odd_times("m") == {"late": 0, "future": 0, "ancient": 0} | {counted_as: 1}


def test_a_producer_whose_clock_is_always_wrong_is_ordered_by_kafka_time():
    partitions = {
        source: [
            {"time": 9 * YEAR + n, "arrival": n, "prediction": n} for n in range(source.partition, 600, 2)
        ]
        for source in (A, B)
    }
    names = feed(Merge(limits()), *interleaved(partitions, np.random.default_rng(0)))
    assert names[130:] == list(range(130, 600))


def test_a_backfill_is_not_flushed_by_another_models_later_times():
    merge = Merge(limits())
    live = [{"model": "live", "time": NOW, "prediction": -1}]
    marks = [Mark(source, at(NOW), at(NOW)) for source in (A, B)]
    feed(merge, tick([A, B]), chunk(A, live), chunk(B, live), tick([A, B], NOW + 1, caught_up=[A, B]))
    backfill = chunk(A, timed([0, 2, 4], arrival=NOW + 2), 1, NOW + 2)
    assert feed(merge, backfill, Tick(at(NOW + 2), {"predictions": ("", 2)}, marks)) == []
    assert feed(merge, chunk(B, timed([1, 3], arrival=NOW + 2), 1, NOW + 2), tick([A, B], NOW + 2)) == [
        0,
        1,
        2,
    ]


def test_a_busy_partition_without_the_model_is_passed_by_its_mark():
    merge = Merge(limits())
    feed(merge, tick([A, B]), chunk(A, timed([0, 10, 20, 30])))
    assert feed(merge, Tick(at(NOW), {"predictions": ("", 2)}, [Mark(B, at(15), at(15))])) == [0, 10]


def test_many_busy_models_wait_longer_for_a_batch_in_a_backlog_but_not_for_ever():
    def released_after(seconds, caught_up):
        merge = Merge(limits())
        records = [record | {"model": f"m{n}"} for n, record in enumerate(timed(range(40)))]
        feed(merge, tick([A]), chunk(A, records))
        mark = Mark(A, at(100), at(100), caught_up=at(NOW + seconds) * caught_up)
        return len(feed(merge, Tick(at(NOW + seconds), {"predictions": ("", 1)}, [mark])))

    assert (released_after(0.2, True), released_after(2, True)) == (0, 40)
    assert (released_after(2, False), released_after(40, False)) == (0, 40)


def test_memory_is_bounded_when_a_partition_never_reports():
    merge = Merge(limits(merge_rows=100))
    names = feed(merge, tick([A, B]), *(chunk(A, timed(range(n, n + 20)), n) for n in range(0, 1000, 20)))
    assert len(merge) <= 100
    assert names == list(range(1000 - len(merge)))
    assert merge.counts["forced_rows"] == len(names)


def test_a_partition_unheard_for_minutes_is_no_longer_waited_for():
    merge = Merge(limits())
    feed(merge, tick([A, B]), chunk(A, timed([0])))
    ticks = [
        Tick(at(NOW + s), {"predictions": ("", 2)}, [Mark(A, caught_up=at(NOW + s))]) for s in range(310)
    ]
    assert feed(merge, *ticks[:290]) == []
    assert feed(merge, *ticks[290:]) == [0]
    assert merge.sources.quiet()["stalled"] == 1


def test_downtime_of_all_routers_stalls_no_partition():
    merge = Merge(limits())
    feed(merge, tick([A, B]), chunk(A, timed([0, 2]), wall=NOW + 9000))
    assert feed(merge, Tick(at(NOW + 9001), {"predictions": ("", 2)}, [Mark(A)])) == []


def test_a_topic_created_again_starts_from_its_own_offsets():
    merge, again = Merge(limits()), Source("predictions", 0, "second")
    feed(merge, chunk(A, timed([0, 1]), 500), chunk(again, timed([2])))
    assert feed(merge, tick([again], NOW + 1, caught_up=[again])) == [0, 1, 2]


def test_rows_of_models_past_the_limit_are_counted():
    merge = Merge(limits(models=2))
    feed(merge, chunk(A, [{"model": name, "prediction": 1} for name in "abcab*d"]))
    assert merge.counts["rows_over_model_limit"] == 2
    assert [part.model for part in merge.drain()] == ["a", "b", "*"]


def test_many_small_models_wait_for_a_batch_but_only_for_seconds():
    merge = Merge(limits())
    feed(merge, tick([A]), chunk(A, [{"model": str(n), "prediction": n} for n in range(1000)]))
    assert feed(merge, tick([A], NOW + 1, caught_up=[A])) == []
    assert len(feed(merge, tick([A], NOW + 5, caught_up=[A]))) == 1000
