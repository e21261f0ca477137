"""LFR in service, on a classifier's pairs of label and prediction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from driftwire.events import Kind
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.calendar import calendar_details
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.rates.classes import Classes
from driftwire.monitor.detectors.rates.harm import RECALLS, RateHarm, measure_of
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import Degradation, ModelStatus, Rate
from driftwire.monitor.task import sample_size
from driftwire.monitor.wording import against_calendar, movement, outcome, rate
from driftwire.values import Floats, Ints
from driftwire_models.arrays import Codes
from driftwire_models.calendar import RateCalendar, RateChange
from driftwire_models.lfr import LFR
from driftwire_models.lifecycle import AlarmState, Jump, Policy
from driftwire_models.sampling import FirstRows
from driftwire_models.signals import Cells, Shift, Signal
from driftwire_models.timeline import Timeline

RATE = gauge("rate_ratio", "A classifier's recent rate: tpr, tnr, ppv or npv.")
REFERENCE = gauge(
    "rate_reference_ratio", "The level that a drifted rate had before, or that the calendar expects."
)
LOWER = gauge("rate_lower_bound_ratio", "The rate's lower alarm bound.")
UPPER = gauge("rate_upper_bound_ratio", "The rate's upper alarm bound.")


def _headline_first(shifts: Sequence[Shift]) -> list[Shift]:
    """Harm first. A lost recall also costs another class precision, and is then the cause of the two."""

    def size(shift: Shift) -> float:
        return abs(math.asin(math.sqrt(shift.after)) - math.asin(math.sqrt(shift.before)))

    ordered = sorted(shifts, key=lambda shift: not shift.worse)
    least = size(ordered[0]) / 2
    ordered.sort(key=lambda s: (not s.worse, s.subject not in RECALLS or size(s) < least))
    # Of two recalls that fell about as far, people track the positive class's.
    if ordered[0].subject == "tnr" and ordered[0].worse:
        least = size(ordered[0]) * 2 / 3
        ordered.sort(key=lambda s: not (s.subject == "tpr" and s.worse and size(s) >= least))
    return ordered


class RatesWatcher(Watcher):
    def __init__(self, context: Context) -> None:
        config, limits, budget = context.config, context.limits, context.budget
        self._model, self._config = context.model, config
        self._policy = Policy(budget, every_jump=config.lfr.paper, of_inputs=False)
        self._classes = Classes(config, limits)
        self._harm = RateHarm(context, self._classes)
        self._sample = FirstRows(sample_size(config.reference), 3)
        """Label, prediction and time."""
        self._lfr: LFR | None = None
        self._timeline = Timeline()
        self._alarm: AlarmState | None = None
        self._shifts: list[Shift] = []
        """Of the latest jump."""
        self._reported: dict[str, Shift] = {}
        """By subject, until the level before them is back or forgotten."""
        self._predicted = np.zeros(0, np.int64)
        """Predictions of each class since the latest jump."""
        self._calendar: RateCalendar | None = None
        if context.zone and not config.lfr.paper:
            classes = self._classes
            self._calendar = RateCalendar(
                context.zone,
                classes.width - 1,
                lambda: classes.positive,
                config.reference,
                config.least_share_change,
            )

    @property
    def classes(self) -> Classes:
        return self._classes

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows = batch.rows(PAIR)
        pairs = np.empty((len(rows), 2))
        pairs[:, 0], pairs[:, 1] = batch.label[rows], batch.prediction[rows]
        times, findings = batch.predicted_at[rows], []
        if self._lfr is None:
            wanted = self._sample.take(np.column_stack([pairs, times]))
            if self._sample.room:
                return []
            sample = self._sample.release()
            codes = self._classes.learn(sample[:, :2].copy(), batch.name_of)
            self._lfr = self._detector(false_alarm_every)
            deciding = np.full(len(codes), rows[wanted - 1])
            findings = self._watch(self._lfr, codes, deciding, sample[:, 2].astype(np.int64))
            rows, pairs, times = rows[wanted:], pairs[wanted:], times[wanted:]
        if self._lfr.false_alarm_every not in (None, false_alarm_every):
            self._lfr.false_alarm_every = false_alarm_every
        if len(rows):
            findings += self._watch(self._lfr, self._classes.encode(pairs, batch.name_of), rows, times)
        return findings

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if self._lfr is None:
            status.phases["lfr"] = "warming_up" if len(self._sample) else "needs_labels"
            return
        is_open = self._is_scan_open() or bool(self._calendar and self._calendar.is_open)
        status.phases["lfr"] = "drifted" if is_open else "warming_up" if self._lfr.warming_up else "watching"
        rates, bands = self._lfr.rates, self._calendar.bands() if self._calendar else {}
        is_binary = len({found.category for found in rates}) <= 2
        for found in rates:
            code = self._code(found.category)
            name = found.subject if is_binary else f"{found.subject}:{self._classes.name(code)}"
            reported = self._reported.get(found.subject)
            reference = reported.before if reported and reported.category == found.category else None
            no_cycle = None, found.low, found.high, None
            expected, low, high, value = bands.get((found.subject in RECALLS, code), no_cycle)
            reference = self._harm.reference(found.subject, code) or reference or expected
            status.rates[name] = Rate(found.value if value is None else value, reference, low, high)

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        for name, found in status.rates.items():
            which, _, category = name.partition(":")
            labels = {"rate": which, "class": category}
            yield Reading(RATE, labels, found.value)
            yield Reading(REFERENCE, labels, found.reference)
            yield Reading(LOWER, labels, found.lower)
            yield Reading(UPPER, labels, found.upper)

    def degradations(self) -> Iterator[Degradation]:
        return self._harm.degradations()

    def to_state(self) -> State:
        return {
            "classes": self._classes.to_state(),
            "sample": [self._sample.rows[:, :2], self._sample.rows[:, 2].astype(np.int64)],
            "lfr": self._lfr and self._lfr.to_state(),
            "timeline": self._timeline.to_state(),
            "course": self._alarm and vars(self._alarm),
            "shifts": [asdict(shift) for shift in self._shifts],
            "reported": [asdict(shift) for shift in self._reported.values()],
            "predicted": self._predicted,
            "harm": self._harm.to_state(),
            "calendar": self._calendar and self._calendar.to_state(),
        }

    def restore(self, state: State) -> None:
        self._classes.restore(state["classes"])
        self._sample.rows = np.column_stack(state["sample"])
        self._lfr = state["lfr"] and LFR.from_state(state["lfr"])
        self._timeline = Timeline.from_state(state["timeline"])
        self._alarm = state["course"] and AlarmState.from_state(state["course"])
        self._shifts = [Shift(**shift) for shift in state["shifts"]]
        self._reported = {shift["subject"]: Shift(**shift) for shift in state["reported"]}
        self._predicted = state["predicted"]
        if self._calendar and state.get("calendar"):
            self._calendar.restore(state["calendar"])
        if "harm" in state:
            self._harm.restore(state["harm"])
        else:
            self._harm.adopt(self._timeline.count, self._alarm, self._reported.values())

    def _detector(self, every: float) -> LFR:
        config, positive = self._config, self._classes.positive
        if config.lfr.paper:
            by_rate = config.lfr.by_rate
            return LFR.paper(by_rate("decay"), by_rate("warn"), by_rate("detect"), positive=positive)
        return LFR(every, reference=config.reference, min_change=config.least_share_change, positive=positive)

    def _is_scan_open(self) -> bool:
        return self._alarm is not None and self._alarm.is_open

    def _watch(self, lfr: LFR, codes: Codes, rows: Ints, times: Ints) -> list[Finding]:
        findings: list[Finding] = []
        start, first, calendar = 0, self._timeline.count, self._calendar
        cells = calendar.cells(codes, lfr.false_alarm_every or 0) if calendar else codes

        def follow(start: int, stop: int) -> bool:
            if self._alarm is not None and self._alarm.is_followed:
                findings.extend(self._follow(self._alarm, codes[start:stop], rows[start:stop], first + start))
            return self._is_scan_open()

        for signal in [*lfr.update_many(codes[:, 0], codes[:, 1]), None]:
            stop = len(codes) if signal is None else signal.index - first + 1
            while calendar and start < stop:
                start, place, change = calendar.count(cells[:stop], times[:stop], start, first, follow)
                if change:
                    findings += self._of_calendar(change, int(rows[place]), first + place)
            if not calendar:
                follow(start, stop)
            if signal is not None:
                findings += self._judge(signal, times, int(rows[stop - 1]))
            start = stop
        self._timeline.extend(times)
        return self._harm.follow(findings, codes, rows, times)

    def _judge(self, signal: Signal, times: Ints, row: int) -> list[Finding]:
        def locate(position: int) -> tuple[int, int]:
            return self._timeline.locate(max(position, 0), signal.index, times)

        if calendar := self._calendar:
            time = int(times[signal.index - self._timeline.count])
            verdict = calendar.judge(signal, locate, time, self._is_scan_open())
            if isinstance(verdict, RateChange):
                return self._of_calendar(verdict, row, signal.index)
            # An alarm that LFR has raised still needs to hear of the way back.
            levels = self._cells(signal.cells_before), self._cells(signal.cells_after)
            is_owed = self._alarm and not calendar.has_cycle and self._alarm.is_led_back(*levels)
            if verdict == "quiet" and not is_owed:
                return []
        return self._take(signal, Jump(signal.index, *locate(signal.change_index)), row)

    def _of_calendar(self, change: RateChange, row: int, index: int) -> list[Finding]:
        jump = Jump(index, min(change.change_index, index), change.change_time)
        if change.kind == "warning":
            return [
                self._change("warning", _headline_first(change.shifts), jump, row, index, change.by_calendar)
            ]
        was_open = change.was_open or self._is_scan_open()
        self._alarm, self._predicted = None, np.zeros(0, np.int64)
        if change.kind == "drift":
            shifts = _headline_first(change.shifts)
            if not was_open:
                self._reported = {}
            self._reported.setdefault(shifts[0].subject, shifts[0])
            return [self._change("drift", shifts, jump, row, index, change.by_calendar)]
        latest = {(shift.subject, shift.category): shift for shift in change.shifts}
        shifts = [latest.get((one.subject, one.category), one) for one in self._reported.values()]
        if change.kind == "returned":
            self._reported = {}
        return [self._settled(shift, change.kind, jump, row, index) for shift in shifts]

    def _take(self, signal: Signal, jump: Jump, row: int) -> list[Finding]:
        if signal.kind == "warning":
            return [self._change("warning", list(signal.shifts), jump, row, jump.at)]
        shifts = list(signal.shifts) if self._policy.every_jump else _headline_first(signal.shifts)
        before, after = (
            self._cells(signal.cells_before or signal.cells_after),
            self._cells(signal.cells_after),
        )
        self._alarm = self._alarm or AlarmState.start(before, jump)
        self._shifts, self._predicted = shifts, np.zeros(self._classes.width, np.int64)
        was_open = self._alarm.is_open
        transition = self._alarm.jump(before, after, jump, self._policy, harms=bool(signal.worse))
        return [self._drift(self._shifts, jump, row, jump.at, was_open)] if transition else []

    def _follow(self, alarm: AlarmState, codes: Codes, rows: Ints, first: int) -> list[Finding]:
        findings, was_open = [], alarm.is_open
        cells = 2 * codes[:, 0] + (codes[:, 0] == codes[:, 1])
        for place, transition in alarm.follow(cells, np.arange(len(cells)), self._policy):
            predicted = self._predicted + np.bincount(codes[: place + 1, 1], minlength=self._classes.width)
            row, index = int(rows[place]), first + place
            if transition.kind == "drift":
                shifts = [self._measured(shift, transition.after, predicted) for shift in self._shifts]
                findings.append(self._drift(_headline_first(shifts), transition.jump, row, index, was_open))
            else:
                shifts = [
                    self._measured(shift, transition.after, predicted) for shift in self._reported.values()
                ]
                findings += [
                    self._settled(shift, transition.kind, transition.jump, row, index) for shift in shifts
                ]
                if transition.kind == "returned":
                    self._reported = {}
            was_open = transition.kind == "drift"
        self._predicted = self._predicted + np.bincount(codes[:, 1], minlength=self._classes.width)
        if not alarm.is_followed:
            self._predicted[:] = 0
        return findings

    def _code(self, category: object) -> int:
        return category if isinstance(category, int) else 0

    def _cells(self, cells: Cells) -> Floats:
        shares = np.zeros(2 * self._classes.width)
        for cell, share in cells.items():
            assert isinstance(cell, tuple)
            shares[2 * self._code(cell[0]) + cell[1]] += share
        return shares

    def _measured(self, shift: Shift, cells: Floats, predicted: Ints) -> Shift:
        """The same rate, with its value since the latest jump."""
        code = self._code(shift.category)
        missed, right = cells[2 * code : 2 * code + 2].tolist()
        among = missed + right if shift.subject in RECALLS else float(predicted[code] / predicted.sum())
        after = min(right / among, 1.0) if among else shift.after
        return Shift(shift.subject, shift.category, shift.before, after, after < shift.before)

    def _what(self, shift: Shift) -> str:
        return measure_of(self._model, self._classes, shift.subject, self._code(shift.category))

    def _drift(self, shifts: list[Shift], jump: Jump, row: int, index: int, was_open: bool) -> Finding:
        if not was_open:
            self._reported = {}
        self._reported.setdefault(shifts[0].subject, shifts[0])
        return self._change("drift", shifts, jump, row, index)

    def _change(
        self, kind: Kind, shifts: list[Shift], jump: Jump, row: int, index: int, by_calendar: bool = False
    ) -> Finding:
        headline, move = shifts[0], against_calendar if by_calendar else movement
        summary = f"{self._what(headline)} {move(headline.before, headline.after, rate)}"
        rates = [
            {
                "subject": shift.subject,
                "class": self._classes.name(self._code(shift.category)),
                "before": shift.before,
                "after": shift.after,
            }
            for shift in shifts
        ]
        is_provisional = kind == "warning" and not self._policy.every_jump
        details = calendar_details(is_provisional, by_calendar, headline.before)
        return self._finding(kind, headline, jump, row, index, summary, {"rates": rates} | details)

    def _settled(self, shift: Shift, kind: str, jump: Jump, row: int, index: int) -> Finding:
        returned = kind == "returned"
        summary = f"{self._what(shift)} {outcome(returned, rate(shift.before), rate(shift.after))}"
        shift = Shift(shift.subject, shift.category, shift.before, shift.after, shift.worse and not returned)
        return self._finding("settled", shift, jump, row, index, summary, {"returned": returned})

    def _finding(
        self,
        kind: Kind,
        shift: Shift,
        jump: Jump,
        row: int,
        index: int,
        summary: str,
        details: dict[str, Any],
    ) -> Finding:
        return Finding(
            row=row,
            detector="lfr",
            kind=kind,
            subject=shift.subject,
            index=index,
            change_index=jump.change_index,
            change_time=jump.change_time,
            before=shift.before,
            after=shift.after,
            worse=shift.worse,
            summary=summary,
            details={"class": self._classes.name(self._code(shift.category))} | details,
        )
