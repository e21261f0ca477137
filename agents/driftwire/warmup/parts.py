"""Small runs on made-up rows, each of which calls one group of kernels."""

import sys
import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from driftwire.config.schema import Config, Format, Limits, ModelConfig
from driftwire.monitor import contracts as stream
from driftwire.values import DAY, Floats, Ints, number_name

_ROWS = 12_000
"""Enough for every detector to finish its reference."""
_EVERY_STREAM = (
    stream.PREDICTION | stream.FEATURES | stream.SCORED | stream.PAIR | stream.LABEL | stream.LABEL_ARRIVED
)


def _times() -> Ints:
    return np.arange(_ROWS) * (30 * DAY // _ROWS) + 20_000 * DAY


def _watch(predictions: Floats, labels: Floats, features: Floats, scores: Floats) -> None:
    from driftwire.monitor.forecast import forecast
    from driftwire.monitor.watch import ModelWatch

    rows, times = np.arange(_ROWS), _times()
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
        score=scores,
    )
    watch = ModelWatch("warm-up", ModelConfig(), Limits())
    watch.observe(batch)
    for job in watch.forecast_jobs():
        forecast(job)


def _creeping() -> Floats:
    values = np.random.default_rng(0).normal(size=(_ROWS, 3)) + np.linspace(-1, 1, _ROWS)[:, None]
    return np.asarray(values)


def methods() -> None:
    """The part of `classification` that a replay or a worker comes to last."""
    from driftwire.monitor.budget import Budget
    from driftwire_models import LFR, BiasDetector, JointDrift
    from driftwire_models.calendar import ShareAlarms

    alarms, times = ShareAlarms(Budget(None), "UTC"), _times()[: _ROWS // 10]
    alarms.add_column(2)
    alarms.update((times % DAY < DAY // 2).astype(np.int16)[:, None], times)
    values = _creeping()[: len(times)]
    JointDrift(reference=400).update_many(values)
    LFR().update_many(1 * (values[:, 0] > 0), 1 * (values[:, 1] > 0))
    BiasDetector().update_many(values[:, 0], values[:, 1])


def classification() -> None:
    values = _creeping()
    score = 1 / (1 + np.exp(-values[:, 0]))
    _watch(
        np.where(score >= 0.5, 1.0, 0.0),
        np.where(values[:, 0] > values[:, 2], 1.0, 0.0),
        values[:, :2].copy(),
        score,
    )


def regression() -> None:
    values = _creeping()
    _watch(values[:, 0] ** 2, values[:, 1] ** 2, values[:, :2].copy(), np.full(_ROWS, np.nan))


def join() -> None:
    from driftwire.formats.files import FileOptions, open_history
    from driftwire.monitor.join.join import KERNEL
    from driftwire.replay.run import Replay

    KERNEL.rows_left = 0
    with tempfile.TemporaryDirectory() as folder:
        path, config = Path(folder) / "rows.csv", Config()
        lines = (f"{row},{row % 2},{row // 2 % 2},{row % 7}\n" for row in range(100))
        path.write_text("id,prediction,label,x\n" + "".join(lines))
        with open_history([path], config, FileOptions()) as history:
            list(Replay(history, config, {}).events())


def vectors() -> None:
    from driftwire_models.joint import EmbeddingDrift

    EmbeddingDrift(reference=400).update_many(_creeping()[:400])


def messages() -> None:
    from driftwire.formats.router import Router
    from driftwire.workers.runtime import records

    Router(Config(), 1).warm_up()
    records.warm_up()


def formats() -> None:
    """A worker compiles only those that its config uses."""
    from driftwire.formats.scan.tokens import PARTS
    from driftwire.formats.scan.warm_up import warm_up

    warm_up(get_args(Format), PARTS)


if __name__ == "__main__":
    for part in sys.argv[1:]:
        {
            function.__name__: function
            for function in (join, methods, classification, messages, regression, formats, vectors)
        }[part]()
