"""Owns the arrays of a set of streams, and turns the kernels' alarms into counts before and after."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftwire_models._arguments import State, number, whole
from driftwire_models._scan import layout
from driftwire_models._scan.kernels import QUIET, feed
from driftwire_models._scan.layout import (
    ACTIVE,
    BLOCK,
    CARRIED,
    COUNT,
    DISPERSION,
    FIRST_ROW,
    PARENT,
    POSITIONS,
    RATE_LIMIT,
    REPORTED,
    ROLE,
    ROWS,
    WARM_BLOCKS,
    WARM_UNTIL,
    Ints,
)
from driftwire_models._vocabulary import Codes

_WARM_UP = 256
_RECENT_LEVEL = 7
_ARRAYS = ("heads", "tally", "checkpoints", "noise")


@dataclass(frozen=True)
class Alarm:
    stream: int
    index: int
    change_index: int
    before: Ints
    """The count of each row before the change."""
    after: Ints
    moved: list[tuple[int, float, float]]
    """The reported rows that moved, the clearest first, each with its rate before and after."""


class Streams:
    def __init__(self, false_alarm_every: float, reference: int | None, min_change: float | None) -> None:
        self.heads = np.zeros((0, layout.HEAD_FIELDS), np.int64)
        self.tally = np.zeros((0, layout.TALLY_FIELDS), np.int64)
        self.checkpoints = np.zeros((0, layout.SLOTS), np.uint32)
        self.noise = np.zeros((0, 3, layout.LEVELS), np.float32)
        self.count = 0
        self.set_budget(false_alarm_every)
        self._reference = _WARM_UP if reference is None else whole("reference", reference, 0)
        if min_change is None:
            self._min_change = -1.0  # the kernels' sign for the default
        else:
            self._min_change = 0.0 if min_change == 0 else number("min_change", min_change, 0, 1)

    def set_budget(self, false_alarm_every: float) -> None:
        self.budget = number("false_alarm_every", false_alarm_every, 1)
        self.heads[:, ACTIVE] = 0

    def add_stream(self) -> int:
        stream = len(self.heads)
        self.heads = np.concatenate([self.heads, np.zeros((1, layout.HEAD_FIELDS), np.int64)])
        self.heads[stream, FIRST_ROW] = len(self.tally)
        self.add_rows(stream, [(0, 0)])
        self.reset(stream)
        return stream

    def add_rows(self, stream: int, rows: Sequence[tuple[int, int]]) -> None:
        """Each new row is given as its parent and its role."""
        end = self.rows(stream).stop
        places = [end] * len(rows)
        self.tally = np.insert(self.tally, places, [(0, 0, *row) for row in rows], axis=0)
        self.checkpoints = np.insert(self.checkpoints, places, 0, axis=0)
        self.noise = np.insert(self.noise, places, 0, axis=0)
        # A row has been there all along, with a count of 0: its dispersion is that of the pool.
        self.noise[end : end + len(rows), DISPERSION] = self.noise[self.rows(stream).start, DISPERSION]
        self.heads[stream, ROWS] += len(rows)
        self.heads[stream + 1 :, FIRST_ROW] += len(rows)

    def rows(self, stream: int) -> slice:
        first = int(self.heads[stream, FIRST_ROW])
        return slice(first, first + int(self.heads[stream, ROWS]))

    def counts(self, stream: int) -> Ints:
        """The count of each row since the last change."""
        tally = self.tally[self.rows(stream)]
        return tally[:, COUNT] + tally[:, CARRIED]

    def warming_up(self, stream: int) -> bool:
        return bool(self.heads[stream, WARM_BLOCKS] > 0)

    def bands(self, stream: int) -> list[tuple[int, float, float, float]]:
        """Each reported row, with its rate over the last thousand records or so, and its usual range."""
        rows = self.rows(stream)
        overall = recent = self.counts(stream)
        lengths = self.tally[rows.start, COUNT] - self.checkpoints[rows.start] & 0xFFFFFFFF
        long_enough = np.flatnonzero(lengths >= BLOCK << _RECENT_LEVEL)
        if len(long_enough):
            recent = self._since(stream, int(long_enough[lengths[long_enough].argmin()]))
        limit = math.inf if self.warming_up(stream) else self.heads[stream, RATE_LIMIT] / 1000
        bands = []
        for row, (parent, role) in enumerate(self.tally[rows, [PARENT, ROLE]].tolist()):
            if role & REPORTED and overall[parent]:
                counts = recent if recent[parent] else overall
                variance = self.noise[rows.start + row, DISPERSION, _RECENT_LEVEL] / (4 * counts[parent])
                centre, reach = (
                    math.asin(math.sqrt(overall[row] / overall[parent])),
                    math.sqrt(limit * variance),
                )
                low, high = (
                    math.sin(max(centre - reach, 0)) ** 2,
                    math.sin(min(centre + reach, math.pi / 2)) ** 2,
                )
                bands.append((row, float(counts[row] / counts[parent]), low, high))
        return bands

    def restart(self, stream: int, carried: Ints | int) -> None:
        """Begin a new baseline, and keep what is known of the ordinary variation.

        The carried counts serve the estimate only. They may hold records from before the change, so a
        baseline that included them would signal the same change again.
        """
        rows = self.rows(stream)
        self.tally[rows, CARRIED] = carried
        self.tally[rows, COUNT] = self.checkpoints[rows] = 0
        self.heads[stream, POSITIONS:] = self.heads[stream, WARM_UNTIL] = self.heads[stream, ACTIVE] = 0

    def reset(self, stream: int) -> None:
        self.restart(stream, 0)
        self.noise[self.rows(stream)] = 0
        self.noise[self.rows(stream), DISPERSION] = 1
        self.heads[stream, WARM_BLOCKS] = -(-self._reference // BLOCK)

    def feed(self, codes: Codes, width: int) -> list[Alarm]:
        alarms = []
        resume = 0
        while len(codes):
            arrays = self.heads, self.tally, self.checkpoints, self.noise
            place, slot = feed(*arrays, codes, width, resume, self.count, self.budget, self._min_change)
            if slot == QUIET:
                break
            stream, record = divmod(place, len(codes))
            alarms.append(self._alarm(stream, self.count + record, slot))
            self.restart(stream, alarms[-1].after)
            resume = place + 1
        self.count += len(codes)
        return alarms

    def _since(self, stream: int, slot: int) -> Ints:
        rows = self.rows(stream)
        counts: Ints = (self.tally[rows, COUNT] - self.checkpoints[rows, slot]) & 0xFFFFFFFF
        return counts

    def _alarm(self, stream: int, index: int, slot: int) -> Alarm:
        tally = self.tally[self.rows(stream)]
        after = self._since(stream, slot)
        before = tally[:, COUNT] - after
        parents = tally[:, PARENT]
        rows = np.flatnonzero((tally[:, ROLE] & REPORTED > 0) & (before[parents] > 0) & (after[parents] > 0))
        old, new = before[rows] / before[parents[rows]], after[rows] / after[parents[rows]]
        # On the arcsine scale a rate's variance depends on its count alone.
        distance = 2 * np.abs(np.arcsin(np.sqrt(new)) - np.arcsin(np.sqrt(old)))
        score = distance / np.sqrt(1 / before[parents[rows]] + 1 / after[parents[rows]])
        order = np.argsort(-score.round(9), kind="stable")
        clear = order[: max(int((score > 2).sum()), 1)]
        moved = [(int(rows[i]), float(old[i]), float(new[i])) for i in clear]
        return Alarm(stream, index, int(self.heads[stream, POSITIONS + slot]), before, after, moved)

    def to_state(self) -> State:
        settings = {"budget": self.budget, "reference": self._reference, "min_change": self._min_change}
        return {**settings, "count": self.count, **{name: getattr(self, name).copy() for name in _ARRAYS}}

    @classmethod
    def from_state(cls, state: State) -> "Streams":
        streams = cls(state["budget"], state["reference"], None)
        streams._min_change, streams.count = float(state["min_change"]), state["count"]
        for name in _ARRAYS:
            empty = getattr(streams, name)
            setattr(streams, name, np.array(state[name], empty.dtype).reshape(-1, *empty.shape[1:]))
        return streams
