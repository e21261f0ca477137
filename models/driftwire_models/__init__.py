"""Drift detectors and density forecasts: numerics only, with no I/O."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from driftwire_models.drifter import Drifter
    from driftwire_models.joint import EmbeddingDrift, JointDrift
    from driftwire_models.lfr import LFR
    from driftwire_models.performance import (
        BiasDetector,
        CalibrationDetector,
        ErrorEstimator,
        PerformanceEstimator,
    )
    from driftwire_models.slwe import SLWEJump
    from driftwire_models.tdx import TDX

__all__ = [
    "LFR",
    "TDX",
    "BiasDetector",
    "CalibrationDetector",
    "Drifter",
    "EmbeddingDrift",
    "ErrorEstimator",
    "JointDrift",
    "PerformanceEstimator",
    "SLWEJump",
]

_MODULES = {
    "LFR": "lfr",
    "SLWEJump": "slwe",
    "Drifter": "drifter",
    "TDX": "tdx",
    "EmbeddingDrift": "joint",
    "JointDrift": "joint",
    "BiasDetector": "performance",
    "CalibrationDetector": "performance",
    "ErrorEstimator": "performance",
    "PerformanceEstimator": "performance",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a program pays only for the methods it needs.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
