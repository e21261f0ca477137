"""Baselines that know the time of day and the day of the week."""

from driftwire_models.calendar._rates import RateCalendar, RateChange
from driftwire_models.calendar._seasonal import SeasonalProfile
from driftwire_models.calendar._shares import Change, ShareAlarms

__all__ = ["Change", "RateCalendar", "RateChange", "SeasonalProfile", "ShareAlarms"]
