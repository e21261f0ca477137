"""Temporal density extrapolation: where a feature's distribution is heading."""

from driftwire_models.tdx._histogram import value_edges
from driftwire_models.tdx._model import TDX

__all__ = ["TDX", "value_edges"]
