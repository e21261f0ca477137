"""Collects the first predictions and labels that have items, and says what they mean."""

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.extras import MOST_OUTPUTS
from driftwire.monitor.contracts import PAIR, PREDICTION, Observations, State
from driftwire.monitor.items import COUNT, FIRST_ITEM
from driftwire.monitor.outputs.lists import Lists
from driftwire.monitor.outputs.meaning import Meaning, are_chances, meaning_of
from driftwire.monitor.outputs.split import sides_of
from driftwire.monitor.task import sample_size
from driftwire.values import Floats
from driftwire_models.sampling import FirstRows

_WIDTH = 1 + FIRST_ITEM + MOST_OUTPUTS
"""A row's single value, and then its columns."""
_LABELS = 100
_FEWEST_LABELS = 20


class MeaningGuess:
    """The predictions give a guess, and the first labels, however late, the verdict."""

    def __init__(self, config: ModelConfig) -> None:
        self._config = config
        self._task = config.task
        self.size = sample_size(config.reference)
        self.is_final = config.outputs == "probabilities"
        self.is_sampling = False
        self._predictions, self._labels = (
            FirstRows(self.size, _WIDTH),
            FirstRows(min(self.size, _LABELS), _WIDTH),
        )

    def assume_classes(self) -> None:
        self._task = self._task or "classification"

    def rows_until_verdict(self, batch: Observations, start: int, stop: int) -> int:
        """`stop`, or less if the meaning may be told before it."""
        first = self._first_row(batch, start, stop)
        if first < stop:
            flag, wanted = (PREDICTION, self._predictions) if self._predictions.room else (PAIR, self._labels)
            rows = np.flatnonzero(batch.flags[first:stop] & flag)
            if len(rows) >= wanted.room:
                return first + int(rows[wanted.room - 1]) + 1
        return stop

    def learn(self, batch: Observations) -> Meaning | None:
        """Take rows that `rows_until_verdict` allowed. After a meaning, call `release`."""
        first = self._first_row(batch, 0, len(batch.flags))
        if first == len(batch.flags):
            return None
        self.is_sampling, had_room = True, bool(self._predictions.room)
        for side, (flag, sample) in enumerate(((PREDICTION, self._predictions), (PAIR, self._labels))):
            rows = first + np.flatnonzero(batch.flags[first:] & flag)[: sample.room]
            if len(rows):
                sample.take(_lines(sides_of(batch, rows)[side]))
        if self._predictions.room or (self._labels.room and not had_room):
            return None
        config, (predictions, labels) = self._config, self.samples()
        names_classes = (
            config.threshold is not None or config.positive_class is not None or bool(config.classes)
        )
        meaning = (
            Meaning(config.outputs)
            if config.outputs
            else meaning_of(predictions, labels, self._task, names_classes)
        )
        self.is_sampling = meaning.kind != "single"
        is_plain = meaning.kind == "probabilities" and are_chances(predictions)
        self.is_final = self.is_sampling and (is_plain or not self._labels.room)
        return meaning

    def samples(self) -> tuple[Lists, Lists]:
        """The predictions, and the labels if there are enough to tell anything."""
        predictions, labels = self._predictions.rows, self._labels.rows
        labels = labels if len(labels) >= _FEWEST_LABELS else labels[:0]
        width = max(_used(predictions), _used(labels))
        return Lists(predictions[:, 0], predictions[:, 1:width]), Lists(labels[:, 0], labels[:, 1:width])

    def release(self) -> None:
        if self.is_final or not self.is_sampling:
            self._predictions.release()
            self._labels.release()

    def to_state(self) -> State:
        return {
            "task": self._task,
            "flags": [self.is_final, self.is_sampling],
            "sizes": [self._predictions.size, self._labels.size],
            "samples": [rows[:, : _used(rows)] for rows in (self._predictions.rows, self._labels.rows)],
        }

    def restore(self, state: State) -> None:
        self._task, (self.is_final, self.is_sampling) = state["task"], state["flags"]
        for sample, size, rows in zip(
            (self._predictions, self._labels), state["sizes"], state["samples"], strict=True
        ):
            sample.size, sample.rows = size, _widened(rows)

    def _first_row(self, batch: Observations, start: int, stop: int) -> int:
        """From which rows are sampled; `stop` if none is."""
        if self.is_final:
            return stop
        if self.is_sampling:
            return start
        if batch.items is None or not batch.items.shape[1]:
            return stop
        has_items = ~np.isnan(batch.items[start:stop, 2 * COUNT : 2 * COUNT + 2]).all(axis=1)
        return start + int(np.argmax(has_items)) if np.any(has_items) else stop


def _lines(lists: Lists) -> Floats:
    return _widened(np.column_stack([lists.single, lists.columns]))


def _widened(rows: Floats) -> Floats:
    return np.pad(rows, ((0, 0), (0, _WIDTH - rows.shape[1])), constant_values=np.nan)


def _used(rows: Floats) -> int:
    """A column may show before its first value, depending on where the stream was cut."""
    return max(int(np.flatnonzero(~np.isnan(rows).all(axis=0)).max(initial=0)) + 1, 1 + FIRST_ITEM)
