"""Baselines that know the time of day and the day of the week."""

from driftwire_models.calendar._seasonal import SeasonalProfile

__all__ = ["SeasonalProfile"]
