"""The public data sets of Drifter's paper, each as features, predictions and labels."""

import numpy as np

AQ_TRAINING = 3677
AQ_ERROR = 0.760413
"""Twice the model's cross-validated RMSE: a window with more error than this has drifted."""


def air_quality(data):
    table = np.genfromtxt(data / "aq_scored.csv", delimiter=",", skip_header=1)
    return table[:, 1:12], table[:, 13], table[:, 12]


def bike(data):
    table = np.genfromtxt(data / "bike_scored.csv", delimiter=",", skip_header=1)
    return table[:, 1:9], table[:, 9], table[:, 10]


def f1(alarms, truth):
    return float(2 * np.sum(alarms & truth) / max(alarms.sum() + truth.sum(), 1))
