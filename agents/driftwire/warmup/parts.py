"""Fills numba's cache with the detectors' kernels, on a second core, while the worker compiles its join."""

import numpy as np

from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor import contracts as stream
from driftwire.monitor.forecast import forecast
from driftwire.monitor.watch import ModelWatch
from driftwire.values import DAY, Floats, number_name

_ROWS = 3000
_EVERY_STREAM = (
    stream.PREDICTION | stream.FEATURES | stream.SCORED | stream.PAIR | stream.LABEL | stream.LABEL_ARRIVED
)


def _watch(predictions: Floats, labels: Floats, features: Floats) -> None:
    rows = np.arange(_ROWS)
    times = rows * (30 * DAY // _ROWS) + 20_000 * DAY
    batch = stream.Observations(
        flags=np.full(_ROWS, _EVERY_STREAM, np.uint16),
        time=times,
        arrival=times,
        predicted_at=times,
        sequence=rows,
        prediction=predictions,
        label=labels,
        segments=np.empty((_ROWS, 0)),
        feature_names=["a", "b"],
        features=features,
        name_of=number_name,
    )
    watch = ModelWatch("rehearsal", ModelConfig(), Limits())
    watch.observe(batch)
    for job in watch.forecast_jobs():
        forecast(job)


if __name__ == "__main__":
    values = np.random.default_rng(0).normal(size=(_ROWS, 2)) + np.linspace(-1, 1, _ROWS)[:, None]
    _watch(np.sign(values[:, 0]), np.sign(values[:, 1]), values)
    _watch(values[:, 0] ** 2, values[:, 1] ** 2, values)
