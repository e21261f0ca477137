"""What a prediction, a feature vector, a label and a deadline each do to the join.

Constants are passed as `int64(...)`, because numba compiles a function again for each literal argument.
"""

from typing import TYPE_CHECKING

import numpy as np

from driftwire.monitor import contracts as stream
from driftwire.monitor.join import layout as at
from driftwire.monitor.join.layout import Work
from driftwire.monitor.join.ledger import (
    HEAD,
    KEY,
    LIMIT,
    MISSING,
    NONE,
    SINCE,
    STATE,
    TAIL,
    amend,
    append,
    find,
)
from driftwire.values import NO_ID
from driftwire_models.compiled import compiled_step

if TYPE_CHECKING:
    int64 = int
else:
    int64 = np.int64

NOTHING = int64(MISSING)
_HAS_VECTOR = stream.FEATURES | stream.SCORED


@compiled_step
def is_missing(bits: int) -> bool:
    """Whether these are the bits of a NaN."""
    return bits & 0x7FFF_FFFF_FFFF_FFFF > 0x7FF0_0000_0000_0000


@compiled_step
def emit(work: Work, entry: int, flags: int, label: int) -> None:
    """Write an output row, or add to the last one if the same input row made it for the same prediction."""
    out, cursor, table = work.out, work.cursor, work.predictions[0]
    row = cursor[at.OUT_ROWS] - 1
    if row < cursor[at.ROW_START] or out[at.OUT_SEQUENCE, row] != entry or out[at.OUT_FLAGS, row] & flags:
        row += 1
        cursor[at.OUT_ROWS] += 1
        out[at.OUT_FLAGS, row] = 0
        out[at.OUT_LABEL, row] = NOTHING
    if flags & _HAS_VECTOR and not out[at.OUT_FLAGS, row] & _HAS_VECTOR:
        for column in range(work.out_vectors.shape[1]):
            work.out_vectors[cursor[at.OUT_VECTORS], column] = work.at_hand[work.segments + column]
        cursor[at.OUT_VECTORS] += 1
    out[at.OUT_FLAGS, row] |= flags
    out[at.OUT_TIME, row] = cursor[at.NOW]
    out[at.OUT_ARRIVAL, row] = work.gauges[at.ARRIVAL_CLOCK]
    out[at.OUT_SEQUENCE, row] = entry
    if not is_missing(label):
        out[at.OUT_LABEL, row] = label
    if entry == NONE:
        out[at.OUT_PREDICTED_AT, row] = cursor[at.NOW]
        out[at.OUT_PREDICTION, row] = out[at.OUT_SCORE, row] = NOTHING
        for key in range(work.segments):
            out[at.OUT_SEGMENTS + key, row] = work.at_hand[key]
    else:
        line = entry % len(table)
        out[at.OUT_PREDICTED_AT, row] = table[line, at.TIME]
        out[at.OUT_PREDICTION, row] = table[line, at.PREDICTION]
        score_column = at.PREDICTION if table[line, STATE] & at.IS_SCORE else work.score_column
        out[at.OUT_SCORE, row] = NOTHING if score_column == NONE else table[line, score_column]
        for key in range(work.segments):
            out[at.OUT_SEGMENTS + key, row] = table[line, at.SEGMENTS + key]


@compiled_step
def deadline_clock(work: Work) -> int:
    return int(work.gauges[at.EVENT_CLOCK if work.in_prediction_order else at.ARRIVAL_CLOCK])


@compiled_step
def retire_prediction(work: Work) -> bool:
    """Let go of the oldest prediction if its time has come, judging it if that was put off until now."""
    table, _, ends, _ = work.predictions
    entry = ends[HEAD]
    if entry == ends[TAIL]:
        return False
    line = entry % len(table)
    state, has_id = table[line, STATE], table[line, KEY] != NO_ID
    mature = table[line, SINCE] + work.wait < deadline_clock(work)
    if not (mature or ends[TAIL] - entry > ends[LIMIT] or not (has_id or work.in_prediction_order)):
        return False
    has_default = not is_missing(work.default_label)
    label = table[line, at.LABEL]
    if has_id and not state & at.HAS_LABEL:
        work.gauges[at.WAITING] -= 1
        work.counts[at.DROPPED if not mature else at.DEFAULTED if has_default else at.UNLABELLED] += 1
        label = work.default_label
    if not state & at.JUDGED and entry >= work.gauges[at.JUDGE_FROM]:
        # Before the deadline only one class has its labels, so judging those alone would be biased.
        if not mature and has_id and (has_default or not state & at.HAS_LABEL):
            emit(work, entry, int64(stream.DROPPED), NOTHING)
        elif not is_missing(label):
            emit(work, entry, int64(stream.PAIR | stream.LABEL), label)
    ends[HEAD] += 1
    return True


