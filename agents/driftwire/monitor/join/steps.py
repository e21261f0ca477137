"""What a prediction, a feature vector, a label and a deadline each do to the join.

A prediction is held among the recent ones, and later perhaps in the sample. `held` is the queue that has it.
The steps also run as Python, so all their arithmetic is in int64.
"""

from typing import Final

from driftwire.monitor import contracts as stream
from driftwire.monitor.join import layout as at
from driftwire.monitor.join.layout import Work
from driftwire.monitor.keyed_queue import (
    HEAD,
    KEY,
    LIMIT,
    MISSING,
    NONE,
    OWN_COLUMNS,
    SINCE,
    STATE,
    TAIL,
    Arrays,
    append,
    find,
    set_state,
)
from driftwire.values import HASHES, NO_ID, Ints
from driftwire_models.compiled import compiled_step

_HAS_VECTOR = stream.FEATURES | stream.SCORED
_LABELS_REMEMBERED: Final = 2000
_LATE_ONE_IN: Final = 100
"""While fewer labels than this need the sample, judging all the others biases a rate by under one point."""
_EARLY_LABELS_SHRINK: Final = 8
"""Most labels outside the sample find no prediction, and would only fill their queue."""


@compiled_step
def is_missing(bits: int) -> bool:
    """Whether these are the bits of a NaN."""
    return bits & 0x7FFF_FFFF_FFFF_FFFF > 0x7FF0_0000_0000_0000


@compiled_step
def _is_excluded(key: int, excluded: int) -> bool:
    """By `values.sampling_hash`."""
    return (key >> 32 & HASHES - 1) + excluded >= HASHES


@compiled_step
def sequence_of(held: Arrays, entry: int) -> int:
    state = held[0][entry % len(held[0]), STATE]
    return int(state >> at.STATE_BITS if state & at.IN_SAMPLE else entry)


@compiled_step
def emit(work: Work, held: Arrays, entry: int, flags: int, label: int) -> None:
    """Write an output row, or add to the last one if the same input row made it for the same prediction."""
    out, cursor, table = work.out, work.cursor, held[0]
    line = entry % len(table)
    if cursor[at.UNWATCHED_ROW] or (entry != NONE and table[line, STATE] & at.UNWATCHED):
        return
    sequence = entry if entry == NONE else sequence_of(held, entry)
    row = cursor[at.OUT_ROWS] - 1
    if row < cursor[at.ROW_START] or out[at.OUT_SEQUENCE, row] != sequence or out[at.OUT_FLAGS, row] & flags:
        row += 1
        cursor[at.OUT_ROWS] += 1
        out[at.OUT_FLAGS, row] = 0
        out[at.OUT_LABEL, row] = MISSING
    if flags & _HAS_VECTOR and not out[at.OUT_FLAGS, row] & _HAS_VECTOR:
        for column in range(work.out_vectors.shape[1]):
            work.out_vectors[cursor[at.OUT_VECTORS], column] = work.current[work.segments + column]
        cursor[at.OUT_VECTORS] += 1
    out[at.OUT_FLAGS, row] |= flags
    out[at.OUT_INPUT_ROW, row] = cursor[at.INPUT_ROW]
    items = work.out_items.shape[1]
    for item in range(items):
        work.out_items[row, item] = MISSING if entry == NONE else table[line, table.shape[1] - items + item]
    out[at.OUT_TIME, row] = cursor[at.NOW]
    out[at.OUT_ARRIVAL, row] = work.variables[at.ARRIVAL_CLOCK]
    out[at.OUT_SEQUENCE, row] = sequence
    if not is_missing(label):
        out[at.OUT_LABEL, row] = label
    if entry == NONE:
        out[at.OUT_PREDICTED_AT, row] = cursor[at.NOW]
        out[at.OUT_PREDICTION, row] = out[at.OUT_SCORE, row] = MISSING
        for key in range(work.segments):
            out[at.OUT_SEGMENTS + key, row] = work.current[key]
    else:
        out[at.OUT_PREDICTED_AT, row] = table[line, at.TIME]
        out[at.OUT_PREDICTION, row] = table[line, at.PREDICTION]
        score_column = at.PREDICTION if table[line, STATE] & at.IS_SCORE else work.score_column
        out[at.OUT_SCORE, row] = MISSING if score_column == NONE else table[line, score_column]
        for key in range(work.segments):
            out[at.OUT_SEGMENTS + key, row] = table[line, at.SEGMENTS + key]


