"""The memory of waiting predictions, and the size of state over a long stream. No Kafka is involved."""

import os
import time
from pathlib import Path

import numpy as np

from benchmarks.table import print_table
from driftwire.config.schema import Config
from driftwire.log import NO_LAYOUT, OWN_TIME, ROW_BITS, Chunk, Rows, Source
from driftwire.monitor.partition import Monitor

_BATCH = 20_000
_START = 1_767_225_600_000_000
_RECORDS = 50_000_000


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _predictions(first: int, rng: np.random.Generator) -> Chunk:
    numbers = np.arange(first, first + _BATCH)
    times = _START + numbers * 1000
    rows = Rows(
        models=["m"],
        model=np.zeros(_BATCH, np.int32),
        position=numbers << ROW_BITS,
        flags=np.full(_BATCH, OWN_TIME, np.uint8),
        id=rng.integers(-(2**63), 2**63, _BATCH) | 1,
        time=times,
        arrival=times,
        prediction=rng.integers(2, size=_BATCH).astype(float),
        label=np.full(_BATCH, np.nan),
        segments=np.empty((_BATCH, 0)),
        layouts=[],
        layout=np.full(_BATCH, NO_LAYOUT, np.int32),
        values=np.empty(0),
    )
    return Chunk(Source("predictions", 0), int(times[-1]), rows)


def main() -> None:
    rng, sizes, rows = np.random.default_rng(0), {}, []
    loaded = Monitor(Config())
    loaded.feed(_predictions(0, rng))
    loaded.drain()
    monitor, base, started = Monitor(Config()), _resident_bytes(), time.process_time()
    for done in range(_BATCH, _RECORDS + 1, _BATCH):
        monitor.feed(_predictions(done - _BATCH, rng))
        monitor.drain()
        if done % 1_000_000:
            continue
        snapshot = monitor.capture(str(done))
        new = {key: len(piece) for key, piece in snapshot.new_pieces()}
        sizes = {key: size for key, size in (sizes | new).items() if key in snapshot.keys}
        del snapshot
        if done in (1_000_000, 10_000_000, 20_000_000, _RECORDS):
            waiting = monitor.status("m").waiting
            stored = [sum(sizes.values()) / 1e6, sum(new.values()) / 1e6, max(sizes.values())]
            rows.append(
                [done, waiting, (_resident_bytes() - base) / waiting, *stored, time.process_time() - started]
            )
    print_table(
        "Predictions with no label, checkpointed every million (target: 100 bytes each at ten million)",
        [
            "records",
            "waiting",
            "bytes each",
            "state, MB",
            "last written, MB",
            "largest piece",
            "CPU s",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
