"""Runs ordered rows through the join, stopping whenever the output is full."""

import numpy as np

from driftwire.log import BLANK_LABEL, BLANK_PREDICTION, NO_LAYOUT, OWN_TIME, REFUSED, UNNAMED
from driftwire.monitor import contracts as stream
from driftwire.monitor.join import layout as at
from driftwire.monitor.join import steps
from driftwire.monitor.join.layout import Work
from driftwire.monitor.join.steps import is_missing
from driftwire.monitor.keyed_queue import HEAD, LIMIT, MISSING, NONE, TAIL
from driftwire.monitor.ordering import table as col
from driftwire.values import NO_ID, TEXT_FLOOR, Ints
from driftwire_models.by_reference import by_reference
from driftwire_models.compiled import compiled_in_place, compiled_step

_UNSORTED = 1


@compiled_step
def _sort_simultaneous_labels(work: Work, rows: Ints, index: Ints, start: int, scratch: Ints) -> None:
    """Labels of one instant take the order of their predictions, whichever partitions they came by."""
    stop = start
    while stop < len(index) and rows[stop, col.ORDER] == rows[start, col.ORDER]:
        stop += 1
    if stop > start + 1:
        for row in range(start, stop):
            entry, in_sample = steps.locate(work, rows[row, col.ID])
            # Those with no prediction go first, in the order that they have.
            rank = row - start
            if entry != NONE:
                rank = stop - start + steps.sequence_of(work.sample if in_sample else work.predictions, entry)
            rows[row, col.LABEL_RANK] = _UNSORTED + 1 + rank
        col.sort_rows(rows, index[start:stop], scratch)


@compiled_step
def _can_go_on(work: Work) -> bool:
    """False if the output or the sample is full, or the sample's rate is due for review."""
    sample, _, ends, _ = work.sample
    if ends[TAIL] - ends[HEAD] > min(ends[LIMIT], len(sample) - 1):
        return False
    if work.variables[at.MOST_EXCLUDED] and steps.deadline_clock(work) > work.variables[at.NEXT_REVIEW]:
        return False
    return bool(
        work.cursor[at.OUT_ROWS] + at.ROW_MARGIN <= work.out.shape[1]
        and work.cursor[at.OUT_VECTORS] + at.ROW_MARGIN <= len(work.out_vectors)
    )


