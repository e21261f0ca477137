"""Gauges that notice when something bad becomes more common: a CUSUM against the share learned so far."""

import math
from typing import Final

from driftwire.monitor import contracts as stream
from driftwire.monitor.contracts import Flags
from driftwire.values import DAY, SECOND, TEXT_FLOOR, Floats, Ints
from driftwire_models.compiled import compiled_in_place, compiled_step

# A gauge is one line of a table, with these columns.
SEEN: Final = 0
HITS: Final = 1
"""With `SEEN`, the usual share."""
EXCESS: Final = 2
"""Hits above the bar while all is well; misses below it while a fault is open."""
BAR: Final = 3
RUN_SEEN: Final = 4
RUN_HITS: Final = 5
"""With `RUN_SEEN`, the share since the excess was last zero."""
BEGAN_INDEX: Final = 6
BEGAN_TIME: Final = 7
OPEN: Final = 8
PATIENCE: Final = 9
"""Doubles with each fault, so that a feed that flaps is reported ever more seldom."""
TURN: Final = 10
USUALLY_TEXT: Final = 11
LAST_HIT: Final = 12
LEAST_BAR: Final = 13
"""Set above a share that keeps coming back, as it does for a feature that is often missing at night."""
LAST_FAULT: Final = 14
COLUMNS: Final = 15

# Values of TURN.
RISEN: Final = 1
RECOVERED: Final = 2
ACCEPTED: Final = 3

# The lines of the table for whole records.
DEAD_LETTERS: Final = 0
DROPS: Final = 1
"""Nothing raises this line, but a snapshot of version 1 may hold it open."""
BLANK_PREDICTIONS: Final = 2
BLANK_LABELS: Final = 3
RECORD_LINES: Final = 4

_MARGIN: Final = 0.03
_MOST_ROOM: Final = 0.25
MEMORY: Final = 20_000
_LEAST_VALUES: Final = 30
_FEATURE_EXCESS: Final = 40.0
_RECOVERY: Final = 200
_BURST_GAP: Final = 3600 * SECOND
_ACCEPT_TIME: Final = 7 * DAY
_FORGIVE_TIME: Final = 30 * DAY
_ACCEPT_RECORDS: Final = 10_000

# For each line of whole records: the flag of a hit, those of a miss, the excess that is a fault, and the
# records that only teach the usual share.
_BAD: Final = (stream.REFUSED, 0, stream.BLANK_PREDICTION, stream.BLANK_LABEL)
_GOOD: Final = (
    stream.PREDICTION | stream.FEATURES | stream.LABEL_ARRIVED,
    stream.PREDICTION,
    stream.PREDICTION,
    stream.LABEL_ARRIVED,
)
_LIMIT: Final = (20.0, 0.0, _FEATURE_EXCESS, _FEATURE_EXCESS)
_WARM_UP: Final = (0, 0, 200, 200)


@compiled_step
def _bar(seen: float, hits: float) -> float:
    usual = hits / max(seen, 1.0)
    doubt = 2 * math.sqrt(usual * (1 - usual) / max(seen, 1.0))
    return min(usual + _MARGIN + 0.4 * min(usual, 1 - usual) + doubt, 1 - (1 - usual) / 3)


