"""Matches labels, however late, with the indicator that Drifter gave when their predictions were made."""

from dataclasses import dataclass, field

import numpy as np

from driftwire.monitor.contracts import Observations
from driftwire.monitor.detectors.residuals import residuals
from driftwire.values import Floats, Ints
from driftwire_models.compiled import compiled_in_place
from driftwire_models.drifter import ErrorCurve

# A span is a window's worth of sequence numbers. Tier t keeps the latest few spans whose number ends in t
# zero bits: every recent span and an ever thinner sample of older ones, back to about 250 million spans.
_TIERS = 24
_SLOTS = 16
_FOLD = 64
_SPAN, _INDICATOR, _SQUARES, _LABELS = range(4)
_NO_ROWS, _NO_VALUES = np.empty(0, dtype=np.int64), np.empty(0)


@dataclass
class LabelledSpans:
    slots: Floats = field(default_factory=lambda: np.zeros((_TIERS * _SLOTS, 4)))
    closed: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Labelled spans that lost their slot, until there are enough to be worth adding to the sums."""
    sums: Floats = field(default_factory=lambda: np.zeros(5))
    usual: float = 0.0
    """The reference's typical indicator; 0 until there is one."""

    def record(
        self, rows: Ints, spans: Ints, indicators: Floats, labelled: tuple[Ints, Ints, Floats]
    ) -> None:
        """Enter windows, and labels' rows, spans and residuals, in the order of their rows."""
        evicted = np.empty((len(rows) + len(labelled[0]), 4))
        count = _enter(self.slots, rows, spans, indicators, *labelled, evicted)
        if count:
            self.closed = np.concatenate([self.closed, evicted[:count]])
            whole = len(self.closed) // _FOLD * _FOLD
            if whole:
                self.sums = self._curve(self.closed[:whole]).sums
                self.closed = self.closed[whole:].copy()

    def estimate(self, indicator: float) -> float | None:
        """The RMSE to expect at this indicator, once a few windows' worth of labels have come."""
        known = self.slots[(self.slots[:, _INDICATOR] > 0) & (self.slots[:, _LABELS] > 0)]
        curve = self._curve(np.concatenate([self.closed, known]))
        return float(curve.estimate(np.array([indicator]))[0]) if curve.sums[0] >= 5 else None

    def _curve(self, spans: Floats) -> ErrorCurve:
        curve = ErrorCurve(self.usual, self.sums)
        curve.learn(spans[:, _INDICATOR], spans[:, _SQUARES] / spans[:, _LABELS], spans[:, _LABELS])
        return curve


class Labels:
    """One batch's labels, handed to `LabelledSpans` in step with its windows."""

    def __init__(self, batch: Observations, window: int) -> None:
        self._rows, self._errors = residuals(batch)
        self._spans = batch.sequence[self._rows] // window

    def enter(self, history: LabelledSpans, rows: Ints, spans: Ints, indicators: Floats) -> None:
        """Enter the windows that end at `rows`, and the labels that came up to the last of them."""
        if len(rows):
            due = self._rows.searchsorted(rows[-1], side="right")
            labelled = self._rows[:due], self._spans[:due], self._errors[:due]
            history.record(rows, spans, np.ascontiguousarray(indicators), labelled)
            self._rows, self._spans, self._errors = self._rows[due:], self._spans[due:], self._errors[due:]

    def enter_all(
        self,
        history: LabelledSpans,
        rows: Ints = _NO_ROWS,
        spans: Ints = _NO_ROWS,
        indicators: Floats = _NO_VALUES,
    ) -> None:
        """Enter the batch's last windows, if any, and all its remaining labels."""
        if len(rows) or len(self._rows):
            history.record(
                rows, spans, np.ascontiguousarray(indicators), (self._rows, self._spans, self._errors)
            )
            self._rows, self._spans, self._errors = _NO_ROWS, _NO_ROWS, _NO_VALUES


@compiled_in_place
def _enter(
    slots: Floats,
    rows: Ints,
    spans: Ints,
    indicators: Floats,
    label_rows: Ints,
    label_spans: Ints,
    errors: Floats,
    evicted: Floats,
) -> int:
    window = label = count = 0
    while window < len(rows) or label < len(label_rows):
        is_label = window == len(rows) or (label < len(label_rows) and label_rows[label] <= rows[window])
        # Counted from 1, so that 0 is an empty slot or an unknown sequence.
        span = 1 + (label_spans[label] if is_label else spans[window])
        tier = 0
        while tier < _TIERS - 1 and not span >> tier & 1:
            tier += 1
        slot = slots[tier * _SLOTS + (span >> (tier + 1)) % _SLOTS]
        if span > slot[_SPAN]:
            for column in range(4):
                evicted[count, column] = slot[column]
            count += slot[_INDICATOR] > 0 and slot[_LABELS] > 0
            slot[_SPAN] = span
            slot[_INDICATOR] = slot[_SQUARES] = slot[_LABELS] = 0.0
        if span == slot[_SPAN] and span > 0:
            if is_label:
                slot[_SQUARES] += errors[label] ** 2
                slot[_LABELS] += 1.0
            else:
                slot[_INDICATOR] = indicators[window]
        label += is_label
        window += not is_label
    return count