@compiled_in_place
def run(given: Work, rows: Ints, index: Ints, scratch: Ints, values: Ints, columns: Ints) -> bool:
    """True once all rows are taken. Otherwise tend the sample, and call again with a fresh output.

    `columns[layout]` is where in `columns` that layout is described: its length, then the model's column
    for each value, or -1.
    """
    work = by_reference(given)
    variables, cursor = work.variables, work.cursor
    row, floats = NONE, rows.view(np.float64)
    while True:
        # Deadlines are checked before a row and again after it, so that a cut between rows changes nothing.
        cursor[at.UNWATCHED_ROW] = 0
        while True:
            if not _can_go_on(work):
                return False
            cursor[at.ROW_START] = cursor[at.OUT_ROWS]
            if not steps.retire_prediction(work):
                break
        steps.retire_others(work)
        position = cursor[at.NEXT_ROW]
        if position == len(index):
            return True
        if rows[index[position], col.LABEL_RANK] == _UNSORTED:
            _sort_simultaneous_labels(work, rows, index, position, scratch)
        is_unnamed = rows[index[position], col.FLAGS] & UNNAMED
        if is_unnamed and steps.locate(work, rows[index[position], col.ID])[0] == NONE:
            # Its prediction has gone since it was looked up, so the label is not this model's.
            cursor[at.NEXT_ROW] += 1
            continue
        if row != index[position]:
            row = index[position]
            cursor[at.NOW] = rows[row, col.TIME]
            variables[at.ARRIVAL_CLOCK] = max(variables[at.ARRIVAL_CLOCK], rows[row, col.ARRIVAL])
            if rows[row, col.FLAGS] & OWN_TIME or not rows[row, col.LABEL_RANK]:
                variables[at.LATEST_TIME] = max(variables[at.LATEST_TIME], rows[row, col.TIME])
                variables[at.LATEST_WALL] = max(variables[at.LATEST_WALL], rows[row, col.WALL])
                variables[at.EVENT_CLOCK] = max(variables[at.EVENT_CLOCK], rows[row, col.TIME])
            continue
        cursor[at.NEXT_ROW] += 1
        cursor[at.INPUT_ROW] = row
        variables[at.LAST_ARRIVAL] = max(variables[at.LAST_ARRIVAL], rows[row, col.ARRIVAL])

        cursor[at.UNWATCHED_ROW] = rows[row, col.FLAGS] & col.UNWATCHED != 0
        work.counts[at.UNWATCHED_ROWS] += cursor[at.UNWATCHED_ROW]
        key, layout = rows[row, col.ID], rows[row, col.LAYOUT]
        timed = rows[row, col.FLAGS] & OWN_TIME != 0
        for segment in range(work.segments):
            work.current[segment] = rows[row, col.SEGMENTS + segment]
        if rows[row, col.FLAGS] & REFUSED:
            work.counts[at.N_REFUSED] += 1
            steps.emit(work, work.predictions, NONE, stream.REFUSED, MISSING)
            continue
        remarks = 0
        if rows[row, col.FLAGS] & BLANK_PREDICTION:
            work.counts[at.MISSING_PREDICTION] += 1
            remarks |= stream.BLANK_PREDICTION
        if rows[row, col.FLAGS] & BLANK_LABEL:
            work.counts[at.MISSING_LABEL] += 1
            remarks |= stream.BLANK_LABEL
        if layout != NO_LAYOUT:
            for column in range(work.segments, len(work.current)):
                work.current[column] = MISSING
            described = columns[layout]
            for value in range(columns[described]):
                column = columns[described + 1 + value]
                if column >= 0:
                    work.current[work.segments + column] = values[rows[row, col.FIRST_VALUE] + value]
                else:
                    remarks |= stream.UNWATCHED_FEATURE

        entry = NONE
        prediction, label = rows[row, col.PREDICTION], rows[row, col.LABEL]
        if not is_missing(prediction):
            work.counts[at.N_PREDICTIONS] += 1
            variables[at.LAST_INPUT_TIME] = cursor[at.NOW]
            work.counts[at.WITHOUT_ID] += key == NO_ID and is_missing(label)
            score, number = rows[row, col.SCORE], floats[row, col.PREDICTION]
            if number != np.floor(number):
                variables[at.PREDICTS_SCORES] = work.may_classify and is_missing(score)
            state = (at.TIMED if timed else 0) | (at.UNWATCHED if cursor[at.UNWATCHED_ROW] else 0)
            if variables[at.PREDICTS_SCORES] and number < TEXT_FLOOR:
                state |= at.IS_SCORE
            alias = rows[row, col.ALIAS]
            entry = steps.take_prediction(work, key, alias, prediction, score, state, layout != NO_LAYOUT)
        if layout != NO_LAYOUT:
            work.counts[at.N_FEATURES] += 1
            variables[at.LAST_INPUT_TIME] = cursor[at.NOW]
            variables[at.SEPARATE_FEATURES] |= entry == NONE
            steps.take_features(work, key, entry)
        if not is_missing(label):
            work.counts[at.N_LABELS] += 1
            former = rows[row, col.ALIAS] if entry == NONE else MISSING
            # A label's alias is its id as version 1 read it, under which its prediction may be waiting.
            if (
                former != MISSING
                and steps.locate(work, key)[0] == NONE
                and steps.locate(work, former)[0] != NONE
            ):
                key = former
            steps.take_label(work, key, label, timed, entry)
        if remarks:
            steps.emit(work, work.predictions, entry, remarks, MISSING)
