"""From a position in a stream to its time."""

from driftwire_models.timeline import Timeline

__all__ = ["Timeline"]
