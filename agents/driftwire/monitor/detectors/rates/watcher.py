"""LFR in service, on a classifier's pairs of label and prediction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from driftwire.config.schema import Limits, ModelConfig
from driftwire.events import Kind
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.rates.classes import Classes
from driftwire.monitor.status import ModelStatus, Rate
from driftwire.monitor.timeline import Timeline
from driftwire.monitor.watch.budget import Budget
from driftwire.monitor.watch.coding import Codes
from driftwire.monitor.watch.course import Course, Jump, Rules, Turn
from driftwire.monitor.watch.task import sample_size
from driftwire.monitor.watch.wording import movement, outcome, rate, short
from driftwire.values import Floats, Ints
from driftwire_models.lfr import LFR
from driftwire_models.signals import Cells, Shift, Signal

_RECALLS = ("tpr", "tnr")


def _headline_first(shifts: Sequence[Shift]) -> list[Shift]:
    """Harm first. A lost recall also costs another class precision, and is then the cause of the two."""

    def size(shift: Shift) -> float:
        return abs(math.asin(math.sqrt(shift.after)) - math.asin(math.sqrt(shift.before)))

    ordered = sorted(shifts, key=lambda shift: not shift.worse)
    least = size(ordered[0]) / 2
    return sorted(ordered, key=lambda s: (not s.worse, s.subject not in _RECALLS or size(s) < least))


class PairWatcher:
    def __init__(self, model: str, config: ModelConfig, limits: Limits, budget: Budget) -> None:
        self._model, self._config = model, config
        self._rules = Rules(budget, every_jump=config.lfr.paper, tolerant=False)
        self._classes = Classes(config, limits)
        self._sample = np.empty((0, 2))
        self._sample_times = np.empty(0, np.int64)
        self._lfr: LFR | None = None
        self._timeline = Timeline()
        self._course: Course | None = None
        self._shifts: list[Shift] = []
        """Of the latest jump."""
        self._reported: dict[str, Shift] = {}
        """By subject, until the level before them is back or forgotten."""
        self._predicted = np.zeros(0, np.int64)
        """Predictions of each class since the latest jump."""

    @staticmethod
    def settings(config: ModelConfig, limits: Limits) -> State:
        """The settings that the state depends on."""
        shared = ("reference", "least_change", "positive_class", "threshold", "default_label")
        own = {
            name: dict(value) if isinstance(value, Mapping) else value
            for name, value in vars(config.lfr).items()
        }
        return own | {name: getattr(config, name) for name in shared} | {"cap": limits.categories}

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows = batch.rows(PAIR)
        pairs = np.empty((len(rows), 2))
        pairs[:, 0], pairs[:, 1] = batch.label[rows], batch.prediction[rows]
        times, findings = batch.predicted_at[rows], []
        if self._lfr is None:
            wanted = sample_size(self._config.reference) - len(self._sample)
            self._sample = np.concatenate([self._sample, pairs[:wanted]])
            self._sample_times = np.concatenate([self._sample_times, times[:wanted]])
            if wanted > len(rows):
                return []
            codes = self._classes.learn(self._sample, batch.name_of)
            self._lfr = self._detector(false_alarm_every)
            findings = self._watch(
                self._lfr, codes, np.full(len(codes), rows[wanted - 1]), self._sample_times
            )
            self._sample, self._sample_times = np.empty((0, 2)), np.empty(0, np.int64)
            rows, pairs, times = rows[wanted:], pairs[wanted:], times[wanted:]
        if self._lfr.false_alarm_every not in (None, false_alarm_every):
            self._lfr.false_alarm_every = false_alarm_every
        if len(rows):
            findings += self._watch(self._lfr, self._classes.encode(pairs, batch.name_of), rows, times)
        return findings

    def describe(self, status: ModelStatus) -> None:
        if self._lfr is None:
            status.phases["lfr"] = "warming_up" if len(self._sample) else "needs_labels"
            return
        is_open = self._course is not None and self._course.is_open
        status.phases["lfr"] = "drifted" if is_open else "warming_up" if self._lfr.warming_up else "watching"
        rates = self._lfr.rates
        is_binary = len({found.category for found in rates}) <= 2
        for found in rates:
            code = self._code(found.category)
            name = found.subject if is_binary else f"{found.subject}:{self._classes.name(code)}"
            reported = self._reported.get(found.subject)
            reference = reported.before if reported and reported.category == found.category else None
            status.rates[name] = Rate(found.value, reference, found.low, found.high)

    def to_state(self) -> State:
        return {
            "classes": self._classes.to_state(),
            "sample": [self._sample, self._sample_times],
            "lfr": self._lfr and self._lfr.to_state(),
            "timeline": self._timeline.to_state(),
            "course": self._course and vars(self._course),
            "shifts": [asdict(shift) for shift in self._shifts],
            "reported": [asdict(shift) for shift in self._reported.values()],
            "predicted": self._predicted,
        }

    def restore(self, state: State) -> None:
        self._classes.restore(state["classes"])
        self._sample, self._sample_times = state["sample"]
        self._lfr = state["lfr"] and LFR.from_state(state["lfr"])
        self._timeline = Timeline.from_state(state["timeline"])
        self._course = state["course"] and Course.from_state(state["course"])
        self._shifts = [Shift(**shift) for shift in state["shifts"]]
        self._reported = {shift["subject"]: Shift(**shift) for shift in state["reported"]}
        self._predicted = state["predicted"]

    def _detector(self, every: float) -> LFR:
        config, positive = self._config, self._classes.positive
        if config.lfr.paper:
            return LFR.paper(config.lfr.decay, config.lfr.warn, config.lfr.detect, positive=positive)
        return LFR(every, reference=config.reference, min_change=config.least_change, positive=positive)

    def _watch(self, lfr: LFR, codes: Codes, rows: Ints, times: Ints) -> list[Finding]:
        findings, start, first = [], 0, self._timeline.count
        for signal in [*lfr.update_many(codes[:, 0], codes[:, 1]), None]:
            stop = len(codes) if signal is None else signal.index - first + 1
            if self._course is not None and self._course.is_followed:
                findings += self._follow(self._course, codes[start:stop], rows[start:stop], first + start)
            if signal is not None:
                jump = Jump(signal.index, *self._timeline.locate(signal.change_index, signal.index, times))
                findings += self._take(signal, jump, int(rows[stop - 1]))
            start = stop
        self._timeline.extend(times)
        return findings

    def _take(self, signal: Signal, jump: Jump, row: int) -> list[Finding]:
        if signal.kind == "warning":
            return [self._change("warning", list(signal.shifts), jump, row, jump.at)]
        shifts = list(signal.shifts) if self._rules.every_jump else _headline_first(signal.shifts)
        before, after = self._cells(signal._before or signal._after), self._cells(signal._after)
        self._course = self._course or Course.start(before, jump)
        self._shifts, self._predicted = shifts, np.zeros(self._classes.width, np.int64)
        was_open = self._course.is_open
        turn = self._course.jump(before, after, jump, self._rules, harms=bool(signal.worse))
        return [self._drift(self._shifts, jump, row, jump.at, was_open)] if turn else []

    def _follow(self, course: Course, codes: Codes, rows: Ints, first: int) -> list[Finding]:
        findings, was_open = [], course.is_open
        cells = 2 * codes[:, 0] + (codes[:, 0] == codes[:, 1])
        for place, turn in course.follow(cells, np.arange(len(cells)), self._rules):
            predicted = self._predicted + np.bincount(codes[: place + 1, 1], minlength=self._classes.width)
            row, index = int(rows[place]), first + place
            if turn.kind == "drift":
                shifts = [self._measured(shift, turn.after, predicted) for shift in self._shifts]
                findings.append(self._drift(_headline_first(shifts), turn.jump, row, index, was_open))
            else:
                shifts = [self._measured(shift, turn.after, predicted) for shift in self._reported.values()]
                findings += [self._settled(shift, turn, row, index) for shift in shifts]
                if turn.kind == "returned":
                    self._reported = {}
            was_open = turn.kind == "drift"
        self._predicted = self._predicted + np.bincount(codes[:, 1], minlength=self._classes.width)
        if not course.is_followed:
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
        among = missed + right if shift.subject in _RECALLS else float(predicted[code] / predicted.sum())
        after = min(right / among, 1.0) if among else shift.after
        return Shift(shift.subject, shift.category, shift.before, after, after < shift.before)

    def _what(self, shift: Shift) -> str:
        measure = "Recall" if shift.subject in _RECALLS else "Precision"
        name = self._classes.name(self._code(shift.category))
        if name == "1" and len(self._classes.names()) <= 3 and shift.category == self._classes.positive:
            return f"{measure} of {self._model}"
        return f'{measure} of {self._model} on class "{short(name)}"'

    def _drift(self, shifts: list[Shift], jump: Jump, row: int, index: int, was_open: bool) -> Finding:
        if not was_open:
            self._reported = {}
        self._reported.setdefault(shifts[0].subject, shifts[0])
        return self._change("drift", shifts, jump, row, index)

    def _change(self, kind: Kind, shifts: list[Shift], jump: Jump, row: int, index: int) -> Finding:
        headline = shifts[0]
        summary = f"{self._what(headline)} {movement(headline.before, headline.after, rate)}"
        rates = [
            {
                "subject": shift.subject,
                "class": self._classes.name(self._code(shift.category)),
                "before": shift.before,
                "after": shift.after,
            }
            for shift in shifts
        ]
        return self._finding(kind, headline, jump, row, index, summary, {"rates": rates})

    def _settled(self, shift: Shift, turn: Turn, row: int, index: int) -> Finding:
        returned = turn.kind == "returned"
        summary = f"{self._what(shift)} {outcome(returned, rate(shift.before), rate(shift.after))}"
        shift = Shift(shift.subject, shift.category, shift.before, shift.after, shift.worse and not returned)
        return self._finding("settled", shift, turn.jump, row, index, summary, {"returned": returned})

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
