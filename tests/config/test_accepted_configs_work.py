"""Any config either is refused at load, or runs."""

import json
import random
from collections.abc import Mapping
from datetime import timedelta
from functools import cache
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

from driftwire.config.load import load_config
from driftwire.config.schema import Limits, ModelConfig
from driftwire.config.settings import keys_of, types_of
from driftwire.errors import ConfigError
from driftwire.log import Source
from driftwire.monitor.forecast import Forecaster
from driftwire.monitor.model import ModelMonitor
from driftwire.monitor.partition import Monitor
from tests.monitor.logs import Store, chunk
from tests.monitor.streams import classified

EDGES = {
    bool: [True, False],
    int: [-1, 0, 1, 2, 6, 100, 250, 10_000, 2**63 - 1],
    float: [-1, 0, 1e-300, 1e-6, 0.01, 0.5, 0.95, 0.9995, 1, 2, 1e300],
    timedelta: ["0s", "0.001ms", "1s", "1h", "1000y"],
    str: ["amount", "country", "tpr", "recall", "rmse", "1", "Europe/Oslo"],
}
ROWS = 1400


def edges(kind):
    origin, options = get_origin(kind), get_args(kind)
    if origin is Literal:
        return list(options)
    if origin is tuple:
        return [[value] for value in edges(options[0])] + [edges(options[0])[-2:]]
    if origin is Mapping:
        return [{key: value} for key in ("tpr", "recall", "rmse") for value in edges(options[1])]
    return [value for option in options for value in edges(option)] if options else EDGES.get(kind, [])


def settings_of(section, prefix=""):
    for key in keys_of(section):
        kind = section
        for name in key:
            kind = types_of(kind)[name]
        # Paths and topics are the router's.
        if key[0] not in ("predictions", "labels", "features") and edges(kind):
            yield prefix + ".".join(key), edges(kind)


SETTINGS = dict(settings_of(ModelConfig)) | dict(settings_of(Limits, "limits."))


@cache
def records():
    rng = np.random.default_rng(0)
    classes = [
        record | {"model": "classes", "score": (record["prediction"] + rng.random()) / 2}
        for record in classified(ROWS, change=1100, features=True)
    ]
    numbers = [
        record
        | {"model": "numbers", "prediction": amount**2, "label": amount**2 + rng.normal(), "score": None}
        for record in classes
        if (amount := record["features"]["amount"])
    ]
    return classes + numbers


def run(config, monkeypatch):
    """The rows that each model's join took. A failure is raised, where a worker would set the model aside."""
    failures, take = [], ModelMonitor.take

    def watched(*arguments):
        try:
            return take(*arguments)
        except Exception as error:
            failures.append(error)
            raise

    monkeypatch.setattr(ModelMonitor, "take", watched)
    segments = len(config.defaults.segments)
    rows = [record | {"segments": record["segments"] * segments} for record in records()]
    monitor, store = Monitor(config), Store()
    events = monitor.feed(chunk(Source("all", 0), rows)) + monitor.drain()
    if failures:
        raise failures[0]
    assert all(json.loads(event.to_json())["summary"] for event in events)
    store.save(monitor)
    restored = store.restore(config)
    assert restored.changes == []
    for job in restored.forecast_jobs("classes"):
        Forecaster().refit(job)
    return [restored.status(model).records["predictions"] for model in restored.models()]


def accepted(seed):
    """Takes edge values for a random third of the keys, and keeps those that the loader allows."""
    chance, chosen = random.Random(seed), {}
    for key in chance.sample(sorted(SETTINGS), len(SETTINGS) // 3):
        for value in chance.sample(SETTINGS[key], len(SETTINGS[key])):
            try:
                load_config(None, chosen | {key: value})
            except ConfigError:
                continue
            chosen[key] = value
            break
    return chosen


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.soak) for n in range(12, 80))]
)
def test_a_config_that_loads_runs(seed, monkeypatch):
    settings = accepted(seed)
    print(settings)
    assert run(load_config(None, settings), monkeypatch)[0] == ROWS


@pytest.mark.parametrize("settings", [{"least_change": 1}, {"lfr.paper": True, "lfr.decay": {"tpr": 0.95}}])
def test_documented_values_run(settings, monkeypatch):
    assert run(load_config(None, settings), monkeypatch) == [ROWS, ROWS]


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("lfr.decay", 0.9995, "at most 0.999"),
        ("lfr.warn", 1e-6, "Lower lfr.detect"),
        ("lfr.warn", 0.6, "below 0.5"),
    ],
)
def test_what_the_papers_lfr_cannot_do_is_refused_only_where_it_runs(key, value, advice):
    load_config(None, {key: value})
    with pytest.raises(ConfigError, match=advice):
        load_config(None, {"lfr.paper": True, key: value})
