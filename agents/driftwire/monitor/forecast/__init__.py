"""Where each numeric feature is heading: a windowed summary kept by the monitor, and fits made from it."""

from driftwire.monitor.forecast.fitting import Forecaster, forecast, warning
from driftwire.monitor.forecast.job import ForecastJob
from driftwire.monitor.forecast.message import Forecast
from driftwire.monitor.forecast.windows import FeatureWindows

__all__ = ["FeatureWindows", "Forecast", "ForecastJob", "Forecaster", "forecast", "warning"]
