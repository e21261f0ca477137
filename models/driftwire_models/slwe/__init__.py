"""The stochastic learning weak estimator with jumps."""

from driftwire_models.slwe._slwe import SLWEJump

__all__ = ["SLWEJump"]
