"""`driftwire replay` of a large CSV file, beside reading that file with pyarrow.

python -m benchmarks.speed.replay [--rows N] [--repeats N] [--shuffled]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.table import print_table

_BATCH = 100_000
_FEATURES = 3
_WRITE = (
    "import sys; from benchmarks.speed.replay import write_file as w; w(sys.argv[1], *map(int, sys.argv[2:]))"
)
_READ = "import sys, pyarrow.csv as csv; csv.read_csv(sys.argv[1], csv.ReadOptions(use_threads=False))"


def write_file(path, rows, shuffled):
    """A classifier whose recall falls from 0.9 to 0.6 at the middle row, with ids, ISO times and features."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    random = np.random.default_rng(0)
    order = random.permutation(rows) if shuffled else np.arange(rows)
    with open(path, "wb") as file:
        for start in range(0, rows, _BATCH):
            row = order[start : start + _BATCH]
            label = random.random(len(row)) < 0.3
            right = random.random(len(row)) < np.where(label & (row >= rows // 2), 0.6, 0.9)
            columns = {
                "id": pc.binary_join_element_wise("r", pa.array(row).cast(pa.string()), ""),
                "time": pa.array(1_767_225_600_000 + 250 * row, pa.timestamp("ms", "UTC")),
                **{f"x{n}": random.normal(size=len(row)).round(4) for n in range(_FEATURES)},
                "country": pa.array(["NO", "SE", "DK", "FI"]).take(random.integers(0, 4, len(row))),
                "prediction": (label == right).astype(np.int8),
                "label": label.astype(np.int8),
            }
            options = pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def measure(*arguments):
    """The CPU seconds, peak resident megabytes and output of one Python process."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(errors.read().decode())
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return usage.ru_utime + usage.ru_stime, peak, output.read()


def main(rows=10_000_000, repeats=3, shuffled=False):
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "scores.csv"), Path(folder, "small.csv")
        # Written by another process, since a child's peak memory starts from its parent's.
        measure("-c", _WRITE, path, rows, int(shuffled))
        measure("-c", _WRITE, small, 50_000, 0)
        measure("-m", "driftwire", "replay", small)  # compiles the kernels, once for each install
        megabytes = path.stat().st_size / 1e6
        runs = [
            (measure("-c", _READ, path), measure("-m", "driftwire", "replay", path)) for _ in range(repeats)
        ]
    reads, replays = zip(*runs, strict=True)
    drifts = [event for event in map(json.loads, replays[0][2].splitlines()) if event["kind"] == "drift"]
    found = [event for event in drifts if event["detector"] == "lfr" and event["index"] >= rows // 2]
    if not found:
        raise RuntimeError("The planted change was missed.")
    read, replay = (statistics.median(seconds for seconds, _, _ in results) for results in (reads, replays))
    print_table(
        f"Replay of {rows:,} {'shuffled ' * shuffled}rows ({megabytes:.0f} MB of CSV), median of {repeats}",
        ["", "CPU seconds", "ratio", "peak MB"],
        [
            [name, f"{seconds:.1f}", f"{seconds / read:.1f}", f"{max(peak for _, peak, _ in results):.0f}"]
            for name, seconds, results in (
                ("pyarrow read_csv", read, reads),
                ("driftwire replay", replay, replays),
            )
        ],
    )
    early = sum(event["index"] < rows // 2 for event in drifts)
    print(f"Found {found[0]['index'] - rows // 2:,} rows after the change; {early} drift events before it.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shuffled", action="store_true", help="rows in random order, which must be sorted")
    main(**vars(parser.parse_args()))
