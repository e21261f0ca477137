"""Which of a classifier's rates are degraded, from its pairs and the alarms on them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from driftwire.events import Kind
from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.rates.classes import Classes
from driftwire.monitor.status import Degradation
from driftwire.monitor.wording import movement, outcome, rate, short
from driftwire.values import ROW_CLOCK_END, Floats, Ints
from driftwire_models.arrays import Codes
from driftwire_models.degradation import PRECISION, RECALL, RateKey, ReferenceRates, Shortfall
from driftwire_models.lifecycle import AlarmState
from driftwire_models.signals import Shift

RECALLS = ("tpr", "tnr")


def measure_of(model: str, classes: Classes, subject: str, code: int) -> str:
    """As a sentence begins."""
    measure, name = "Recall" if subject in RECALLS else "Precision", classes.name(code)
    if name == "1" and len(classes.names()) <= 3 and code == classes.positive:
        return f"{measure} of {model}"
    return f'{measure} of {model} on class "{short(name)}"'


class RateHarm:
    """Adds the degradation to LFR's findings, and reports the harm and recovery that LFR passes over."""

    def __init__(self, context: Context, classes: Classes) -> None:
        self._context, self._classes, config = context, classes, context.config
        self._rates = ReferenceRates(config.least_share_change, config.reference or 0)
        self._subjects: dict[RateKey, str] = {}
        """As LFR has named each rate."""
        self._open: list[str] = []
        """The subjects on which LFR has an open alarm."""
        self._own: list[int] | None = None
        """The rate on which this has an open alarm, and the index at which that settles."""

    def follow(self, findings: list[Finding], codes: Codes, rows: Ints, times: Ints) -> list[Finding]:
        """Take the next pairs, and LFR's findings on them in order."""
        rates, first, result = self._rates, self._rates.count, []
        if not rates.total.any():
            rates.has_clock = bool(times[0] >= ROW_CLOCK_END)
        for finding in [*findings, None]:
            stop = len(codes) if finding is None else finding.index - first + 1
            while (start := rates.count - first) < stop:
                # Check by check, so that each finding is worded from the state at its own pair.
                end = min(stop, rates.next_check - first, self._own[2] - first if self._own else stop)
                result += self._advance(codes[start:end], times[start:end], int(rows[end - 1]))
            if finding is not None:
                result.append(self._take(finding, int(times[stop - 1])))
        return result

    def degradations(self) -> Iterator[Degradation]:
        return (self._degradation(key, shortfall) for key, shortfall in self._rates.degraded.items())

    def reference(self, subject: str, code: int) -> float | None:
        """The original level of a rate that is degraded."""
        shortfall = self._rates.degraded.get(_key(subject, code))
        return shortfall.reference if shortfall else None

    def to_state(self) -> State:
        subjects = [[*key, subject] for key, subject in self._subjects.items()]
        return {"rates": self._rates.to_state(), "subjects": subjects, "open": self._open, "own": self._own}

    def restore(self, state: State) -> None:
        self._rates, self._open, self._own = (
            ReferenceRates.from_state(state["rates"]),
            state["open"],
            state["own"],
        )
        self._subjects = {(kind, code): subject for kind, code, subject in state["subjects"]}

    def adopt(self, index: int, alarm: AlarmState | None, reported: Iterable[Shift]) -> None:
        """Snapshot 1 has no reference, but an alarm keeps the levels before its first drift and now."""
        rates = self._rates
        if alarm is None or not (alarm.is_open or alarm.is_away):
            rates.begin_at(index)
            return
        now = alarm.counts / alarm.records if alarm.records >= 128 else alarm.level
        original, present = (
            _counts(cells, max(alarm.began.change_index, 1)) for cells in (alarm.origin, now)
        )
        shifts = {_key(one.subject, one.category): one for one in reported if isinstance(one.category, int)}
        for key, shift in shifts.items():
            # With more than two classes the cells give no precision, but the report does.
            if key[0] == PRECISION and not original[key] and shift.before and shift.after:
                original[key], present[key] = (
                    original[2, key[1]] / shift.before,
                    present[2, key[1]] / shift.after,
                )
        rates.begin_at(index, original)
        rates.changed(alarm.began.change_index, alarm.began.change_time)
        for key, shift in shifts.items():
            self._subjects[key] = shift.subject
            if present[key] and (reference := rates.reference_of(key)) is not None:
                value = float(present[2, key[1]] / present[key])
                rates.report(
                    key, reference, value, is_trusted=shift.worse is True and value < reference - 0.02
                )
        self._open = [shift.subject for shift in shifts.values() if alarm.is_open]

    def _take(self, finding: Finding, time: int) -> Finding:
        before, after, rates = finding.before, finding.after, self._rates
        names = self._classes.names()
        if finding.kind == "warning" or finding.details["class"] not in names:
            return finding
        assert isinstance(before, float) and isinstance(after, float)
        key = _key(finding.subject, names.index(finding.details["class"]))
        self._subjects[key] = finding.subject
        self._open = [subject for subject in self._open if subject != finding.subject]
        if self._own and self._subject(self._own[0], self._own[1]) == finding.subject:
            self._own = None
        if finding.kind == "drift":
            self._open.append(finding.subject)
            rates.changed(finding.change_index, finding.change_time)
            rates.report(key, before, after, is_trusted=self._is_plain_harm(finding))
        elif finding.details["returned"]:
            rates.returned(key, after, time)
        shortfall = rates.degraded.get(key)
        return replace(finding, degradation=self._degradation(key, shortfall) if shortfall else None)

    def _is_plain_harm(self, drift: Finding) -> bool:
        """The paper's mode often signals by chance, and so may a slight fall beside an improvement."""
        moves = [
            math.asin(one["after"] ** 0.5) - math.asin(one["before"] ** 0.5) for one in drift.details["rates"]
        ]
        return not self._context.config.lfr.paper and -min(moves) >= max(moves) / 2

    def _advance(self, codes: Codes, times: Ints, row: int) -> list[Finding]:
        rates, findings = self._rates, []
        for _, kind, key, shortfall in rates.update(codes, times):
            if self._subject(*key) in self._open:
                continue
            if kind == "degraded" and self._own is None:
                self._own = [*key, rates.count + self._context.budget.hold]
                findings.append(self._finding("drift", key, shortfall, row))
            elif kind == "recovered":
                self._own = None if self._own and tuple(self._own[:2]) == key else self._own
                findings.append(self._finding("settled", key, shortfall, row))
        if self._own and self._own[2] == rates.count:
            key, self._own = (self._own[0], self._own[1]), None
            findings.append(self._finding("settled", key, rates.degraded[key], row))
        return findings

    def _finding(self, kind: Kind, key: RateKey, shortfall: Shortfall, row: int) -> Finding:
        degradation, returned = self._degradation(key, shortfall), key not in self._rates.degraded
        before, after = shortfall.reference, shortfall.value
        change = (
            movement(before, after, rate) if kind == "drift" else outcome(returned, rate(before), rate(after))
        )
        details = {"class": self._classes.name(key[1]), "method": "reference"}
        return Finding(
            row=row,
            detector="lfr",
            kind=kind,
            subject=degradation.subject,
            index=self._rates.count - 1,
            change_index=min(shortfall.change_index, self._rates.count - 1),
            change_time=shortfall.change_time,
            before=before,
            after=after,
            worse=not returned,
            summary=f"{degradation.measure} {change}",
            details=details if kind == "drift" else {**details, "returned": returned},
            degradation=None if returned else degradation,
        )

    def _degradation(self, key: RateKey, shortfall: Shortfall) -> Degradation:
        subject = self._subject(*key)
        measure = measure_of(self._context.model, self._classes, subject, key[1])
        return Degradation(
            "lfr", subject, measure, shortfall.reference, shortfall.value, shortfall.change_time
        )

    def _subject(self, kind: int, code: int) -> str:
        if named := self._subjects.get((kind, code)):
            return named
        reference = self._rates.reference
        is_binary = reference is not None and int(reference.any(axis=0).sum()) <= 2
        return (("tpr", "ppv"), ("tnr", "npv"))[is_binary and code != self._classes.positive][kind]


def _key(subject: str, code: int) -> RateKey:
    return RECALL if subject in RECALLS else PRECISION, code


def _counts(cells: Floats, pairs: int) -> Floats:
    """Labels, predictions and hits by class, from the shares of each class's misses and hits."""
    missed, hits = pairs * cells.reshape(-1, 2).T
    seen = np.flatnonzero(missed + hits)
    predictions = np.zeros(len(hits))
    if len(seen) == 2:
        predictions[seen] = hits[seen] + missed[seen[::-1]]
    return np.array([missed + hits, predictions, hits])
