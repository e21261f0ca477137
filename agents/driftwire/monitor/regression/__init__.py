"""The watchers of a regression model: Drifter, which needs no labels, and the real error."""

from driftwire.monitor.regression.drifter import DrifterWatcher
from driftwire.monitor.regression.error import ErrorWatcher

__all__ = ["DrifterWatcher", "ErrorWatcher"]
