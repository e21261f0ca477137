"""How a number is named for Prometheus, and drawn in the report and the dashboards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Metric(NamedTuple):
    name: str
    kind: Literal["gauge", "counter", "summary", "histogram"]
    help: str


class Reading(NamedTuple):
    metric: Metric
    labels: dict[str, str]
    value: float | None
    """None is left out."""
    suffix: str = ""


def gauge(name: str, help: str) -> Metric:
    return Metric(f"driftwire_{name}", "gauge", help)


def counter(name: str, help: str) -> Metric:
    return Metric(f"driftwire_{name}_total", "counter", help)


class Section(NamedTuple):
    """A heading of the report, and a row of the model's dashboard."""

    title: str
    lead: str


class Line(NamedTuple):
    legend: str
    metric: Metric
    style: Literal["value", "estimate", "reference", "threshold", "lower", "upper"] = "value"
    """`lower` and `upper` are the two edges of a band."""


@dataclass(frozen=True)
class Chart:
    """Detectors that declare the same section and title draw into one chart."""

    section: Section
    title: str
    lines: tuple[Line, ...]
    where: Mapping[str, str] = field(default_factory=dict)
    """The labels that a reading must have."""
    by: str | None = None
    """A label with a chart or a line for each of its values."""
    is_ratio: bool = False
