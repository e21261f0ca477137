"""Streams whose harm no single column shows. Each changes at row `at`, or never if that is past its end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.reproduce.service_streams import stream
from driftwire.monitor import contracts as flag
from driftwire.monitor.contracts import Observations
from driftwire.monitor.watch.batches import select
from driftwire.values import Floats

DAY = 86_400
_OF_A_LABEL = flag.PAIR | flag.LABEL | flag.LABEL_ARRIVED


class Classified(NamedTuple):
    labels: Floats
    predictions: Floats
    scores: Floats


def logistic(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-logits))


def from_logits(rng: np.random.Generator, true: Floats, claimed: Floats | None = None) -> Classified:
    """Labels follow the `true` logits, and scores the `claimed` ones."""
    scores = logistic(true if claimed is None else claimed)
    return Classified((rng.random(len(true)) < logistic(true)) * 1.0, (scores >= 0.5) * 1.0, scores)


def miscalibrated(rng: np.random.Generator, fault: str, rows: int = 10_000, at: int = 5000) -> Classified:
    """The decisions stay the same. `rank`: the size of a logit says nothing. `overconfident`: it doubles."""
    true, unrelated = rng.normal(0, np.sqrt(3), (2, rows))
    faulty = {"rank": np.copysign(unrelated, true), "overconfident": 2 * true}[fault]
    return from_logits(rng, true, np.concatenate([true[:at], faulty[at:]]))


def biased(rng: np.random.Generator, fault: str, rows: int = 10_000, at: int = 5000) -> tuple[Floats, Floats]:
    """Labels and predictions with an RMSE of 1. The bias does `appear` at 0.5, or `flip` from -0.5 to 0.5."""
    bias = np.where(np.arange(rows) < at, {"appear": 0.0, "flip": -0.5}[fault], 0.5)
    predictions = rng.normal(100, 10, rows)
    return predictions - rng.normal(bias, np.sqrt(1 - bias**2)), predictions


def applicants(rng: np.random.Generator, change: str, rows: int, at: int) -> tuple[Classified, Floats]:
    """A calibrated model and its four features, of which it ignores the last.

    `harmful` draws the others towards the boundary, `benign` spreads them, and `unused` moves the last.
    """
    features = rng.normal(size=(rows, 4))
    features[at:, :3] *= {"harmful": 0.6, "benign": 1.5, "unused": 1.0}[change]
    features[at:, 3] += change == "unused"
    return from_logits(rng, 1.5 * features[:, :3].sum(axis=1)), features


def scored(data: Classified, features: Floats | None = None, seconds: Floats | None = None) -> Observations:
    columns = {} if features is None else {f"x{place}": column for place, column in enumerate(features.T)}
    return replace(stream(data.predictions, data.labels, columns, seconds=seconds), score=data.scores)


def labels_late(whole: Observations, delay: int, labelled: int | None = None) -> Observations:
    """Each label comes in a row of its own, `delay` predictions later. Only the first `labelled` have one."""
    count = len(whole.flags)
    own = np.arange(max(min(count - delay, count if labelled is None else labelled), 0))
    order = np.argsort(np.concatenate([np.arange(count), own + delay + 0.5]))
    rows, is_label = np.concatenate([np.arange(count), own])[order], order >= count
    flags = np.where(is_label, _OF_A_LABEL, whole.flags[rows] & ~np.uint16(_OF_A_LABEL)).astype(np.uint16)
    late, now = select(whole, rows, slice(None), flags), whole.time[rows + delay * is_label]
    return replace(late, time=now, arrival=now, label=np.where(is_label, late.label, np.nan))