@compiled_step
def retire_early_arrivals(work: Work) -> None:
    """Let go of labels and features that came first, once they are used, too old or too many."""
    for is_label in (True, False):
        table, _, ends, _ = work.labels if is_label else work.features
        while ends[HEAD] < ends[TAIL]:
            line = ends[HEAD] % len(table)
            used = table[line, STATE] & at.USED != 0
            # With segments, another version of the model may still score the same features.
            spent = used and (is_label or work.segments == 0)
            too_old = table[line, SINCE] + work.wait < work.gauges[at.ARRIVAL_CLOCK]
            if not (spent or too_old or ends[TAIL] - ends[HEAD] > ends[LIMIT]):
                break
            if is_label and not used:
                work.counts[at.UNMATCHED_LABEL] += 1
            ends[HEAD] += 1


@compiled_step
def _segment_flag(work: Work, entry: int) -> int:
    """`SEGMENT`, the first time that no more of the entry's segments can become known."""
    table = work.predictions[0]
    line = entry % len(table)
    if work.segments == 0 or table[line, STATE] & at.SEGMENT_SHOWN:
        return 0
    known = 0
    for key in range(work.segments):
        known += not is_missing(table[line, at.SEGMENTS + key])
    features_due = work.gauges[at.SEPARATE_FEATURES] and not table[line, STATE] & at.HAS_FEATURES
    if known == 0 or (known < work.segments and features_due):
        return 0
    amend(work.predictions, entry, int64(at.SEGMENT_SHOWN))
    return stream.SEGMENT


@compiled_step
def _score(work: Work, entry: int, flags: int) -> None:
    """Give a prediction the features at hand, and the segments that came with them."""
    table = work.predictions[0]
    line = entry % len(table)
    for key in range(work.segments):
        if is_missing(table[line, at.SEGMENTS + key]):
            table[line, at.SEGMENTS + key] = work.at_hand[key]
    amend(work.predictions, entry, int64(at.HAS_FEATURES))
    if entry >= work.gauges[at.JUDGE_FROM]:
        emit(work, entry, flags | stream.SCORED | _segment_flag(work, entry), NOTHING)


@compiled_step
def _attach(work: Work, entry: int, label: int, flags: int) -> None:
    """Give a prediction its label. `flags` has `LABEL` if the label is yet to be watched."""
    table = work.predictions[0]
    line = entry % len(table)
    table[line, at.LABEL] = label
    work.counts[at.JOINED] += 1
    if table[line, KEY] != NO_ID:
        work.gauges[at.WAITING] -= 1
    judge = not work.in_prediction_order and entry >= work.gauges[at.JUDGE_FROM]
    amend(work.predictions, entry, int64(at.HAS_LABEL | at.JUDGED if judge else at.HAS_LABEL))
    flags = flags | stream.PAIR if judge else flags & ~stream.LABEL
    if flags:
        emit(work, entry, flags, label)


@compiled_step
def take_prediction(work: Work, key: int, prediction: int, score: int, state: int, has_features: bool) -> int:
    """Returns its entry, which for a repeat is that of the first."""
    table = work.predictions[0]
    versions, known_label = 0, NOTHING
    entry = find(work.predictions, key, int64(NONE))
    while entry != NONE:
        line = entry % len(table)
        versions += 1
        differs = False
        for segment in range(work.segments):
            held, given = table[line, at.SEGMENTS + segment], work.at_hand[segment]
            differs |= held != given and not (is_missing(held) or is_missing(given))
        if not differs or versions == at.MAX_VERSIONS:
            work.counts[at.DUPLICATE_PREDICTION] += 1
            return entry
        if table[line, STATE] & at.HAS_LABEL:
            known_label = table[line, at.LABEL]
        entry = find(work.predictions, key, entry)

    entry = append(work.predictions, key, deadline_clock(work), state)
    line = entry % len(table)
    table[line, at.TIME] = work.cursor[at.NOW]
    table[line, at.PREDICTION], table[line, at.LABEL] = prediction, NOTHING
    if work.score_column != NONE:
        table[line, work.score_column] = score
    for segment in range(work.segments):
        table[line, at.SEGMENTS + segment] = work.at_hand[segment]
    work.gauges[at.WAITING] += key != NO_ID
    emit(work, entry, stream.PREDICTION | _segment_flag(work, entry), NOTHING)

    early = find(work.features, key, int64(NONE))
    if early != NONE:
        amend(work.features, early, int64(at.USED))
        if not has_features:
            line = early % len(work.features[0])
            for column in range(len(work.at_hand)):
                work.at_hand[column] = work.features[0][line, at.FEATURE_SEGMENTS + column]
        _score(work, entry, int64(0))

    flags = int64(0)
    early = find(work.labels, key, int64(NONE))
    if early != NONE:
        line = early % len(work.labels[0])
        known_label, state = work.labels[0][line, at.LABEL], work.labels[0][line, STATE]
        if not state & at.USED:
            work.counts[at.LABEL_FIRST] += 1
            work.counts[at.DELAYS] += 1
            flags = int64(stream.LABEL_FOUND | (0 if state & at.LABEL_SHOWN else stream.LABEL))
        amend(work.labels, early, int64(at.USED))
    if not is_missing(known_label):
        _attach(work, entry, known_label, flags)
    return entry


