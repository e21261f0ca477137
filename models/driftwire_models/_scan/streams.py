"""Owns the arrays of a set of streams, and turns the kernels' alarms into counts before and after."""

import math
from collections.abc import Sequence

import numpy as np

from driftwire_models._arguments import State, number, whole
from driftwire_models._scan import layout
from driftwire_models._scan.alarm import Alarm, read_alarm, windows
from driftwire_models._scan.kernels import feed
from driftwire_models._scan.layout import (
    ACTIVE,
    BLOCK,
    CARRIED,
    COUNT,
    DISPERSION,
    EARLIER,
    FIRST_ROW,
    PACE,
    PARENT,
    POSITIONS,
    QUIET,
    RATE_LIMIT,
    REPORTED,
    ROLE,
    ROWS,
    WARM_BLOCKS,
    WARM_UNTIL,
    Ints,
)
from driftwire_models._scan.seasons import RANGE_FIELDS, is_seasonal
from driftwire_models._vocabulary import Codes

_WARM_UP = 256
# The rest of a longer reference period is tested in silence, to learn its slow seasons.
_LONGEST_WARM_UP = 2 * BLOCK << layout.LEVELS
_RECENT_LEVEL = 7
"""The published rates rest on at least `BLOCK << _RECENT_LEVEL` records: 1,024."""
_ROW_ARRAYS = ("tally", "checkpoints", "noise", "ranges")
_ARRAYS = ("heads", *_ROW_ARRAYS)


class Streams:
    def __init__(self, false_alarm_every: float, reference: int | None, min_change: float | None) -> None:
        self.heads = np.zeros((0, layout.HEAD_FIELDS), np.int64)
        self.tally = np.zeros((0, layout.TALLY_FIELDS), np.int64)
        self.checkpoints = np.zeros((0, layout.SLOTS), np.uint32)
        self.noise = np.zeros((0, 3, layout.LEVELS), np.float32)
        self.ranges = np.zeros((0, RANGE_FIELDS), np.float32)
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
        for name in _ROW_ARRAYS:
            array = getattr(self, name)
            blank = np.zeros((len(rows), *array.shape[1:]), array.dtype)
            setattr(self, name, np.concatenate([array[:end], blank, array[end:]]))
        self.tally[end : end + len(rows), [PARENT, ROLE]] = rows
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
        records = self.heads[stream, EARLIER] + self.tally[self.heads[stream, FIRST_ROW], COUNT]
        return bool(records < max(self._reference, 1))

    def bands(self, stream: int) -> list[tuple[int, float, float, float]]:
        """Each reported row, with its rate over the last thousand records or so, and its usual range."""
        rows = self.rows(stream)
        overall = recent = self.counts(stream)
        since = windows(self.tally[rows], self.checkpoints[rows])
        long_enough = since[:, since[0] >= BLOCK << _RECENT_LEVEL]
        if long_enough.size:
            recent = long_enough[:, long_enough[0].argmin()]
        limit = self.heads[stream, RATE_LIMIT] / 1000 or math.inf  # there is none before the first test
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
        self.heads[stream, EARLIER] += self.tally[rows.start, COUNT]
        self.tally[rows, CARRIED] = carried
        self.tally[rows, COUNT] = self.checkpoints[rows] = 0
        self.heads[stream, POSITIONS:] = self.heads[stream, WARM_UNTIL] = self.heads[stream, ACTIVE] = 0

    def reset(self, stream: int) -> None:
        self.restart(stream, 0)
        self.heads[stream, EARLIER:] = self.noise[self.rows(stream)] = self.ranges[self.rows(stream)] = 0
        self.noise[self.rows(stream), DISPERSION] = 1
        self.heads[stream, PACE] = 1
        self.heads[stream, WARM_BLOCKS] = -(-min(self._reference, _LONGEST_WARM_UP) // BLOCK)

    def feed(self, codes: Codes, width: int) -> list[Alarm]:
        alarms = []
        resume = 0
        while len(codes):
            arrays = self.heads, self.tally, self.checkpoints, self.noise
            place, slot = feed(*arrays, codes, width, resume, self.count, self.budget, self._min_change)
            if slot == QUIET:
                break
            stream, record = divmod(place, len(codes))
            head, rows = self.heads[stream], self.rows(stream)
            alarm = read_alarm(
                stream, self.count + record, slot, head, self.tally[rows], self.checkpoints[rows]
            )
            in_reference = self.warming_up(stream)
            seasonal = is_seasonal(alarm, head, self.tally[rows], self.ranges[rows], in_reference)
            if not (seasonal or in_reference):
                alarms.append(alarm)
            self.restart(stream, alarm.after)
            resume = place + 1
        self.count += len(codes)
        return alarms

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
