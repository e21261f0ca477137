"""Joins one model's predictions, labels and features by id, in any order of arrival."""

from driftwire.monitor.join.join import Join

__all__ = ["Join"]
