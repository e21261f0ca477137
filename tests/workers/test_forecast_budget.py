import pytest

from driftwire.workers.budget import CpuBudget, Load


def test_steady_work_gets_its_share_of_a_core():
    budget, now = CpuBudget(share=0.2, burst=2), 1000.0
    for _ in range(2000):
        now += 0.05
        now += budget.pause_after(0.05, now)
    assert 100 / (now - 1000) == pytest.approx(0.2, rel=0.03)


def test_a_burst_after_quiet_is_not_delayed_and_quiet_saves_up_no_more_than_that():
    budget = CpuBudget(share=0.2, burst=2)
    assert budget.pause_after(2, now=1e6) == 0
    assert budget.pause_after(1, now=1e6) == pytest.approx(5)


def test_load_is_that_of_the_last_whole_second():
    load = Load()
    readings = [(30, 100), (30.2, 100.2), (30.8, 101), (30.8, 101.5), (31, 103)]
    assert [load.share(*reading) for reading in readings] == pytest.approx([0, 0, 0.8, 0.8, 0.1])