@compiled_step
def _set_label(work: Work, table: Ints, line: int, label: int, step: int) -> None:
    """With the current row's items. They fill every `step`th column at the table's end."""
    table[line, at.LABEL] = label
    items = work.items.shape[1] // 2
    for item in range(items):
        column = table.shape[1] - 1 - step * (items - 1 - item)
        table[line, column] = work.items[work.cursor[at.INPUT_ROW], 2 * item + 1]


@compiled_step
def _recall_label(work: Work, table: Ints, line: int, step: int) -> int:
    """A held label. Its items become the current row's."""
    items = work.items.shape[1] // 2
    for item in range(items):
        column = table.shape[1] - 1 - step * (items - 1 - item)
        work.items[work.cursor[at.INPUT_ROW], 2 * item + 1] = table[line, column]
    return int(table[line, at.LABEL])


@compiled_step
def deadline_clock(work: Work) -> int:
    return int(work.variables[at.EVENT_CLOCK if work.in_prediction_order else at.ARRIVAL_CLOCK])


@compiled_step
def retire_prediction(work: Work) -> bool:
    """Let go of the oldest prediction if its deadline has passed, or of the oldest recent one at the cap."""
    oldest_kept = deadline_clock(work) - work.wait
    table, _, ends, _ = work.sample
    sampled = ends[TAIL] - ends[HEAD]
    if sampled and table[ends[HEAD] % len(table), SINCE] < oldest_kept:
        _finish(work, work.sample)
        return True
    table, _, ends, _ = work.predictions
    if ends[HEAD] == ends[TAIL]:
        return False
    line = ends[HEAD] % len(table)
    has_id = table[line, KEY] != NO_ID
    if table[line, SINCE] < oldest_kept or not (has_id or work.in_prediction_order):
        _finish(work, work.predictions)
    elif ends[TAIL] - ends[HEAD] + sampled <= ends[LIMIT]:
        return False
    # In prediction order, a labelled prediction must not be judged before older ones that still wait.
    elif has_id and (not table[line, STATE] & at.HAS_LABEL or (work.in_prediction_order and sampled)):
        _move_to_sample(work)
    else:
        _finish(work, work.predictions)
    return True


@compiled_step
def _finish(work: Work, held: Arrays) -> None:
    """Let go of a queue's oldest prediction, judging it if that was put off until now."""
    table, _, ends, _ = held
    entry = ends[HEAD]
    line = entry % len(table)
    state, label = table[line, STATE], table[line, at.LABEL]
    if table[line, KEY] != NO_ID and not state & at.HAS_LABEL:
        work.variables[at.WAITING] -= 1
        work.counts[at.UNLABELLED if is_missing(work.default_label) else at.DEFAULTED] += 1
        label = work.default_label
    if not (
        state & at.JUDGED or is_missing(label) or sequence_of(held, entry) < work.variables[at.JUDGE_FROM]
    ):
        sampled = stream.SAMPLED if state & at.IN_SAMPLE and work.variables[at.EXCLUDED] else 0
        emit(work, held, entry, stream.PAIR | stream.LABEL | sampled, label)
    ends[HEAD] += 1


@compiled_step
def _move_to_sample(work: Work) -> None:
    """Move the oldest recent prediction to the sample, or drop it if its id is outside."""
    table, _, ends, _ = work.predictions
    entry, variables = ends[HEAD], work.variables
    ends[HEAD] += 1
    line = entry % len(table)
    key, state = table[line, KEY], table[line, STATE]
    # The sample knows a prediction by one id only: the one that this model's labels use.
    if work.alias_column != NONE and table[line, work.alias_column] != MISSING:
        key = key if variables[at.LABELS_USE_ID] else table[line, work.alias_column]
    if _is_excluded(key, variables[at.EXCLUDED]):
        variables[at.LAST_DROP] = deadline_clock(work)
        variables[at.WAITING] -= not state & at.HAS_LABEL
        work.counts[at.DROPPED] += not state & at.HAS_LABEL
        return
    variables[at.ADMITTED] += 1
    moved = append(work.sample, key, table[line, SINCE], state | at.IN_SAMPLE | entry << at.STATE_BITS)
    sample = work.sample[0]
    for column in range(OWN_COLUMNS, table.shape[1]):
        sample[moved % len(sample), column] = table[line, column]


