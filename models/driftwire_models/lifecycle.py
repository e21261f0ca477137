"""The life cycle of one subject's alarm: which of a detector's jumps a person hears of.

A detector signals every jump: the way back, each step of a slope, every swing of a restless feature. Here
they become one drift and one end.

    state     on                                      next      reported
    quiet     a jump away from the original level     open      drift
    quiet     any other jump                          pending
    pending   records clearly at a new level          open      drift
    pending   records back at the old level           quiet     returned, if it had stayed away
    pending   `hold` records, and neither             quiet
    open      records clearly at a further level      open      drift
    open      records back at the old level           quiet     returned
    open      `hold` records at the new level         quiet     stayed

A jump back is not believed at once, because the records that raise a jump were picked for being extreme: the
records after it decide. Levels are shares of cells, compared by twice the Euclidean distance of their square
roots. On that scale the sampling noise of `n` records is `1 / √n` in each direction.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import Floats, Ints, State

_FIRST_CHECK = 32
_CLEAR_SPAN = 40
"""Records times the squared distance that it takes to tell two levels apart."""
_LEAST_PROOF = 128
"""The fewest records since the last jump on which an alarm may end early."""
_NEAR = 0.15
"""The distance within which a level counts as the old one: 7.5 points of an even two-way split."""
_RETURN_COSINE = 0.7
"""A jump within 45° of the way back to the original level may be a return."""
# In standard errors. The records that raised an alarm were picked for being extreme, so they count for less.
_SURE = 1.5
_SURE_OF_ALARM = 2.5
_RETIRED_FIELDS = ("visited", "tolerance", "familiar_jumps")
"""In states that earlier releases stored."""


class TimeScales(Protocol):
    @property
    def hold(self) -> int:
        """The records for which a new level must last to have settled."""

    @property
    def memory(self) -> int:
        """The records for which earlier alarms are remembered."""


class Policy(NamedTuple):
    scales: TimeScales
    every_jump: bool
    """As published: each signal is an event."""
    of_inputs: bool
    """Inputs swing for good reasons, so their alarms are slower to end and to be raised again while open."""


class Jump(NamedTuple):
    at: int
    change_index: int
    change_time: int


class Transition(NamedTuple):
    kind: Literal["drift", "returned", "stayed"]
    before: Floats
    after: Floats
    jump: Jump


def distance(one: Floats, other: Floats) -> float:
    return 2 * math.sqrt(float(np.square(np.sqrt(one) - np.sqrt(other)).sum()))


def _freedom(one: Floats, other: Floats) -> int:
    return max(int(np.count_nonzero(one + other)) - 1, 1)


def _surely_apart(sample: Floats, records: int, level: Floats, sure: float) -> float:
    """The distance that is left once sampling noise is taken off."""
    return distance(sample, level) - (math.sqrt(1.5 * _freedom(sample, level)) + sure) / math.sqrt(records)


def likely_apart(sample: Floats, records: float, level: Floats) -> float:
    return math.sqrt(max(distance(sample, level) ** 2 - 1.3 * _freedom(sample, level) / records, 0))


@dataclass
class AlarmState:
    origin: Floats
    """The level before the first drift. It stays the one to return to, until another has lasted very long."""
    home: Floats
    """The level before the latest drift."""
    level: Floats
    """The level that was last reported."""
    counts: Floats
    """Since the latest jump."""
    began: Jump
    latest: Jump
    is_open: bool = False
    is_away: bool = False
    """It settled at a new level, and may yet return."""
    in_doubt: bool = False
    """The latest jump has not been reported, and its records will show whether it should be."""
    hold: int = 0
    open_for: int = 0
    records: int = 0
    next_check: int = 0
    pages: int = 0

    @classmethod
    def start(cls, before: Floats, jump: Jump) -> "AlarmState":
        return cls(before, before, before, np.zeros(len(before)), jump, jump)

    @classmethod
    def from_state(cls, state: State) -> "AlarmState":
        state = {name: value for name, value in state.items() if name not in _RETIRED_FIELDS}
        return cls(**state | {"began": Jump(*state["began"]), "latest": Jump(*state["latest"])})

    @property
    def is_followed(self) -> bool:
        return self.is_open or self.in_doubt

    def is_at_rest(self, index: int, scales: TimeScales) -> bool:
        """Whether its level has lasted long enough to be the normal one."""
        return not self.is_followed and index - self.latest.at > scales.memory // 4

    def is_led_back(self, before: Floats, after: Floats) -> bool:
        """Whether a jump goes most of the way back from a level that was reported."""
        return (self.is_open or self.is_away) and distance(after, self.origin) < distance(
            before, self.origin
        ) / 2

    def jump(
        self, before: Floats, after: Floats, jump: Jump, policy: Policy, *, harms: bool = False
    ) -> Transition | None:
        if self.is_at_rest(jump.at, policy.scales):
            self.origin, self.is_away = before, False
        if jump.at - self.latest.at > policy.scales.memory:
            self.pages = 0
        if not self.in_doubt:
            # The detector has by now a better estimate of the level than it had when it first saw it.
            self.level = before
        if not self.is_open:
            self.hold = policy.scales.hold
        self.latest, self.in_doubt = jump, True
        self.counts, self.records, self.next_check = np.zeros(len(before)), 0, _FIRST_CHECK
        moved, span, left = (
            distance(before, after),
            distance(before, self.origin),
            distance(after, self.origin),
        )
        # The first records of a return may overshoot, so their direction counts (by the law of cosines).
        heads_back = moved**2 + span**2 - left**2 > 2 * _RETURN_COSINE * moved * span and span > moved / 4
        leaves_origin = left >= span and (harms or not heads_back)
        # A subject that has moved twice is seldom on its way back, so a jump for the worse opens at once.
        is_urgent = harms and not np.array_equal(self.home, self.origin)
        is_plain = not self.is_open and (leaves_origin or (self.is_away and is_urgent))
        age = jump.at - jump.change_index + 1
        if policy.every_jump or is_plain or self._is_news(after, age, _SURE_OF_ALARM, policy):
            return self._open(after, policy)
        return None

    def follow(self, cells: NDArray[np.int16], places: Ints, policy: Policy) -> list[tuple[int, Transition]]:
        """Take the next records. Each transition is given with the place of the record that decided it."""
        transitions, taken = [], 0
        while self.is_followed and taken < len(cells):
            part = cells[taken : taken + self.next_check - self.records]
            self.counts += np.bincount(part, minlength=len(self.counts))
            self.records += len(part)
            self.open_for += len(part)
            taken += len(part)
            if self.records == self.next_check:
                self.next_check += max(_FIRST_CHECK, self.records // 4)
                if self.records < self.hold:
                    self.next_check = min(self.next_check, self.hold)
                if transition := self._check(policy):
                    transitions.append((int(places[taken - 1]), transition))
        return transitions

    def _check(self, policy: Policy) -> Transition | None:
        now = self.counts / self.records
        if self.in_doubt and self._is_news(now, self.records, _SURE, policy):
            return self._open(now, policy)
        old = self.home if self.is_open else self.origin
        # A subject that never stops moving still has to settle.
        is_over = self.records >= self.hold or (
            self.open_for >= 4 * self.hold and self.records >= _LEAST_PROOF
        )
        is_over &= not self.is_open or 2 * self.open_for >= self.hold
        for level in (old, self.origin):
            if self._is_back(now, level, is_over, policy):
                return self._end("returned", level, now)
        return self._end("stayed", old, now) if is_over else None

    def _is_back(self, now: Floats, old: Floats, is_over: bool, policy: Policy) -> bool:
        span = distance(self.level, old)
        # With no jump back, these records are the new level itself, which the alarm may have overstated.
        is_clear = self.in_doubt and self.records * span**2 >= _CLEAR_SPAN
        if not is_over and not (is_clear and self.records >= max(self._patience(policy), _LEAST_PROOF)):
            return False
        # However far it went, it is not back while it is plainly different; but the old level is noisy too.
        near = _NEAR * (1 + policy.of_inputs) / (1 if self.in_doubt else 3)
        near += math.sqrt(_freedom(now, old) / (self.began.change_index + 1))
        return likely_apart(now, self.records, old) < min(span / (3 if is_over else 4), near)

    def _patience(self, policy: Policy) -> int:
        """The records that a return must last. They grow with each alarm, so a flapping one stays open."""
        growth = 4 if policy.of_inputs else 2
        return int(
            min(_FIRST_CHECK * growth ** min(self.pages, 20), self.hold // (1 if policy.of_inputs else 4))
        )

    def _is_news(self, now: Floats, records: int, sure: float, policy: Policy) -> bool:
        old = self.home if self.is_open else self.origin
        span = distance(self.level, old)
        from_old, from_level = (_surely_apart(now, records, level, sure) for level in (old, self.level))
        if not self.is_open:
            return from_old > span / 4 and from_level > 0
        return from_old > span / 2 and from_level > span * (1.0 if policy.of_inputs else 0.5)

    def _open(self, after: Floats, policy: Policy) -> Transition:
        transition = Transition("drift", self.level, after, self.latest)
        if not self.is_open:
            self.home, self.began = self.level, self.latest
        doubling = min(self.pages, 2) if policy.of_inputs else 0
        self.hold = max(policy.scales.hold << doubling, 3 * (self.latest.at - self.latest.change_index))
        self.level, self.is_open, self.in_doubt, self.open_for = after, True, False, 0
        self.pages += 1
        return transition

    def _end(self, kind: Literal["returned", "stayed"], old: Floats, now: Floats) -> Transition | None:
        is_told = self.is_open or (self.is_away and kind == "returned")
        if is_told:
            self.is_away = kind == "stayed"
        self.level, self.is_open, self.in_doubt, self.open_for = now, False, False, 0
        return Transition(kind, old, now, self.began) if is_told else None
