"""Follows one subject from its first jump on, and decides which jumps a person hears of.

A detector signals every jump: the way back, each step of a slope, every swing of a restless feature. Here
they become one drift and one end. Levels are shares of cells, compared by twice the Euclidean distance of
their square roots: on that scale the sampling noise of `n` records is `1 / √n` in each direction.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftwire.monitor.contracts import State
from driftwire.monitor.watch.budget import Budget
from driftwire.values import Floats, Ints

_FIRST_CHECK = 32
_CLEAR_SPAN = 40
"""Records times the squared distance that it takes to tell two levels apart."""
_LEAST_PROOF = 128
_NEAR = 0.15
_HEADING = 0.7
# In standard errors. The records that raised an alarm were picked for being extreme, so they count for less.
_SURE = 1.5
_SURE_OF_ALARM = 2.5
_PAGES_BEFORE_TOLERANCE = 2
_FAMILIAR_JUMPS = 4


class Rules(NamedTuple):
    budget: Budget
    every_jump: bool
    """As published: each signal is an event."""
    tolerant: bool
    """For inputs, which may swing for good reasons. A model that keeps failing is reported each time."""


class Jump(NamedTuple):
    at: int
    change_index: int
    change_time: int


class Turn(NamedTuple):
    kind: Literal["drift", "returned", "stayed"]
    before: Floats
    after: Floats
    jump: Jump


def _distance(one: Floats, other: Floats) -> float:
    return 2 * math.sqrt(float(np.square(np.sqrt(one) - np.sqrt(other)).sum()))


def _freedom(one: Floats, other: Floats) -> int:
    return max(int(np.count_nonzero(one + other)) - 1, 1)


def _surely_apart(sample: Floats, records: int, level: Floats, sure: float) -> float:
    """The distance that is left once sampling noise is taken off."""
    return _distance(sample, level) - (math.sqrt(1.5 * _freedom(sample, level)) + sure) / math.sqrt(records)


def _likely_apart(sample: Floats, records: int, level: Floats) -> float:
    return math.sqrt(max(_distance(sample, level) ** 2 - 1.3 * _freedom(sample, level) / records, 0))


@dataclass
class Course:
    origin: Floats
    """The level before the first drift. It stays the one to return to, until another has lasted very long."""
    home: Floats
    """The level before the latest drift."""
    level: Floats
    """The level that was last reported."""
    counts: Floats
    """Since the latest jump."""
    visited: Floats
    """The largest share that each cell has had before a jump."""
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
    tolerance: float = 0.0
    familiar_jumps: int = 0
    """Since the last that led to cells never visited."""

    @classmethod
    def start(cls, before: Floats, jump: Jump) -> "Course":
        return cls(before, before, before, np.zeros(len(before)), before, jump, jump)

    @classmethod
    def from_state(cls, state: State) -> "Course":
        return cls(**state | {"began": Jump(*state["began"]), "latest": Jump(*state["latest"])})

    @property
    def is_followed(self) -> bool:
        return self.is_open or self.in_doubt

    def is_at_rest(self, index: int, budget: Budget) -> bool:
        """Whether its level has lasted long enough to be the normal one."""
        return not self.is_followed and index - self.latest.at > budget.memory // 4

    def jump(
        self, before: Floats, after: Floats, jump: Jump, rules: Rules, *, harms: bool = False
    ) -> Turn | None:
        if self.is_at_rest(jump.at, rules.budget):
            self.origin, self.is_away = before, False
        if jump.at - self.latest.at > rules.budget.memory:
            self.pages, self.tolerance = 0, 0.0
        self.familiar_jumps = 0 if self._is_unheard_of(before) else self.familiar_jumps + 1
        self.visited = np.maximum(self.visited, before)
        if not self.in_doubt:
            # The detector has by now a better estimate of the level than it had when it first saw it.
            self.level = before
        if not self.is_open:
            self.hold = rules.budget.hold
        self.latest, self.in_doubt = jump, True
        self.counts, self.records, self.next_check = np.zeros(len(before)), 0, _FIRST_CHECK
        moved, span, left = (
            _distance(before, after),
            _distance(before, self.origin),
            _distance(after, self.origin),
        )
        # The first records of a return may overshoot, so their direction counts (by the law of cosines).
        heads_back = moved**2 + span**2 - left**2 > 2 * _HEADING * moved * span and span > moved / 4
        leaves_origin = left >= span and (harms or not heads_back)
        # After two moves a return is the less likely reading, and harm must not wait to be ruled one.
        is_urgent = harms and not np.array_equal(self.home, self.origin)
        is_plain = not self.is_open and not self.tolerance and (leaves_origin or (self.is_away and is_urgent))
        age = jump.at - jump.change_index + 1
        if rules.every_jump or is_plain or self._is_news(after, age, _SURE_OF_ALARM, rules):
            return self._page(after, rules)
        return None

    def follow(self, cells: NDArray[np.int16], places: Ints, rules: Rules) -> list[tuple[int, Turn]]:
        """Take the next records. Each turn is given with the place of the record that decided it."""
        turns, taken = [], 0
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
                if turn := self._check(rules):
                    turns.append((int(places[taken - 1]), turn))
        return turns

    def _check(self, rules: Rules) -> Turn | None:
        now = self.counts / self.records
        if self.in_doubt and self._is_news(now, self.records, _SURE, rules):
            return self._page(now, rules)
        old = self.home if self.is_open else self.origin
        # A subject that never stops moving still has to settle.
        is_over = self.records >= self.hold or (
            self.open_for >= 4 * self.hold and self.records >= _LEAST_PROOF
        )
        is_over &= not self.is_open or 2 * self.open_for >= self.hold
        for level in (old, self.origin):
            if self._is_back(now, level, is_over, rules):
                return self._end("returned", level, now, rules)
        return self._end("stayed", old, now, rules) if is_over else None

    def _is_back(self, now: Floats, old: Floats, is_over: bool, rules: Rules) -> bool:
        span = _distance(self.level, old)
        # With no jump back, these records are the new level itself, which the alarm may have overstated.
        is_clear = self.in_doubt and self.records * span**2 >= _CLEAR_SPAN
        if not is_over and not (is_clear and self.records >= max(self._patience(rules), _LEAST_PROOF)):
            return False
        # However far it went, it is not back while it is plainly different; but the old level is noisy too.
        near = _NEAR * (1 + rules.tolerant) / (1 if self.in_doubt else 3)
        near += math.sqrt(_freedom(now, old) / (self.began.change_index + 1))
        return _likely_apart(now, self.records, old) < min(span / (3 if is_over else 4), near)

    def _patience(self, rules: Rules) -> int:
        """A subject that has often been reported has to show more before it is believed."""
        growth = 4 if rules.tolerant else 2
        return int(
            min(_FIRST_CHECK * growth ** min(self.pages, 20), self.hold // (1 if rules.tolerant else 4))
        )

    def _is_unheard_of(self, level: Floats) -> bool:
        return bool(level[self.visited < 0.01].sum() > 0.5)

    def _is_news(self, now: Floats, records: int, sure: float, rules: Rules) -> bool:
        # However restless it is, values that it has never had are news, unless it keeps having such.
        if self.tolerance and self.familiar_jumps >= _FAMILIAR_JUMPS and self._is_unheard_of(now):
            return records >= _LEAST_PROOF
        if self.tolerance and (
            records < self._patience(rules)
            or _surely_apart(now, records, self.origin, sure) <= self.tolerance
        ):
            return False
        old = self.home if self.is_open else self.origin
        span = _distance(self.level, old)
        from_old, from_level = (_surely_apart(now, records, level, sure) for level in (old, self.level))
        if not self.is_open:
            return from_old > span / 4 and from_level > 0
        return from_old > span / 2 and from_level > span * (1.0 if rules.tolerant else 0.5)

    def _page(self, after: Floats, rules: Rules) -> Turn:
        turn = Turn("drift", self.level, after, self.latest)
        if not self.is_open:
            self.home, self.began = self.level, self.latest
        doubling = min(self.pages, 2) if rules.tolerant else 0
        self.hold = max(rules.budget.hold << doubling, 3 * (self.latest.at - self.latest.change_index))
        self.level, self.is_open, self.in_doubt, self.open_for = after, True, False, 0
        self.pages += 1
        self._grow_tolerance(self.level if self.tolerance else self.origin, rules)
        return turn

    def _end(
        self, kind: Literal["returned", "stayed"], old: Floats, now: Floats, rules: Rules
    ) -> Turn | None:
        is_told = self.is_open or (self.is_away and kind == "returned")
        if self.is_open:
            self._grow_tolerance(now if kind == "stayed" else self.level, rules)
        if is_told:
            self.is_away = kind == "stayed"
        self.level, self.is_open, self.in_doubt, self.open_for = now, False, False, 0
        return Turn(kind, old, now, self.began) if is_told else None

    def _grow_tolerance(self, level: Floats, rules: Rules) -> None:
        if rules.tolerant and self.pages > _PAGES_BEFORE_TOLERANCE:
            self.tolerance = max(self.tolerance, 1.25 * _distance(level, self.origin))