@compiled_step
def retire_others(work: Work) -> None:
    """Let go of aliases, and of labels and features that came first, once used, too old or too many."""
    for kind in range(3):
        is_label = kind == 0
        table, _, ends, _ = work.labels if is_label else work.features if kind == 1 else work.aliases
        limit = ends[LIMIT]
        if is_label and work.variables[at.MOST_EXCLUDED]:
            limit //= _EARLY_LABELS_SHRINK
        while ends[HEAD] < ends[TAIL]:
            line = ends[HEAD] % len(table)
            state = table[line, STATE]
            # With segments, another version of the model may still score the same features.
            spent = state & at.USED and (is_label or work.segments == 0)
            too_old = table[line, SINCE] + work.wait < work.variables[at.ARRIVAL_CLOCK]
            if not (spent or too_old or ends[TAIL] - ends[HEAD] > limit):
                break
            if is_label and not state & at.USED:
                work.counts[at.UNSAMPLED_LABEL if state & at.OUTSIDE_SAMPLE else at.UNMATCHED_LABEL] += 1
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
    features_due = work.variables[at.SEPARATE_FEATURES] and not table[line, STATE] & at.HAS_FEATURES
    if known == 0 or (known < work.segments and features_due):
        return 0
    set_state(work.predictions, entry, at.SEGMENT_SHOWN)
    return stream.SEGMENT


@compiled_step
def _attach_features(work: Work, entry: int, flags: int) -> None:
    """Give a prediction the current features, and the segments that came with them."""
    table = work.predictions[0]
    line = entry % len(table)
    for key in range(work.segments):
        if is_missing(table[line, at.SEGMENTS + key]):
            table[line, at.SEGMENTS + key] = work.current[key]
    set_state(work.predictions, entry, at.HAS_FEATURES)
    if entry >= work.variables[at.JUDGE_FROM]:
        emit(work, work.predictions, entry, flags | stream.SCORED | _segment_flag(work, entry), MISSING)


@compiled_step
def _attach_label(work: Work, held: Arrays, entry: int, key: int, label: int, flags: int) -> None:
    """Give a prediction the label that came for `key`. `flags` has `LABEL` if that is yet to be watched."""
    table, variables = held[0], work.variables
    line = entry % len(table)
    _set_label(work, table, line, label, 2)
    work.counts[at.JOINED] += 1
    if table[line, KEY] != NO_ID:
        variables[at.WAITING] -= 1
    is_due = not work.in_prediction_order and sequence_of(held, entry) >= variables[at.JUDGE_FROM]
    judge = is_due
    if variables[at.MOST_EXCLUDED]:
        outside = _is_excluded(key, variables[at.MOST_EXCLUDED])
        if not outside:
            variables[at.SAMPLE_LABELS] += 1
            variables[at.LATE_SAMPLE_LABELS] += table[line, STATE] & at.IN_SAMPLE != 0
            if variables[at.SAMPLE_LABELS] == _LABELS_REMEMBERED:
                variables[at.SAMPLE_LABELS] //= 2
                variables[at.LATE_SAMPLE_LABELS] //= 2
        elif flags & (stream.LABEL_ARRIVED | stream.LABEL_FOUND):
            flags |= stream.UNSAMPLED
        # If late labels join only in the sample, quick ones must too: one class may get its labels sooner.
        loses_labels = variables[at.LATE_SAMPLE_LABELS] * _LATE_ONE_IN > variables[at.SAMPLE_LABELS]
        if is_due and loses_labels and deadline_clock(work) <= variables[at.LAST_DROP] + work.wait // 2:
            judge = not outside
            flags |= stream.SAMPLED if judge else 0
    set_state(held, entry, at.HAS_LABEL | at.JUDGED if is_due else at.HAS_LABEL)
    flags = flags | stream.PAIR if judge else flags & ~stream.LABEL
    if flags:
        emit(work, held, entry, flags, label)


