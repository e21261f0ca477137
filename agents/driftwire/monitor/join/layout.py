"""The arrays that the join's compiled code works on. Snapshots store the queues, counts and variables."""

from typing import Final, NamedTuple

from driftwire.monitor.keyed_queue import OWN_COLUMNS, Arrays
from driftwire.monitor.ordering import table as col
from driftwire.values import SECOND, Ints

# Columns of the two queues of predictions, and of the queue of labels that came first.
LABEL: Final = OWN_COLUMNS
LABEL_WIDTH: Final = OWN_COLUMNS + 1
TIME: Final = OWN_COLUMNS + 1
PREDICTION: Final = OWN_COLUMNS + 2
SEGMENTS: Final = OWN_COLUMNS + 3
"""After the segments come the optional columns, each added when a row first has a value for it."""
OPTIONAL_COLUMNS: Final = {"score": col.SCORE, "alias": col.ALIAS}
"""By their stored names, with the column of the ordered rows that each is copied from."""
# Last come the items of several outputs, as `ItemColumns` orders them. Early labels have their half.
# The queue of features that came first: segments, then values.
FEATURE_SEGMENTS: Final = OWN_COLUMNS
# The queue of second ids.
ALIAS_OF: Final = OWN_COLUMNS
ALIAS_WIDTH: Final = OWN_COLUMNS + 1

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
IN_SAMPLE: Final = 256
"""The bits from `STATE_BITS` up hold the number that the entry had among the recent predictions."""
OUTSIDE_SAMPLE: Final = 512
"""Of a label that came first."""
UNWATCHED: Final = 1024
"""The prediction is of a batch too large to shuffle, and outside the part that is watched."""
STATE_BITS: Final = 16

# Lines of the output table.
OUT_FLAGS: Final = 0
OUT_TIME: Final = 1
OUT_ARRIVAL: Final = 2
OUT_PREDICTED_AT: Final = 3
OUT_SEQUENCE: Final = 4
OUT_PREDICTION: Final = 5
OUT_LABEL: Final = 6
OUT_SCORE: Final = 7
OUT_INPUT_ROW: Final = 8
"""Only where there are `FEATURES`."""
OUT_SEGMENTS: Final = 9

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
    "unsampled_label",
    "unwatched",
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
    UNSAMPLED_LABEL,
    UNWATCHED_ROWS,
    DELAYS,
) = range(len(RECORDS) + len(OUTCOMES) + 1)

DELAY_BOUNDS: Final = tuple(SECOND * s for s in (1, 10, 60, 600, 3600, 21_600, 86_400, 604_800, 2_592_000))
COUNTS: Final = DELAYS + len(DELAY_BOUNDS) + 1

# Elements of `Work.variables`, which are kept from batch to batch.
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
LABELS_USE_ID: Final = 11
"""The latest label for a prediction with an alias used its id."""
# Those of sampling. Rates are kept as the number of hashes that are outside the sample, so that 0 is all.
EXCLUDED: Final = 12
"""For predictions that enter the sample now."""
MOST_EXCLUDED: Final = 13
"""For any prediction that may still be held: the most in this period of `label_wait` and the one before."""
MOST_EXCLUDED_IN_PERIOD: Final = 14
PERIOD_END: Final = 15
NEXT_REVIEW: Final = 16
ADMITTED: Final = 17
"""To the sample, since the last review."""
SAMPLE_ROOM: Final = 18
"""The sample's capacity when it was last full. Models that share the cap have less than all of it."""
LAST_DROP: Final = 19
SAMPLE_LABELS: Final = 20
"""Recently joined labels whose ids are in the sample."""
LATE_SAMPLE_LABELS: Final = 21
"""Of those, the ones whose predictions were no longer among the recent."""
VARIABLES: Final = 22

# Elements of `Work.cursor`, which last for one batch.
NEXT_ROW: Final = 0
OUT_ROWS: Final = 1
OUT_VECTORS: Final = 2
ROW_START: Final = 3
"""The first output row of the current input row."""
NOW: Final = 4
UNWATCHED_ROW: Final = 5
INPUT_ROW: Final = 6
CURSORS: Final = 7

MAX_VERSIONS: Final = 16
"""Predictions that may share an id by differing in a segment."""
ROW_MARGIN: Final = MAX_VERSIONS + 5
"""The most output rows that one input row gives."""


class Work(NamedTuple):
    """Values are only copied and compared here, so they travel as the bits of their floats."""

    predictions: Arrays
    """The recent ones. Its limit is for these and the sample together."""
    sample: Arrays
    aliases: Arrays
    labels: Arrays
    features: Arrays
    counts: Ints
    variables: Ints
    cursor: Ints
    out: Ints
    out_vectors: Ints
    current: Ints
    """The segments and then the features of the current input row."""
    items: Ints
    """One line for each input row. Most models have no columns."""
    out_items: Ints
    segments: int
    wait: int
    in_prediction_order: bool
    default_label: int
    score_column: int
    """In the table of predictions, or `NONE`."""
    alias_column: int
    may_classify: bool
