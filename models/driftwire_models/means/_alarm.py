"""From a level and its reference to signals: one drift, one more at each clear worsening, and an end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from driftwire_models.arrays import Floats
from driftwire_models.means._cusum import Jump
from driftwire_models.means._stored import Stored

Kind = Literal["warning", "drift", "settled", "recovered"]
Doubt = Literal["few_labels", "calendar"]

# A further drift needs the harm to have grown by this share, so that a long decline is only a few.
_WORSENING = 0.5


@dataclass(frozen=True, slots=True)
class Change:
    """A measure is worse than its reference, has settled at that level, or has recovered."""

    kind: Kind
    """A `warning` is a drift that cannot be trusted yet. After `settled` the measure is still worse."""
    measure: str
    index: int
    """The record that decided it, counted from 0 over the whole stream, missing values included."""
    change_index: int
    change_time: int
    """In microseconds since 1970; 0 if no times were given."""
    before: float
    """The reference, with the usual offset for that time of the day and week."""
    after: float
    worse: bool
    doubt: Doubt | None = None
    """Why it is only a warning: too few labels, or a time of the day or week that is not known yet."""
    by_calendar: bool = False
    """Whether a daily or weekly cycle made a difference to the comparison."""


class Evidence(NamedTuple):
    """By measure. The last four are in the units of the CUSUMs."""

    measures: Sequence[str]
    before: Floats
    after: Floats
    harm: Floats
    """How much worse `after` is."""
    error: Floats
    """The standard error of `harm`."""
    least: Floats
    distance: Floats
    """How far `after` is from `before`, in either direction."""


class Alarm(Stored):
    """
    | state | on | signal | next state |
    |---|---|---|---|
    | healthy | harm, not trusted | warning | warned |
    | healthy, warned | harm | drift | open |
    | open, settled | a jump to clearly more harm | drift | open |
    | open | the level has held | settled | settled |
    | open, settled | the harm is gone | recovered | healthy |
    | warned | the harm is gone | | healthy |
    """

    def __init__(self) -> None:
        self.state: Literal["healthy", "warned", "open", "settled"] = "healthy"
        self._measure = 0
        self._harm = 0.0
        """Of the level that was last reported, in least changes."""
        self._has_jumped = False
        """Since the last report."""
        self._jump = [0, 0]
        self._since = [0, 0]
        """Index and time: of the latest jump, and of the one that was last reported."""
        self._reported_at = 0
        self.value = 0.0
        """The present level of the measure that was last reported."""

    @property
    def jump_time(self) -> int:
        return self._jump[1]

    def note(self, jump: Jump) -> None:
        self._jump, self._has_jumped = [jump.change_index, jump.change_time], True

    def judge(
        self, evidence: Evidence, index: int, z: float, hold: int, doubt: Doubt | None
    ) -> Change | None:
        """`z` is the number of standard errors that chance does not explain."""
        is_trusted = doubt is None
        harm, error = evidence.harm / evidence.least, evidence.error / evidence.least
        is_harmed = (harm >= 1) & (evidence.distance >= z * evidence.error)
        # The first measure is the best known, so it leads unless another is far worse.
        worst = int(np.argmax(np.where(is_harmed, harm * np.where(np.arange(len(harm)), 1, 3), 0)))
        has_held = index - max(self._reported_at, self._jump[0]) >= hold
        kind: Kind | None = None
        if is_harmed.any() and self._is_news(harm[worst], error[worst], is_trusted):
            kind, self.state = ("drift", "open") if is_trusted else ("warning", "warned")
            self._measure, self._since, self._has_jumped = worst, self._jump, False
            self._reported_at = index
        elif self.state == "healthy":
            return None
        elif not is_harmed.any() and self._is_gone(harm[self._measure], error[self._measure], has_held):
            kind, self.state = None if self.state == "warned" else "recovered", "healthy"
        elif self.state == "open" and has_held:
            kind, self.state = "settled", "settled"
        if not self._has_jumped:
            # The figure at an alarm rests on few records, so it is refined while its level lasts.
            self._harm = float(np.fmax(harm[self._measure], harm[worst]))
        if not np.isnan(evidence.after[self._measure]):
            self.value = float(evidence.after[self._measure])
        if kind is None:
            return None
        before, after = float(evidence.before[self._measure]), self.value
        measure = evidence.measures[self._measure]
        (since, time), doubt = self._since, doubt if kind == "warning" else None
        return Change(kind, measure, index, since, time, before, after, kind != "recovered", doubt)

    def _is_gone(self, harm: float, error: float, has_held: bool) -> bool:
        return harm < 0.5 and (has_held or harm + 2 * error < max(1.0, self._harm / 2))

    def _is_news(self, harm: float, error: float, is_trusted: bool) -> bool:
        if self.state == "healthy" or (self.state == "warned" and is_trusted):
            return True
        margin = max(1.0, _WORSENING * self._harm, 3 * error)
        return is_trusted and self._has_jumped and harm >= self._harm + margin
