"""Drifter in service: it trains itself on the reference period, and then needs no labels."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from driftwire.errors import FormatVersionError
from driftwire.monitor.contracts import SCORED, Finding, Observations, State
from driftwire.monitor.detectors.calendar import calendar_details
from driftwire.monitor.detectors.drifter.labelled import LabelledSpans, Labels
from driftwire.monitor.detectors.drifter.rows import (
    FEATURES,
    PREDICTION,
    SEQUENCE,
    TIME,
    ReferenceRows,
    categorical_columns,
    features_of,
    gather,
)
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.residuals import ESTIMATED_RMSE
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import DrifterStatus, ModelStatus
from driftwire.monitor.wording import against_calendar, amount, listing, movement
from driftwire.values import LARGEST_NUMBER, Floats, Ints
from driftwire_models.drifter import Drifter
from driftwire_models.rises import (
    VALUE,
    CombinedAlarm,
    Margins,
    RiseDetector,
    RiseSeason,
    RiseSignal,
    as_series,
)

INDICATOR = gauge("drifter_indicator", "Drifter's indicator.")
THRESHOLD = gauge("drifter_threshold", "The indicator's alarm threshold.")
MEASURE = gauge("drifter_measure", "The recent level of each measure that can raise Drifter's alarm.")
MEASURE_THRESHOLD = gauge("drifter_measure_threshold", "The lowest level of it that is an alarm if it lasts.")

_VERSION = 3
_K = 10
_WINDOW = 15
_REFERENCE = 1000
_LEAST_REFERENCE_WINDOWS = 8
# Squared standard deviations that a feature must have gained to be named; less is a window's noise.
_LEAST_EXCESS = 2.0
_NAMED = 5


class DrifterWatcher(Watcher):
    def __init__(self, context: Context) -> None:
        self._model = context.model
        self._config = config = context.config
        self._window = config.drifter.window or _WINDOW
        self._length = max(config.reference or _REFERENCE, _LEAST_REFERENCE_WINDOWS * self._window, 100)
        self._seen = 0
        self._reference = ReferenceRows()
        self._trained: tuple[Drifter, CombinedAlarm] | None = None
        self._zone = context.zone if config.drifter.c is None else None
        self._season = RiseSeason(None)
        self._now = 0
        self._labelled = LabelledSpans()
        self._pending = np.empty((0, FEATURES))
        self._indicator: float | None = None
        self._every = context.budget.every
        """The latest share of the budget, which the thresholds in the metrics follow."""
        self._columns_of: list[str] = []
        self._columns = np.empty(0, dtype=np.int64)

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows, self._every = batch.rows(SCORED), false_alarm_every
        labels = Labels(batch, self._window)
        findings: list[Finding] = []
        if len(rows):
            features = batch.features_of(SCORED)
            while self._trained is None and len(rows):
                taken = self._warm_up(batch, rows, features, labels)
                rows, features = rows[taken:], features[taken:]
            if self._trained is not None and len(rows):
                findings = self._watch(*self._trained, batch, rows, features, labels, false_alarm_every)
        labels.enter_all(self._labelled)
        return findings

    def rests_on(self, features: Collection[str]) -> bool:
        return self._trained is not None and any(name in features for name in self._trained[0].varying)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if self._trained is None:
            status.phases["drifter"] = "warming_up"
            return
        drifter, alarm = self._trained
        status.phases["drifter"] = (
            "watching" if alarm.opened is None or self._season.is_withheld else "drifted"
        )
        estimate = None if self._indicator is None else self._labelled.estimate(self._indicator)
        status.drifter = DrifterStatus(self._indicator, drifter.threshold, estimate)

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if status.drifter:
            yield Reading(INDICATOR, {}, status.drifter.indicator)
            yield Reading(THRESHOLD, {}, status.drifter.threshold)
            yield Reading(ESTIMATED_RMSE, {}, status.drifter.estimated_error)
        if self._trained:
            drifter, alarm = self._trained
            levels: list[tuple[float | None, float]] = [
                rise.standing(self._every / self._window * len(alarm.rises)) for rise in alarm.rises
            ]
            for measure, (level, threshold) in zip(
                drifter.measures, levels or [(self._indicator, drifter.threshold)], strict=False
            ):
                factor = float(self._season.factors(self._now)[drifter.measures.index(measure)])
                yield Reading(MEASURE, {"measure": measure}, level and level * factor)
                yield Reading(MEASURE_THRESHOLD, {"measure": measure}, threshold * factor)

    def to_state(self) -> State:
        return {
            "version": _VERSION,
            "seen": self._seen,
            "reference": self._reference.to_state(),
            "trained": self._trained and [part.to_state() for part in self._trained],
            "ledger": vars(self._labelled) | {"slots": self._labelled.slots.copy()},
            "pending": self._pending,
            "indicator": self._indicator,
            "every": self._every,
            "season": [self._season.to_state(), self._now],
        }

    def restore(self, state: State) -> None:
        if state["version"] > _VERSION:
            raise FormatVersionError("The state of Drifter", state["version"], _VERSION)
        self._seen, self._pending, self._indicator = state["seen"], state["pending"], state["indicator"]
        self._every = state.get("every", self._every)
        self._reference = ReferenceRows([(state["reference"]["names"], state["reference"]["matrix"])])
        self._labelled = LabelledSpans(**state["ledger"] | {"slots": state["ledger"]["slots"].copy()})
        if state["trained"]:
            drifter, alarm = state["trained"]
            if state["version"] == 1:
                drifter = _from_version_1(drifter, self._labelled.usual)
            self._trained = Drifter.from_state(drifter), CombinedAlarm.from_state(alarm)
            self._season = RiseSeason(self._zone, len(self._trained[0].measures))
            if "season" in state:
                self._season.restore(state["season"][0])
                self._now = state["season"][1]
            else:
                self._season.adopt(self._trained[1].opened is not None)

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
        config, settings = self._config, self._config.drifter
        used = [column for column, name in enumerate(names) if name not in config.ignore]
        names, matrix = (
            [names[column] for column in used],
            matrix[:, [*range(FEATURES), *(FEATURES + column for column in used)]],
        )
        categorical = categorical_columns(names, matrix, config.categorical)
        drifter = Drifter(settings.k or _K, self._window, c=settings.c)
        features = features_of(matrix, categorical)
        reference = drifter.fit_stream(
            features, matrix[:, PREDICTION], names, categorical, lower_k=not settings.k
        )
        if reference is None:
            return
        scores, margins = reference.scores, reference.margins
        if config.least_change is not None:
            margins = [replace(own, least_change=config.least_change) for own in margins]
        self._season, series = RiseSeason(self._zone, len(margins)), self._series(scores, 0, matrix)
        self._season.learn(series)
        rises = _detectors(self._season.start(series), margins) if settings.c is None else []
        usual = float(np.median(scores[0][np.isfinite(scores[0])]))
        self._trained = drifter, CombinedAlarm(drifter.threshold, usual, rises)
        self._pending = np.empty((0, FEATURES + len(drifter.features)))
        self._labelled.usual = max(usual, margins[0].floor)
        indicators = np.where(np.isfinite(scores[0]), scores[0], np.nan)
        labels.enter(self._labelled, np.full(len(indicators), row), self._spans(matrix), indicators)

    def _watch(
        self,
        drifter: Drifter,
        alarm: CombinedAlarm,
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
        matrix = gather(self._pending, batch, rows, features[skipped:], self._find(drifter, batch))
        whole = len(matrix) // window * window
        self._pending = matrix[whole:].copy()
        if not whole:
            return []
        features = features_of(matrix[:whole], drifter.categorical)
        scores = np.minimum(drifter.scores(features, matrix[:whole, PREDICTION]), LARGEST_NUMBER)
        indicators = scores[0]
        self._indicator = None if math.isnan(indicators[-1]) else float(indicators[-1])
        ends, spans = rows[window - held - 1 :: window].copy(), self._spans(matrix)
        findings, entered = [], 0
        series = self._series(scores, first, matrix)
        self._now = int(matrix[whole - 1, TIME])

        def restart(reference: Floats) -> None:
            alarm.rises = _detectors(reference, [rise.margins for rise in alarm.rises])
            alarm.opened, alarm.stayed = None, False

        update = partial(alarm.update, every=false_alarm_every / window)
        for measure, signal, factor, is_provisional in self._season.run(series, update, restart):
            # An estimate may use only the labels that came before its finding.
            due, entered = slice(entered, signal.window + 1), signal.window + 1
            labels.enter(self._labelled, ends[due], spans[due], indicators[due])
            details: dict[str, Any] = {"measure": drifter.measures[measure]}
            if signal.kind != "rose":
                details["returned"] = signal.kind == "returned"
            else:
                signal = replace(signal, before=signal.before * factor, after=signal.after * factor)
                details |= calendar_details(is_provisional, factor != 1, signal.before)
                details["features"] = _drivers(drifter, features[signal.window * window : entered * window])
                level = float(indicators[signal.window]) if measure else signal.after
                if not math.isnan(level) and (estimate := self._labelled.estimate(level)) is not None:
                    details |= {"estimated_error": estimate, "remark": f"estimated RMSE {amount(estimate)}"}
            findings.append(
                self._finding(signal, int(ends[signal.window]), first + entered * window - 1, details)
            )
        labels.enter_all(self._labelled, ends[entered:], spans[entered:], indicators[entered:])
        return findings

    def _find(self, drifter: Drifter, batch: Observations) -> Ints:
        if not len(self._columns) or batch.feature_names != self._columns_of:
            self._columns_of = list(batch.feature_names)
            places = {name: place for place, name in enumerate(batch.feature_names)}
            self._columns = np.array([places.get(name, -1) for name in drifter.features], dtype=np.int64)
        return self._columns

    def _spans(self, matrix: Floats) -> Ints:
        whole = len(matrix) // self._window * self._window
        return matrix[self._window // 2 : whole : self._window, SEQUENCE].astype(np.int64) // self._window

    def _series(self, scores: Floats, first: int, matrix: Floats) -> Floats:
        times = matrix[: scores.shape[1] * self._window : self._window, TIME]
        return as_series(scores, np.square(np.minimum(scores, LARGEST_NUMBER)), first, self._window, times)

    def _finding(self, signal: RiseSignal, row: int, index: int, details: dict[str, Any]) -> Finding:
        return Finding(
            row=row,
            detector="drifter",
            kind="warning" if "provisional" in details else "drift" if signal.kind == "rose" else "settled",
            subject="prediction",
            index=index,
            change_index=signal.change_index,
            change_time=signal.change_time,
            before=signal.before,
            after=signal.after,
            worse=signal.kind != "returned",
            summary=self._summary(signal, details),
            details=details,
        )

    def _summary(self, signal: RiseSignal, details: dict[str, Any]) -> str:
        if signal.kind == "returned":
            return f"The inputs of {self._model} are back within their usual range"
        if signal.kind == "stayed":
            return f"The inputs of {self._model} have settled outside their usual range"
        what = f"The predictions of {self._model} no longer follow its inputs as they did"
        if names := list(details["features"])[:3]:
            what = f"The inputs of {self._model} left their usual range, led by {listing(names)}"
        move = against_calendar if "expected" in details else movement
        return f"{what}: {details['measure']} {move(signal.before, signal.after, amount)}"


def _detectors(reference: Floats, margins: Sequence[Margins]) -> list[RiseDetector]:
    return [
        RiseDetector.start(series[np.isfinite(series[:, VALUE])], own)
        for series, own in zip(reference, margins, strict=True)
    ]


def _drivers(drifter: Drifter, features: Floats) -> dict[str, float]:
    shares = list(drifter.drivers(features, _LEAST_EXCESS).items())
    return {name: round(share, 3) for name, share in shares[:_NAMED] if share >= 0.1}


def _from_version_1(state: State, usual: float) -> State:
    """Version 1 stored the parts of a fit, where later ones store a `Drifter`."""
    fit = {name: state[name] for name in ("names", "ensemble", "threshold")}
    fit |= {"by_name": False, "errors": {"usual": usual}}
    return {"version": 1, "settings": {"window": state["window"]}, "fit": fit}
