"""Shares partitions among workers.

Faust's assignor ties together all topics of equal partition count, which the route stage makes needless,
and can fail when a topic comes back with fewer partitions.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

_VERSION = 0


def share_log(partitions: int, held: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """Even shares that move as little state as they can. `held` is what each member had."""
    members = sorted(held, key=lambda member: (-len(held[member]), member))
    least, extra = divmod(partitions, len(members))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(members)}
    free = set(range(partitions))
    shares = {}
    for member in members:
        shares[member] = sorted(free.intersection(held[member]))[: quotas[member]]
        free.difference_update(shares[member])
    for member in members:
        shares[member] += sorted(free)[: quotas[member] - len(shares[member])]
        free.difference_update(shares[member])
    return shares


class Assignor:
    name = "driftwire"

    def __init__(self, log_topic: str) -> None:
        self._log_topic = log_topic
        self._held: list[int] = []

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(_VERSION, sorted(topics), msgspec.json.encode(self._held))

    def on_assignment(self, assignment: Any) -> None:
        self._held = [place.partition for place in assignment.partitions() if place.topic == self._log_topic]

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        held = {name: msgspec.json.decode(member.user_data) for name, member in members.items()}
        logs = share_log(len(cluster.partitions_for_topic(self._log_topic) or ()), held)
        shares = {name: {self._log_topic: logs[name]} for name in members}
        turn = 0
        for topic in sorted({topic for member in members.values() for topic in member.subscription}):
            if topic == self._log_topic:
                continue
            # A router learns from the log how far the others are, so one with no part of it stands by.
            readers = sorted(name for name, member in members.items() if topic in member.subscription)
            readers = [name for name in readers if logs[name]] or readers
            for partition in sorted(cluster.partitions_for_topic(topic) or ()):
                shares[readers[turn % len(readers)]].setdefault(topic, []).append(partition)
                turn += 1
        return {
            name: ConsumerProtocolMemberAssignment(_VERSION, [item for item in share.items() if item[1]], b"")
            for name, share in shares.items()
        }
