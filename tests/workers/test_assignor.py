from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from driftwire.workers.runtime.assignor import Assignor, share_log
from driftwire.workers.runtime.group import Membership


@given(st.integers(0, 12), st.dictionaries(st.text(max_size=2), st.lists(st.integers(0, 15)), min_size=1))
def test_each_partition_has_one_owner_whatever_members_claim(partitions, held):
    shares = share_log(partitions, held).values()
    assert sorted(partition for share in shares for partition in share) == list(range(partitions))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_a_newcomer_takes_only_its_share():
    assert share_log(6, {"a": [], "b": [0, 2, 4], "c": [1, 3, 5]}) == {"a": [4, 5], "b": [0, 2], "c": [1, 3]}


def test_sources_go_evenly_to_the_members_that_have_part_of_the_log():
    sizes = {"log": 2, "predictions": 3, "labels": 3}
    cluster = SimpleNamespace(partitions_for_topic=lambda topic: set(range(sizes.get(topic, 0))) or None)
    members = {name: Assignor("log").metadata([*sizes, "missing"]) for name in "abc"}
    shares = [share.partitions() for share in Assignor("log").assign(cluster, members).values()]
    assert sorted(map(len, shares)) == [0, 4, 4]
    assert len({place for share in shares for place in share}) == 8


def test_state_is_kept_only_across_consecutive_generations_of_one_member():
    assert Membership("a", 5).follows(Membership("a", 4))
    assert not Membership("a", 6).follows(Membership("a", 4))
    assert not Membership("b", 5).follows(Membership("a", 4))
