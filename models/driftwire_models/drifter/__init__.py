"""Drifter: is a regression model being asked about data that it was not trained on?"""

from driftwire_models.drifter._drifter import Drifter
from driftwire_models.drifter._error import ErrorCurve

__all__ = ["Drifter", "ErrorCurve"]
