"""What LFR and SLWEJump have in common: a vocabulary in front of one of two engines."""

from collections.abc import Sequence
from typing import ClassVar, Generic, Protocol, Self, TypeVar

from driftwire_models._arguments import State, check_state, number
from driftwire_models._vocabulary import Vocabulary

_VERSION = 1


class Engine(Protocol):
    mode: ClassVar[str]

    @property
    def count(self) -> int: ...
    @property
    def warming_up(self) -> bool: ...
    def set_budget(self, false_alarm_every: float) -> None: ...
    def to_state(self) -> State: ...
    @classmethod
    def from_state(cls, state: State) -> Self: ...


AnyEngine = TypeVar("AnyEngine", bound=Engine)


class Detector(Generic[AnyEngine]):
    _model: ClassVar[str]
    _engines: Sequence[type[AnyEngine]]
    _engine: AnyEngine
    _vocabulary: Vocabulary
    _budget: float | None = None

    @property
    def count(self) -> int:
        """Records so far, missing ones included: the index of the next."""
        return self._engine.count

    @property
    def warming_up(self) -> bool:
        """Whether there has been too little data to tell drift from health."""
        return self._engine.warming_up

    @property
    def false_alarm_every(self) -> float | None:
        """The budget in records, changeable at any time. The papers' modes have none, and ignore it."""
        return self._budget

    @false_alarm_every.setter
    def false_alarm_every(self, records: float) -> None:
        records = number("false_alarm_every", records, 1)
        self._engine.set_budget(records)
        if self._budget is not None:
            self._budget = records

    def to_state(self) -> State:
        """A copy of all state as plain data and numpy arrays, whose size does not grow with the stream."""
        return {
            "model": self._model,
            "version": _VERSION,
            "mode": self._engine.mode,
            "budget": self._budget,
            "vocabulary": self._vocabulary.to_state(),
            "engine": self._engine.to_state(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """A detector that goes on exactly as the saved one would have."""
        check_state(state, cls._model, _VERSION)
        detector = cls.__new__(cls)
        engines = {engine.mode: engine for engine in detector._engines}
        detector._engine = engines[state["mode"]].from_state(state["engine"])
        detector._vocabulary = Vocabulary(**state["vocabulary"])
        detector._budget = state["budget"]
        return detector
