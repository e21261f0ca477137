"""A regression's errors, for the detectors that read them."""

import numpy as np

from driftwire.monitor.contracts import PAIR, Observations
from driftwire.monitor.metrics import gauge
from driftwire.values import LARGEST_NUMBER, Floats, Ints

ESTIMATED_RMSE = gauge("estimated_rmse", "The error estimated without labels, in the target's units.")


def residuals(batch: Observations) -> tuple[Ints, Floats]:
    """The rows of the pairs that are two numbers, and label less prediction for each."""
    rows = batch.rows(PAIR)
    label, prediction = batch.label[rows], batch.prediction[rows]
    numbers = np.maximum(np.abs(label), np.abs(prediction)) <= LARGEST_NUMBER
    return rows[numbers], label[numbers] - prediction[numbers]
