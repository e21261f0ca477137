"""The windows at which a feature seemed to be creeping towards a limit.

Fits run on a timer, so they cannot decide when a warning is due: that must follow from the records alone.
The monitor freezes the window at such a moment, and TDX then confirms or rejects the sighting.
"""

from dataclasses import asdict, dataclass, field

from driftwire.monitor.contracts import State
from driftwire.monitor.forecast.job import Sighting, Window

# Each further sighting must overshoot the limit by more, so that TDX is not asked the same thing twice.
_OVERSHOOTS = (1.0, 1.2, 1.5, 2.0)
_CALM_CHECKS_TO_END = 6


@dataclass
class Creep:
    """One feature's latest creep, counted in checks: one a slot, unless slots are very small."""

    sightings: list[Sighting] = field(default_factory=list)
    calm_checks: int = 0

    @property
    def has_ended(self) -> bool:
        return self.calm_checks >= _CALM_CHECKS_TO_END

    def note_check(self, is_far: bool) -> None:
        if not self.has_ended:
            self.calm_checks = 0 if is_far else self.calm_checks + 1

    @property
    def next_overshoot(self) -> float | None:
        """How many times a limit the next sighting must be heading for; None once there are enough."""
        taken = 0 if self.has_ended else len(self.sightings)
        return _OVERSHOOTS[taken] if taken < len(_OVERSHOOTS) else None

    def add(self, sighting: Sighting) -> None:
        self.sightings = [sighting] if self.has_ended else [*self.sightings, sighting]
        self.calm_checks = 0

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> "Creep":
        sightings = [Sighting(**{**one, "window": Window(**one["window"])}) for one in state["sightings"]]
        return cls(sightings, state["calm_checks"])
