"""Lasting rises in a positive series, such as a regression's error in each window."""

from driftwire_models.rises._alarm import CombinedAlarm
from driftwire_models.rises._baseline import Margins
from driftwire_models.rises._detector import INDEX, SQUARE, TIME, VALUE, RiseDetector, RiseSignal, as_series
from driftwire_models.rises._raised import UNKNOWN
from driftwire_models.rises._season import RiseSeason, SeasonalRise

__all__ = [
    "INDEX",
    "SQUARE",
    "TIME",
    "UNKNOWN",
    "VALUE",
    "CombinedAlarm",
    "Margins",
    "RiseDetector",
    "RiseSeason",
    "RiseSignal",
    "SeasonalRise",
    "as_series",
]