@compiled_step
def _step(table: Floats, line: int, hit: bool, limit: float, index: int, time: int) -> bool:
    """True if the gauge has turned."""
    if table[line, OPEN]:
        table[line, RUN_SEEN] += 1
        table[line, RUN_HITS] += hit
        table[line, EXCESS] = max(table[line, EXCESS] + table[line, BAR] - hit, 0.0)
        room = min(table[line, BAR] - table[line, HITS] / max(table[line, SEEN], 1.0), _MOST_ROOM)
        if table[line, EXCESS] >= max(room, _MARGIN) * _RECOVERY * (1 + table[line, PATIENCE]):
            table[line, TURN] = RECOVERED
        elif time - table[line, BEGAN_TIME] > _ACCEPT_TIME and table[line, RUN_SEEN] > _ACCEPT_RECORDS:
            table[line, TURN] = ACCEPTED
        return bool(table[line, TURN])
    if table[line, EXCESS] == 0:
        if not hit:
            table[line, SEEN] += 1
            return False
        if table[line, SEEN] > 2 * MEMORY:
            table[line, HITS] *= MEMORY / table[line, SEEN]
            table[line, SEEN] = MEMORY
        if time - table[line, LAST_FAULT] > _FORGIVE_TIME and table[line, SEEN] >= MEMORY:
            table[line, PATIENCE] = table[line, LEAST_BAR] = 0
        table[line, BAR] = max(_bar(table[line, SEEN], table[line, HITS]), table[line, LEAST_BAR])
        table[line, RUN_SEEN] = table[line, RUN_HITS] = 0
        table[line, BEGAN_INDEX], table[line, BEGAN_TIME] = index, time
    table[line, RUN_SEEN] += 1
    table[line, RUN_HITS] += hit
    table[line, EXCESS] = max(table[line, EXCESS] + hit - table[line, BAR], 0.0)
    if table[line, EXCESS] == 0:
        table[line, SEEN] += table[line, RUN_SEEN]
        table[line, HITS] += table[line, RUN_HITS]
    elif table[line, EXCESS] > limit * (1 + table[line, PATIENCE]):
        table[line, TURN] = RISEN
    return bool(table[line, TURN])


@compiled_in_place
def scan_features(table: Floats, values: Floats, times: Ints, first: int, warm_up: int, start: int) -> int:
    """A feature has a line for missing values and one for the other type. Stops after a row with a turn."""
    for row in range(start, len(values)):
        turned = False
        for column in range(values.shape[1]):
            value, gaps, types = values[row, column], 2 * column, 2 * column + 1
            missing = math.isnan(value)
            seen = table[gaps, SEEN]
            if seen < warm_up or seen - table[gaps, HITS] < _LEAST_VALUES:
                # A feature is not missing before its first value.
                table[gaps, SEEN] += seen > 0 or not missing
                table[gaps, HITS] += seen > 0 and missing
            elif missing or table[gaps, EXCESS] or table[gaps, OPEN]:
                turned |= _step(table, gaps, missing, _FEATURE_EXCESS, first + row, times[row])
            else:
                table[gaps, SEEN] += 1
            if missing:
                continue
            odd = (value >= TEXT_FLOOR) != (table[types, USUALLY_TEXT] != 0)
            if table[types, SEEN] < warm_up:
                table[types, SEEN] += 1
                table[types, HITS] += odd
                if 2 * table[types, HITS] > table[types, SEEN]:
                    table[types, USUALLY_TEXT] = 1 - table[types, USUALLY_TEXT]
                    table[types, HITS] = table[types, SEEN] - table[types, HITS]
            elif odd or table[types, EXCESS] or table[types, OPEN]:
                turned |= _step(table, types, odd, _FEATURE_EXCESS, first + row, times[row])
            else:
                table[types, SEEN] += 1
        if turned:
            return row
    return len(values)


@compiled_in_place
def scan_records(table: Floats, flags: Flags, arrival: Ints, times: Ints, first: int, start: int) -> int:
    """Stops after a row that turns a gauge."""
    for row in range(start, len(flags)):
        turned = False
        for line in range(RECORD_LINES):
            hit = flags[row] & _BAD[line] != 0
            if not (hit or flags[row] & _GOOD[line]):
                continue
            if table[line, SEEN] < _WARM_UP[line] or not (hit or table[line, EXCESS] or table[line, OPEN]):
                table[line, SEEN] += 1
                table[line, HITS] += hit
                continue
            if hit:
                # Records that name no model have no good ones to outweigh them; only time does.
                if not table[line, OPEN] and arrival[row] - table[line, LAST_HIT] > _BURST_GAP:
                    table[line, EXCESS] = 0
                table[line, LAST_HIT] = arrival[row]
            turned |= _step(table, line, hit, _LIMIT[line], first + row, times[row])
        if turned:
            return row
    return len(flags)
