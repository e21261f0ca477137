"""A classifier's estimate in service: every score is a record, and every pair calibrates the scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from driftwire.monitor.contracts import PAIR, PREDICTION, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.estimate import shown
from driftwire.monitor.detectors.means import Account, MeansWatcher
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.scores import Scores, first_scored
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import EstimateStatus, ModelStatus, Rate
from driftwire.values import Bools, Ints
from driftwire_models.performance import Change, PerformanceEstimator

ESTIMATE = gauge("estimate_ratio", "Accuracy, recall, precision, f1 or auc, estimated from recent scores.")
LOWER = gauge("estimate_lower_bound_ratio", "The lower edge of the band in which the labels should put it.")
UPPER = gauge("estimate_upper_bound_ratio", "The upper edge of that band.")
REFERENCE = gauge("estimate_reference_ratio", "The estimate in the reference period, for this time of day.")
MEASURED = gauge("estimate_measured_ratio", "The same measure, of the latest predictions that got a label.")

_GONE_AFTER = 2000
"""Predictions in a row without a score. As many with one must have come, or the scores were only strays."""


class ClassifierEstimate(MeansWatcher[PerformanceEstimator]):
    _family, _subject, _kind = "lfr", "estimate", PerformanceEstimator

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._scores: Scores | None = None
        self._with_score = self._without_score = 0
        """Predictions: all that had a score, and the latest in a row that had none."""

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        if self._detector is None or self._scores is None:
            start = first_scored(batch, PREDICTION | PAIR)
            self._passed += int(np.count_nonzero(batch.flags[:start] & PREDICTION))
            if start is None:
                return []
            self._scores, config = Scores(self._context), self._context.config
            self._scores.begin(batch, start)
            self._detector = PerformanceEstimator(
                reference=config.reference and max(config.reference - self._passed - self._scores.lost, 0),
                min_change=config.least_share_change,
                zone=self._context.zone,
                positive=self._scores.positive,
            )
            rows = batch.rows(PREDICTION | PAIR)
            rows = rows[rows >= start]
        else:
            rows = batch.rows(PREDICTION | PAIR)
        self._set_budget(self._detector, false_alarm_every)
        is_new, first = batch.flags[rows] & PREDICTION != 0, self._detector.count
        scored = self._scores.read(batch, rows)
        changes = self._detector.update_many(*scored, batch.predicted_at[rows], is_new=is_new)
        new = rows[is_new]
        notices = self._blindness(batch, new, np.isnan(scored.scores[is_new]), self._passed + first)
        return self._findings(changes, new, first) + notices

    def remark(self, finding: Finding) -> Finding:
        return finding if self._detector is None else shown.remarked(finding, self._detector)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if (detector := self._detector) is None:
            return
        phase = self._phase(detector)
        status.phases["estimate"] = (
            "needs_labels" if phase == "watching" and not detector.is_trusted else phase
        )
        estimates = {
            name: Rate(one.value, one.reference, one.low, one.high)
            for name, one in detector.estimates.items()
        }
        status.estimate = EstimateStatus(estimates, detector.measured, detector.labels, detector.is_trusted)

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if status.estimate is None:
            return
        yield from shown.trust(status.estimate)
        for name, one in status.estimate.estimated.items():
            values = one.value, one.lower, one.upper, one.reference
            for metric, value in zip((ESTIMATE, LOWER, UPPER, REFERENCE), values, strict=True):
                yield Reading(metric, {"measure": name}, value)
        for name, value in status.estimate.measured.items():
            yield Reading(MEASURED, {"measure": name}, value)

    def to_state(self) -> State:
        counts = [self._with_score, self._without_score]
        return super().to_state() | {"scores": self._scores and self._scores.to_state(), "counts": counts}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._scores = state["scores"] and Scores.from_state(self._context, state["scores"])
        self._with_score, self._without_score = state.get("counts", (0, 0))

    def _blindness(self, batch: Observations, rows: Ints, is_missing: Bools, first: int) -> list[Finding]:
        """When scores stop coming the estimate stands still, which must not pass for health."""
        if not len(rows) or not (self._without_score or is_missing.any()):
            self._with_score += len(rows)
            return []
        places, counts = np.arange(len(rows)), self._with_score + np.cumsum(~is_missing)
        runs = places - np.maximum.accumulate(np.where(is_missing, -1 - self._without_score, places))
        is_gone = (runs == _GONE_AFTER) & (counts >= _GONE_AFTER)
        is_back = ~is_missing & (np.append(self._without_score, runs[:-1]) >= _GONE_AFTER)
        self._with_score, self._without_score, findings = int(counts[-1]), int(runs[-1]), []
        reason = f"the last {_GONE_AFTER:,} predictions have had no score"
        remedy = "mend the producer or `predictions.score`, or `reset` the model if it no longer gives scores"
        for place in np.flatnonzero(is_gone | is_back).tolist():
            row = int(rows[place])
            where: dict[str, Any] = {"row": row, "index": first + place, "time": int(batch.time[row])}
            findings.append(
                blind("no_scores", reason, remedy, **where) if is_gone[place] else sees_again(**where)
            )
        return findings

    def _account(self, change: Change) -> Account:
        return shown.account(change, self._model)
