"""What the estimators say when they are asked."""

from dataclasses import dataclass

TRUSTED_LABELS = 2000
"""With fewer, an estimate of `car_loan`'s accuracy can be further off than a constant."""
BAND = 3.0
"""Standard errors on each side of an estimate."""
MOVED = 2.5
"""The standard errors that make a movement. It raises no alarm, so it needs less evidence than a drift."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """A measure over the latest predictions, and the band in which their labels should put it."""

    value: float
    low: float
    high: float
    reference: float | None
    """The estimate for the reference period."""


@dataclass(frozen=True, slots=True)
class Movement:
    """An estimate over the latest few predictions, against its reference."""

    measure: str
    before: float
    after: float
    moved: bool
    """Whether the difference is worth reporting, and more than chance."""
    worse: bool
