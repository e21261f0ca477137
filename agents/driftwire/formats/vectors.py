"""Which features are one vector: long lists of numbers, and whatever `vectors` names."""

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from driftwire.config.scalars import read_scalar
from driftwire.config.schema import ModelConfig
from driftwire.extras import BARE_LIST as BARE_LIST
from driftwire.extras import pack_vectors

_SHORTEST_BARE_LIST = 64
"""Tables of a few dozen features are often sent as a bare list, and are better watched one by one."""


class Vector(NamedTuple):
    packed: bytes | int


class VectorRules:
    def __init__(self, config: ModelConfig) -> None:
        self._shortest = config.vector_length
        self._has_feature_names = bool(config.feature_names)
        self.named = frozenset(config.vectors)
        self.patterns = {
            name: re.compile(".*".join(map(re.escape, name.split("*"))), re.DOTALL)
            for name in config.vectors
            if "*" in name
        }

    def shortest(self, name: str) -> float:
        """The length from which a list of numbers is a vector. The name of a bare list is empty."""
        if (name or BARE_LIST) in self.named:
            return 1
        if name:
            return self._shortest
        return np.inf if self._has_feature_names else max(self._shortest, _SHORTEST_BARE_LIST)

    def vector(self, name: str, items: list[Any]) -> Vector | None:
        """None for a list that is no vector. Lists of lists, such as an image's rows, are read end to end."""
        size, inner = len(items), items
        while inner and type(inner[0]) is list:
            inner = inner[0]
            size *= len(inner)
        if size < self.shortest(name) or isinstance(inner[0], str | dict):
            return None
        try:
            numbers = np.array(items, np.float64)
        except (ValueError, TypeError, OverflowError):
            return None
        return Vector(pack_vectors(numbers.reshape(1, -1))[0])

    def gather(self, values: dict[str, object]) -> dict[str, object]:
        """The features, with a `Vector` in place of those that a pattern matches."""
        values = dict(values)
        for name, members in self.members([n for n in values if type(values[n]) is not Vector]).items():
            scalars = [read_scalar(values.pop(member)) for member in members]
            numbers = [np.nan if isinstance(scalar, str) else scalar for scalar in scalars]
            values[name] = Vector(pack_vectors(np.array([numbers]))[0])
        return values

    def members(self, names: Collection[str]) -> dict[str, list[str]]:
        """The single features that each pattern makes one vector of, in the order of their numbers."""
        found, taken = {}, set[str]()
        for vector, pattern in self.patterns.items():
            if members := in_natural_order(n for n in names if n not in taken and pattern.fullmatch(n)):
                found[vector] = members
                taken.update(members)
        return found


def in_natural_order(names: Iterable[str]) -> list[str]:
    """`x2` before `x10`."""
    return sorted(names, key=lambda name: (len(name), name))
