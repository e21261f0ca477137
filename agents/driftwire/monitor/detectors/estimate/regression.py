"""A regression's estimated error in service: it learns from a sample of records that waits for its labels."""

from collections.abc import Collection, Iterator

import numpy as np

from driftwire.monitor.contracts import PAIR, SCORED, Finding, Observations, State
from driftwire.monitor.detectors.estimate import shown
from driftwire.monitor.detectors.means import Account, MeansWatcher
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.residuals import ESTIMATED_RMSE
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import EstimateStatus, ModelStatus, Rate
from driftwire.values import TEXT_FLOOR, Floats, Ints, is_text
from driftwire_models.performance import Change, ErrorEstimator

LOWER = gauge("estimated_rmse_lower_bound", "The lower edge of the band in which labels should put the RMSE.")
UPPER = gauge("estimated_rmse_upper_bound", "The upper edge of that band.")

_SAMPLE = 256
"""The first records, which only show which features there are and which of them are text."""


class RegressionEstimate(MeansWatcher[ErrorEstimator]):
    _family, _subject, _kind = "drifter", "estimate", ErrorEstimator

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._seen = np.zeros((2, 0), np.int64)
        """By feature column, in the sample: values, and texts among them."""
        self._columns = np.empty(0, np.int64)

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows, pairs = batch.rows(SCORED), batch.rows(PAIR)
        features = batch.features_of(SCORED)
        if self._detector is None:
            taken = self._take_sample(features)
            if self._passed < _SAMPLE:
                return []
            self._detector = self._begin(batch.feature_names)
            rows, features, pairs = rows[taken:], features[taken:], pairs[pairs > rows[taken - 1]]
        detector, findings = self._detector, []
        self._set_budget(detector, false_alarm_every)
        while len(rows):
            # Labels count from the next step of learning, so each must be in by the step that follows it.
            own, first = rows[: detector.until_learning], detector.count
            due = int(pairs.searchsorted(own[-1], "right"))
            self._learn(detector, batch, pairs[:due])
            changes = detector.update_many(
                self._chosen(features[: len(own)]),
                batch.prediction[own],
                times=batch.predicted_at[own],
                keys=batch.sequence[own],
            )
            findings += self._findings(changes, own, first)
            rows, features, pairs = rows[len(own) :], features[len(own) :], pairs[due:]
        self._learn(detector, batch, pairs)
        return findings

    def forget(self, features: Collection[str]) -> None:
        """The trees may split on any of them, so the estimate starts again."""
        if self._detector is not None:
            count, self._detector = self._detector.count, self._begin_with(self._detector.categorical)
            self._passed += count
            for one in self._harm.present():
                self._harm.end(one.measure)

    def remark(self, finding: Finding) -> Finding:
        return finding if self._detector is None else shown.remarked(finding, self._detector)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if (detector := self._detector) is None:
            return
        phase = self._phase(detector)
        status.phases["estimate"] = phase if detector.is_trusted else "needs_labels"
        status.estimate = EstimateStatus({}, {}, detector.labels, detector.is_trusted)
        if one := detector.estimate:
            status.estimate.estimated["rmse"] = Rate(one.value, one.reference, one.low, one.high)
            # Drifter's own estimate is far rougher, and stands in only until there is this one.
            status.readings = [other for other in status.readings if other.metric != ESTIMATED_RMSE.name]
            if status.drifter:
                status.drifter.estimated_error = one.value

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if status.estimate is None:
            return
        yield from shown.trust(status.estimate)
        if one := status.estimate.estimated.get("rmse"):
            yield Reading(ESTIMATED_RMSE, {}, one.value)
            yield Reading(LOWER, {}, one.lower)
            yield Reading(UPPER, {}, one.upper)

    def to_state(self) -> State:
        used = np.flatnonzero(self._seen[0]).max(initial=-1) + 1
        return super().to_state() | {"seen": self._seen[:, :used].copy(), "columns": self._columns}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._seen, self._columns = state["seen"].copy(), state["columns"]

    def _account(self, change: Change) -> Account:
        return shown.account(change, self._model)

    def _take_sample(self, features: Floats) -> int:
        sample = features[: _SAMPLE - self._passed]
        if sample.shape[1] > self._seen.shape[1]:
            self._seen = np.pad(self._seen, ((0, 0), (0, sample.shape[1] - self._seen.shape[1])))
        self._seen[:, : sample.shape[1]] += [(~np.isnan(sample)).sum(axis=0), is_text(sample).sum(axis=0)]
        self._passed += len(sample)
        return len(sample)

    def _begin(self, names: list[str]) -> ErrorEstimator:
        (values, texts), config = self._seen, self._context.config
        used = [column for column in np.flatnonzero(values).tolist() if names[column] not in config.ignore]
        used.sort(key=names.__getitem__)
        self._columns, self._seen = np.array(used, np.int64), np.zeros((2, 0), np.int64)
        is_categorical = [2 * texts[at] > values[at] or names[at] in config.categorical for at in used]
        return self._begin_with(np.flatnonzero(is_categorical).tolist())

    def _begin_with(self, categorical: list[int]) -> ErrorEstimator:
        config = self._context.config
        return ErrorEstimator(
            reference=config.reference and max(config.reference - _SAMPLE, 0),
            min_change=config.least_change,
            zone=self._context.zone,
            categorical=categorical,
        )

    def _chosen(self, features: Floats) -> Floats:
        if (missing := self._columns.max(initial=-1) + 1 - features.shape[1]) > 0:
            features = np.pad(features, ((0, 0), (0, missing)), constant_values=np.nan)
        return features[:, self._columns]

    def _learn(self, detector: ErrorEstimator, batch: Observations, pairs: Ints) -> None:
        if len(pairs):
            labels = batch.label[pairs]
            detector.learn(batch.sequence[pairs], np.where(labels < TEXT_FLOOR, labels, np.nan))
