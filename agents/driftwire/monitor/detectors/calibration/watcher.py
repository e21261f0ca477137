"""The test of calibration in service, on a classifier's pairs that have a score."""

from collections.abc import Iterator

import numpy as np

from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.means import Account, MeansWatcher
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.scores import Scores, first_scored
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import amount, percent
from driftwire_models.performance import CalibrationDetector, Change

PROMISED = gauge("promised_log_loss", "The log loss that the scores of recent pairs promised.")
MEASURED = gauge("log_loss", "The log loss that their labels gave.")

# `least_change` is that of a rate, whose default of 0.02 goes with a tenth of the log loss.
_OF_THE_LOSS = 5


class CalibrationWatcher(MeansWatcher[CalibrationDetector]):
    _family, _subject, _kind = "lfr", "calibration", CalibrationDetector

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._scores: Scores | None = None

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        if self._detector is None or self._scores is None:
            start = first_scored(batch, PAIR)
            self._passed += int(np.count_nonzero(batch.flags[:start] & PAIR))
            if start is None:
                return []
            self._scores, config = Scores(self._context), self._context.config
            self._scores.begin(batch, start)
            self._detector = CalibrationDetector(
                reference=config.reference
                and max(config.reference - self._passed - self._scores.lost_pairs, 0),
                min_change=config.least_share_change and _OF_THE_LOSS * config.least_share_change,
                zone=self._context.zone,
                positive=self._scores.positive,
            )
            rows = batch.rows(PAIR)
            rows = rows[rows >= start]
        else:
            rows = batch.rows(PAIR)
        self._set_budget(self._detector, false_alarm_every)
        first, (predictions, scores, labels) = self._detector.count, self._scores.read(batch, rows)
        changes = self._detector.update_many(labels, predictions, scores, batch.predicted_at[rows])
        return self._findings(changes, rows, first)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if self._detector is not None:
            status.phases["calibration"] = self._phase(self._detector)
        elif status.estimate is not None:
            status.phases["calibration"] = "needs_labels"

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if self._detector is not None and (losses := self._detector.log_loss):
            yield Reading(PROMISED, {}, losses[0])
            yield Reading(MEASURED, {}, losses[1])

    def to_state(self) -> State:
        return super().to_state() | {"scores": self._scores and self._scores.to_state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._scores = state["scores"] and Scores.from_state(self._context, state["scores"])

    def _account(self, change: Change) -> Account:
        is_ratio = change.measure in ("positives", "accuracy")
        name = {"positives": "share of positive labels", "accuracy": "accuracy"}.get(
            change.measure, "log loss"
        )
        before, after = (
            (percent(one, 1) if is_ratio else amount(one)) for one in (change.before, change.after)
        )
        figures = f"the {name} is {after}, where they promise {before}"
        how = {"recovered": "match its labels again", "settled": "still do not match its labels"}
        summary = (
            f"The scores of {self._model} {how.get(change.kind, 'no longer match its labels')} ({figures})"
        )
        return Account(f"The {name} of {self._model}, against its scores,", summary, is_ratio)
