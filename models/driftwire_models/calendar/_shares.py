"""Alarms on columns of codes that know the clock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftwire_models.arrays import Codes, Floats, Ints, State
from driftwire_models.calendar._calendar import Calendar
from driftwire_models.calendar._steps import lazy_shape
from driftwire_models.calendar._tables import padded
from driftwire_models.calendar._verdicts import Kind, ScanJump, Verdict
from driftwire_models.calendar.clock import DAY_SLOTS
from driftwire_models.lifecycle import AlarmState, Jump, Policy, TimeScales, Transition
from driftwire_models.signals import Cells, Signal
from driftwire_models.slwe import PaperColumns, SLWEColumns
from driftwire_models.timeline import Timeline

_MOST_BACKFILLS = 500
_AT_REST = 7 * DAY_SLOTS
"""Slots for which a new level must have lasted before it may get new bins."""


class Change(NamedTuple):
    """What a person should hear of a column. A `warning` is provisional, and needs no ending."""

    column: int
    row: int
    """The row that decided it, among those of the call."""
    kind: Kind
    before: Floats
    after: Floats
    """Shares by code."""
    index: int  # type: ignore[assignment]
    change_index: int
    change_time: int
    by_calendar: bool
    """Whether `before` is what the calendar expected at this time, and not the level before the change."""


class ShareAlarms:
    """Watches the shares of codes in several columns, and gives one drift and one end for each change.

    A column with no cycle is watched by SLWE, record by record. One with a daily or weekly cycle is compared
    with the same time of earlier days. Until that time has been seen, a change that the clock may explain is
    only a warning, and the next comparable day confirms or clears it.

    >>> from types import SimpleNamespace
    >>> rng, day = np.random.default_rng(0), np.arange(100_000) / 5000
    >>> share = 0.5 + 0.2 * np.sin(2 * np.pi * day) - 0.2 * (day > 16.4)
    >>> codes = (rng.random((len(day), 1)) < share[:, None]).astype(np.int16)
    >>> alarms = ShareAlarms(SimpleNamespace(hold=2000, memory=10**6), "UTC")
    >>> column = alarms.add_column(2)
    >>> changes = alarms.update(codes, (1_767_571_200e6 + day * 86_400e6).astype(np.int64))
    >>> [(change.kind, round(float(day[change.row]), 1)) for change in changes if change.kind != "warning"]
    [('drift', 16.4), ('stayed', 17.4)]

    Args:
        scales: How many records a new level must last, and for how many earlier alarms are remembered.
        zone: The name of the time zone. None ignores the clock, as do times before 1980.
        reference: The first records, which raise no alarm. By default 256.
        min_change: The least change of a share worth reporting. By default 0.02, and less near 0 or 1.
        paper: The published SLWE, to use in place of the default. Each of its signals is then a drift.
        is_artefact: Given a column and its shares before and after a jump, whether to pass over the jump.
    """

    def __init__(
        self,
        scales: TimeScales,
        zone: str | None,
        reference: int | None = None,
        min_change: float | None = None,
        *,
        paper: PaperColumns | None = None,
        is_artefact: Callable[[int, Floats, Floats], bool] = lambda column, before, after: False,
    ) -> None:
        self._policy = Policy(scales, every_jump=paper is not None, of_inputs=True)
        self._slwe = paper or SLWEColumns(reference=reference, min_change=min_change)
        self._calendar = None if zone is None or paper else Calendar(zone, min_change)
        if self._calendar:
            self._calendar.is_reference = bool(reference)
        self._reference, self._is_artefact = reference or 0, is_artefact
        self._timeline = Timeline()
        self._lengths: list[int] = []
        self._alarms: dict[int, AlarmState] = {}
        self._followed: set[int] = set()
        self._backfills: list[list[int]] = []
        """For each of the latest: SLWE's position at its start, and its lead over the stream from then."""

    @property
    def count(self) -> int:
        """Rows so far."""
        return self._timeline.count

    @property
    def columns(self) -> int:
        return self._slwe.columns

    @property
    def false_alarm_every(self) -> float:
        """For each column, in records."""
        return self._slwe.false_alarm_every

    @false_alarm_every.setter
    def false_alarm_every(self, records: float) -> None:
        if records != self._slwe.false_alarm_every:
            self._slwe.false_alarm_every = records

    @property
    def known_share(self) -> float | None:
        """How much of the week the calendar has seen. None if it is off, or the records have no times."""
        return self._calendar.known_share if self._calendar else None

    def add_column(self, categories: int, most: int | None = None) -> int:
        """Returns its number. A column that will be widened must say how many codes it can have at `most`."""
        column = self._slwe.add_column(categories)
        self._lengths.append(categories)
        self.widen(column, categories, most)
        return column

    def widen(self, column: int, categories: int, most: int | None = None) -> None:
        self._slwe.widen(column, categories)
        self._lengths[column] = most or max(self._lengths[column], categories)
        if self._calendar:
            self._calendar.widen(column, categories)

    def reset(self, column: int) -> None:
        self._slwe.reset(column)
        self._drop_alarm(column)
        if self._calendar:
            self._calendar.reset(column)

    def backfill(self, codes: Codes, timed: tuple[Codes, Ints] | None = None) -> None:
        """Take rows held back to choose the codes. `timed` are the stream's first, with their times."""
        start = self._slwe.count
        self._backfills = [*self._backfills[-_MOST_BACKFILLS:], [start, start + len(codes) - self.count]]
        self._slwe.update(codes)
        if self._calendar and timed:
            self._calendar.is_reference, self._calendar.false_alarm_every = True, self.false_alarm_every
            self._calendar.count(*timed, 0, self.count - len(timed[1]))
            if self.count >= self._reference:
                self._calendar.end_reference(self._reference > 0)

    def update(self, codes: Codes, times: Ints) -> list[Change]:
        """Take rows of int16 codes, where -1 is skipped, and their times in microseconds, in any order."""
        if not self.columns:
            self._timeline.extend(times)
            return []
        calendar, codes, times = self._calendar, np.ascontiguousarray(codes), np.ascontiguousarray(times)
        if calendar and calendar.is_reference and (left := self._reference - self.count) < len(times):
            left = max(left, 0)
            early = self.update(codes[:left], times[:left]) if left else []
            calendar.end_reference(self._reference > 0)
            return early + [
                one._replace(row=one.row + left) for one in self.update(codes[left:], times[left:])
            ]
        first, start, changes = self._slwe.count, 0, []
        if calendar:
            calendar.false_alarm_every = self._slwe.false_alarm_every
        for column, signal in self._slwe.update(codes):
            row = signal.index - first
            changes += self._advance(codes[: row + 1], times[: row + 1], start)
            changes += self._jump(column, signal, row, times)
            start = row + 1
        changes += self._advance(codes, times, start)
        self._timeline.extend(times)
        return sorted(changes, key=lambda change: (change.row, change.column)) if changes else changes

    def is_open(self, column: int) -> bool:
        alarm = self._alarms.get(column)
        return bool((alarm and alarm.is_open) or (self._calendar and self._calendar.is_open(column)))

    def warming_up(self, column: int) -> bool:
        return self._slwe.warming_up(column)

    def has_cycle(self, column: int) -> bool:
        return bool(self._calendar and self._calendar.has_cycle(column))

    def estimate(self, column: int) -> Floats:
        """The present shares: since the last change, or of the last hour if the column has a cycle."""
        shares = self._slwe.estimate(column)
        latest = self._calendar.latest(column) if self._calendar and self.has_cycle(column) else None
        return shares if latest is None else padded(latest, len(shares))

    def bands(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        """For each column with a cycle: the shares that were expected, and the range that raises no alarm."""
        return self._calendar.bands() if self._calendar else {}

    def band(self, column: int) -> tuple[Floats, Floats, Floats] | None:
        return self.bands().get(column)

    def resting_levels(self) -> dict[int, Floats]:
        """The shares of the columns that have moved, and then stayed long enough for that to be normal."""
        scales = self._policy.scales
        levels = {c: alarm.level for c, alarm in self._alarms.items() if alarm.is_at_rest(self.count, scales)}
        if self._calendar:
            for column, shares in self._calendar.new_levels(_AT_REST).items():
                levels[column] = padded(shares, self._lengths[column])
        return levels

    def to_state(self) -> State:
        return {
            "slwe": self._slwe.to_state(),
            "timeline": self._timeline.to_state(),
            "lengths": list(self._lengths),
            "alarms": [[column, dict(vars(self._alarms[column]))] for column in sorted(self._alarms)],
            "backfills": self._backfills,
            "calendar": self._calendar and self._calendar.to_state(),
        }

    def restore(self, state: State) -> None:
        slwe = self._slwe
        self._slwe = (
            slwe.restored(state["slwe"])
            if isinstance(slwe, PaperColumns)
            else SLWEColumns.from_state(state["slwe"])
        )
        self._timeline = Timeline.from_state(state["timeline"])
        self._lengths, self._backfills = list(state["lengths"]), state["backfills"]
        self._alarms = {column: AlarmState.from_state(alarm) for column, alarm in state["alarms"]}
        self._followed = {column for column, alarm in self._alarms.items() if alarm.is_followed}
        if self._calendar and state["calendar"]:
            self._calendar.restore(state["calendar"])
        elif self._calendar:
            self._calendar.is_reference = self.count < self._reference
            for column in range(self.columns):
                self._calendar.widen(column, len(self._slwe.estimate(column)))

    def _advance(self, codes: Codes, times: Ints, start: int) -> list[Change]:
        """Pass the rows from `start` on to the calendar, and to the alarms that follow their records."""
        changes = []
        while start < len(times):
            verdicts: list[Verdict] = []
            stop, row = len(times), 0
            if self._calendar:
                stop, row, verdicts = self._calendar.count(codes, times, start, self.count)
            for column in sorted(self._followed):
                places = start + np.flatnonzero(codes[start:stop, column] >= 0)
                for place, transition in self._alarms[column].follow(
                    codes[places, column], places, self._policy
                ):
                    changes.append(self._of_scan(column, place, transition))
                if not self._alarms[column].is_followed:
                    self._followed.discard(column)
            for verdict in verdicts:
                changes += self._of_calendar(verdict, row)
            start = stop
        return changes

    def _jump(self, column: int, signal: Signal, row: int, times: Ints) -> list[Change]:
        before, after = (self._shares(column, cells) for cells in (signal.cells_before, signal.cells_after))
        if self._is_artefact(column, before, after):
            return []
        index = self.count + row

        def locate(position: int) -> tuple[int, int]:
            lead = next((lead for start, lead in reversed(self._backfills) if start < position), None)
            lead = lead if lead is not None else self._backfills[0][1] if self._backfills else 0
            return self._timeline.locate(min(max(position - lead, 0), index), index, times)

        jump, alarm, history = (
            Jump(index, *locate(signal.change_index)),
            self._alarms.get(column),
            signal.history,
        )
        if self._calendar and history:
            shape = lazy_shape(history, locate)
            size = float(history.sizes[history.change :].sum())
            verdict = self._calendar.judge(
                ScanJump(column, before, after, size, *jump[1:], int(times[row]), shape)
            )
            if isinstance(verdict, Verdict):
                return self._of_calendar(verdict, row)
            # An alarm that the scan has raised still needs to hear of the way back.
            is_owed = alarm and not self.has_cycle(column) and alarm.is_led_back(before, after)
            if verdict == "quiet" and not is_owed:
                return []
        alarm = self._alarms.setdefault(column, AlarmState.start(before, jump))
        transition = alarm.jump(before, after, jump, self._policy)
        self._followed.add(column)
        return [self._of_scan(column, row, transition)] if transition else []

    def _of_scan(self, column: int, row: int, transition: Transition) -> Change:
        kind, before, after, jump = transition
        return Change(column, row, kind, before, after, self.count + row, *jump[1:], by_calendar=False)

    def _of_calendar(self, verdict: Verdict, row: int) -> list[Change]:
        column, kind, index = verdict.column, verdict.kind, self.count + row
        if kind != "warning":
            alarm = self._alarms.get(column)
            self._drop_alarm(column)
            if verdict.is_for_scan and not (alarm and (alarm.is_open or alarm.is_away)):
                return []
        before, after = (padded(shares, self._lengths[column]) for shares in (verdict.before, verdict.after))
        where = min(verdict.change_index, index), verdict.change_time
        return [Change(column, row, kind, before, after, index, *where, verdict.is_expected)]

    def _drop_alarm(self, column: int) -> None:
        self._alarms.pop(column, None)
        self._followed.discard(column)

    def _shares(self, column: int, cells: Cells) -> Floats:
        shares = np.zeros(self._lengths[column])
        shares[np.array(list(cells), np.int64)] = list(cells.values())
        return shares / float(shares.sum())
