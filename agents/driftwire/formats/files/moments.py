"""From a column of dates, times or epoch numbers to microseconds since 1970."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftwire.formats.files.calendar import Readings, read_clock, read_date, read_offset
from driftwire.formats.files.options import DateOrder
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import distinct, filled, to_bools
from driftwire.formats.times import EARLIEST, LATEST, epoch_times, read_time
from driftwire.values import DAY, SECOND, Bools, Ints, micros, to_datetime

NO_TIME: Final = int(np.iinfo(np.int64).min)

_PARTS = (
    r"^(?P<date>.+?)(?:[t_, ]+(?P<clock>\d\d?[:.h]\d\d(?:[:.]\d\d)?|\d\d? ?[ap]\.?m\.?)"
    r"(?:[.,](?P<fraction>\d{1,6})\d*)? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>(?:z|utc|gmt)? ?(?:[-+]\d\d?:?(?:\d\d)?)?)(?: utc)?)?$"
)
_YEAR_LAST = r" (\d\d:\d\d:\d\d(?: utc| gmt| [-+]\d{4})?) (\d{4})$"
_ZONE_STEP = 900 * SECOND
_ELSEWHERE = timezone(timedelta(hours=1))
_SPREADSHEET_DAYS = (32_874, 58_440)  # the years 1990 to 2059
_SPREADSHEET_EPOCH = 25_569
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class Moments:
    time: Ints
    """`NO_TIME` where the cell is empty or unreadable."""
    local: Bools
    """The cell names no zone, and was read as if in UTC."""

    def place_in(self, zone: tzinfo, rows: Bools) -> None:
        rows = rows & self.local & (self.time > EARLIEST + DAY) & (self.time < LATEST - DAY)
        steps, places = np.unique(self.time[rows] // _ZONE_STEP, return_inverse=True)
        clocks = (to_datetime(step * _ZONE_STEP).replace(tzinfo=zone) for step in steps.tolist())
        offsets = np.array([micros(clock.utcoffset() or timedelta()) for clock in clocks], np.int64)
        self.time[rows] -= offsets[places]


def joined(day: pa.Array, clock: pa.Array) -> pa.Array:
    """A date and a time of day from two columns, as one text."""
    day = pc.utf8_trim_whitespace(day.cast(pa.string()))
    day = pc.replace_substring_regex(day, r"[T ]0?0:00(:00(\.0+)?)?$", "")
    clock = pc.utf8_trim_whitespace(pc.fill_null(clock.cast(pa.string()), ""))
    for bare, spelled in (
        (r"^(\d\d?)$", r"\1:00"),
        (r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3"),
        (r"^(\d\d?)(\d\d)$", r"\1:\2"),
    ):
        clock = pc.replace_substring_regex(clock, bare, spelled)
    return pc.binary_join_element_wise(day, clock, " ")


class MomentReader:
    """Reads one file's time column. `whole_column` reads it afresh, to settle the order of day and month."""

    def __init__(
        self, order: DateOrder | None, remarks: Remarks, whole_column: Callable[[], Iterator[pa.Array]]
    ) -> None:
        self._order, self._remarks, self._whole_column = order, remarks, whole_column
        self._counts_days: bool | None = None

    def read(self, column: pa.Array, lines: Ints) -> Moments:
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return _from_timestamps(column)
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return self._from_numbers(column)
        column = column.cast(pa.string())
        first = column.drop_null()[:1]
        for kind in (pa.int64(), pa.float64(), pa.timestamp("us", "UTC"), pa.timestamp("us")):
            try:
                # A cast that fails costs far more than one that works, so one cell is tried first.
                first.cast(kind)
                return self.read(column.cast(kind), lines)
            except pa.ArrowInvalid:
                continue
        return self._from_texts(pc.utf8_trim_whitespace(column), lines)

    def _from_numbers(self, column: pa.Array) -> Moments:
        kind = pa.int64() if pa.types.is_integer(column.type) else pa.float64()
        numbers = pc.fill_null(column.cast(kind, safe=False), 0).to_numpy()
        present = filled(column) & (np.abs(numbers) < 1e21)
        numbers = np.where(present, numbers, 0)
        if self._counts_days is None and present.any():
            low, high = _SPREADSHEET_DAYS
            self._counts_days = bool(low <= numbers[present].min() and numbers[present].max() <= high)
            if self._counts_days:
                self._remarks.note("Times were read as a spreadsheet's days since 1900.")
        if self._counts_days:
            seconds = np.rint((numbers - _SPREADSHEET_EPOCH) * 86_400.0)
            return Moments(np.where(present, epoch_times(seconds), NO_TIME), present)
        time = epoch_times(numbers)
        moments = Moments(np.where(present & (time >= EARLIEST), time, NO_TIME), np.zeros(len(time), bool))
        for digits in (8, 14):
            day = numbers // 10 ** (digits - 8)
            packed = present & (day >= 1900_00_00) & (day < 2100_00_00)
            if packed.any() and (packed == present).all():
                texts = column.cast(pa.int64(), safe=False).cast(pa.string())
                spelled = pc.replace_substring_regex(texts, r"^(\d{8})(\d\d)(\d\d)(\d\d)$", r"\1 \2:\3:\4")
                dated = self._from_spelled(spelled, np.zeros(len(time), np.int64))
                if (dated.time[present] != NO_TIME).mean() > 0.9:
                    return dated
        return moments

    def _from_texts(self, column: pa.Array, lines: Ints) -> Moments:
        numeric = to_bools(pc.match_substring_regex(column, r"^-?\d{1,19}([.,]\d+)?([eE]\+?\d+)?$"))
        moments = self._from_spelled(column, lines)
        if numeric.any():
            numbers = self.read(pc.replace_substring(column.filter(numeric), ",", "."), lines[numeric])
            moments.time[numeric], moments.local[numeric] = numbers.time, numbers.local
        # What is left may be one of ISO 8601's rarer forms.
        for row in np.flatnonzero(to_bools(pc.match_substring_regex(column, r"^\d{4}-?[\dW].*[TW]"))):
            if moments.time[row] == NO_TIME:
                moments.time[row], moments.local[row] = _read_rare(column[row].as_py())
        return moments

    def _from_spelled(self, column: pa.Array, lines: Ints) -> Moments:
        parts = _parts(column)
        dates, date_places = distinct(parts["date"])
        readings = [read_date(text) for text in dates]
        unsettled = [place for place, reading in enumerate(readings) if reading and None not in reading]
        if unsettled and self._order is None:
            doubtful = max(unsettled, key=lambda place: len(set(readings[place].values())) > 1)
            self._order = self._settle(dates[doubtful], int(lines[np.argmax(date_places == doubtful)]))
        days = [reading.get(None, reading.get(self._order)) for reading in readings]
        clocks, clock_places = distinct(pc.binary_join_element_wise(parts["clock"], parts["half"], ""))
        zones, zone_places = distinct(parts["zone"])
        day = _lookup(days, date_places)
        clock = _lookup([read_clock(text) for text in clocks], clock_places)
        offset = _lookup([read_offset(text) for text in zones], zone_places)
        fraction = pc.fill_null(pc.utf8_rpad(parts["fraction"], 6, "0").cast(pa.int64()), 0).to_numpy()
        valid = (day != NO_TIME) & (clock != NO_TIME) & (offset != NO_TIME)
        local = to_bools(pc.equal(parts["zone"], ""))
        return Moments(np.where(valid, day + clock + fraction - offset, NO_TIME), local)

    def _settle(self, example: str, line: int) -> DateOrder:
        """The order that makes dates of the most cells. The whole file is read if that is what it takes."""
        fits: dict[DateOrder, int] = {"dmy": 0, "mdy": 0, "ymd": 0}
        days: list[Readings] = []
        for column in self._whole_column():
            for text in distinct(_parts(pc.utf8_trim_whitespace(column.cast(pa.string())))["date"])[0]:
                reading = read_date(text)
                if reading and None not in reading:
                    days.append(reading)
                    for order in fits:
                        fits[order] += order in reading
            if abs(fits["dmy"] - fits["mdy"]) > 5:
                break
        best = [order for order, fit in fits.items() if fit == max(fits.values())]
        spans = {order: np.ptp([day[order] for day in days if order in day]) for order in best}
        # 13/01/24 could be in 2013, but a log whose year changes daily is no log.
        if len(best) > 1 and "ymd" in best:
            others = min(span for order, span in spans.items() if order != "ymd")
            best = (
                ["ymd"] if spans["ymd"] * 10 < others else best[:-1] if others * 10 < spans["ymd"] else best
            )
        if any(len({day.get(order) for order in best}) > 1 for day in days):
            flags = " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in best)
            problem = (
                f"the date {quoted(example)} can be read in more than one way, and no other date tells which"
            )
            raise self._remarks.error(f"{problem}; give {flags}", line)
        self._remarks.note(f"Dates were read {_ORDER_NAMES[best[0]]}.")
        return best[0]


def _parts(column: pa.Array) -> dict[str, pa.Array]:
    spaced = pc.replace_substring_regex(pc.utf8_lower(column), r"[\s\x{a0}\x{202f}]+", " ")
    if to_bools(pc.match_substring_regex(spaced[:1], _YEAR_LAST)).any():
        spaced = pc.replace_substring_regex(spaced, _YEAR_LAST, r" \2 \1")
    parts = pc.extract_regex(spaced, _PARTS)
    return dict(zip((field.name for field in parts.type), parts.flatten(), strict=True))


def _lookup(values: list[int | None], places: Ints) -> Ints:
    return np.array([NO_TIME if value is None else value for value in [*values, None]], np.int64)[places]


def _from_timestamps(column: pa.Array) -> Moments:
    zone = getattr(column.type, "tz", None)
    time = pc.fill_null(
        column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()), NO_TIME
    ).to_numpy()
    return Moments(
        np.where((time >= EARLIEST) & (time <= LATEST), time, NO_TIME), np.full(len(time), not zone)
    )


def _read_rare(text: str) -> tuple[int, bool]:
    try:
        time = read_time(text)
        return time, read_time(text, _ELSEWHERE) != time
    except ValueError:
        return NO_TIME, False
