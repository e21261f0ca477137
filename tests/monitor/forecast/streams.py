import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import FEATURES, Observations
from driftwire.monitor.forecast import FeatureWindows, Forecaster
from driftwire.values import DAY, number_name

START = 20_458 * DAY
DEFAULTS = ModelConfig()


def times_over(rows, days):
    return START + (np.arange(rows) * (days * DAY / rows)).astype(np.int64)


def batch(features, times, rows=slice(None)):
    times = times[rows]
    nothing = np.full(len(times), np.nan)
    return Observations(
        flags=np.full(len(times), FEATURES, np.uint16),
        time=times,
        arrival=times,
        predicted_at=times,
        sequence=np.full(len(times), -1),
        prediction=nothing,
        label=nothing,
        segments=np.zeros((len(times), 0)),
        feature_names=list(features),
        features=np.column_stack([values[rows] for values in features.values()]).astype(float),
        name_of=number_name,
    )


def summarise(features, times, config=DEFAULTS):
    windows = FeatureWindows("m", config)
    windows.observe(batch(features, times))
    return windows


def warnings_of(features, times, config=DEFAULTS, refits=20):
    windows, forecaster, events = FeatureWindows("m", config), Forecaster(), []
    for rows in np.array_split(np.arange(len(times)), refits):
        windows.observe(batch(features, times, rows))
        events += filter(None, map(forecaster.new_warning, windows.jobs()))
    return events
