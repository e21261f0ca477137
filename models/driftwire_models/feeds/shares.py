"""A CUSUM on the share of bad records, against the share that it has learned to be usual.

Each CUSUM is one line of a table, so that one compiled call serves all of a model's features. It sums each
record's excess over a reference share somewhat above the usual one, and alarms at a fixed sum. While the
alarm is open it sums the shortfall instead, to tell when the fault is over.
"""

import math
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftwire_models.arrays import TEXT_FLOOR, Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

# The fields of a line. Snapshots hold them in this order.
SEEN: Final = 0
HITS: Final = 1
"""With `SEEN`, the usual share."""
_SUM: Final = 2
_REFERENCE: Final = 3
_RUN_SEEN: Final = 4
RUN_HITS: Final = 5
"""With `_RUN_SEEN`, the share since the sum was last zero."""
_BEGAN_INDEX: Final = 6
_BEGAN_TIME: Final = 7
OPEN: Final = 8
BACKOFF: Final = 9
"""Doubles with each fault and multiplies the threshold, so that a feed that flaps is reported ever less."""
SIGNAL: Final = 10
USUALLY_TEXT: Final = 11
LAST_HIT: Final = 12
_LEAST_REFERENCE: Final = 13
"""Set above a moderate share that keeps coming back."""
_LAST_FAULT: Final = 14
FIELDS: Final = 15

# Values of `SIGNAL`. A scan stops after the row that sets one.
_RISEN: Final = 1
RECOVERED: Final = 2
_ACCEPTED: Final = 3
"""The fault has lasted so long that it is the new usual."""
FIRST_GAP: Final = 4
"""A feature has had a missing value while its usual share is being learned."""
LEARNED: Final = 5
"""The usual share of a feature that was not there from the first record is now known."""

# The reference share is the usual one, plus this margin, plus this part of the distance to 0 or 1.
_MARGIN: Final = 0.03
_RELATIVE_MARGIN: Final = 0.4
THRESHOLD: Final = 40.0
"""Excess bad records. It is high enough for a short burst, such as one failed batch, to pass."""
MEMORY: Final = 20_000
_LEAST_VALUES: Final = 30
_RECOVERY_RECORDS: Final = 200
_MOST_SHORTFALL: Final = 0.25
_MODERATE = 0.5
_HEADROOM = 1.5
"""A share under `_MODERATE` that has come twice must be exceeded by this factor to be a fault again."""
_HOUR: Final = 3_600_000_000
_BURST_GAP: Final = _HOUR
_ACCEPT_TIME: Final = 7 * 24 * _HOUR
_ACCEPT_RECORDS: Final = 10_000
_BACKOFF_TIME: Final = 30 * 24 * _HOUR

# The fields of a rule for `scan_flags`.
_BAD_FLAGS: Final = 0
_GOOD_FLAGS: Final = 1
_RULE_THRESHOLD: Final = 2
_RULE_WARM_UP: Final = 3


class Transition(NamedTuple):
    kind: Literal["drift", "settled"]
    returned: bool
    usual: float
    share: float
    began: tuple[int, int]
    """An index and a time."""


def take_transition(line: Floats) -> Transition:
    """Read a line that has signalled, and set it for what follows."""
    transition = Transition(
        "drift" if line[SIGNAL] == _RISEN else "settled",
        bool(line[SIGNAL] == RECOVERED),
        usual_share(line),
        float(line[RUN_HITS] / line[_RUN_SEEN]),
        began(line),
    )
    if line[SIGNAL] == _ACCEPTED:
        line[:] = 0
    elif transition.returned:
        if line[BACKOFF] and transition.share < _MODERATE:
            line[_LEAST_REFERENCE] = max(line[_LEAST_REFERENCE], _HEADROOM * transition.share)
        line[BACKOFF], line[_LAST_FAULT] = 2 * line[BACKOFF] + 1, line[_BEGAN_TIME]
    line[OPEN], line[_SUM], line[SIGNAL] = transition.kind == "drift", 0, 0
    return transition


def usual_share(line: Floats) -> float:
    return float(line[HITS] / max(line[SEEN], 1))


def began(line: Floats) -> tuple[int, int]:
    """The index and the time at which the present run began. With `LEARNED`, those of the first value."""
    return int(line[_BEGAN_INDEX]), int(line[_BEGAN_TIME])


@compiled_step
def _reference_share(seen: float, hits: float) -> float:
    usual = hits / max(seen, 1.0)
    doubt = 2 * math.sqrt(usual * (1 - usual) / max(seen, 1.0))
    return min(usual + _MARGIN + _RELATIVE_MARGIN * min(usual, 1 - usual) + doubt, 1 - (1 - usual) / 3)