@compiled_step
def take_features(work: Work, key: int, own_entry: int) -> None:
    """`own_entry` is the prediction that came in the same record, if any."""
    table = work.predictions[0]
    entry = own_entry if own_entry != NONE else find(work.predictions, key, int64(NONE))
    if entry == NONE and find(work.features, key, int64(NONE)) == NONE:
        emit(work, entry, int64(stream.FEATURES), NOTHING)
        if key != NO_ID:
            early = append(work.features, key, work.gauges[at.ARRIVAL_CLOCK], int64(0))
            line = early % len(work.features[0])
            for column in range(len(work.at_hand)):
                work.features[0][line, at.FEATURE_SEGMENTS + column] = work.at_hand[column]
        return
    flags = int64(stream.FEATURES)
    while entry != NONE:
        if not table[entry % len(table), STATE] & at.HAS_FEATURES:
            _score(work, entry, flags)
            flags = int64(0)
        entry = NONE if own_entry != NONE or work.segments == 0 else find(work.predictions, key, entry)
    if flags:
        work.counts[at.DUPLICATE_FEATURES] += 1


@compiled_step
def _hold_label(work: Work, key: int, label: int) -> None:
    early = find(work.labels, key, int64(NONE))
    if early != NONE:
        line = early % len(work.labels[0])
        corrected = work.labels[0][line, at.LABEL] != label
        work.counts[at.CORRECTED_LABEL if corrected else at.DUPLICATE_LABEL] += 1
        work.labels[0][line, at.LABEL] = label
        amend(work.labels, early, int64(0))
        return
    # A model that sends no predictions has no pairs, so its labels are watched as they come.
    show = work.counts[at.N_PREDICTIONS] == 0 and not work.in_prediction_order
    flags = stream.LABEL_ARRIVED | stream.LABEL_UNMATCHED | (stream.LABEL if show else 0)
    emit(work, int64(NONE), flags, label)
    if key == NO_ID:
        work.counts[at.WITHOUT_ID] += 1
        return
    early = append(work.labels, key, work.gauges[at.ARRIVAL_CLOCK], int64(at.LABEL_SHOWN if show else 0))
    work.labels[0][early % len(work.labels[0]), at.LABEL] = label


@compiled_step
def take_label(work: Work, key: int, label: int, timed: bool, own_entry: int) -> None:
    """The label goes to every version that scored the id, or to the prediction in its own record."""
    table = work.predictions[0]
    entry = own_entry if own_entry != NONE else find(work.predictions, key, int64(NONE))
    if entry == NONE:
        _hold_label(work, key, label)
    first = True
    while entry != NONE:
        line = entry % len(table)
        # Kafka's timestamp on a label says nothing about a prediction that carried its own time.
        if timed or not table[line, STATE] & at.TIMED:
            delay = max(work.cursor[at.NOW] - table[line, at.TIME], 0)
        else:
            delay = max(deadline_clock(work) - table[line, SINCE], 0)
        if table[line, STATE] & at.HAS_LABEL:
            corrected = table[line, at.LABEL] != label
            work.counts[at.CORRECTED_LABEL if corrected else at.DUPLICATE_LABEL] += first
            if corrected:
                table[line, at.LABEL] = label
                amend(work.predictions, entry, int64(0))
        elif delay > work.wait:
            work.counts[at.LATE_LABEL] += first
            if first:
                emit(work, entry, int64(stream.LABEL_ARRIVED), label)
        else:
            if first:
                bucket = 0
                for bound in at.DELAY_BOUNDS:
                    bucket += delay > bound
                work.counts[at.DELAYS + bucket] += 1
                work.gauges[at.DELAY_MILLISECONDS] += delay // 1000
            _attach(work, entry, label, int64(stream.LABEL_ARRIVED | stream.LABEL if first else 0))
        first = False
        entry = NONE if own_entry != NONE or work.segments == 0 else find(work.predictions, key, entry)
