from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from driftwire_models._detector import Detector
from driftwire_models._vocabulary import Codes, Column, Vocabulary, as_column, category
from driftwire_models.lfr._budgeted import Budgeted
from driftwire_models.lfr._paper import Paper, PerRate
from driftwire_models.signals import Category, Rate, Signal

_MOST_CLASSES = 128


class LFR(Detector[Budgeted | Paper]):
    """Watches a classifier's recall and precision for every class, and signals when they change.

    Accuracy can stay the same while recall collapses, so the rates are tested, not the errors. The default
    mode does this at many time scales at once, for any number of classes, and learns how much the stream
    ordinarily varies. `LFR.paper` is the method as published.

    >>> labels = ["ok", "ok", "ok", "fraud"] * 1000
    >>> [signal] = LFR().update_many(labels, labels[:2000] + ["ok"] * 2000)
    >>> signal.subject, signal.category, signal.before, signal.after, signal.change_index
    ('tpr', 'fraud', 1.0, 0.0, 2000)

    Wang and Abraham, "Concept Drift Detection for Imbalanced Stream Data".

    Args:
        false_alarm_every: Records between false alarms on a stable, independent stream, at the least.
        reference: The first records, which raise no alarm and whose variation is ordinary. By default 256.
        min_change: The least change of a rate worth reporting. By default 0.02, and less near 0 or 1.
        positive: Which of two classes is the positive one. By default 1, "true" or "yes", else the rarer.
    """

    _model = "LFR"
    _engines = (Budgeted, Paper)

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        positive: Category | None = None,
    ) -> None:
        self._engine = Budgeted.start(false_alarm_every, reference, min_change)
        self._engine.positive = category(positive)
        self._vocabulary = Vocabulary(_MOST_CLASSES, fractions=False)
        self._budget = float(false_alarm_every)

    @classmethod
    def paper(
        cls,
        decay: PerRate = 0.9,
        warn: PerRate = 1e-2,
        detect: PerRate = 1e-5,
        *,
        positive: Category | None = None,
    ) -> Self:
        """The paper's Algorithm 1, which also signals warnings. A drift's `change_index` is its warning time.

        Each setting is a number, or a mapping with one for each of `tpr`, `tnr`, `ppv` and `npv`.

        Args:
            decay: η, the memory of the decayed rates.
            warn: δ, the significance level of a warning, on each side.
            detect: ε, the significance level of a drift, on each side.
            positive: All other classes are negative. By default 1, "true" or "yes", else the second seen.
        """
        detector = cls.__new__(cls)
        detector._engine = Paper(decay, warn, detect, category(positive))
        detector._vocabulary = Vocabulary(_MOST_CLASSES, fractions=False)
        return detector

    def update(self, label: Category | None, prediction: Category | None) -> Signal | None:
        """Take one pair. If either is None, NaN or infinite, the pair takes an index and is skipped."""
        codes = self._vocabulary.encode_one((label, prediction))
        if len(self._vocabulary.names) > _MOST_CLASSES:
            _mark_pooled_errors(codes, [label], [prediction])
        signals = self._engine.feed(codes, self._vocabulary)
        return signals[0] if signals else None

    def update_many(self, labels: Iterable[Any], predictions: Iterable[Any]) -> list[Signal]:
        """The same as `update` in a loop, but compiled. If a value is refused, none is taken."""
        columns = as_column("labels", labels), as_column("predictions", predictions)
        if len(columns[0]) != len(columns[1]):
            raise ValueError(
                f"got {len(columns[0])} labels and {len(columns[1])} predictions: they must pair up"
            )
        codes = self._vocabulary.encode(columns)
        if self._vocabulary.overflowed:
            _mark_pooled_errors(codes, *columns)
        return self._engine.feed(codes, self._vocabulary)

    @property
    def rates(self) -> list[Rate]:
        """The current rates, with their bounds. A rate with no record yet is left out."""
        return self._engine.rates(self._vocabulary)


def _mark_pooled_errors(codes: Codes, labels: Column, predictions: Column) -> None:
    """Two different classes in the pool are still an error: give the prediction the code after the pool's."""
    for record in np.flatnonzero((codes == _MOST_CLASSES).all(axis=1)).tolist():
        if labels[record] != predictions[record]:
            codes[record, 1] += 1
