"""The default mode: the shares in windows of every length, against the mean since the last jump."""

import numpy as np
from numpy.typing import NDArray

from driftwire_models._scan import shares
from driftwire_models._scan.engine import ScanEngine
from driftwire_models._vocabulary import Codes, Vocabulary
from driftwire_models.signals import Signal


class Budgeted(ScanEngine):
    def estimate(self) -> NDArray[np.float64]:
        return shares.estimate(self._streams, 0)

    def _widen(self, categories: int) -> None:
        shares.widen(self._streams, 0, categories)

    def _feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]:
        return [shares.signal(alarm, vocabulary.names) for alarm in self._streams.feed(codes, 1)]
