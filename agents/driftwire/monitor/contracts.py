"""What passes between the join, a model's watch and its detectors."""

from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftwire.events import Detector, Evidence, Kind
from driftwire.extras import Packed
from driftwire.monitor.items import ItemColumns
from driftwire.monitor.status import Degradation
from driftwire.values import Floats, Ints, NameOf

State = dict[str, Any]
"""Plain data, as `driftwire.plain` stores it."""

Flags = NDArray[np.uint16]

# Bits of `Observations.flags`: the streams that a row belongs to. Repeats are already gone from each.
PREDICTION: Final = 1
"""A new prediction."""
FEATURES: Final = 2
"""A new feature vector."""
SCORED: Final = 4
"""A prediction and its features, on the row where the later of the two came."""
PAIR: Final = 8
"""A prediction and its label, to be judged now."""
LABEL: Final = 16
"""A label to watch: that of a pair, or of a model that has sent no predictions."""
SEGMENT: Final = 32
"""The first row on which a prediction and its segments are both known."""
LABEL_ARRIVED: Final = 64
"""A new label came, whenever it is judged."""
LABEL_UNMATCHED: Final = 128
"""With `LABEL_ARRIVED`: no prediction with its id is held. One may still come."""
REFUSED: Final = 256
"""A record went to the dead-letter topic."""
SAMPLED: Final = 512
"""With `PAIR`: too many predictions wait for labels, so only those in a sample are judged."""
LABEL_FOUND: Final = 1024
"""With `PREDICTION`: its label had come first."""
BLANK_PREDICTION: Final = 2048
"""A record's prediction was a missing value."""
BLANK_LABEL: Final = 4096
UNWATCHED_FEATURE: Final = 8192
"""A feature got no column, because the model has had `limits.features` other names."""
UNSAMPLED: Final = 16384
"""With `LABEL_ARRIVED` or `LABEL_FOUND`: the id is outside the sample, so no match is to be expected."""


@dataclass(frozen=True, slots=True)
class Observations:
    """The next stretch of one model's merged and joined stream. Where it is cut must change nothing."""

    flags: NDArray[np.uint16]
    time: Ints
    """Event time at which the row became known. Mostly ascending, but labels may run on another clock."""
    arrival: Ints
    """The model's arrival clock, from Kafka's timestamps; never decreasing, and comparable with ticks."""
    predicted_at: Ints
    """Event time of the row's prediction, or `time` if it has none: the time to report for a change."""
    sequence: Ints
    """Number of the row's prediction among all of the model's, or -1. It ties a late pair to its past."""
    prediction: Floats
    label: Floats
    segments: Floats
    """Rows × the model's `segments` keys; NaN where unknown."""
    feature_names: list[str]
    """Only ever appended to. A name may show before its first value, so an all-NaN column is no news."""
    features: Floats
    """One line for each row that has `FEATURES` or `SCORED`, by `feature_names`; NaN where missing."""
    name_of: NameOf
    """Knows recent texts only: keep the names that you will need later."""
    score: Floats = field(default_factory=lambda: np.empty(0))
    """The score of the row's prediction, or NaN. If not given, no row has one.

    It is the positive class's for two classes and the predicted class's for more, on the scale that the
    user gave. A prediction with a fraction is its own score, unless the model is configured as a regression.
    """
    sample_rate: float = 1.0
    """The share of waiting predictions that are held, which falls once there are too many to hold."""
    extras: Packed | None = None
    """For each row with `FEATURES`, its record's vectors and id, packed. See `driftwire.extras`."""
    items: Floats | None = None
    """One line a row, where predictions or labels are lists or objects. `item_columns` says what is where."""
    item_columns: ItemColumns | None = None

    def __post_init__(self) -> None:
        if not len(self.score):
            object.__setattr__(self, "score", np.full(len(self.flags), np.nan))

    def rows(self, flags: int) -> Ints:
        """The rows that have any of these flags."""
        found: Ints = (self.flags & flags != 0).nonzero()[0]
        return found

    def features_of(self, flag: int) -> Floats:
        """The feature vectors of `rows(FEATURES)` or `rows(SCORED)`. Not to be written to."""
        wanted = self.flags[self.flags & (FEATURES | SCORED) != 0] & flag != 0
        return self.features if wanted.all() else self.features[wanted]


@dataclass(frozen=True, slots=True)
class Finding:
    """An event before it has an id and an incident."""

    row: int
    """The row of the `Observations` that decided it. Findings of all detectors are merged by it."""
    detector: Detector
    kind: Kind
    subject: str
    index: int
    change_index: int
    change_time: int
    before: Evidence
    after: Evidence
    worse: bool | None
    summary: str
    """The sentence without its ending: " since 10:42" is added to drifts and warnings."""
    details: dict[str, Any] = field(default_factory=dict)
    degradation: Degradation | None = None
    """If its subject is degraded once this is known. `detectors.harm.Degradations` fills it in."""


class Report(NamedTuple):
    """A finding with its origin."""

    finding: Finding
    source: str
    """Who found it, which keeps a feature called `label` apart from the labels."""
    segment: str | None = None
    reached: int = 0
    """The time of the deciding row's prediction, which for a late label is long before the row's own."""
