"""Saving and restoring an object whose attributes are plain data or further such objects."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self

from driftwire_models.arrays import State


class Stored:
    """The names of the attributes are the stored format, so a rename needs a migration."""

    _parts: ClassVar[Mapping[str, Any]] = {}
    """The class of each attribute that has a `to_state` and a `from_state` of its own."""

    def to_state(self) -> State:
        return {
            name: value.to_state() if name in self._parts and value is not None else deepcopy(value)
            for name, value in vars(self).items()
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        restored = cls.__new__(cls)
        for name, value in state.items():
            is_part = name in cls._parts and value is not None
            setattr(restored, name, cls._parts[name].from_state(value) if is_part else deepcopy(value))
        return restored
