"""A single stream behind a vocabulary: the base of both default modes."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from driftwire_models._arguments import State
from driftwire_models._scan.layout import CELL, ROLE
from driftwire_models._scan.streams import Streams
from driftwire_models._vocabulary import Codes, Vocabulary
from driftwire_models.signals import Signal

# A pool that takes less than this share of the records is too small a change to be reported.
_NEGLIGIBLE = 0.001


class ScanEngine(ABC):
    mode: ClassVar[str] = "budgeted"

    def __init__(self, streams: Streams, categories: int = 0) -> None:
        self._streams = streams
        self._categories = categories

    @classmethod
    def start(cls, false_alarm_every: float, reference: int | None, min_change: float | None) -> Self:
        streams = Streams(false_alarm_every, reference, min_change)
        streams.add_stream()
        return cls(streams)

    @property
    def count(self) -> int:
        return self._streams.count

    @property
    def warming_up(self) -> bool:
        return self._streams.warming_up(0)

    def set_budget(self, false_alarm_every: float) -> None:
        self._streams.set_budget(false_alarm_every)

    def feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]:
        if self._categories == len(vocabulary.names):
            return self._feed(codes, vocabulary)
        self._widen(len(vocabulary.names))
        self._categories = len(vocabulary.names)
        if not vocabulary.overflowed:
            return self._feed(codes, vocabulary)
        first_pooled = int((codes == vocabulary.cap).any(axis=1).argmax())
        signals = self._feed(codes[:first_pooled], vocabulary)
        self._begin_pooling()
        return signals + self._feed(codes[first_pooled:], vocabulary)

    def _begin_pooling(self) -> None:
        """New values go to the pool from now on. If they are common, that alone would look like a change."""
        counts = self._streams.counts(0)
        # Good and Turing: the share of values seen once estimates the share of new ones to come.
        seen_once = np.count_nonzero((counts == 1) & (self._streams.tally[:, ROLE] & CELL > 0))
        if seen_once > _NEGLIGIBLE * counts[0]:
            self._streams.restart(0, counts)

    @abstractmethod
    def _widen(self, categories: int) -> None:
        """Add the rows of the categories after the first `self._categories`."""

    @abstractmethod
    def _feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]: ...

    def to_state(self) -> State:
        return {"streams": self._streams.to_state(), "categories": self._categories}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(Streams.from_state(state["streams"]), state["categories"])