@compiled_step
def _step(table: Floats, line: int, hit: bool, threshold: float, index: int, time: int) -> bool:
    """True if the line has signalled."""
    if table[line, OPEN]:
        table[line, _RUN_SEEN] += 1
        table[line, RUN_HITS] += hit
        table[line, _SUM] = max(table[line, _SUM] + table[line, _REFERENCE] - hit, 0.0)
        room = min(table[line, _REFERENCE] - table[line, HITS] / max(table[line, SEEN], 1.0), _MOST_SHORTFALL)
        if table[line, _SUM] >= max(room, _MARGIN) * _RECOVERY_RECORDS * (1 + table[line, BACKOFF]):
            table[line, SIGNAL] = RECOVERED
        elif time - table[line, _BEGAN_TIME] > _ACCEPT_TIME and table[line, _RUN_SEEN] > _ACCEPT_RECORDS:
            table[line, SIGNAL] = _ACCEPTED
        return bool(table[line, SIGNAL])
    if table[line, _SUM] == 0:
        if not hit:
            table[line, SEEN] += 1
            return False
        if table[line, SEEN] > 2 * MEMORY:
            table[line, HITS] *= MEMORY / table[line, SEEN]
            table[line, SEEN] = MEMORY
        if time - table[line, _LAST_FAULT] > _BACKOFF_TIME and table[line, SEEN] >= MEMORY:
            table[line, BACKOFF] = table[line, _LEAST_REFERENCE] = 0
        reference = _reference_share(table[line, SEEN], table[line, HITS])
        table[line, _REFERENCE] = max(reference, table[line, _LEAST_REFERENCE])
        table[line, _RUN_SEEN] = table[line, RUN_HITS] = 0
        table[line, _BEGAN_INDEX], table[line, _BEGAN_TIME] = index, time
    table[line, _RUN_SEEN] += 1
    table[line, RUN_HITS] += hit
    table[line, _SUM] = max(table[line, _SUM] + hit - table[line, _REFERENCE], 0.0)
    if table[line, _SUM] == 0:
        table[line, SEEN] += table[line, _RUN_SEEN]
        table[line, HITS] += table[line, RUN_HITS]
    elif table[line, _SUM] > threshold * (1 + table[line, BACKOFF]):
        table[line, SIGNAL] = _RISEN
    return bool(table[line, SIGNAL])


@compiled_step
def _learn_gap(table: Floats, line: int, missing: bool, warm_up: int, index: int, time: int) -> bool:
    """A feature is not missing before its first value. True if the line has signalled."""
    if table[line, SEEN] == 0:
        if missing:
            return False
        table[line, _BEGAN_INDEX], table[line, _BEGAN_TIME] = index, time
    table[line, SEEN] += 1
    table[line, HITS] += missing
    is_learned = table[line, SEEN] >= warm_up and table[line, SEEN] - table[line, HITS] >= _LEAST_VALUES
    if missing and table[line, HITS] == 1:
        table[line, SIGNAL] = FIRST_GAP
    elif is_learned and table[line, _BEGAN_INDEX] > 0 and not table[line, _REFERENCE]:
        table[line, SIGNAL] = LEARNED
    return bool(table[line, SIGNAL])


@compiled_in_place
def scan_values(
    table: Floats, gaps: Ints, values: Floats, times: Ints, first: int, warm_up: int, start: int
) -> int:
    """Each column has a line for missing values, then one for values of the other type, text or number.

    `gaps` counts each column's missing values, and is -1 until its first value. `first` is the index of the
    first row. Returns the row that signalled, or the number of rows.
    """
    for row in range(start, len(values)):
        signalled = False
        for column in range(values.shape[1]):
            value, line, types = values[row, column], 2 * column, 2 * column + 1
            missing = math.isnan(value)
            if not missing or gaps[column] >= 0:
                gaps[column] = max(gaps[column], 0) + missing
            seen = table[line, SEEN]
            if seen < warm_up or seen - table[line, HITS] < _LEAST_VALUES:
                signalled |= _learn_gap(table, line, missing, warm_up, first + row, times[row])
            elif missing or table[line, _SUM] or table[line, OPEN]:
                signalled |= _step(table, line, missing, THRESHOLD, first + row, times[row])
            else:
                table[line, SEEN] += 1
            if missing:
                continue
            odd = (value >= TEXT_FLOOR) != (table[types, USUALLY_TEXT] != 0)
            if table[types, SEEN] < warm_up:
                table[types, SEEN] += 1
                table[types, HITS] += odd
                if 2 * table[types, HITS] > table[types, SEEN]:
                    table[types, USUALLY_TEXT] = 1 - table[types, USUALLY_TEXT]
                    table[types, HITS] = table[types, SEEN] - table[types, HITS]
            elif odd or table[types, _SUM] or table[types, OPEN]:
                signalled |= _step(table, types, odd, THRESHOLD, first + row, times[row])
            else:
                table[types, SEEN] += 1
        if signalled:
            return row
    return len(values)


@compiled_in_place
def scan_flags(
    table: Floats, rules: Ints, flags: NDArray[np.uint16], arrival: Ints, times: Ints, first: int, start: int
) -> int:
    """Each line has a rule: the flags of a bad record, those of a good one, a threshold and a warm-up.

    Returns the row that signalled, or the number of rows.
    """
    for row in range(start, len(flags)):
        signalled = False
        for line in range(len(rules)):
            hit = flags[row] & rules[line, _BAD_FLAGS] != 0
            if not (hit or flags[row] & rules[line, _GOOD_FLAGS]):
                continue
            is_idle = not (hit or table[line, _SUM] or table[line, OPEN])
            if is_idle or table[line, SEEN] < rules[line, _RULE_WARM_UP]:
                table[line, SEEN] += 1
                table[line, HITS] += hit
                continue
            if hit:
                # Where every record is bad, no good one ever lowers the sum, so a long lull does.
                if not table[line, OPEN] and arrival[row] - table[line, LAST_HIT] > _BURST_GAP:
                    table[line, _SUM] = 0
                table[line, LAST_HIT] = arrival[row]
            signalled |= _step(table, line, hit, float(rules[line, _RULE_THRESHOLD]), first + row, times[row])
        if signalled:
            return row
    return len(flags)
