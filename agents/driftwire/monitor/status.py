"""A model's present condition, for metrics, the status route and the report."""

from typing import Literal

import msgspec

Phase = Literal["warming_up", "watching", "drifted", "needs_labels", "blind"]


OUTPUTS = ("prediction", "label")


def shares_key(feature: str) -> str:
    """A feature's key in `ModelStatus.shares`: its name, unless the predictions or labels have that one."""
    return f"features.{feature}" if feature in OUTPUTS else feature


class Sampled(msgspec.Struct):
    metric: str
    labels: dict[str, str]
    """Besides `model`."""
    value: float


class Rate(msgspec.Struct):
    value: float
    reference: float | None = None
    lower: float | None = None
    upper: float | None = None


class Band(msgspec.Struct):
    """A share as the calendar expects it now, and the range in which an hour of it raises no alarm."""

    expected: float
    lower: float
    upper: float


class DrifterStatus(msgspec.Struct):
    indicator: float | None = None
    threshold: float | None = None
    estimated_error: float | None = None
    """RMSE in the target's units, once labels were seen."""


class EstimateStatus(msgspec.Struct):
    """Performance estimated without labels. The keys are accuracy, recall, precision, f1 and auc, or rmse."""

    estimated: dict[str, Rate]
    measured: dict[str, float]
    """A classifier's, of the latest predictions that got a label."""
    labels: int
    is_trusted: bool


class ErrorStatus(msgspec.Struct):
    """A regression's measured RMSE."""

    recent: float
    reference: float | None = None


class Degradation(msgspec.Struct, frozen=True):
    """A measure that is worse than the model's reference, or than one of its objectives."""

    detector: str
    subject: str
    """These two are those of its events."""
    measure: str
    """As a sentence begins, such as "Recall of fraud"."""
    reference: float
    """The level that it is held against. It stays the same however many steps the harm takes."""
    value: float
    since: int
    is_ratio: bool = True
    against: Literal["reference", "floor", "ceiling"] = "reference"

    # The watch fills in the rest.
    segment: str | None = None
    summary: str = ""
    incident: str | None = None
    """The latest incident that reported it."""
    related: list[str] = []
    """The inputs that drifted or had a fault at that time."""


class Alarm(msgspec.Struct):
    """The figures of a subject's latest drift."""

    subject: tuple[str, str, str | None]
    """As in `Incident.subjects`."""
    since: int
    before: float | None = None
    after: float | None = None
    category: str | None = None
    """If they are shares: the category that moved most."""


class Incident(msgspec.Struct):
    id: str
    since: int
    summary: str
    subjects: list[tuple[str, str, str | None]]
    """Detector, subject and segment of everything in it that has not settled."""
    alarms: list[Alarm] = []


class Blind(msgspec.Struct):
    """Something that a detector cannot see."""

    detector: str
    """Its key in `ModelStatus.phases`."""
    part: str | None
    """The one column or class that it cannot see. None is everything, and makes its phase `blind`."""
    cause: str
    summary: str
    remedy: str
    since: int


class VectorStatus(msgspec.Struct):
    """Its clusters' shares are in `ModelStatus.shares`."""

    dimensions: int
    before: list[list[float]] = []
    after: list[list[float]] = []
    """Records on either side of its latest drift, as points on two axes."""


class LabelDelay(msgspec.Struct):
    """A histogram of the seconds from a prediction to its label."""

    bounds: list[float] = []
    counts: list[int] = []
    """Not cumulative; one more than `bounds`."""
    total: float = 0.0


class ModelStatus(msgspec.Struct):
    """Times are microseconds since 1970."""

    model: str
    task: str | None = None
    phases: dict[str, Phase] = {}
    """By the `name` of each detector's declaration, and `tdx`."""
    blind: list[Blind] = []
    unwatched: dict[str, str] = {}
    """The features that have come but that no detector watches, each with the reason."""
    rates: dict[str, Rate] = {}
    shares: dict[str, dict[str, float]] = {}
    """By subject, then by category or bin. See `shares_key` for features."""
    outputs: list[str] = []
    """Empty unless it has several. Their shares are under `prediction[NAME]` and `label[NAME]`."""
    vectors: dict[str, VectorStatus] = {}
    observed: dict[str, dict[str, int]] = {}
    """Like `shares`, but the records so far. `shares` are estimates since the last change."""
    expected: dict[str, dict[str, Band]] = {}
    """Like `shares`, for the subjects that have a daily or weekly cycle."""
    calendar: float | None = None
    """The share of the week that the calendar has seen. None if it is off, or the records have no times."""
    time_features: dict[str, str] = {}
    """The features that only tell the time, each with its kind. They raise nothing by running on."""
    readings: list[Sampled] = []
    """The values of the detectors' own metrics."""
    drifter: DrifterStatus | None = None
    error: ErrorStatus | None = None
    estimate: EstimateStatus | None = None
    missing: dict[str, int] = {}
    """Missing values so far, by feature."""
    degraded: list[Degradation] = []
    """Those of the whole model first, then those of its segments."""
    incidents: list[Incident] = []
    events: dict[str, dict[str, int]] = {}
    """Events so far, by detector and then kind."""
    records: dict[str, int] = {}
    """Rows so far: `predictions`, `labels`, `features`, `refused`."""
    joins: dict[str, int] = {}
    """Rows so far, by the outcome of their join."""
    odd_times: dict[str, int] = {}
    """Rows so far whose time was `late`, `future` or `ancient`."""
    waiting: int = 0
    """Predictions held that have no label."""
    sample_rate: float = 1.0
    """The share of waiting predictions that are held once they are no longer recent."""
    label_delay: LabelDelay = msgspec.field(default_factory=LabelDelay)
    last_time: int | None = None
    """Event time of the latest prediction or feature vector."""
    last_arrival: int | None = None


class PartitionStatus(msgspec.Struct):
    """One partition of the internal log."""

    models: int
    held_rows: int
    counts: dict[str, int]
    """`rows`, `repeated_rows`, `forced_rows`, `rows_over_model_limit`."""
    quiet_sources: dict[str, int] = {}
    """Source partitions that are `idle` or `stalled` now."""
