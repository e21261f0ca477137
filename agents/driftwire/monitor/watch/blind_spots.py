"""What the detectors of one group cannot see at present."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, replace

from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.status import Blind, ModelStatus
from driftwire.monitor.wording import short


@dataclass
class _Spot:
    key: str
    """Of the detector's declaration."""
    part: str | None
    cause: str
    reason: str
    remedy: str
    index: int
    since: int
    is_announced: bool = False


class BlindSpots:
    """Turns the findings of `detectors.blindness` into one `warning` for each spot, and one `settled`."""

    def __init__(self, model: str) -> None:
        self._model = model
        self._spots: dict[tuple[str, str | None], _Spot] = {}
        self._closed: list[_Spot] = []
        """Announced spots whose watcher is gone, until their end is announced too."""

    def take(self, key: str, finding: Finding, is_deferred: bool = False) -> list[Finding]:
        """A deferred spot is announced by `overdue`."""
        details = finding.details
        place = key, details.get("part")
        known = self._spots.get(place)
        if finding.kind == "settled":
            self._spots.pop(place, None)
            return [self._ending(known, finding)] if known and known.is_announced else []
        if known and known.cause == details["cause"]:
            return []
        index, since = (known.index, known.since) if known else (max(finding.index, 0), finding.change_time)
        spot = _Spot(*place, details["cause"], details["reason"], details["advice"], index, since)
        self._spots[place] = spot
        return [] if is_deferred else [self._warning(spot, finding.row, finding.index)]

    def close(self, keys: Collection[str]) -> None:
        """These watchers were dropped or restarted. A new one that is blind too will say so."""
        for place in [place for place in self._spots if place[0] in keys]:
            if (spot := self._spots.pop(place)).is_announced:
                self._closed.append(spot)

    def overdue(self, time: int, is_task_known: bool) -> list[tuple[str, Finding]]:
        """What could not be said when it happened, for the first row of the next batch."""
        findings = []
        for spot in self._closed:
            ending = sees_again(row=0, index=spot.index, time=time, part=spot.part)
            details = ending.details | {"returned": False, "closed": "the detector was restarted or removed"}
            findings.append((spot.key, self._ending(spot, replace(ending, details=details))))
        self._closed = []
        for spot in self._spots.values():
            if not spot.is_announced and (is_task_known or DETECTORS[spot.key].task is None):
                findings.append((spot.key, self._warning(spot, 0, spot.index)))
        return findings

    def describe(self, status: ModelStatus, keys: Collection[str]) -> None:
        for spot in self._spots.values():
            if spot.key in keys:
                name, summary = DETECTORS[spot.key].name, self._summary(spot)
                status.blind.append(Blind(name, spot.part, spot.cause, summary, spot.remedy, spot.since))
                if spot.part is None and status.phases.get(name) != "drifted":
                    status.phases[name] = "blind"

    def to_state(self) -> State:
        return {"open": list(map(asdict, self._spots.values())), "closed": list(map(asdict, self._closed))}

    def restore(self, state: State) -> None:
        self._spots = {(spot["key"], spot["part"]): _Spot(**spot) for spot in state["open"]}
        self._closed = [_Spot(**spot) for spot in state["closed"]]

    def _what(self, spot: _Spot) -> str:
        return self._model if spot.part is None else f"{short(spot.part)} of {self._model}"

    def _summary(self, spot: _Spot) -> str:
        title = DETECTORS[spot.key].title
        return f"{title[0].upper()}{title[1:]} is blind to {self._what(spot)}, because {spot.reason}"

    def _warning(self, spot: _Spot, row: int, index: int) -> Finding:
        spot.is_announced = True
        found = blind(spot.cause, spot.reason, spot.remedy, row=row, index=index, time=0, part=spot.part)
        return self._worded(spot, found, f"{self._summary(spot)},")

    def _ending(self, spot: _Spot, finding: Finding) -> Finding:
        title = DETECTORS[spot.key].title
        if "closed" in finding.details:
            summary = f"The notice that {title} is blind to {self._what(spot)} is closed"
            return self._worded(spot, finding, f"{summary} because {finding.details['closed']}")
        return self._worded(spot, finding, f"{title[0].upper()}{title[1:]} sees {self._what(spot)} again")

    def _worded(self, spot: _Spot, finding: Finding, summary: str) -> Finding:
        details = finding.details | {"method": DETECTORS[spot.key].name, "cause": spot.cause}
        return replace(
            finding, summary=summary, change_index=spot.index, change_time=spot.since, details=details
        )
