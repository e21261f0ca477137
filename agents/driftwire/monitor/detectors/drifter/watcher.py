"""Drifter in service: it trains itself on the reference period, and then needs no labels."""

import math
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.errors import FormatVersionError
from driftwire.monitor.contracts import SCORED, Finding, Observations, State
from driftwire.monitor.regression.alarm import Alarm
from driftwire.monitor.regression.ledger import Labels, Ledger
from driftwire.monitor.regression.rise import VALUE, Rise, Turn, as_series
from driftwire.monitor.regression.rows import FEATURES, SEQUENCE, TIME, ReferenceRows, gather
from driftwire.monitor.regression.scorer import Scorer
from driftwire.monitor.regression.wording import amount, listing
from driftwire.monitor.status import DrifterStatus, ModelStatus
from driftwire.values import LARGEST_NUMBER, Floats, Ints

_VERSION = 1
_WINDOW = 15
_REFERENCE = 1000
_LEAST_REFERENCE_WINDOWS = 8


class DrifterWatcher:
    def __init__(self, model: str, config: ModelConfig) -> None:
        self._model = model
        self._config = config
        self._window = config.drifter.window or _WINDOW
        self._length = max(config.reference or _REFERENCE, _LEAST_REFERENCE_WINDOWS * self._window, 100)
        self._seen = 0
        self._reference = ReferenceRows()
        self._trained: tuple[Scorer, Alarm] | None = None
        self._ledger = Ledger()
        self._pending = np.empty((0, FEATURES))
        self._indicator: float | None = None
        self._columns_of: list[str] = []
        self._columns = np.empty(0, dtype=np.int64)

    @staticmethod
    def settings(config: ModelConfig) -> State:
        """The settings that the state depends on."""
        return asdict(config.drifter) | {
            "reference": config.reference,
            "least_change": config.least_change,
            "categorical": sorted(config.categorical),
            "ignore": sorted(config.ignore),
        }

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows = batch.rows(SCORED)
        labels = Labels(batch, self._window)
        findings: list[Finding] = []
        if len(rows):
            features = batch.features_of(SCORED)
            while self._trained is None and len(rows):
                taken = self._warm_up(batch, rows, features, labels)
                rows, features = rows[taken:], features[taken:]
            if self._trained is not None and len(rows):
                findings = self._watch(*self._trained, batch, rows, features, labels, false_alarm_every)
        labels.enter_all(self._ledger)
        return findings

    def describe(self, status: ModelStatus) -> None:
        if self._trained is None:
            status.phases["drifter"] = "warming_up"
            return
        scorer, alarm = self._trained
        status.phases["drifter"] = "watching" if alarm.opened is None else "drifted"
        estimate = None if self._indicator is None else self._ledger.estimate(self._indicator)
        status.drifter = DrifterStatus(self._indicator, scorer.threshold, estimate)

    def to_state(self) -> State:
        return {
            "version": _VERSION,
            "seen": self._seen,
            "reference": self._reference.to_state(),
            "trained": self._trained and [part.to_state() for part in self._trained],
            "ledger": vars(self._ledger) | {"slots": self._ledger.slots.copy()},
            "pending": self._pending,
            "indicator": self._indicator,
        }

    @classmethod
    def from_state(cls, model: str, config: ModelConfig, state: State) -> Self:
        if state["version"] > _VERSION:
            raise FormatVersionError("The state of Drifter", state["version"], _VERSION)
        watcher = cls(model, config)
        watcher._seen, watcher._pending, watcher._indicator = (
            state["seen"],
            state["pending"],
            state["indicator"],
        )
        watcher._reference = ReferenceRows([(state["reference"]["names"], state["reference"]["matrix"])])
        watcher._ledger = Ledger(**state["ledger"] | {"slots": state["ledger"]["slots"].copy()})
        if state["trained"]:
            watcher._trained = Scorer.from_state(state["trained"][0]), Alarm.from_state(state["trained"][1])
        return watcher

    def _warm_up(self, batch: Observations, rows: Ints, features: Floats, labels: Labels) -> int:
        """Take rows up to the end of the reference. One with nothing to learn from is followed by another."""
        position = self._seen % self._length
        taken = min(len(rows), self._length - position)
        self._reference.add(batch, rows[:taken], features[:taken], position, self._length, self._window)
        self._seen += taken
        if position + taken == self._length:
            self._train(labels, int(rows[taken - 1]))
        return taken

    def _train(self, labels: Labels, row: int) -> None:
        names, matrix = self._reference.joined()
        self._reference = ReferenceRows()
        trained = Scorer.train(names, matrix, self._config, self._window)
        if trained is None:
            return
        scorer, scores = trained
        cautions = scorer.cautions(self._config.least_change)
        rises = [
            Rise.start(series[np.isfinite(series[:, VALUE])], caution)
            for series, caution in zip(self._series(scores, 0, matrix), cautions, strict=True)
            if self._config.drifter.c is None
        ]
        usual = float(np.median(scores[0][np.isfinite(scores[0])]))
        self._trained = scorer, Alarm(scorer.threshold, usual, rises)
        self._pending = np.empty((0, FEATURES + len(scorer.names)))
        self._ledger.usual = max(usual, cautions[0].floor)
        indicators = np.where(np.isfinite(scores[0]), scores[0], np.nan)
        labels.enter(self._ledger, np.full(len(indicators), row), self._spans(matrix), indicators)

    def _watch(
        self,
        scorer: Scorer,
        alarm: Alarm,
        batch: Observations,
        rows: Ints,
        features: Floats,
        labels: Labels,
        false_alarm_every: float,
    ) -> list[Finding]:
        window, held = self._window, len(self._pending)
        # Windows are counted from the stream's first row; one that began in the reference is left out.
        skipped = 0 if held else min(-self._seen % window, len(rows))
        first = self._seen + skipped - held
        self._seen += len(rows)
        rows = rows[skipped:]
        matrix = gather(self._pending, batch, rows, features[skipped:], self._find(scorer, batch))
        whole = len(matrix) // window * window
        self._pending = matrix[whole:].copy()
        if not whole:
            return []
        scores = scorer.scores(matrix[:whole])
        indicators = scores[0]
        self._indicator = None if math.isnan(indicators[-1]) else float(indicators[-1])
        ends, spans = rows[window - held - 1 :: window].copy(), self._spans(matrix)
        findings, entered = [], 0
        series = self._series(scores, first, matrix)
        for measure, turn in alarm.update(series, false_alarm_every / window):
            # An estimate may use only the labels that came before its finding.
            due, entered = slice(entered, turn.window + 1), turn.window + 1
            labels.enter(self._ledger, ends[due], spans[due], indicators[due])
            details: dict[str, Any] = {"measure": scorer.measures[measure]}
            if turn.kind != "rose":
                details["returned"] = turn.kind == "returned"
            else:
                details["features"] = scorer.drivers(matrix[turn.window * window : entered * window])
                level = float(indicators[turn.window]) if measure else turn.after
                if not math.isnan(level) and (estimate := self._ledger.estimate(level)) is not None:
                    details["estimated_error"] = estimate
            findings.append(
                self._finding(turn, int(ends[turn.window]), first + entered * window - 1, details)
            )
        labels.enter_all(self._ledger, ends[entered:], spans[entered:], indicators[entered:])
        return findings

    def _find(self, scorer: Scorer, batch: Observations) -> Ints:
        if not len(self._columns) or batch.feature_names != self._columns_of:
            self._columns_of = list(batch.feature_names)
            places = {name: place for place, name in enumerate(batch.feature_names)}
            self._columns = np.array([places.get(name, -1) for name in scorer.names], dtype=np.int64)
        return self._columns

    def _spans(self, matrix: Floats) -> Ints:
        whole = len(matrix) // self._window * self._window
        return matrix[self._window // 2 : whole : self._window, SEQUENCE].astype(np.int64) // self._window

    def _series(self, scores: Floats, first: int, matrix: Floats) -> Floats:
        times = matrix[: scores.shape[1] * self._window : self._window, TIME]
        return as_series(scores, np.square(np.minimum(scores, LARGEST_NUMBER)), first, self._window, times)

    def _finding(self, turn: Turn, row: int, index: int, details: dict[str, Any]) -> Finding:
        return Finding(
            row=row,
            detector="drifter",
            kind="drift" if turn.kind == "rose" else "settled",
            subject="prediction",
            index=index,
            change_index=turn.change_index,
            change_time=turn.change_time,
            before=turn.before,
            after=turn.after,
            worse=turn.kind != "returned",
            summary=self._summary(turn, details),
            details=details,
        )

    def _summary(self, turn: Turn, details: dict[str, Any]) -> str:
        if turn.kind == "returned":
            return f"The inputs of {self._model} are back within their usual range"
        if turn.kind == "stayed":
            return f"The inputs of {self._model} have settled outside their usual range"
        what = f"The predictions of {self._model} no longer follow its inputs as they did"
        if names := list(details["features"])[:3]:
            what = f"The inputs of {self._model} left their usual range, led by {listing(names)}"
        if "estimated_error" in details:
            what += f" (estimated RMSE {amount(details['estimated_error'])})"
        return f"{what}: {details['measure']} rose from {amount(turn.before)} to {amount(turn.after)}"
