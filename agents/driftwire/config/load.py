"""Builds the config. Later wins: the defaults, the file, the environment, the command line."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

from driftwire.config.document import Entry, read_document
from driftwire.config.environment import environment_entries
from driftwire.config.ranges import check_ranges
from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Config, LFRConfig, ModelConfig
from driftwire.config.settings import Key, Settings, read_settings
from driftwire.config.sources import check_sources
from driftwire.errors import ConfigError

_Section = TypeVar("_Section")
_COMMAND_LINE = "The command line"
# The limits of `LFR.paper`, repeated here because importing it would load numba.
_MOST_DECAY, _MOST_LEVEL = 0.999, 0.5


def load_config(path: Path | None, overrides: Mapping[str, object] = {}) -> Config:
    """`overrides` has dotted keys, such as `kafka.brokers` or `task`. One whose value is None is left out."""
    settings = read_settings(read_document(path)) if path else {}
    models = [key[1] for key in settings if key[0] == "models" and len(key) == 2]
    for key, entry in environment_entries(models):
        settings |= _read_one(key, entry)
    for dotted, value in overrides.items():
        if value is not None:
            settings |= _read_one(tuple(dotted.split(".")), _entry(value))
    check_ranges(settings)
    config = _build(settings)
    check_sources(config)
    for name, model in (("", config.defaults), *config.models.items()):
        if fault := _judging_fault(model) or _paper_fault(model.lfr):
            raise ConfigError(f"models.{name}.{fault}" if name else fault)
    return config


def _judging_fault(model: ModelConfig) -> str | None:
    if model.default_label is not None and model.judge_order == "label":
        return (
            "default_label cannot go with `judge_order: label`: one class would come a whole `label_wait` "
            "after the other. Set `judge_order: prediction`."
        )
    return None


def _paper_fault(lfr: LFRConfig) -> str | None:
    if not (lfr.enabled and lfr.paper):
        return None
    if max(lfr.by_rate("decay").values()) > _MOST_DECAY:
        return f"lfr.decay must be at most {_MOST_DECAY}. For a longer memory, leave out `lfr.paper`."
    for (rate, warn), detect in zip(lfr.by_rate("warn").items(), lfr.by_rate("detect").values(), strict=True):
        if warn >= _MOST_LEVEL:
            return f"lfr.warn must be below {_MOST_LEVEL}: it is the chance of a false warning at each test."
        if detect > warn:
            return (
                f"lfr.detect must be at most lfr.warn, but for {rate} they are {detect:g} and {warn:g}. "
                "Lower lfr.detect, or raise lfr.warn."
            )
    return None


def _read_one(key: Key, entry: Entry) -> Settings:
    for name in reversed(key):
        entry = Entry({name: entry}, entry.origin)
    return read_settings(entry)


def _entry(value: object) -> Entry:
    if isinstance(value, Mapping):
        return Entry({str(name): _entry(item) for name, item in value.items()}, _COMMAND_LINE)
    if isinstance(value, list | tuple):
        return Entry([_entry(item) for item in value], _COMMAND_LINE)
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}s"
    return Entry(None if value is None else str(value), _COMMAND_LINE)


def _build(settings: Settings) -> Config:
    values = {key: setting.value for key, setting in settings.items()}
    config = _with(Config(), {key: value for key, value in values.items() if key[0] != "models"})
    own = _by_first_name({key[1:]: value for key, value in values.items() if key[0] == "models"})
    models = {name: _with(config.defaults, changes) for name, changes in own.items()}
    mapped = {name: _with_mapped_classes(model) for name, model in models.items()}
    return dataclasses.replace(config, defaults=_with_mapped_classes(config.defaults), models=mapped)


def _with_mapped_classes(model: ModelConfig) -> ModelConfig:
    """`default_label` is a label like any other, and `positive_class` may be written as one."""
    if not model.label_map:
        return model
    classes = {scalar_code(label): value for label, value in model.label_map.items()}
    default, positive = model.default_label, model.positive_class
    if scalar_code(positive) not in map(scalar_code, classes.values()):
        positive = classes.get(scalar_code(positive), positive)
    default = classes.get(scalar_code(default), default)
    return dataclasses.replace(model, default_label=default, positive_class=positive)


def _with(section: _Section, values: Mapping[Key, object]) -> _Section:
    changes = {
        name: inner[()] if () in inner else _with(getattr(section, name), inner)
        for name, inner in _by_first_name(values).items()
    }
    original: Any = section
    changed: _Section = dataclasses.replace(original, **changes)
    return changed


def _by_first_name(values: Mapping[Key, object]) -> dict[str, dict[Key, object]]:
    groups: dict[str, dict[Key, object]] = defaultdict(dict)
    for key, value in values.items():
        if key:
            groups[key[0]][key[1:]] = value
    return groups
