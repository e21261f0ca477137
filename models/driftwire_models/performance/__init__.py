"""A model's performance before its labels come, and two faults that its usual measures hide."""

from driftwire_models.means import Change
from driftwire_models.performance._bias import BiasDetector
from driftwire_models.performance._calibration import CalibrationDetector
from driftwire_models.performance._classifier import PerformanceEstimator
from driftwire_models.performance._measures import MEASURES
from driftwire_models.performance._regression import ErrorEstimator
from driftwire_models.performance._results import Estimate, Movement

__all__ = [
    "MEASURES",
    "BiasDetector",
    "CalibrationDetector",
    "Change",
    "ErrorEstimator",
    "Estimate",
    "Movement",
    "PerformanceEstimator",
]
