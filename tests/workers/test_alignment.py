import random

from driftwire.log import Mark, Source
from driftwire.workers.alignment import Alignment

FAST, SLOW = Source("topic", 0), Source("topic", 1)


def fast_ahead_by(rows):
    alignment = Alignment(allowance=1000)
    alignment.note(FAST, time=50, wall=100, rows=rows)
    return alignment


def test_a_source_pauses_only_past_the_allowance():
    marks = [Mark(FAST, 50), Mark(SLOW, 10)]
    assert fast_ahead_by(1000).too_far_ahead(marks) == set()
    assert fast_ahead_by(1001).too_far_ahead(marks) == {FAST}


def test_it_goes_on_once_the_other_has_passed_it_or_run_dry():
    assert fast_ahead_by(5000).too_far_ahead([Mark(FAST, 50), Mark(SLOW, 50)]) == set()
    assert fast_ahead_by(5000).too_far_ahead([Mark(FAST, 50), Mark(SLOW, 10, caught_up=100)]) == set()


def test_some_source_can_always_go_on_however_times_jump():
    chance, sources = random.Random(0), [Source("topic", number) for number in range(5)]
    alignment, times = Alignment(allowance=100), dict.fromkeys(sources, 0)
    for wall in range(1, 500):
        paused = alignment.too_far_ahead([Mark(source, time) for source, time in times.items()])
        assert len(paused) < len(sources)
        source = chance.choice([source for source in sources if source not in paused])
        times[source] = chance.choice([1, 10**15, times[source] + chance.randrange(100)])
        alignment.note(source, times[source], wall, 60)


def test_a_source_that_is_only_a_little_ahead_is_not_paused_with_the_others():
    near, alignment = Source("topic", 2), fast_ahead_by(5000)
    alignment.note(near, time=11, wall=100, rows=100)
    assert alignment.too_far_ahead([Mark(FAST, 50), Mark(SLOW, 10), Mark(near, 11)]) == {FAST}
