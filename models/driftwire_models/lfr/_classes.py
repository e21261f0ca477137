"""The names of the rates, and which of two classes is the positive one."""

from collections.abc import Sequence

from driftwire_models.signals import Category

RATES = ("tpr", "tnr", "ppv", "npv")

_POSITIVE = {"1", "1.0", "true", "yes", "positive"}
_NEGATIVE = {"0", "0.0", "-1", "-1.0", "false", "no", "negative"}


def sounds_positive(name: Category) -> bool:
    return str(name).lower() in _POSITIVE


def sounds_negative(name: Category) -> bool:
    return str(name).lower() in _NEGATIVE


def positive_of(rarest_first: Sequence[Category]) -> Category | None:
    """None if the only class is a negative one."""
    candidates = [name for name in rarest_first if not sounds_negative(name)]
    if len(rarest_first) > 1:
        candidates += rarest_first
    return next(filter(sounds_positive, candidates), candidates[0] if candidates else None)
