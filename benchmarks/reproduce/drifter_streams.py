"""Streams for the regression watchers, as the join would hand them over."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from driftwire import plain
from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import PAIR, PREDICTION, SCORED, Observations
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.status import ModelStatus
from driftwire.values import SECOND, number_name


def autoregressive(rng, shape, persistence):
    """Stationary AR(1) columns with a standard deviation of 1."""
    shocks = rng.normal(size=shape)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks, axis=0)


SLOW = 2 ** (-1 / 150)

FEATURES = {
    "independent": lambda rng, n: rng.normal(size=(n, 5)),
    "Student t, 3": lambda rng, n: rng.standard_t(3, (n, 5)),
    "log-normal": lambda rng, n: rng.lognormal(size=(n, 5)),
    "AR(1), 0.9": lambda rng, n: autoregressive(rng, (n, 5), 0.9),
    "AR(1), 0.98": lambda rng, n: autoregressive(rng, (n, 5), 0.98),
    "AR(1), half-life 150": lambda rng, n: autoregressive(rng, (n, 5), SLOW),
    "the same, one feature": lambda rng, n: autoregressive(rng, (n, 1), SLOW),
}
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "Student t, 3": lambda rng, n: rng.standard_t(3, n),
    "Student t, 1.5": lambda rng, n: rng.standard_t(1.5, n),
    "mostly zero": lambda rng, n: 1.0 * (rng.random(n) < 0.02),
    "AR(1), 0.9": lambda rng, n: autoregressive(rng, n, 0.9),
    "AR(1), half-life 150": lambda rng, n: autoregressive(rng, n, SLOW),
    "clustered volatility": lambda rng, n: rng.normal(size=n) * np.exp(autoregressive(rng, n, 0.98) / 2),
    "daily cycle": lambda rng, n: rng.normal(size=n) * (1 + np.sin(np.arange(n) * 2 * np.pi / 288) / 2),
    "noise plus a wandering bias": lambda rng, n: rng.normal(size=n) + autoregressive(rng, n, SLOW),
}


def stream(predictions, features=None, labels=None, *, delay=0, names=None):
    """One prediction a second. A label comes on its prediction's row, or on its own `delay` records later."""
    count = len(predictions)
    features = np.empty((0, 0)) if features is None else features
    sequence = np.arange(count)
    flags = np.full(count, PREDICTION | (SCORED if len(features) else 0), dtype=np.uint16)
    time = sequence
    if labels is not None and delay:
        time = np.concatenate([sequence, sequence + delay])
        order = np.argsort(time, kind="stable")
        flags = np.concatenate([flags, np.full(count, PAIR, dtype=np.uint16)])[order]
        sequence, time = np.tile(sequence, 2)[order], time[order]
    elif labels is not None:
        flags |= PAIR
    label = np.where(flags & PAIR, np.nan if labels is None else labels[sequence], np.nan)
    names = names or [f"x{column}" for column in range(features.shape[1])]
    return Observations(
        flags=flags,
        time=time * SECOND,
        arrival=time * SECOND,
        predicted_at=sequence * SECOND,
        sequence=sequence,
        prediction=predictions[sequence],
        label=label,
        segments=np.empty((len(flags), 0)),
        feature_names=names,
        features=features,
        name_of=number_name,
    )


def pieces(batch, cuts):
    """The batch cut before each of these rows, each piece with its first row."""
    lines = np.concatenate([[0], np.cumsum(batch.flags & SCORED != 0)])
    by_row = ("flags", "time", "arrival", "predicted_at", "sequence", "prediction", "label", "segments")
    for start, stop in zip([0, *cuts], [*cuts, len(batch.flags)], strict=True):
        columns = {name: getattr(batch, name)[start:stop] for name in by_row}
        yield start, replace(batch, features=batch.features[lines[start] : lines[stop]], **columns)


def watch(kind, batch, *, every=3e6, cuts=(), restore=False, **settings):
    """The findings, and the watcher that gave them."""
    context = Context("price", ModelConfig(**settings))
    watcher, findings = kind(context), []
    for start, piece in pieces(batch, cuts):
        findings += [replace(found, row=found.row + int(start)) for found in watcher.observe(piece, every)]
        if restore:
            state, watcher = plain.decode(plain.encode(watcher.to_state())), kind(context)
            watcher.restore(state)
    return findings, watcher


def drifts(findings):
    return [found for found in findings if found.kind == "drift"]


def status_of(watcher):
    status = ModelStatus("price")
    watcher.describe(status)
    return status
