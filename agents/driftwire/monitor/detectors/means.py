"""What the watchers of `driftwire_models.performance` share: one detector, whose changes become findings."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import msgspec

from driftwire.events import Detector
from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.detectors.calendar import calendar_details
from driftwire.monitor.detectors.harm import Degradations
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.status import Degradation, Phase
from driftwire.values import Ints
from driftwire_models.means import Change, MeanDetector

AnyDetector = TypeVar("AnyDetector", bound=MeanDetector)

_FEW_LABELS = "this is only a warning, as there have been too few labels to trust the estimate"


class Account(NamedTuple):
    """A change in words."""

    measure: str
    """As a sentence begins."""
    summary: str
    is_ratio: bool


class MeansWatcher(Watcher, Generic[AnyDetector]):
    """Its detector is built when the first record that it can use comes, so other models pay nothing."""

    _family: ClassVar[Detector]
    _subject: ClassVar[str]
    _kind: type[AnyDetector]

    def __init__(self, context: Context) -> None:
        self._context, self._model = context, context.model
        self._detector: AnyDetector | None = None
        self._passed = 0
        """The records of its stream that came before the detector's first."""
        self._harm = Degradations()

    def degradations(self) -> Iterable[Degradation]:
        value = self._detector and self._detector.degraded_to
        return [
            one if value is None else msgspec.structs.replace(one, value=value)
            for one in self._harm.present()
        ]

    def to_state(self) -> State:
        detector = self._detector and self._detector.to_state()
        return {"detector": detector, "passed": self._passed, "harm": self._harm.to_state()}

    def restore(self, state: State) -> None:
        self._detector = state["detector"] and self._kind.from_state(state["detector"])
        self._passed, self._harm = state["passed"], Degradations(state["harm"])

    @abstractmethod
    def _account(self, change: Change) -> Account: ...

    def _set_budget(self, detector: AnyDetector, false_alarm_every: float) -> None:
        if detector.false_alarm_every != false_alarm_every:
            detector.false_alarm_every = false_alarm_every
        detector.hold = self._context.budget.hold

    def _phase(self, detector: AnyDetector) -> Phase:
        if detector.is_drifted:
            return "drifted"
        return "warming_up" if detector.warming_up else "watching"

    def _findings(self, changes: list[Change], rows: Ints, first: int) -> list[Finding]:
        """`rows` are those of the detector's records from index `first` on."""
        return [self._finding(change, int(rows[change.index - first])) for change in changes]

    def _finding(self, change: Change, row: int) -> Finding:
        account = self._account(change)
        details: dict[str, Any] = {"method": self._subject, "measure": change.measure}
        details |= calendar_details(change.doubt is not None, change.by_calendar, change.before)
        if change.doubt == "few_labels":
            details["advice"] = _FEW_LABELS
        if change.kind in ("settled", "recovered"):
            details["returned"] = change.kind == "recovered"
        finding = Finding(
            row=row,
            detector=self._family,
            kind="settled" if change.kind == "recovered" else change.kind,
            subject=self._subject,
            index=self._passed + change.index,
            change_index=self._passed + change.change_index,
            change_time=change.change_time,
            before=change.before,
            after=change.after,
            worse=change.worse,
            summary=account.summary,
            details=details,
        )
        if change.kind != "warning":
            # The detector follows the worst of its measures, so that one stands for the others.
            for other in self._harm.present():
                if other.measure != account.measure:
                    self._harm.end(other.measure)
        return self._harm.follow(finding, account.measure, account.is_ratio)
