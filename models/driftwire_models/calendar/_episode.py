"""One column's departure from its calendar, from the first sign until it is learnt, dropped or adopted.

    state        on                                             next         reported
    none         a change that the clock may explain            provisional  warning (drift, if it is gross)
    none         any other change                               open         drift
    provisional  the next comparable day shows it too           open         drift, unless it already was
    provisional  that day does not, or the records come back    none         returned, if a drift was
    open         records clearly at a further level             open         drift
    open         records back at what was expected              none         returned
    open         a day at the new level                         none         stayed

An episode holds its records back from the calendar. If it was the clock, they are learnt. If it was an
incident, they are dropped. If it stayed, the whole week is moved as they have moved.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from driftwire_models.arrays import Floats, Ints, State
from driftwire_models.calendar._profile import TINY
from driftwire_models.calendar._tables import Array, padded
from driftwire_models.calendar.clock import DAY_SLOTS, WEEK_SLOTS
from driftwire_models.lifecycle import distance, likely_apart

Outcome = Literal["confirmed", "cleared", "further", "returned", "stayed"]

_CLEAR_SPAN = 40
"""Records times the squared distance that it takes to tell two levels apart."""
_LEAST_FURTHER = 0.3
"""The least distance between two levels of one episode: 15 points of an even two-way split."""
_LEAST_RECORDS = 256
_LONGEST_WAIT = 3 * DAY_SLOTS
"""Slots past its deadline for which an episode waits to have `_LEAST_RECORDS`, or for a run to be decided."""
# Distances between one day and the next: the least that confirms a warning, and one that always does.
_LEAST_CONFIRMED = 0.08
_SURELY_CONFIRMED = 0.3
_LAST_LOOK = 7.0
"""The χ² that confirms a warning at its deadline. It is one test of one direction: 1 in 500 by chance."""


def shares_of(counts: Floats) -> Floats:
    return counts / (float(counts.sum()) + TINY)


def transport(counts: Floats, before: Floats, after: Floats) -> Floats:
    """Move `counts` as `before` moved to `after`: the cells that lost give up the same fraction to the rest.

    That is exact for a category that is renamed or merged, and for a stuck value, at whatever hour.
    """
    gains = after - before
    lost = counts * (-gains / (before + TINY)).clip(0, 1)
    return np.asarray(counts - lost + lost.sum(axis=-1, keepdims=True) * shares_of(gains.clip(0)))


@dataclass
class Episode:
    """Times are slots, except `change_time`."""

    began: int
    change_index: int
    change_time: int
    moved: Floats
    """Counts at the new level: seen, and expected."""
    base: Floats
    """The shares before the latest step that was taken for the clock."""
    deadline: int
    reporter: Literal["scan", "calendar"] | None
    """Who has reported it as a drift, and so must end it."""
    verify_from: int = 0
    """While it is provisional: when the next comparable day begins."""
    is_first_day: bool = False
    is_restless: bool = False
    """Whether it began with a move that was taken for the clock."""
    is_verifying: bool = False
    period: int = 0
    """If an earlier episode began at the same time a day or a week before: that many days."""
    steps: int = 0
    run: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """Like `moved`, for the latest steps that look more like the old level, or that verify it."""
    run_worth: float = 0.0
    run_steps: int = 0
    run_evidence: float = 0.0
    slots: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    held: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """Counts by `slots` of the week."""

    @classmethod
    def from_state(cls, state: State) -> "Episode":
        return cls(**state)

    @property
    def is_provisional(self) -> bool:
        return self.verify_from > 0

    @property
    def after(self) -> Floats:
        return shares_of(self.moved[0])

    @property
    def before(self) -> Floats:
        return shares_of(self.moved[1])

    @property
    def records(self) -> float:
        """Behind `after`."""
        return float(self.moved[0].sum()) + TINY

    def surely_moved(self) -> float:
        """The distance, less two standard errors."""
        return distance(self.before, self.after) - 2 / math.sqrt(self.records)

    def widen(self, width: int) -> None:
        for name in ("moved", "base", "run", "held"):
            setattr(self, name, padded(getattr(self, name), width))

    def hold(self, slots: Ints, counts: Floats) -> None:
        table = np.zeros((WEEK_SLOTS, counts.shape[1]), np.float32)
        table[self.slots] = self.held
        table[slots] += counts
        self.slots = np.flatnonzero(table.any(axis=1))
        self.held = table[self.slots]

    def held_yesterday(self, now: int) -> Floats:
        """The counts around this time of day, on the episode's earlier days."""
        age = (now - self.slots) % WEEK_SLOTS
        return np.asarray(self.held[((age + 1) % DAY_SLOTS <= 2) & (age > 2)].sum(axis=0, dtype=float))

    def follow(self, step: Floats, worth: float, now: int, limit: float, further: float) -> Outcome | None:
        """Take a step's counts, seen and expected, which are `worth` so many independent records.

        `limit` is the χ² of a sure difference, and `further` the share of the present move that is a new one.
        """
        if self.is_provisional and now >= self.verify_from:
            return self._verify(step, worth, now, limit)
        if worth and not self.is_first_day and (outcome := self._compare(step, worth, limit, further)):
            return "cleared" if self.is_provisional and outcome == "returned" else outcome
        is_patient = self.run_steps or self.steps < 2 or self.held.sum() < _LEAST_RECORDS
        if self.is_provisional or now < self.deadline or (is_patient and now < self.deadline + _LONGEST_WAIT):
            return None
        return "returned" if self.run_worth > worth and self._is_near(1 / 2) else "stayed"

    def confirm(self, now: int) -> None:
        """What was held may be from before the change, or show a cycle as well."""
        self.moved, self.deadline = self.run, now + DAY_SLOTS
        self.verify_from = self.period = self.steps = 0
        self.is_first_day = self.is_restless = False
        self.slots, self.held = self.slots[:0], self.held[:0]
        self._end_run()

    def _compare(self, step: Floats, worth: float, limit: float, further: float) -> Outcome | None:
        seen, old = shares_of(step[0]), shares_of(step[1])
        new = transport(old, self.before, self.after)
        self.steps += 1
        if self.steps == 1:
            # This step may hold the moment of the change, and so may the records that raised the alarm.
            self.moved = self.moved / 4
            return None
        span = max(distance(old, new), distance(self.before, self.after))
        beyond = likely_apart(seen, worth, new)
        is_further = beyond > max(further * span, _LEAST_FURTHER) and beyond**2 * worth > 2 * limit
        # The first steps may still be finding out how large the change is.
        if (
            is_further
            and self.reporter
            and self.steps > 3
            and distance(seen, old) > max(span / 2, beyond / 2)
        ):
            self.moved, self.base, self.steps = step, new, 0
            self._end_run()
            return "further"
        # A CUSUM of the evidence for the old level. An hour at which the change cannot show gives none.
        self.run_evidence += worth * (distance(seen, new) ** 2 - distance(seen, old) ** 2)
        if self.run_evidence <= 0:
            self.moved = self.moved + self.run + step
            self._end_run()
            return None
        self._extend_run(step, worth)
        return (
            "returned"
            if self.run_steps >= 2 and self.run_evidence > _CLEAR_SPAN and self._is_near(1 / 3)
            else None
        )

    def _is_near(self, fraction: float) -> bool:
        seen, old = shares_of(self.run[0]), shares_of(self.run[1])
        span = distance(old, transport(old, self.before, self.after))
        return likely_apart(seen, self.run_worth, old) < min(fraction * span, _LEAST_FURTHER)

    def _verify(self, step: Floats, worth: float, now: int, limit: float) -> Outcome | None:
        if not self.is_verifying:
            self.is_verifying = True
            self._end_run()
        if worth:
            self._extend_run(step, worth)
        is_short = (
            not self.is_first_day and self.run_worth * distance(self.before, self.after) ** 2 < 3 * limit
        )
        is_last = now >= self.deadline + is_short * DAY_SLOTS // 2
        if self.run_worth and self._shows_again(limit, _LAST_LOOK if is_last else limit):
            return "confirmed"
        return "cleared" if is_last else None

    def _shows_again(self, limit: float, limit_if_same: float) -> bool:
        seen, old = shares_of(self.run[0]), shares_of(self.run[1])
        apart = likely_apart(seen, self.run_worth, old)
        now_moved, then_moved = np.sqrt(seen) - np.sqrt(old), np.sqrt(self.after) - np.sqrt(self.before)
        lengths = math.sqrt(float(np.square(now_moved).sum() * np.square(then_moved).sum()))
        is_same = float((now_moved * then_moved).sum()) > lengths / 2
        least = max(min(distance(self.before, self.after) / 2, _SURELY_CONFIRMED), _LEAST_CONFIRMED)
        chi2 = apart**2 * self.run_worth
        if is_same and apart > least and chi2 > limit_if_same:
            return True
        # On the first day a fault cannot be told from the cycle that it is mixed with.
        return self.is_first_day and apart > _SURELY_CONFIRMED and chi2 > limit

    def _extend_run(self, step: Floats, worth: float) -> None:
        self.run, self.run_worth, self.run_steps = self.run + step, self.run_worth + worth, self.run_steps + 1

    def _end_run(self) -> None:
        self.run, self.run_worth, self.run_steps, self.run_evidence = np.zeros_like(self.moved), 0.0, 0, 0.0