@compiled_step
def take_prediction(
    work: Work, key: int, alias: int, prediction: int, score: int, state: int, has_features: bool
) -> int:
    """Returns its entry, which for a repeat is that of the first."""
    held = work.predictions
    table = held[0]
    versions, known_label = 0, MISSING
    entry = find(held, key, NONE)
    while entry != NONE:
        line = entry % len(table)
        versions += 1
        differs = False
        for segment in range(work.segments):
            known, given = table[line, at.SEGMENTS + segment], work.current[segment]
            differs |= known != given and not (is_missing(known) or is_missing(given))
        if not differs or versions == at.MAX_VERSIONS:
            work.counts[at.DUPLICATE_PREDICTION] += 1
            return entry
        if table[line, STATE] & at.HAS_LABEL:
            known_label = _recall_label(work, table, line, 2)
        entry = find(held, key, entry)

    entry = append(held, key, deadline_clock(work), state)
    line = entry % len(table)
    table[line, at.TIME] = work.cursor[at.NOW]
    table[line, at.PREDICTION], table[line, at.LABEL] = prediction, MISSING
    items = work.items.shape[1]
    for item in range(items):
        given = MISSING if item % 2 else work.items[work.cursor[at.INPUT_ROW], item]
        table[line, table.shape[1] - items + item] = given
    if work.score_column != NONE:
        table[line, work.score_column] = score
    if work.alias_column != NONE:
        table[line, work.alias_column] = alias
    if alias != MISSING:
        known = append(work.aliases, alias, work.variables[at.ARRIVAL_CLOCK], 0)
        work.aliases[0][known % len(work.aliases[0]), at.ALIAS_OF] = key
    for segment in range(work.segments):
        table[line, at.SEGMENTS + segment] = work.current[segment]
    work.variables[at.WAITING] += key != NO_ID
    emit(work, held, entry, stream.PREDICTION | _segment_flag(work, entry), MISSING)

    early = find(work.features, key, NONE)
    if early != NONE:
        set_state(work.features, early, at.USED)
        if not has_features:
            line = early % len(work.features[0])
            for column in range(len(work.current)):
                work.current[column] = work.features[0][line, at.FEATURE_SEGMENTS + column]
        _attach_features(work, entry, 0)

    flags = 0
    early = find(work.labels, key, NONE)
    if early == NONE and alias != MISSING:
        key = alias
        early = find(work.labels, key, NONE)
    if early != NONE:
        line = early % len(work.labels[0])
        known_label, state = _recall_label(work, work.labels[0], line, 1), work.labels[0][line, STATE]
        if not state & at.USED:
            work.counts[at.LABEL_FIRST] += 1
            work.counts[at.DELAYS] += 1
            flags = stream.LABEL_FOUND | (0 if state & at.LABEL_SHOWN else stream.LABEL)
        set_state(work.labels, early, at.USED)
    if not is_missing(known_label):
        _attach_label(work, held, entry, key, known_label, flags)
    return entry


@compiled_step
def take_features(work: Work, key: int, own_entry: int) -> None:
    """`own_entry` is the prediction that came in the same record, if any."""
    table = work.predictions[0]
    entry = own_entry if own_entry != NONE else find(work.predictions, key, NONE)
    if entry == NONE and find(work.features, key, NONE) == NONE:
        emit(work, work.predictions, entry, stream.FEATURES, MISSING)
        if key != NO_ID:
            early = append(work.features, key, work.variables[at.ARRIVAL_CLOCK], 0)
            line = early % len(work.features[0])
            for column in range(len(work.current)):
                work.features[0][line, at.FEATURE_SEGMENTS + column] = work.current[column]
        return
    flags = stream.FEATURES
    while entry != NONE:
        if not table[entry % len(table), STATE] & at.HAS_FEATURES:
            _attach_features(work, entry, flags)
            flags = 0
        entry = NONE if own_entry != NONE or work.segments == 0 else find(work.predictions, key, entry)
    if flags:
        work.counts[at.DUPLICATE_FEATURES] += 1


