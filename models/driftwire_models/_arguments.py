"""Checks of the detectors' settings and saved states, with errors that say what is allowed."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

State = dict[str, Any]


def number(name: str, value: object, above: float, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not above < float(value) < below:
        allowed = f"finite and above {above}" if below == math.inf else f"above {above} and below {below}"
        raise ValueError(f"{name} must be {allowed}, not {value!r}")
    return float(value)


def whole(name: str, value: object, least: int, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ValueError(f"{name} must be {limit}, not {value!r}")
    return int(value)


def check_state(state: object, model: str, version: int) -> None:
    if not isinstance(state, Mapping) or state.get("model") != model or "version" not in state:
        raise ValueError(f"this is not a saved {model}: pass the result of {model}.to_state()")
    if state["version"] > version:
        raise ValueError(
            f"this {model} state has version {state['version']}, and this release reads up to version "
            f"{version}: upgrade driftwire"
        )
