"""Faults of a model's feed, as opposed to changes in what it carries."""

from driftwire.monitor.feed.feed import Feed

__all__ = ["Feed"]
