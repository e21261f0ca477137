"""The arrays that the join's compiled code works on. Snapshots store the ledgers, counts and gauges."""

from typing import Final, NamedTuple

from driftwire.monitor.join.ledger import OWN_COLUMNS, Arrays
from driftwire.monitor.ordering import table as col
from driftwire.values import SECOND, Ints

# Columns of the ledgers of predictions and of labels that came first.
LABEL: Final = OWN_COLUMNS
LABEL_WIDTH: Final = OWN_COLUMNS + 1
TIME: Final = OWN_COLUMNS + 1
PREDICTION: Final = OWN_COLUMNS + 2
SEGMENTS: Final = OWN_COLUMNS + 3
"""After the segments come the optional columns, each added when a row first has a value for it."""
OPTIONAL_COLUMNS: Final = {"score": col.SCORE}
"""By their stored names, with the column of the ordered rows that each is copied from."""
# The ledger of features that came first: segments, then values.
FEATURE_SEGMENTS: Final = OWN_COLUMNS

# Bits of an entry's state.
HAS_LABEL: Final = 1
HAS_FEATURES: Final = 2
JUDGED: Final = 4
SEGMENT_SHOWN: Final = 8
LABEL_SHOWN: Final = 16
TIMED: Final = 32
USED: Final = 64
"""Of a label or features that came first: their prediction has come."""
IS_SCORE: Final = 128
"""The prediction is its own score, which so needs no column."""

# Lines of the output table.
OUT_FLAGS: Final = 0
OUT_TIME: Final = 1
OUT_ARRIVAL: Final = 2
OUT_PREDICTED_AT: Final = 3
OUT_SEQUENCE: Final = 4
OUT_PREDICTION: Final = 5
OUT_LABEL: Final = 6
OUT_SCORE: Final = 7
OUT_SEGMENTS: Final = 8

# Elements of `Work.counts`: rows by kind, then by outcome, then labels by delay.
RECORDS = ("predictions", "labels", "features", "refused")
OUTCOMES = (
    "joined",
    "label_first",
    "duplicate_prediction",
    "duplicate_label",
    "duplicate_features",
    "corrected_label",
    "late_label",
    "unmatched_label",
    "unlabelled",
    "defaulted",
    "dropped",
    "no_id",
    "missing_prediction",
    "missing_label",
)
(
    N_PREDICTIONS,
    N_LABELS,
    N_FEATURES,
    N_REFUSED,
    JOINED,
    LABEL_FIRST,
    DUPLICATE_PREDICTION,
    DUPLICATE_LABEL,
    DUPLICATE_FEATURES,
    CORRECTED_LABEL,
    LATE_LABEL,
    UNMATCHED_LABEL,
    UNLABELLED,
    DEFAULTED,
    DROPPED,
    WITHOUT_ID,
    MISSING_PREDICTION,
    MISSING_LABEL,
    DELAYS,
) = range(len(RECORDS) + len(OUTCOMES) + 1)

DELAY_BOUNDS: Final = tuple(SECOND * s for s in (1, 10, 60, 600, 3600, 21_600, 86_400, 604_800, 2_592_000))
COUNTS: Final = DELAYS + len(DELAY_BOUNDS) + 1

# Elements of `Work.gauges`, which last.
ARRIVAL_CLOCK: Final = 0
EVENT_CLOCK: Final = 1
LATEST_TIME: Final = 2
"""Of any row that moves the event clock. Ticks move the clock past it."""
LATEST_WALL: Final = 3
LAST_INPUT_TIME: Final = 4
LAST_ARRIVAL: Final = 5
WAITING: Final = 6
DELAY_MILLISECONDS: Final = 7
JUDGE_FROM: Final = 8
"""Predictions before this one belong to the model as it was before a reset."""
SEPARATE_FEATURES: Final = 9
PREDICTS_SCORES: Final = 10
"""The latest prediction with a fraction had no score beside it. So a prediction of 0 or 1 is a score too."""
GAUGES: Final = 11

# Elements of `Work.cursor`, which last for one batch.
NEXT_ROW: Final = 0
OUT_ROWS: Final = 1
OUT_VECTORS: Final = 2
ROW_START: Final = 3
"""The first output row of the input row at hand."""
NOW: Final = 4
CURSORS: Final = 5

MAX_VERSIONS: Final = 16
"""Predictions that may share an id by differing in a segment."""
ROW_MARGIN: Final = MAX_VERSIONS + 5
"""The most output rows that one input row gives."""


class Work(NamedTuple):
    """Values are only copied and compared here, so they travel as the bits of their floats."""

    predictions: Arrays
    labels: Arrays
    features: Arrays
    counts: Ints
    gauges: Ints
    cursor: Ints
    out: Ints
    out_vectors: Ints
    at_hand: Ints
    """The segments and then the features of the input row at hand."""
    segments: int
    wait: int
    in_prediction_order: bool
    default_label: int
    score_column: int
    """In the table of predictions, or `NONE`."""
    may_classify: bool
