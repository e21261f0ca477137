"""Counts are kept in as few bits as fit, and none is lost when they outgrow those."""

import numpy as np

from driftwire.monitor.forecast.histograms import REFERENCE, SAMPLE, Histograms


def test_counts_widen_before_they_overflow():
    histograms, columns = Histograms(), np.zeros(1, np.int64)
    histograms.add(["x"])
    histograms.start(0, np.linspace(0, 1, SAMPLE))
    histograms.pack()
    total = 0
    for rows, size in ((255, 1), (1, 2), (65_279, 2), (1, 4)):
        histograms.count(np.full((rows, 1), 0.5), columns, total, REFERENCE - 1, 0)
        histograms.pack()
        total += rows
        assert histograms.packed.itemsize == size
        assert histograms.packed[0].sum(axis=1).tolist() == [0] * (REFERENCE - 1) + [total, SAMPLE]
        assert np.array_equal(Histograms.from_state(histograms.to_state()).packed, histograms.packed)
