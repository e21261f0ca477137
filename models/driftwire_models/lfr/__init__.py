"""Linear Four Rates."""

from driftwire_models.lfr._classes import positive_of
from driftwire_models.lfr._lfr import LFR

__all__ = ["LFR", "positive_of"]
