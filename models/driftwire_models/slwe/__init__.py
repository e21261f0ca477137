"""The stochastic learning weak estimator with jumps."""

from driftwire_models.slwe._columns import SLWEColumns
from driftwire_models.slwe._paper_columns import PaperColumns
from driftwire_models.slwe._slwe import SLWEJump

__all__ = ["PaperColumns", "SLWEColumns", "SLWEJump"]