@compiled_step
def locate(work: Work, key: int) -> tuple[int, bool]:
    """The newest prediction that has this id or alias, or `NONE`; and whether it is in the sample."""
    for _ in range(2):
        entry = find(work.predictions, key, NONE)
        if entry != NONE:
            return entry, False
        entry = find(work.sample, key, NONE)
        if entry != NONE:
            return entry, True
        entry = find(work.aliases, key, NONE)
        if entry == NONE:
            break
        key = work.aliases[0][entry % len(work.aliases[0]), at.ALIAS_OF]
    return NONE, False


@compiled_step
def _hold_label(work: Work, key: int, label: int) -> None:
    early = find(work.labels, key, NONE)
    if early != NONE:
        line = early % len(work.labels[0])
        corrected = work.labels[0][line, at.LABEL] != label
        work.counts[at.CORRECTED_LABEL if corrected else at.DUPLICATE_LABEL] += 1
        _set_label(work, work.labels[0], line, label, 1)
        set_state(work.labels, early, 0)
        return
    flags, state = stream.LABEL_ARRIVED | stream.LABEL_UNMATCHED, 0
    if _is_excluded(key, work.variables[at.MOST_EXCLUDED]):
        flags, state = stream.LABEL_ARRIVED | stream.UNSAMPLED, at.OUTSIDE_SAMPLE
    # A model that sends no predictions has no pairs, so its labels are watched as they come.
    if work.counts[at.N_PREDICTIONS] == 0 and not work.in_prediction_order:
        flags, state = flags | stream.LABEL, state | at.LABEL_SHOWN
    emit(work, work.predictions, NONE, flags, label)
    if key == NO_ID:
        work.counts[at.WITHOUT_ID] += 1
        return
    early = append(work.labels, key, work.variables[at.ARRIVAL_CLOCK], state)
    _set_label(work, work.labels[0], early % len(work.labels[0]), label, 1)


@compiled_step
def take_label(work: Work, key: int, label: int, timed: bool, own_entry: int) -> None:
    """The label goes to every version that scored the id, or to the prediction in its own record."""
    entry, in_sample = (own_entry, False) if own_entry != NONE else locate(work, key)
    if entry == NONE:
        _hold_label(work, key, label)
    first = True
    while entry != NONE:
        held = work.sample if in_sample else work.predictions
        table = held[0]
        line = entry % len(table)
        if work.alias_column != NONE and table[line, work.alias_column] != MISSING:
            work.variables[at.LABELS_USE_ID] = key != table[line, work.alias_column]
        # Kafka's timestamp on a label says nothing about a prediction that carried its own time.
        if timed or not table[line, STATE] & at.TIMED:
            delay = max(work.cursor[at.NOW] - table[line, at.TIME], 0)
        else:
            delay = max(deadline_clock(work) - table[line, SINCE], 0)
        if table[line, STATE] & at.HAS_LABEL:
            corrected = table[line, at.LABEL] != label
            work.counts[at.CORRECTED_LABEL if corrected else at.DUPLICATE_LABEL] += first
            # Two lists may differ and have the same single value.
            if corrected or work.items.shape[1]:
                _set_label(work, table, line, label, 2)
                set_state(held, entry, 0)
        elif delay > work.wait:
            work.counts[at.LATE_LABEL] += first
            if first:
                emit(work, held, entry, stream.LABEL_ARRIVED, label)
        else:
            if first:
                bucket = 0
                for bound in at.DELAY_BOUNDS:
                    bucket += delay > bound
                work.counts[at.DELAYS + bucket] += 1
                work.variables[at.DELAY_MILLISECONDS] += delay // 1000
            flags = stream.LABEL_ARRIVED | stream.LABEL if first else 0
            _attach_label(work, held, entry, key, label, flags)
        first = False
        if own_entry != NONE or work.segments == 0:
            break
        entry = find(held, table[line, KEY], entry)
        if entry == NONE and not in_sample:
            entry, in_sample = find(work.sample, table[line, KEY], NONE), True
