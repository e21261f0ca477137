"""Whether a classifier's recall and precision are worse than they were in its reference."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from driftwire_models.arrays import Codes, Floats, Ints, State
from driftwire_models.calendar.clock import DAY, HOUR

RECALL, PRECISION = 0, 1
RateKey = tuple[int, int]
"""`RECALL` or `PRECISION`, and the code of a class."""

_HITS = 2
"""The line of a table of counts that follows the labels and the predictions of each class."""

_WEEK = 7 * DAY
_SLOTS, _SLOT = 8, 3 * HOUR
_SLOT_OF_WEEK = (_SLOTS * np.isin(np.arange(7), (2, 3))[:, None] + np.arange(_SLOTS)).ravel()
"""Counted from a Thursday, as 1970 began on one."""
_FULL_REFERENCE = 10_000
"""Pairs. A reference that no change has ended is complete at this many and a week."""
_FIRST_STEP, _DEGRADED_STEP, _CALM_STEP = 32, 256, 2048
"""Pairs between checks: at first after a change, and at most while a rate is degraded or none is."""
_MARKS, _MARK_GROWTH = 12, 1.12
"""The counts that are kept for cutting the reference at a change: they reach back to a quarter of it."""
_WINDOWS = 14
_LEAST_TRIALS = 20

# In standard errors.
_SURE = 4.0
"""Of a rate that has been reported. It is tried some dozens of times."""
_SURE_UNREPORTED = 5.0
"""Of any rate, in any week."""
_RECOVERY_SPAN = 6.0
"""From the degraded level to the reference, in a window that can show recovery. It is tried without end."""
_RECOVERY_ERROR = 0.025
"""The largest standard error of such a window, so that a recovery of two thirds is not taken for a whole."""
_SHOWN_ERROR = 0.012
"""The standard error of the value that is shown for a degraded rate, once there are pairs enough."""
_UNSEEN_CYCLE = 0.25
"""In log odds: how far from its weekly mean a reference that covers only part of a week may lie."""


@dataclass
class Shortfall:
    reference: float
    value: float
    gap: float
    """The fall that a recovery must undo: as it was reported, until enough pairs have measured it."""
    change_index: int
    change_time: int


class Verdict(NamedTuple):
    at: int
    """The index of the deciding pair."""
    kind: Literal["degraded", "recovered"]
    rate: RateKey
    shortfall: Shortfall


@dataclass
class ReferenceRates:
    """Holds every class's recall and precision against their original reference.

    A change detector forgets the old level once the new one has lasted, and a calendar baseline follows a
    slow decay. This keeps the reference for good: the pairs before the first change, or the first week's.
    The detector's alarms are passed to `changed` and `report`. A rate also becomes degraded when the pairs
    since the last alarm, or a whole week's, are clearly worse. It recovers when a window of any length is
    precise enough to rule out the degraded level, and is close to the reference.

    >>> labels = np.arange(9000) % 2
    >>> broken = np.where(np.arange(9000) // 3000 == 1, 0, labels)
    >>> codes, times = np.column_stack([labels, broken]).astype(np.int16), np.arange(9000)
    >>> rates = ReferenceRates()
    >>> rates.update(codes[:3020], times[:3020])
    []
    >>> rates.changed(change_index=3000, change_time=3000)
    >>> rates.report((RECALL, 1), before=1.0, after=0.0)
    >>> rates.degraded[RECALL, 1].reference
    1.0
    >>> [verdict.kind for verdict in rates.update(codes[3020:], times[3020:])]
    ['recovered']

    Args:
        least_change: The least fall that counts. By default 0.02, and less near 0 or 1.
        least_reference: The reference does not end by itself before this many pairs.
        has_clock: Whether times, in microseconds, may bring daily and weekly cycles.
    """

    least_change: float | None = None
    least_reference: int = 0
    has_clock: bool = True

    count: int = 0
    total: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    """Labels, predictions and hits by class, over the whole stream. Windows are differences of these."""
    reference: Floats | None = None
    """Such counts, once the reference has ended."""
    covers_week: bool = False
    marks: list[tuple[int, Floats]] = field(default_factory=list)
    by_slot: Floats = field(default_factory=lambda: np.zeros((2 * _SLOTS, 3, 0)))
    """The reference's counts by time of day in UTC, on workdays and then at weekends: its swing."""
    start: list[int] = field(default_factory=lambda: [0, -1])
    """Index and time at which the present stretch began: at an alarm, a recovery or the end of a week."""
    change: list[int] = field(default_factory=lambda: [0, 0])
    """Index and time to give for harm that this stretch shows."""
    bases: list[tuple[int, Floats]] = field(default_factory=list)
    """Time and `total` at the start of the stretch, then of the open window of each length."""
    next_check: int = _FIRST_STEP
    degraded: dict[RateKey, Shortfall] = field(default_factory=dict)
    reported: set[RateKey] = field(default_factory=set)
    improved: set[RateKey] = field(default_factory=set)

    def update(self, codes: Codes, times: Ints) -> list[Verdict]:
        """Take the next pairs: rows of a label's and a prediction's code, with their predictions' times."""
        verdicts, taken = [], 0
        if len(codes):
            self._widen(int(codes.max()) + 1)
        while taken < len(codes):
            if not self.bases:
                self.start[1] = int(times[taken])
                self.bases = [(self.start[1], self.total.copy())]
            stop = min(len(codes), taken + self.next_check - self.count)
            self._add(codes[taken:stop], times[taken:stop])
            taken = stop
            if self.count == self.next_check:
                verdicts += self._check(int(times[stop - 1]))
        return verdicts

    def changed(self, change_index: int, change_time: int) -> None:
        """The detector has raised an alarm at the latest pair. The first one ends the reference."""
        if self.reference is None:
            earlier = [counts for index, counts in self.marks if index <= change_index]
            self.reference = earlier[-1] if earlier else self.marks[0][1] if self.marks else self.total.copy()
            self.marks = []
        self._restart(change_index, change_time)

    def report(self, rate: RateKey, before: float, after: float, is_trusted: bool = True) -> None:
        """A rate that the alarm names. If it is not trusted, only the pairs that follow can show harm."""
        reference = self.reference_of(rate)
        if reference is None:
            return
        self.reported.add(rate)
        if known := self.degraded.get(rate):
            if after < reference:
                known.value, known.gap = after, max(reference - after, self._least(reference))
        elif after > before:
            self.improved.add(rate)
        # An alarm overstates its change, so the end of an improvement looks like harm at first.
        elif (
            is_trusted
            and after < reference
            and not (rate in self.improved and before > reference + self._least(reference))
        ):
            self.degraded[rate] = Shortfall(
                reference, after, max(reference - after, self._least(reference)), *self.change
            )

    def returned(self, rate: RateKey, value: float, time: int) -> None:
        """The detector has seen a rate go back to an earlier level, which need not be the reference."""
        known = self.degraded.get(rate)
        if known and value >= known.reference - min(self._least(known.reference), known.gap / 3):
            del self.degraded[rate]
        self._restart(self.count, time)

    def begin_at(self, index: int, reference: Floats | None = None) -> None:
        """Start in the middle of a stream, perhaps with a reference that was counted elsewhere."""
        if reference is not None:
            classes = int(np.flatnonzero(reference.any(axis=0)).max(initial=0)) + 1
            self._widen(classes)
            self.reference = reference[:, :classes].copy()
        self.count = index
        self._restart(index, 0)

    def reference_of(self, rate: RateKey) -> float | None:
        """None until the reference has ended, and for a class that it hardly saw."""
        if self.reference is None or rate[1] >= self.reference.shape[1]:
            return None
        trials = self.reference[rate]
        return float(self.reference[_HITS, rate[1]] / trials) if trials else None

    def to_state(self) -> State:
        return vars(self) | {
            "total": self.total.copy(),
            "by_slot": self.by_slot.copy(),
            "degraded": [[*rate, *vars(one).values()] for rate, one in self.degraded.items()],
            "reported": sorted(self.reported),
            "improved": sorted(self.improved),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        parts = {
            "degraded": {(kind, code): Shortfall(*rest) for kind, code, *rest in state["degraded"]},
            "reported": set(map(tuple, state["reported"])),
            "improved": set(map(tuple, state["improved"])),
        }
        return cls(**state | parts)

    def _widen(self, classes: int) -> None:
        if (more := classes - self.total.shape[1]) <= 0:
            return

        def wider(counts: Floats) -> Floats:
            return np.concatenate([counts, np.zeros((*counts.shape[:-1], more))], axis=-1)

        self.total, self.by_slot = wider(self.total), wider(self.by_slot)
        self.reference = None if self.reference is None else wider(self.reference)
        self.marks = [(index, wider(counts)) for index, counts in self.marks]
        self.bases = [(time, wider(counts)) for time, counts in self.bases]

    def _add(self, codes: Codes, times: Ints) -> None:
        self.count += len(codes)
        if codes.min() < 0:
            codes, times = codes[known := codes.min(axis=1) >= 0], times[known]
        classes = self.total.shape[1]
        labels, predictions = codes.T.astype(np.int64)
        is_right = labels == predictions
        cells = np.concatenate([labels, predictions + classes, labels[is_right] + _HITS * classes])
        if self.reference is None and self.has_clock:
            slots = _SLOT_OF_WEEK[times // _SLOT % len(_SLOT_OF_WEEK)] * self.total.size
            cells += np.concatenate([slots, slots, slots[is_right]])
            counts = np.bincount(cells, minlength=self.by_slot.size).reshape(self.by_slot.shape)
            self.by_slot += counts
            self.total += counts.sum(axis=0)
        else:
            self.total += np.bincount(cells, minlength=self.total.size).reshape(self.total.shape)

    def _restart(self, change_index: int, change_time: int) -> None:
        self.start, self.change, self.bases = [self.count, -1], [change_index, change_time], []
        self.next_check = self.count + _FIRST_STEP

    def _check(self, time: int) -> list[Verdict]:
        age, span = self.count - self.start[0], time - self.start[1]
        longest = _DEGRADED_STEP if self.degraded else _CALM_STEP
        # Powers of two, so that windows of every length end at checks.
        self.next_check += min(max(1 << max(age.bit_length() - 4, 0), _FIRST_STEP), longest)
        if self.reference is None:
            self._learn(time, span)
            return []
        stretch = self.total - self.bases[0][1]
        windows = self._windows(stretch, age, time)
        if recovered := self._recovered(windows):
            self._restart(self.count, time)
            return [Verdict(self.count - 1, "recovered", rate, self.degraded.pop(rate)) for rate in recovered]
        for rate, known in self.degraded.items():
            self._refresh(rate, known, windows)
            if self._excess(rate, stretch, span) > _SURE:
                known.gap = known.reference - float(stretch[_HITS, rate[1]] / stretch[rate])
        is_week = span >= _WEEK and age >= _FULL_REFERENCE
        found = [] if self.degraded else self._worst(stretch, span, is_week)
        if is_week and all(self._is_precise(rate, stretch, span) for rate in self.degraded):
            self._restart(self.count, time)
        return [Verdict(self.count - 1, "degraded", rate, self.degraded[rate]) for rate in found]

    def _learn(self, time: int, span: int) -> None:
        if span >= _WEEK and self.count - self.start[0] >= max(_FULL_REFERENCE, self.least_reference):
            self.reference, self.covers_week, self.marks = self.total.copy(), True, []
            self._restart(self.count, time)
        elif not self.marks or self.count - self.start[0] >= _MARK_GROWTH * (
            self.marks[-1][0] - self.start[0]
        ):
            self.marks = [*self.marks, (self.count, self.total.copy())][-_MARKS:]

    def _worst(self, stretch: Floats, span: int, is_week: bool) -> list[RateKey]:
        """Mark the one rate that best tells of the harm, if there is any."""
        rates: Iterable[RateKey] = sorted(self.reported)
        if is_week:
            rates = [(kind, code) for kind in (RECALL, PRECISION) for code in range(stretch.shape[1])]
        excess = {rate: self._excess(rate, stretch, span) for rate in rates}
        sure = [r for r in excess if excess[r] > (_SURE if r in self.reported else _SURE_UNREPORTED)]
        if not sure:
            return []
        # A lost recall also costs another class precision, and is then the cause of the two.
        rate = max(sure, key=lambda rate: excess[rate] * (2 if rate[0] == RECALL else 1))
        reference, value = self.reference_of(rate) or 0.0, float(stretch[_HITS, rate[1]] / stretch[rate])
        self.degraded[rate] = Shortfall(reference, value, reference - value, *self.change)
        self.reported.add(rate)
        return [rate]

    def _refresh(self, rate: RateKey, known: Shortfall, windows: list[tuple[Floats, int]]) -> None:
        """Take the value from the shortest window that is precise, as a long stretch lags behind a slope."""
        errors = [self._error(rate, counts) for counts, _ in windows]
        precise = [
            counts for (counts, _), error in zip(windows, errors, strict=True) if error <= _SHOWN_ERROR
        ]
        if len(precise) > 1:
            counts = precise[1]
        elif _SHOWN_ERROR / 2 < errors[0] <= known.gap / 4:
            counts = windows[0][0]
        else:
            return
        if (
            counts[rate] >= _LEAST_TRIALS
            and (value := counts[_HITS, rate[1]] / counts[rate]) < known.reference
        ):
            known.value = float(value)

    def _windows(self, stretch: Floats, age: int, time: int) -> list[tuple[Floats, int]]:
        """The counts and duration of the stretch, then of each window that ends here, the shortest first."""
        if not self.degraded:
            del self.bases[1:]
            return []
        windows = [(stretch, time - self.start[1])]
        # Windows of 256, 512, … pairs lie end to end from the start of the stretch.
        for place in range(1, _WINDOWS + 1):
            if age % (_DEGRADED_STEP << place - 1):
                break
            if place == len(self.bases):
                self.bases.append(self.bases[0])
            began, base = self.bases[place]
            windows.append((self.total - base, time - began))
            self.bases[place] = time, self.total.copy()
        return windows

    def _recovered(self, windows: list[tuple[Floats, int]]) -> list[RateKey]:
        back = {rate: one[0] for one in windows for rate in self.degraded if self._is_back(rate, *one)}
        back |= {rate: windows[0][0] for rate in self.degraded if self._is_level(rate, *windows[0])}
        for rate, counts in back.items():
            self.degraded[rate].value = float(counts[_HITS, rate[1]] / counts[rate])
        return list(back)

    def _is_back(self, rate: RateKey, window: Floats, span: int) -> bool:
        if not self._is_precise(rate, window, span):
            return False
        assert self.reference is not None
        known = self.degraded[rate]
        # The reference is measured only once, so its error must be allowed for more generously.
        noise = math.hypot(
            self._error(rate, window), 2.5 * self._error(rate, self.reference), self._swing(rate, span)
        )
        allowed = min(known.gap / 3, max(self._least(known.reference) / 2, noise))
        return bool(window[_HITS, rate[1]] / window[rate] >= known.reference - allowed)

    def _is_level(self, rate: RateKey, stretch: Floats, span: int) -> bool:
        """Whether the whole stretch is at the reference. A slow recovery leaves too slight a gap."""
        reference = self.degraded[rate].reference
        least = self._least(reference)
        if (
            stretch[rate] < _LEAST_TRIALS
            or math.hypot(self._error(rate, stretch), self._swing(rate, span)) > least / 2
        ):
            return False
        return bool(stretch[_HITS, rate[1]] / stretch[rate] >= reference - least / 4)

    def _is_precise(self, rate: RateKey, window: Floats, span: int) -> bool:
        error, gap = self._error(rate, window), self.degraded[rate].gap
        if window[rate] < _LEAST_TRIALS or error > min(_RECOVERY_ERROR, gap / _RECOVERY_SPAN):
            return False
        # The best hours of a degraded model must not pass for a recovery.
        return self._swing(rate, span) <= gap / 4

    def _excess(self, rate: RateKey, window: Floats, span: int) -> float:
        """By how many standard errors the window is worse than the reference; 0 if by too little to count."""
        reference = self.reference_of(rate)
        if (
            reference is None
            or self.reference is None
            or min(window[rate], self.reference[rate]) < _LEAST_TRIALS
        ):
            return 0.0
        value = float(window[_HITS, rate[1]] / window[rate])
        fall = reference - value - 2 * self._swing(rate, span)
        if self.has_clock and span >= DAY and not self.covers_week:
            fall -= _UNSEEN_CYCLE * reference * (1 - reference)
        if fall < self._least(reference):
            return 0.0
        # On the arcsine scale a rate's noise is the same at every level, also near 0 and 1.
        angle = math.asin(math.sqrt(reference)) - math.asin(math.sqrt(reference - fall))
        return 2 * angle / math.sqrt(1 / window[rate] + 1 / self.reference[rate])

    def _error(self, rate: RateKey, window: Floats) -> float:
        """The standard error of a window's rate, if it is at the reference."""
        assert self.reference is not None
        share = (self.reference[_HITS, rate[1]] + 1) / (self.reference[rate] + 2)
        return math.sqrt(share * (1 - share) / window[rate]) if window[rate] else math.inf

    def _swing(self, rate: RateKey, span: int) -> float:
        """The standard deviation that the clock adds to a window that lasted this long."""
        if span >= _WEEK or not self.has_clock:
            return 0.0
        trials, hits = (self.by_slot[:, line, rate[1]].reshape(2, _SLOTS) for line in (rate[0], _HITS))
        by_hour, by_weekend = (_excess_spread(trials.sum(axis), hits.sum(axis)) for axis in (0, 1))
        # Whole days cancel out, and what is left of one counts ever less.
        return math.hypot(by_hour * (1 if span < DAY else DAY / (math.pi * span)), by_weekend)

    def _least(self, reference: float) -> float:
        if self.least_change is not None:
            return max(self.least_change, 1e-4)
        return min(max(min(reference, 1 - reference) / 2, 0.002), 0.02)


def _excess_spread(trials: Floats, hits: Floats) -> float:
    """The standard deviation of a rate between groups, beyond chance."""
    groups = [(count, right) for count, right in zip(trials.tolist(), hits.tolist(), strict=True) if count]
    if len(groups) < 2:
        return 0.0
    total = sum(count for count, _ in groups)
    mean = sum(right for _, right in groups) / total
    squares = sum(count * (right / count - mean) ** 2 for count, right in groups)
    # What chance alone gives is taken off twice, so that a stream with no cycle seldom shows one.
    return math.sqrt(max(squares - 2 * len(groups) * mean * (1 - mean), 0.0) / total)
