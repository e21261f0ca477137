"""Brokers can disagree about a topic: one that is cut off from the controller goes on answering."""

import asyncio
from types import SimpleNamespace

import pytest

from driftwire.log import NO_TOPIC_ID
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.group import Committed

ID = "q1Sh+9/ISia/zwGINzRvyQ"


def beliefs(*answers):
    """The id and epoch that are believed after each answer, which is such a pair or None for no topic."""

    async def follow():
        waiting, believed = list(answers), []

        async def metadata(_):
            topic_id, epoch = (answer := waiting.pop(0)) or ("", 0)
            topic = (0 if answer else 3, "t", topic_id, False, [(0, 0, 1, epoch)])
            return SimpleNamespace(API_VERSION=10, topics=[topic])

        catalog = Catalog(SimpleNamespace(metadata=metadata), ["t"])
        while waiting:
            await catalog.refresh()
            found = catalog.existing.get("t")
            believed.append(found and (found.id, found.leaders[0].epoch))
        return believed

    return asyncio.run(follow())


@pytest.mark.parametrize("stale", [("new", 1), ("old", 9), None, (NO_TOPIC_ID, 2)])
def test_one_stale_broker_in_three_changes_nothing(stale):
    current = ("new", 2)
    assert beliefs(("old", 9), *[current, current, stale] * 3)[1:] == [current] * 9


@pytest.mark.parametrize("change", [None, (NO_TOPIC_ID, 0)])
def test_a_step_back_that_every_broker_reports_is_believed(change):
    before = (NO_TOPIC_ID, 5)
    assert beliefs(before, change, change, change) == [before, before, before, change]


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        (Committed(70, ID, 3, 99).metadata(), Committed(70, ID, 3, 99)),
        (Committed(50, ID, 3, 99).metadata(), Committed(70, ID, -1, 99)),
        (ID, Committed(70, ID)),
        ("", Committed(70)),
        ("reset by an operator", Committed(70)),
    ],
)
def test_the_metadata_of_an_offset(metadata, expected):
    assert Committed.parse(70, metadata) == expected
