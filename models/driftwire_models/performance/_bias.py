from collections.abc import Iterable
from typing import Any

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import Change, Evidence, Jump, MeanDetector, numbers

_REFERENCE = 360
_SAMPLE = 64
_MIN_CHANGE = 0.2
# In standard deviations. It stops a corrupt label, but not large errors that one record in a hundred has.
_CLIP = 10.0
_KEPT_ERRORS = 64
_SHOWN = 512
_LARGEST = 1e100


class BiasDetector(MeanDetector):
    """Watches a regression's mean error, prediction less label, and signals when it leans further one way.

    A model can turn from too high to too low while its RMSE stays the same. A bias that shrinks towards 0 is
    no harm, and gives no signal.

    >>> noise = np.random.default_rng(0).normal(size=4000)
    >>> labels = 100 + noise
    >>> [change] = BiasDetector().update_many(labels, [100] * 3000 + [101] * 1000)
    >>> change.kind, round(change.before), round(change.after), round(change.change_index, -2)
    ('drift', 0, 1, 3000)

    Args:
        false_alarm_every: Records between false alarms on a stable stream, at the least.
        reference: The first records, which raise no alarm and whose variation is ordinary. By default 360.
        min_change: The least change worth reporting, in standard deviations of the error. By default 0.2.
        zone: The time zone of daily and weekly cycles, if times are given. None ignores the clock.
    """

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        zone: str | None = "UTC",
    ) -> None:
        warm_up = self._reference_length(reference, _REFERENCE, 2 * _SAMPLE)
        super().__init__(false_alarm_every, warm_up, min_change, zone, [[0.5, 0.5]])
        self._errors = np.empty(0)
        """The latest, as they came."""
        self._origin = self._unit = 0.0
        """The CUSUMs see errors in this frame, so that no scale overflows their fourth powers."""
        self._previous = 0.0
        self._reference_deviation = 1.0

    @property
    def bias(self) -> float | None:
        """The mean error of the latest records."""
        if not self._unit:
            return None
        recent = self._cusums.recent_mean(min(_SHOWN, self._cusums.level_records))
        return self._origin + self._unit * float(recent[0])

    @property
    def reference(self) -> float | None:
        """What the reference period and the calendar expect `bias` to be."""
        if self.warming_up:
            return None
        offset = self._cusums.season.of_recent(min(_SHOWN, self._cusums.level_records))
        return self._origin + self._unit * float(self._cusums.reference[0] + offset[0])

    def update_many(
        self, labels: Iterable[Any], predictions: Iterable[Any], times: Any = None
    ) -> list[Change]:
        """Take pairs. One with None, NaN or an infinity takes an index and is skipped.

        Args:
            times: Of the predictions, as `datetime64` or in microseconds since 1970.
        """
        predicted = numbers("predictions", predictions)
        with np.errstate(invalid="ignore", over="ignore"):
            errors = predicted - numbers("labels", labels, len(predicted))
        marks = self._marks(np.arange(self.count, self.count + len(errors)), times)
        self.count += len(errors)
        if not (is_known := np.abs(errors) <= _LARGEST).all():
            errors, marks = errors[is_known], marks[is_known]
        if not self._unit:
            wanted = _SAMPLE - len(self._errors)
            self._errors = np.concatenate([self._errors, errors[:wanted]])
            if len(self._errors) < _SAMPLE:
                return []
            self._begin(float(np.abs(predicted[is_known][wanted - 1])))
            errors, marks = errors[wanted:], marks[wanted:]
        return self._watch(errors, marks)

    def _begin(self, magnitude: float) -> None:
        self._origin, spread = _centre_and_spread(self._errors)
        # Errors below a millionth of a prediction are rounding, however exact the first ones were.
        self._unit = max(spread, 1e-6 * magnitude) or 1e-12
        self._watch(self._errors, np.zeros((_SAMPLE, 2), np.int64))

    def _watch(self, errors: Floats, marks: Ints) -> list[Change]:
        changes, cusums = [], self._cusums
        while len(errors):
            level, reach = float(cusums.baseline[0]), _CLIP * float(cusums.deviation[0])
            values = np.empty((min(len(errors), cusums.until_review) + 1, 1))
            values[0] = self._previous
            scaled = (errors[: len(values) - 1] - self._origin) / self._unit
            values[1:, 0] = np.minimum(np.maximum(scaled, level - reach), level + reach)
            # Differences of neighbours show a rise in noise at once, and are blind to a shift of the mean.
            taken = cusums.scan(values[1:], marks, (values[1:] - values[:-1]) ** 2 / 2)
            self._previous = float(values[taken, 0])
            self._errors = np.concatenate([self._errors, errors[:taken][-_KEPT_ERRORS:]])[-_KEPT_ERRORS:]
            if cusums.is_due:
                changes += self._review(marks[taken - 1])
            errors, marks = errors[taken:], marks[taken:]
        return changes

    def _least(self) -> Floats:
        # A model that has become noisier is judged by its present noise.
        deviation = max(self._reference_deviation, float(self._cusums.deviation[0]))
        return np.array([(self._min_change or _MIN_CHANGE) * deviation])

    def _reviewed(self, jump: Jump | None) -> None:
        if not self._cusums.has_reference:
            self._reference_deviation = max(float(self._cusums.deviation[0]), 0.1)
        if jump is not None and jump.records <= _KEPT_ERRORS:
            errors = (self._errors[-jump.records :] - self._origin) / self._unit
            centre, spread = _centre_and_spread(errors)
            reach = _CLIP * max(spread, float(self._cusums.deviation[0]))
            level = np.clip(np.clip(errors, centre - reach, centre + reach).mean(keepdims=True), -1e30, 1e30)
            self._cusums.move_level(level - self._cusums.season.of_level())

    def _evidence(self) -> Evidence:
        cusums = self._cusums
        zero = self._origin / self._unit + cusums.season.of_level()
        before, after = zero + cusums.reference, zero + cusums.level
        harm, error = beyond(after, before), cusums.error(cusums.level_records)
        figures = self._unit * before, self._unit * after
        return Evidence(("bias",), *figures, harm, error, self._least(), np.abs(after - before))


def beyond(values: Floats, end: Floats) -> Floats:
    """How far the values lie outside the stretch from 0 to `end`."""
    return np.abs(values - np.clip(values, np.minimum(end, 0), np.maximum(end, 0)))


def _centre_and_spread(errors: Floats) -> tuple[float, float]:
    """As the mean and standard deviation of normal errors, but proof against a few outliers."""
    centre = float(np.median(errors))
    return centre, float(np.quantile(np.abs(errors - centre), 0.9)) / 1.645
