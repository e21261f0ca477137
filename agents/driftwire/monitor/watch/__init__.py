"""Everything between one model's joined stream and its events."""

from driftwire.monitor.watch.model import ModelWatch

__all__ = ["ModelWatch"]
