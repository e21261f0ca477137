"""Joined streams of one model, as its watch receives them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from driftwire.config.schema import Limits, ModelConfig
from driftwire.events import Event
from driftwire.monitor import contracts as flag
from driftwire.monitor.contracts import Observations
from driftwire.monitor.watch import ModelWatch
from driftwire.monitor.watch.batches import stretch
from driftwire.values import SECOND, Floats, number_name, text_code

START = 1_767_225_600 * SECOND
"""2026-01-01 00:00 UTC."""

_TEXTS: dict[float, str] = {}


def name_of(value: float) -> str:
    return _TEXTS.get(value) or number_name(float(value))


def coded(values: Any) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind != "U":
        return array.astype(float)
    texts, places = np.unique(array, return_inverse=True)
    codes = [text_code(text) for text in texts.tolist()]
    _TEXTS.update(zip(codes, texts.tolist(), strict=True))
    return np.array(codes)[places]


def stream(
    predictions: Any = None,
    labels: Any = None,
    features: Mapping[str, Any] = {},
    segments: Sequence[Any] = (),
    *,
    seconds: Any = None,
    flags: Any = None,
) -> Observations:
    """Each row has all the parts that are given, unless `flags` say otherwise. By default a row a second."""
    rows = len(next(part for part in (predictions, *features.values(), flags) if part is not None))
    if flags is None:
        flags = flag.FEATURES * bool(features)
        if predictions is not None:
            flags |= flag.PREDICTION | flag.SCORED * bool(features) | flag.SEGMENT * bool(segments)
        if labels is not None:
            flags |= flag.PAIR | flag.LABEL | flag.LABEL_ARRIVED
    flags = np.full(rows, flags, np.uint16)
    time = START + (SECOND * np.asarray(np.arange(rows) if seconds is None else seconds)).astype(np.int64)

    def matrix(columns: Iterable[Any]) -> Floats:
        return np.column_stack([np.empty((rows, 0)), *map(coded, columns)])

    return Observations(
        flags=flags,
        time=time,
        arrival=time,
        predicted_at=time,
        sequence=np.cumsum(flags & flag.PREDICTION, dtype=np.int64) - 1,
        prediction=np.full(rows, np.nan) if predictions is None else coded(predictions),
        label=np.full(rows, np.nan) if labels is None else coded(labels),
        segments=matrix(segments),
        feature_names=list(features),
        features=matrix(features.values())[flags & (flag.FEATURES | flag.SCORED) != 0],
        name_of=name_of,
    )


def parts(whole: Observations, cuts: Iterable[int]) -> list[Observations]:
    edges = sorted({0, *cuts, len(whole.flags)})
    return [stretch(whole, start, stop) for start, stop in pairwise(edges)]


def watch_of(limits: Limits | None = None, **settings: Any) -> ModelWatch:
    return ModelWatch("fraud", ModelConfig(**settings), limits or Limits())


def events_of(whole: Observations, limits: Limits | None = None, **settings: Any) -> list[Event]:
    return watch_of(limits, **settings).observe(whole)


def classified(rng: np.random.Generator, recall: Any, specificity: Any = 0.9, share: Any = 0.3) -> Any:
    """Predictions and labels, as many as `recall` has values."""
    labels = rng.random(len(recall)) < share
    return labels == (rng.random(len(recall)) < np.where(labels, recall, specificity)), labels


def steps(*levels: tuple[int, float]) -> Floats:
    """Each level is a number of records and their value."""
    return np.concatenate([np.full(records, float(value)) for records, value in levels])
