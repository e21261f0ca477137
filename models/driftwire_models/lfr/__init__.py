"""Linear Four Rates."""

from driftwire_models.lfr._lfr import LFR

__all__ = ["LFR"]
