"""Where each field lies among the single values of one shape of message."""

from typing import NamedTuple

import numpy as np

from driftwire.config.paths import Path
from driftwire.formats.fields import ABSENT, Fields
from driftwire.formats.messages import Refusal
from driftwire.formats.reading import Reading, segment_value
from driftwire.formats.rules import ValueRules, unwrapped
from driftwire.formats.scan.tokens import NO_TOKEN
from driftwire.formats.vectors import Vector
from driftwire.values import Ints

ID, TIME, PREDICTION, LABEL, MUST_BE_NULL, LONE_LABEL, SCORE, SEGMENTS = range(8)
"""Places in `Plan.fields`. Each holds a value's number from 1, but `LONE_LABEL`, which is a flag."""
IN_KEY = -1
"""In place of the id's number."""


class Plan(NamedTuple):
    fields: Ints
    names: list[str]
    features: Ints
    """The number of each named feature's value, negated if it is categorical."""
    names_score: bool = False


def has_key_id(reading: Reading) -> bool:
    return reading.paths["id"] == (Path("$key"),)


def plan_for(template: Fields, reading: Reading, rules: ValueRules) -> Plan | None:
    """None if messages of this shape are for the general reader."""
    try:
        found = reading.find_kinds(template) or {}
        features = found.get("features")
        # A single value in place of the features is an error unless it is null.
        lone = features if isinstance(features, int) else ABSENT
        values = reading.feature_values(template, features, rules) if lone is ABSENT else {}
    except Refusal:
        return None
    if Vector in map(type, values.values()):
        return None
    fields = [
        IN_KEY if has_key_id(reading) else template.first(reading.paths["id"])[0],
        template.first(reading.paths["time"])[0],
        *(unwrapped(found.get(kind, ABSENT)) for kind in ("predictions", "labels")),
        lone,
        int("labels" in found and "predictions" not in found),
        unwrapped(template.first(reading.paths["score"])[0]) if "predictions" in found else ABSENT,
        *(segment_value(key, values, template) for key in rules.segments),
    ]
    numbers = [NO_TOKEN if field is ABSENT else field for field in fields]
    if not all(isinstance(number, int) for number in numbers):
        return None
    kept = {name: n for name, n in values.items() if name not in rules.ignored and isinstance(n, int)}
    signed = [-number if name in rules.categorical else number for name, number in kept.items()]
    return Plan(np.array(numbers, np.int64), list(kept), np.array(signed, np.int64), reading.names_score)
