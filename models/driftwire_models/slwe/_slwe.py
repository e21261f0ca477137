from collections.abc import Iterable
from typing import Any, Self

from driftwire_models._arguments import whole
from driftwire_models._detector import Detector
from driftwire_models._vocabulary import Vocabulary, as_column
from driftwire_models.signals import Category, Signal
from driftwire_models.slwe._budgeted import Budgeted
from driftwire_models.slwe._paper import Paper

_MOST_CATEGORIES = 10_000


class SLWEJump(Detector[Budgeted | Paper]):
    """Tracks the shares of a stream's categories, and signals when they jump.

    The estimate is the mean since the last change. A short-memory estimate runs beside it, and when the two
    differ by more than chance allows, the mean jumps. The default mode does this at many time scales at once,
    and learns how much the stream ordinarily varies. `SLWEJump.paper` is the method as published.

    >>> detector = SLWEJump()
    >>> [signal] = detector.update_many(["NO", "SE"] * 1000 + ["NO", "SE", "DK", "DK"] * 500)
    >>> signal.category, signal.change_index
    ('DK', 2000)
    >>> detector.estimate
    {'NO': 0.25, 'SE': 0.25, 'DK': 0.5}

    Hammer and Yazidi, "Parameter Estimation in Abruptly Changing Dynamic Environments Using Stochastic
    Learning Weak Estimator".

    Args:
        false_alarm_every: Records between false alarms on a stable, independent stream, at the least.
        reference: The first records, which raise no alarm and whose variation is ordinary. By default 256.
        min_change: The least change of a share worth reporting. By default 0.02, and less for a rare one.
        max_categories: Values that first appear after this many others are pooled as `"(other)"`.
    """

    _model = "SLWEJump"
    _engines = (Budgeted, Paper)

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        max_categories: int = 64,
    ) -> None:
        self._engine = Budgeted.start(false_alarm_every, reference, min_change)
        self._vocabulary = _vocabulary(max_categories)
        self._budget = float(false_alarm_every)

    @classmethod
    def paper(
        cls,
        decay: float = 0.95,
        threshold: float = 25,
        *,
        test_every: int = 1,
        count_after_jump: int | None = None,
        max_categories: int = 64,
    ) -> Self:
        """The paper's Algorithm 1 while two categories have been seen, and its Algorithm 2 for more.

        Args:
            decay: λ, the weak estimator's memory.
            threshold: The limit of z² for two categories, and of the sum in equation 11 for more.
            test_every: D, the records from one test to the next.
            count_after_jump: ñ, the records that the mean counts for after a jump. By default 1 / (1 - λ).
        """
        detector = cls.__new__(cls)
        detector._engine = Paper(decay, threshold, test_every, count_after_jump)
        detector._vocabulary = _vocabulary(max_categories)
        return detector

    def update(self, value: Category | None) -> Signal | None:
        """Take one value. None, NaN and infinities are missing: they take an index and are skipped."""
        signals = self._engine.feed(self._vocabulary.encode_one((value,)), self._vocabulary)
        return signals[0] if signals else None

    def update_many(self, values: Iterable[Any]) -> list[Signal]:
        """The same as `update` in a loop, but compiled. If a value is refused, none is taken."""
        return self._engine.feed(self._vocabulary.encode([as_column("values", values)]), self._vocabulary)

    @property
    def estimate(self) -> dict[Category, float]:
        """The probability of each category seen so far."""
        estimate: dict[Category, float] = {}
        for name, share in zip(self._vocabulary.names, self._engine.estimate().tolist(), strict=True):
            estimate[name] = estimate.get(name, 0.0) + share  # a real value may be spelt like the pool
        return estimate


def _vocabulary(max_categories: int) -> Vocabulary:
    return Vocabulary(whole("max_categories", max_categories, 1, _MOST_CATEGORIES))
