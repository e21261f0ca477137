"""What each setting may be, beyond its type."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from driftwire.config.paths import Path
from driftwire.config.schema import RATES
from driftwire.config.settings import Key, Settings, spelled
from driftwire.config.sources import MODEL_FIELD
from driftwire.config.spelling import start_time
from driftwire.errors import ConfigError
from driftwire.events import ANY_MODEL

MOST_SEGMENT_KEYS = 4
MOST_CATEGORIES = 250
LONGEST_NAME = 200
"""Of a model or a feature, in characters."""

_FLOORS, _CEILINGS = ("recall", "precision", "accuracy", "f1", "auc"), ("rmse", "mae")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_TOPIC_RULE = "a Kafka name: letters, digits, dots, dashes and underscores"

_Check = Callable[[Any], str | None]
"""Gives what the value must be, if it is not that."""


def _unless(allowed: Callable[[Any], object], wanted: str) -> _Check:
    return lambda value: None if allowed(value) else wanted


def _between(least: int, most: int) -> _Check:
    return _unless(lambda value: least <= value <= most, f"from {least:,} to {most:,}")


def _per_rate(value: float | Mapping[str, float]) -> str | None:
    if not isinstance(value, Mapping):
        return _share(value)
    if not set(value) <= set(RATES):
        return f"a number, or one for each of {', '.join(RATES)}"
    return next(filter(None, map(_share, value.values())), None)


def _objectives(limits: Mapping[str, float]) -> str | None:
    for name, limit in limits.items():
        if name in _FLOORS and not 0 < limit < 1:
            return f"a share above 0 and below 1 for {name}, such as 0.7"
        if name in _CEILINGS and not 1e-50 <= limit <= 1e50:
            return f"above 0 for {name}, in the target's units"
        if name not in _FLOORS + _CEILINGS:
            return f"floors on {', '.join(_FLOORS)}, or ceilings on {' and '.join(_CEILINGS)}"
    return None


def _budget(value: int | timedelta) -> str | None:
    return None if isinstance(value, timedelta) or value >= 100 else "at least 100 records, or a duration"


def _zone(name: str) -> str | None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return "a time zone's name, such as UTC or Europe/Oslo"
    return None


def _paths(value: str | tuple[str, ...] | Mapping[str, str]) -> str | None:
    texts = [value] if isinstance(value, str) else value.values() if isinstance(value, Mapping) else value
    try:
        for text in texts:
            Path(text)
    except ValueError as error:
        return str(error)
    return None


def _source_topic(name: str) -> str | None:
    if not name or _TOPIC.fullmatch(name.replace(MODEL_FIELD, "x", 1).replace("*", "x")):
        return None
    return f"{_TOPIC_RULE}, or a pattern of those with * and at most one {MODEL_FIELD}"


def _start(text: str) -> str | None:
    try:
        if text not in ("earliest", "latest"):
            start_time(text, datetime.now(UTC))
    except ValueError:
        return "earliest, latest, a time such as 2026-03-01T12:00Z, or a duration before now such as 7d"
    return None


def _sasl_extensions(extensions: Mapping[str, str]) -> str | None:
    """RFC 7628, section 3.1. librdkafka takes no space or comma in a value."""
    for name, value in extensions.items():
        if name == "auth" or not re.fullmatch("[A-Za-z]+", name) or not re.fullmatch(r"[!-+\--~]+", value):
            return "names of letters, other than auth, with values of ASCII that hold no space or comma"
    return None


def _segments(keys: tuple[str, ...]) -> str | None:
    if len(keys) > MOST_SEGMENT_KEYS or len(set(keys)) < len(keys):
        return f"at most {MOST_SEGMENT_KEYS} different keys"
    return None


_share = _unless(lambda value: 0 < value < 1, "above 0 and below 1")
_up_to_one = _unless(lambda value: 0 < value <= 1, "above 0 and at most 1")
_positive = _unless(lambda value: value > 0, "above 0")
_not_negative = _unless(lambda value: value >= 0, "0 or more")
_topic = _unless(_TOPIC.fullmatch, _TOPIC_RULE)
_KINDS = ("predictions", "labels", "features")
_PATHS = ("model", "id", "row", "time", "prediction", "label", "features", "score")

_CHECKS: dict[str, _Check] = {
    "group": _unless(lambda name: _TOPIC.fullmatch(name) and len(name) <= LONGEST_NAME, _TOPIC_RULE),
    "kafka.brokers": _unless(str.strip, "HOST:PORT, or several with commas between"),
    "kafka.start": _start,
    "kafka.oauth_extensions": _sasl_extensions,
    "kafka.aws_region": _unless(re.compile(r"[a-z]+(-[a-z]+)+-\d+").fullmatch, "a region such as eu-west-1"),
    "registry.url": _unless(
        lambda url: "://" in url and "@" not in url,
        "a URL such as https://registry:8081, with any login in registry.username and registry.password",
    ),
    **{f"topics.{kind}": _source_topic for kind in _KINDS},
    **dict.fromkeys(("topics.events", "topics.forecasts", "topics.dead_letters"), _topic),
    "topics.partitions": _between(1, 1024),
    "topics.replication": _between(1, 32),
    "http.port": _between(0, 65_535),
    "http.feature_series": _not_negative,
    "limits.record_bytes": _between(64, 2**27),
    "limits.nesting": _between(2, 200),
    "limits.features": _between(1, 10_000),
    "limits.batch_rows": _between(1, 65_535),
    "limits.categories": _between(2, MOST_CATEGORIES),
    "limits.segments": _between(1, 10_000),
    "limits.models": _positive,
    "limits.held_predictions": _positive,
    "limits.merge_rows": _positive,
    **{f"{kind}.topic": _source_topic for kind in _KINDS},
    **{f"{kind}.{path}": _paths for kind in _KINDS for path in _PATHS},
    "timezone": _zone,
    "segments": _segments,
    **dict.fromkeys(
        ("feature_names", "output_names"),
        _unless(lambda names: len(set(names)) == len(names), "names that all differ"),
    ),
    "vectors": _unless(
        lambda names: all(name.count("*") <= 1 for name in names), "names, each with at most one *"
    ),
    "vector_length": _between(2, 10_000),
    "false_alarm_every": _budget,
    "reference": _between(1, 10**15),
    "least_change": _between(0, 1_000_000),
    "objectives": _objectives,
    **dict.fromkeys(("lfr.decay", "lfr.warn", "lfr.detect"), _per_rate),
    "slwe.decay": _share,
    "slwe.threshold": _positive,
    "slwe.bins": _between(2, 100),
    "drifter.k": _between(1, 10_000),
    "drifter.window": _between(1, 10**9),
    "drifter.c": _not_negative,
    "tdx.horizons": _unless(lambda horizons: len(horizons) <= 8, "at most 8 durations"),
    "tdx.max_distance": _up_to_one,
    "tdx.max_outside": _up_to_one,
    "tdx.bases": _between(2, 200),
    "tdx.bandwidth": _positive,
    "tdx.order": _between(0, 6),
    "tdx.penalty": _not_negative,
    "tdx.half_life": _positive,
}


def is_model_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_NAME and name.isprintable() and name != ANY_MODEL


def check_ranges(settings: Settings) -> None:
    for key, (value, origin) in settings.items():
        # The value is not shown: a URL or an address may hold a password.
        if wanted := _fault(key, value):
            raise ConfigError(f"{origin}: {spelled(key)} must be {wanted}.")


def _fault(key: Key, value: object) -> str | None:
    if key[0] == "models" and not is_model_name(key[1]):
        return f"under a model name of 1 to {LONGEST_NAME} printable characters, other than {ANY_MODEL}"
    for item in value if isinstance(value, tuple) else (value,):
        if item == timedelta(0) and key[-1] != "season":
            return "longer than 0"
    check = _CHECKS.get(".".join(key[{"models": 2, "defaults": 1}.get(key[0], 0) :]))
    return check(value) if check and value is not None else None
