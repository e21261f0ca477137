"""Drops repeated rows, and merges each model's rows from all sources into event-time order."""

from driftwire.monitor.ordering.merge import Merge, Released

__all__ = ["Merge", "Released"]
