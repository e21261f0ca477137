"""The signed error of a regression model, once its labels arrive."""

from collections.abc import Iterator

import numpy as np

from driftwire.monitor.contracts import PAIR, Finding, Observations
from driftwire.monitor.detectors.means import Account, MeansWatcher
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import amount, outcome
from driftwire.values import TEXT_FLOOR
from driftwire_models.performance import BiasDetector, Change

BIAS = gauge("bias", "The recent mean of prediction less label, in the target's units.")
REFERENCE_BIAS = gauge("reference_bias", "That mean in the reference period, for this time of day.")


class BiasWatcher(MeansWatcher[BiasDetector]):
    _family, _subject, _kind = "drifter", "bias", BiasDetector

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        if self._detector is None:
            config, zone = self._context.config, self._context.zone
            self._detector = BiasDetector(
                reference=config.reference, min_change=config.least_change, zone=zone
            )
        self._set_budget(self._detector, false_alarm_every)
        rows, first = batch.rows(PAIR), self._detector.count
        labels = batch.label[rows]
        labels[labels >= TEXT_FLOOR] = np.nan
        changes = self._detector.update_many(labels, batch.prediction[rows], batch.predicted_at[rows])
        return self._findings(changes, rows, first)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        status.phases["bias"] = self._phase(self._detector) if self._detector else "needs_labels"

    def readings(self, status: ModelStatus) -> Iterator[Reading]:
        if self._detector is not None:
            yield Reading(BIAS, {}, self._detector.bias)
            yield Reading(REFERENCE_BIAS, {}, self._detector.reference)

    def _account(self, change: Change) -> Account:
        before, after = _signed(change.before), _signed(change.after)
        measure = f"The mean error of {self._model}"
        if change.kind in ("settled", "recovered"):
            return Account(measure, f"{measure} {outcome(change.kind == 'recovered', before, after)}", False)
        what = f"went from {before} to {after}"
        if change.by_calendar:
            what = f"is {after} (usually {before} at this hour)"
        side = "high" if change.after > 0 else "low"
        return Account(
            measure, f"The predictions of {self._model} run too {side}: their mean error {what}", False
        )


def _signed(value: float) -> str:
    return f"{'+' if value > 0 else ''}{amount(value)}"
