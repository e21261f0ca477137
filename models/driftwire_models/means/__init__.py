"""Harmful changes in the means of a few numbers a record: what the detectors of `performance` share."""

from driftwire_models.means._alarm import Change, Evidence
from driftwire_models.means._cusum import Cusums, Jump
from driftwire_models.means._detector import MeanDetector, numbers
from driftwire_models.means._stored import Stored

__all__ = ["Change", "Cusums", "Evidence", "Jump", "MeanDetector", "Stored", "numbers"]
