"""The calendar baseline in the whole service: false alarms on healthy traffic, and the delays of faults."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet

from benchmarks.reproduce.calendar_streams import (
    INPUT_FAULTS,
    MONDAY,
    SHAPES,
    Shape,
    Traffic,
    traffic,
    with_faults,
)
from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.service_streams import START, events_of, parts, stream
from benchmarks.table import print_table
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.events import Event
from driftwire.monitor.contracts import Observations
from driftwire.monitor.forecast import warning
from driftwire.monitor.watch import ModelWatch
from driftwire.monitor.watch.batches import stretch
from driftwire.values import DAY, SECOND, from_datetime

FAULT_DAY = 21.4
FLIGHT_FAULT_DAY = 29.6
_FOLLOWED_DAYS = 5.5
_SEEDS = range(10)


class Month(NamedTuple):
    first_week: int
    of_lfr: int
    later: int
    """Drift events on the healthy stream."""
    warnings: int
    hours: list[float]
    drifts: list[int]
    """For each input fault: the delay, and the drift events on its subject."""
    recall_delay: float
    """In records."""


def drifts_of(events: list[Event], subject: str | None = None) -> list[Event]:
    return [event for event in events if event.kind == "drift" and subject in (None, event.subject)]


def branches(healthy: Observations, faulty: Observations, row: int, config: ModelConfig) -> list[list[Event]]:
    """The events of two streams that agree before `row`: up to there, and of each from there on."""
    watch = ModelWatch("shop", config, Limits())
    events = [watch.observe(stretch(healthy, 0, row))]
    copy = ModelWatch.from_state("shop", config, Limits(), plain.decode(plain.encode(watch.to_state())))[0]
    events.append(watch.observe(stretch(healthy, row, len(healthy.flags))))
    events[-1] += filter(None, map(warning, watch.forecast_jobs()))
    return [*events, copy.observe(stretch(faulty, row, len(faulty.flags)))]


def month(healthy: Traffic) -> Month:
    # The faults begin at 09:36, whenever the stream does.
    start = FAULT_DAY + -healthy.shape.first_day % 1
    row, end = np.searchsorted(healthy.day, [start, start + _FOLLOWED_DAYS]).tolist()
    faulty = stretch(with_faults(healthy, (*INPUT_FAULTS, "recall"), start).observations(), 0, end)
    early, late, found = branches(
        healthy.observations(), faulty, row, ModelConfig(timezone=healthy.shape.zone)
    )
    false = drifts_of(early + late)
    first_week = [event for event in false if healthy.day[event.index] < 7]
    by_fault = [drifts_of(found, name) for name in INPUT_FAULTS]
    return Month(
        len(first_week),
        sum(event.detector == "lfr" for event in first_week),
        len(false) - len(first_week),
        sum(event.kind == "warning" for event in early + late),
        [24 * (healthy.day[own[0].index] - start) if own else np.inf for own in by_fault],
        list(map(len, by_fault)),
        _recall_delay(found, row),
    )


def shuffled_recall_delay(healthy: Traffic) -> float:
    """With the same rows in random order within the healthy and the faulty period, so with no cycle."""
    faulty, rng = with_faults(healthy, ("recall",), FAULT_DAY), np.random.default_rng(0)
    row = int(np.searchsorted(healthy.day, FAULT_DAY))
    order = np.concatenate([rng.permutation(row), row + rng.permutation(len(healthy.day) - row)])
    shuffled = replace(faulty, logits=faulty.logits[order], labels=faulty.labels[order])
    return _recall_delay(events_of(stretch(shuffled.observations("pairs"), 0, row + 20_000)), row)


def _recall_delay(events: list[Event], row: int) -> float:
    own = [event for event in drifts_of(events) if event.subject in ("tpr", "tnr", "ppv", "npv")]
    return min((event.index - row for event in own if event.index >= row), default=np.inf)


def _row(name: str, months: list[Month]) -> list[object]:
    def median(values: list[float]) -> float:
        return float(np.median(values))

    return [
        name,
        median([one.first_week for one in months]),
        sum(one.of_lfr for one in months),
        median([one.later for one in months]),
        max(one.later for one in months),
        median([one.warnings for one in months]),
        ", ".join(f"{hours:.1f}" for hours in np.median([one.hours for one in months], axis=0)),
        max(max(one.hours) for one in months),
        f"{sum(count == 1 for one in months for count in one.drifts)} of {3 * len(months)}",
        median([one.recall_delay for one in months]),
    ]


_HEADER = [
    "Traffic",
    "Drifts in week 1",
    "Of LFR, in all",
    "In weeks 2 to 4",
    "At most",
    "Warnings",
    "Hours to find " + ", ".join(INPUT_FAULTS),
    "At most",
    "One drift",
    "Recall's delay",
]


def shop() -> None:
    rows = []
    for a_day in (5000, 50_000):
        months, shuffled = [], []
        for seed in _SEEDS:
            healthy = traffic(Shape(a_day=a_day), seed)
            months.append(month(healthy))
            shuffled.append(shuffled_recall_delay(healthy))
        rows.append([*_row(f"{a_day:,} a day", months), float(np.median(shuffled))])
    print_table(f"A month with a clock, medians of {len(_SEEDS)} seeds", [*_HEADER, "Shuffled"], rows)


def shapes() -> None:
    rows = [
        _row(name, [month(traffic(shape, seed)) for seed in _SEEDS])
        for name, shape in SHAPES.items()
        if name != "plain"
    ]
    print_table(f"Other shapes, {len(_SEEDS)} seeds each", _HEADER, rows)


def heavy(a_day: int = 5_000_000, days: int = 10) -> None:
    """Made a day at a time, as the whole would not fit in memory. The faults begin on the last."""
    watch, drifts, hours = ModelWatch("shop", ModelConfig(), Limits()), 0, {}
    for day in range(days):
        own = traffic(Shape(a_day=a_day, days=1, first_day=MONDAY + day), day)
        if day == days - 1:
            own = with_faults(own, (*INPUT_FAULTS, "recall"), FAULT_DAY % 1)
        whole, start = own.observations(), START + (MONDAY + days - 1 + FAULT_DAY % 1) * DAY
        for part in parts(whole, range(0, a_day, 100_000)):
            for event in drifts_of(watch.observe(part)):
                if (delay := 24 * (from_datetime(event.time) - start) / DAY) < 0:
                    drifts += 1
                else:
                    hours.setdefault(event.subject, []).append(f"{delay:.2f}")
    rows = [[subject, ", ".join(delays)] for subject, delays in hours.items()]
    title = f"{a_day:,} a day: {drifts} drift events in {days - 1} healthy days, and then"
    print_table(title, ["Subject", "Hours from the faults to each drift event"], rows)


def flights(path: Path) -> tuple[list[tuple[float, str]], dict[str, float]]:
    """The day and subject of each drift in the file as it is, and the hours to find each planted fault."""
    table = pyarrow.parquet.read_table(path)
    times = table["date"].to_numpy().astype("M8[us]").astype(np.int64)
    healthy = {"distance": table["distance"].to_numpy()}
    healthy |= {name: table[name].to_numpy().astype(str) for name in ("origin", "destination")}
    start = times[0] + FLIGHT_FAULT_DAY * DAY
    hit = times >= start
    faulty = {
        "distance": np.where(hit, healthy["distance"] * 1.609, healthy["distance"]),
        "origin": np.where(hit & (healthy["origin"] == "ORD"), "MDW", healthy["origin"]),
        "destination": np.where(hit & (healthy["destination"] == "ATL"), "atl", healthy["destination"]),
    }
    streams = (stream(features=one, seconds=(times - START) // SECOND) for one in (healthy, faulty))
    early, late, found = branches(next(streams), next(streams), int(hit.argmax()), ModelConfig())
    hours = {
        name: min(
            (24 * (from_datetime(one.time) - start) / DAY for one in drifts_of(found, name)), default=np.inf
        )
        for name in healthy
    }
    return [
        ((from_datetime(one.time) - times[0]) / DAY, one.subject) for one in drifts_of(early + late)
    ], hours


def main(data: Path | None) -> None:
    shop()
    shapes()
    heavy()
    if data is not None:
        drifts, hours = flights(data / "us_flights.parquet")
        rows = [
            [
                name,
                *(sum(own == name and (day >= 7) == late for day, own in drifts) for late in (False, True)),
                delay,
            ]
            for name, delay in hours.items()
        ]
        print_table("US flights", ["Feature", "Drifts in week 1", "Later", "Hours to find its fault"], rows)


if __name__ == "__main__":
    main(data_folder())
