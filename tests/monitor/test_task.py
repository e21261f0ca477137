"""The task of a model whose labels have not come."""

import numpy as np

from benchmarks.reproduce.service_streams import stream, watch_of
from driftwire.monitor.status import ModelStatus


def task_after(*batches):
    watch, status = watch_of(), ModelStatus("fraud")
    for batch in batches:
        watch.observe(batch)
    watch.describe(status)
    return status.task


def test_scores_without_labels_are_a_classifiers():
    scores = np.random.default_rng(0).beta(1, 8, 400)
    assert task_after(stream(scores)) == "classification"
    assert task_after(stream(scores + 1)) == "regression"


def test_late_labels_show_that_the_scores_were_shares():
    shares, labels = np.random.default_rng(0).random((2, 400))
    assert task_after(stream(shares), stream(shares, labels)) == "regression"
