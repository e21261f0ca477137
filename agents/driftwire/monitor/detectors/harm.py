"""Which subjects of one watcher are degraded. Any watcher that can show harm keeps a `Degradations`."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec

from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.status import Degradation


class Degradations:
    """A degradation outlasts `settled`: it keeps its first reference and its start until it recovers.

    A watcher whose drifts are against its original reference passes each finding through `follow`, returns
    `present()` from `Watcher.degradations`, and stores `to_state()`. One that judges harm in its own way
    calls `begin`, `update` and `end`.

    >>> harm = Degradations()
    >>> fall = Finding(0, "lfr", "drift", "estimate", 900, 800, 0, 0.9, 0.7, True, "It fell")
    >>> harm.follow(fall, "Estimated accuracy of fraud").degradation.reference
    0.9
    >>> _ = harm.follow(replace(fall, kind="settled", after=0.75), "Estimated accuracy of fraud")
    >>> [one.value for one in harm.present()]
    [0.75]
    """

    def __init__(self, states: Sequence[State] = ()) -> None:
        """`states` is from `to_state`."""
        self._present = {one.measure: one for one in msgspec.convert(states, list[Degradation])}

    def follow(self, finding: Finding, measure: str, is_ratio: bool = True) -> Finding:
        """A drift for the worse begins a degradation, and a return or a move past the reference ends it.

        `measure` starts a sentence, and tells the watcher's degradations apart. Returns the finding with its
        degradation, if it has one.
        """
        before, after = finding.before, finding.after
        if finding.kind == "warning" or isinstance(before, dict) or isinstance(after, dict):
            return finding
        if before is None or after is None:
            return finding
        known = self._present.get(measure)
        if known is None:
            if finding.kind == "drift" and finding.worse:
                place = (finding.detector, finding.subject, measure)
                self.begin(Degradation(*place, before, after, finding.change_time, is_ratio))
        elif finding.details.get("returned") or (
            not finding.worse and (after - known.reference) * (known.value - known.reference) <= 0
        ):
            self.end(measure)
        else:
            self.update(measure, after)
        return replace(finding, degradation=self.get(measure))

    def begin(self, degradation: Degradation) -> None:
        self._present[degradation.measure] = degradation

    def update(self, measure: str, value: float) -> None:
        """A newer value. It does nothing unless the measure is degraded."""
        if known := self._present.get(measure):
            self._present[measure] = msgspec.structs.replace(known, value=float(value))

    def end(self, measure: str) -> None:
        self._present.pop(measure, None)

    def get(self, measure: str) -> Degradation | None:
        return self._present.get(measure)

    def present(self) -> list[Degradation]:
        return list(self._present.values())

    def to_state(self) -> list[State]:
        return [msgspec.structs.asdict(one) for one in self._present.values()]
