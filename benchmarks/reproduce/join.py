"""A fall of recall past the cap, and daily batches that come sorted. No Kafka is involved."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.table import print_table
from driftwire.config.schema import Config, Limits, ModelConfig
from driftwire.events import Event
from driftwire.log import NO_LAYOUT, OWN_TIME, ROW_BITS, Chunk, Rows, Source
from driftwire.monitor.partition import Monitor
from driftwire.values import DAY, Floats, Ints, from_datetime

_START = 1_767_225_600_000_000
_LABEL_DAYS = 14
_FALL_DAY, _LAST_DAY = 20, 44
_STEP_ROWS = 100_000
_SEEDS = 4


def _chunk(first: int, ids: Ints, time: Ints, prediction: Floats, label: Floats) -> Chunk:
    count = len(ids)
    rows = Rows(
        models=["m"],
        model=np.zeros(count, np.int32),
        position=(first + np.arange(count)) << ROW_BITS,
        flags=np.full(count, OWN_TIME, np.uint8),
        id=ids,
        time=time,
        arrival=time,
        prediction=prediction,
        label=label,
        segments=np.empty((count, 0)),
        layouts=[],
        layout=np.full(count, NO_LAYOUT, np.int32),
        values=np.empty(0),
    )
    return Chunk(Source("all", 0), int(time[-1]), rows)


def _late_labels(daily: int, seed: int) -> Iterator[Chunk]:
    """Each part of a day is drawn again for its labels, so that the stream itself takes no memory."""
    parts, sent = -(-daily // _STEP_ROWS), 0
    size = daily // parts

    def drawn(part: int) -> tuple[Ints, Floats, Floats]:
        rng = np.random.default_rng([seed, part])
        truth, recall = rng.random(size) < 0.3, 0.3 if part >= _FALL_DAY * parts else 0.8
        predicted = rng.random(size) < np.where(truth, recall, 0.1)
        return rng.integers(-(2**63), 2**63, size) | 1, predicted * 1.0, truth * 1.0

    for part in range(_LAST_DAY * parts):
        time, blank = (
            _START + (part * size + np.arange(size)) * (DAY // (size * parts)),
            np.full(size, np.nan),
        )
        ids, predicted, _ = drawn(part)
        if part < _LABEL_DAYS * parts:
            chunk = _chunk(sent, ids, time, predicted, blank)
        else:
            old, _, truth = drawn(part - _LABEL_DAYS * parts)
            pairs = ((ids, old), (predicted, blank), (blank, truth))
            both, predicted, truth = (np.column_stack(pair).ravel() for pair in pairs)
            chunk = _chunk(sent, both, time.repeat(2), predicted, truth)
        sent += len(chunk.rows)
        yield chunk


def _day(event: Event) -> float:
    return (from_datetime(event.time) - _START) / DAY


def past_the_cap(cap: int, daily: int, seed: int = 0) -> list[object]:
    monitor = Monitor(Config(limits=Limits(held_predictions=cap)))
    events: list[Event] = []
    most = 0
    for chunk in _late_labels(daily, seed):
        events += monitor.feed(chunk) + monitor.drain()
        most = max(most, monitor.status("m", brief=True).waiting)
    status, due = monitor.status("m"), _FALL_DAY + _LABEL_DAYS
    drifts = [_day(event) for event in events if (event.detector, event.kind) == ("lfr", "drift")]
    found = next((24 * (day - due) for day in drifts if day >= due), "missed")
    inputs = ", ".join(f"{e.kind} {e.subject}" for e in events if e.detector == "input")
    state = sum(len(piece) for _, piece in monitor.capture("end").new_pieces())
    early = sum(day < due for day in drifts)
    return [cap, daily * _LABEL_DAYS / cap, status.sample_rate, most, state / 1e6, found, early, inputs]


def sorted_batches(size: int, days: int, is_sorted: bool, seed: int) -> tuple[int, float]:
    """False drifts, and the batches that it takes to find that the scores have stopped working."""
    rng, fault_day = np.random.default_rng(seed), 3 * days // 4
    monitor = Monitor(Config(defaults=ModelConfig(label_wait=timedelta(days=1))))
    events: list[Event] = []
    for day in range(days):
        score = rng.beta(2, 3, size)
        label = rng.random(size) < (rng.permutation(score) if day >= fault_day else score)
        order = np.argsort(-score if seed % 2 else label) if is_sorted else np.arange(size)
        ids, time = rng.integers(-(2**63), 2**63, size) | 1, np.full(size, _START + day * DAY)
        events += (
            monitor.feed(_chunk(day * size, ids, time, score[order], label[order] * 1.0)) + monitor.drain()
        )
    drifts = [_day(event) for event in events if event.kind == "drift"]
    return sum(day < fault_day for day in drifts), min(
        (d - fault_day for d in drifts if d >= fault_day), default=np.inf
    )


def main(data: Path | None = None) -> None:
    cases = ((60_000, 5760), (60_000, 43_000), (6000, 4300), (6000, 430_000))
    print_table(
        "Labels 14 days late, and recall falls from 0.8 to 0.3 (target: found at 10 and 1,000 times the cap)",
        [
            "cap",
            "times the cap",
            "rate",
            "most held",
            "state, MB",
            "hours to find",
            "false drifts",
            "feed events",
        ],
        [past_the_cap(cap, daily) for cap, daily in cases],
    )
    rows = []
    for size, days in ((100, 60), (2000, 20), (20_000, 8)):
        for is_sorted in (False, True):
            false, delays = zip(
                *(sorted_batches(size, days, is_sorted, s) for s in range(_SEEDS)), strict=True
            )
            rows.append(
                [size, days, "sorted" if is_sorted else "random", sum(false), float(np.median(delays))]
            )
    print_table(
        f"Daily batches, sorted by score or label, over {_SEEDS} seeds (target: as in random order)",
        ["rows a day", "days", "order", "false drifts", "median days to find a fault"],
        rows,
    )


if __name__ == "__main__":
    main()
